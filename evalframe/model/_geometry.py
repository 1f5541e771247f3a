"""What an array's shape allows: its grid along a line, and the directions that it tells apart."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from evalframe.model._array import Array

# Positions typed to six decimals still count as on their line or grid.
_TOLERANCE = 1e-6
# Any positions lie near some fine grid; one with more places than this for each pair is none.
_PLACES_PER_PAIR = 4


@dataclass(frozen=True)
class LineGrid:
    """Element m is at x = x0 - index[m] * spacing, and the least index is 0."""

    spacing: float
    index: NDArray[np.intp]

    @property
    def is_uniform(self) -> bool:
        return bool(np.array_equal(self.index, np.arange(len(self.index))))


@lru_cache(maxsize=64)
def line_grid(array: Array) -> LineGrid | None:
    """The coarsest grid along x that holds every element, if there is one."""
    positions = array.positions
    if np.ptp(positions[:, 1:], axis=0).max() > _TOLERANCE:
        return None
    distance = positions[:, 0].max() - positions[:, 0]
    nearest = np.sort(distance)[1]
    finest = distance.max() / (_PLACES_PER_PAIR * len(array) ** 2)
    for parts in range(1, int(nearest / finest) + 1):
        index = np.round(distance * parts / nearest)
        if np.abs(index * nearest / parts - distance).max() <= _TOLERANCE * index.max():
            return LineGrid(float(nearest / parts), index.astype(np.intp))
    return None


def dimensions(positions: NDArray[np.float64]) -> int:
    """0 for a point, 1 for a line, 2 for a plane and 3 for a volume."""
    centred = positions - positions.mean(axis=0)
    return int(np.linalg.matrix_rank(centred, tol=_TOLERANCE * len(positions)))


@lru_cache(maxsize=64)
def widest_sector(array: Array) -> tuple[float, float]:
    """The whole circle, or the half towards +y if the array looks like a line from above."""
    level = array.positions[:, :2] - array.positions[0, :2]
    spread = dimensions(level)
    if spread == 0:
        raise ValueError("the array is a vertical line, which shows no azimuth; lay it along x")
    if spread == 2:
        return -180.0, 180.0
    x, y = level[np.abs(level).sum(axis=1).argmax()]
    broadside = round(math.degrees(math.atan2(-y, x)), 4)
    broadside = 90 - (90 - broadside) % 180
    return broadside - 90, broadside + 90
