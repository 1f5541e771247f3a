"""One value for each sensor, from all the windows that read it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from evalframe.doa._measurements import Mask, Measurements
from evalframe.lowrank._antidiagonal import antidiagonal_lengths, antidiagonal_sums


def sensor_means(x: Measurements, mask: Mask | None = None) -> NDArray[np.complex128]:
    """The anti-diagonal means of each matrix; zero for a sensor with no entry that counts."""
    if mask is None:
        readings = antidiagonal_lengths(*x.shape[1:])
    else:
        readings = np.maximum(antidiagonal_sums(mask.astype(np.complex128)).real, 1)
    return antidiagonal_sums(x) / readings


def averaged(x: Measurements) -> Measurements:
    """The nearest Hankel matrices: each entry replaced by the mean of its sensor."""
    return sliding_window_view(sensor_means(x), x.shape[2], axis=1).copy()
