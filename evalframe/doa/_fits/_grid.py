"""Exhaustive search over a grid of angles."""

from collections.abc import Callable

import numpy as np

from evalframe.model import LineArray, Measurements, Phases, angle_to_phase, steering_vectors

# Angles are taken in runs whose temporaries stay in the processor's cache.
_RUN_ENTRIES = 1 << 14


def best_on_grid(
    costs: Callable[[Measurements], Phases],
    shape: tuple[int, ...],
    array: LineArray,
    step_deg: float,
    entries_per_angle: int,
) -> Phases:
    """The phase of least cost for each matrix of a batch of this shape.

    ``costs`` maps steering vectors ``(angles, M)`` to the cost of each, ``(matrices, angles)``.
    """
    count, rows, columns = shape
    grid = array.grid_deg(step_deg)
    best, least = np.zeros(count), np.full(count, np.inf)
    run = max(1, _RUN_ENTRIES // entries_per_angle)
    for start in range(0, len(grid), run):
        angles = grid[start : start + run]
        values = costs(steering_vectors(angles, rows + columns - 1, array.spacing))
        best = np.where(values.min(axis=1) < least, angles[values.argmin(axis=1)], best)
        least = np.minimum(least, values.min(axis=1))
    return angle_to_phase(best, array.spacing)
