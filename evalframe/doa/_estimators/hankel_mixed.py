"""An estimator that needs no choice of norm, nor trust in the hardware. Not from the paper."""

import math

import numpy as np

from evalframe._base import Complexes, Mask, Reals
from evalframe.doa._estimator import LineSolver, estimator
from evalframe.doa._fits._mixed import fit_mixed
from evalframe.doa._needs import PAPER_SCENE
from evalframe.model import Directions, LineArray, Scene


def _slopes(x: Complexes, line: LineArray, *, mask: Mask | None = None) -> Reals:
    return fit_mixed(x, *line.phase_interval, mask).slope


def _directions(
    x: Complexes, scene: Scene, mask: Mask | None, angle_deg: Reals | None = None
) -> Directions:
    """The fit in full; ``angle_deg`` may name an alias of its own angle."""
    assert scene.line is not None
    fit = fit_mixed(x, *scene.line.phase_interval, mask)
    angle_deg = scene.line.angle_deg(fit.slope)[:, None] if angle_deg is None else angle_deg
    slope_per_degree = math.radians(math.tau * scene.line.spacing) * np.cos(np.radians(angle_deg))
    with np.errstate(divide="ignore"):
        return Directions.of(
            angle_deg,
            scene.elevations[0],
            stderr_deg=np.sqrt(fit.slope_variance)[:, None] / slope_per_degree,
            power_db=10 * np.log10(fit.power)[:, None],
            explained=fit.explained,
        )


@estimator(
    revision=1,
    family="adaptive",
    trusts_window_phases=False,
    preference=40,
    needs=PAPER_SCENE,
    tuned=LineSolver(_slopes, assess=_directions),
)
def hankel_mixed(x: Complexes, scene: Scene, *, mask: Mask | None = None) -> Directions:
    """Angle of a robust fit that learns how far to trust the windows' phases and the calibration.

    The phase of entry [i, j] is w (i + j), plus random effects: one for each element, and for the
    windows a ramp (a frequency offset), a random walk (drift) or independent phases. The estimates
    of w under a grid of their variances are averaged by restricted likelihood (Patterson and
    Thompson, 1971), with the weights of a noise law learnt from the residuals.

    With sound hardware it is close to ``hankel_adaptive``, and with incoherent windows to
    ``hankel_music``. It is not the global optimum of any fixed cost.

    Examples:
        Each window of a source at 20 degrees has its own phase:

        >>> elements = np.add.outer(np.arange(4), np.arange(5))
        >>> phases = -np.pi * np.sin(np.radians(20)) * elements + [0, 2, 3, 1, 5]
        >>> print(f"{hankel_mixed(np.exp(1j * phases)):.3f}")
        20.000
    """
    return _directions(x, scene, mask)
