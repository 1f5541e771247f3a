"""MUSIC from the doa-py library as an evalframe estimator."""

import numpy as np
from doa_py.algorithm import music
from doa_py.arrays import C, UniformLinearArray


def estimate(
    x: np.ndarray, spacing: float, sector: tuple[float, float], step_deg: float = 0.1
) -> float:
    """The RF chains are the array and the windows its snapshots."""
    # doa-py subtracts each row's mean, which near broadside is the signal. With every snapshot
    # given in both signs that mean is zero, and the covariance is that of x.
    snapshots = np.hstack([x, -x])
    low, high = sector
    grid = np.linspace(low, high, round((high - low) / step_deg) + 1)
    # At a frequency of C hertz the wavelength is one metre, the unit of doa-py's spacing.
    array = UniformLinearArray(m=len(x), dd=spacing)
    with np.errstate(divide="ignore"):
        return float(grid[np.argmax(music(snapshots, 1, array, C, grid))])
