"""The geometric median of each sensor's readings."""

import numpy as np

from evalframe._base import Complexes, Reals
from evalframe._jit import kernel
from evalframe.lowrank import geometric_median
from evalframe.model import Mask, Measurements, sensor_means


def sensor_medians(x: Measurements, mask: Mask | None = None) -> Complexes:
    """Zero for a sensor with no entry that counts. Of two readings, it is their midpoint."""
    medians = sensor_means(x, mask)
    kept = np.ones(x.shape, np.bool_) if mask is None else mask
    _move_to_medians(x, kept, np.ones((3, min(x.shape[1:]))), medians)
    return medians


@kernel(allocates=False)
def _move_to_medians(x: Measurements, mask: Mask, points: Reals, centres: Complexes) -> None:
    re, im, weights = points[0], points[1], points[2]
    for index in range(len(x)):
        for sensor in range(centres.shape[1]):
            n = 0
            for i in range(max(0, sensor - x.shape[2] + 1), min(sensor + 1, x.shape[1])):
                if mask[index, i, sensor - i]:
                    re[n], im[n] = x[index, i, sensor - i].real, x[index, i, sensor - i].imag
                    n += 1
            if n > 2:
                mean = centres[index, sensor]
                centres[index, sensor] = geometric_median(re[:n], im[:n], weights[:n], mean)
