"""The paper's L1 search, literally and in plain NumPy: a check on ``hankel_l1``."""

from numbers import Integral

import numpy as np

from evalframe.doa._contract._estimator import line_estimator
from evalframe.doa._fits._grid import best_on_grid
from evalframe.model import LineArray, Mask, Measurements, Phases

# Distances are held above this share of the typical entry, or landing on a point divides by zero.
_LEAST_DISTANCE = 1e-12


@line_estimator(revision=1)
def hankel_l1_grid(
    x: Measurements,
    array: LineArray,
    *,
    mask: Mask | None = None,
    step_deg: float = 0.1,
    iterations: int = 30,
) -> Phases:
    """Angle on a grid that minimises sum |X[i, j] - c a(theta)[i + j]|.

    At each angle c is the geometric median of X conj(a), by a fixed number of Weiszfeld
    iterations from the mean. The answer is off by up to half a step, and small matrices can need
    more iterations than the paper's 30.
    """
    if isinstance(iterations, bool) or not isinstance(iterations, Integral) or iterations < 1:
        raise ValueError(f"iterations must be a whole number, at least 1; got {iterations!r}")
    element = np.add.outer(np.arange(x.shape[1]), np.arange(x.shape[2]))

    def costs(steering: Measurements) -> Phases:
        conjugate = np.take(steering.conj(), element.ravel(), axis=1)
        clouds = (
            conjugate * matrix.ravel()
            if mask is None
            else np.compress(mask[index].ravel(), conjugate * matrix.ravel(), axis=1)
            for index, matrix in enumerate(x)
        )
        return np.array([_weiszfeld_costs(points, iterations) for points in clouds])

    return best_on_grid(costs, x.shape, array, step_deg, entries_per_angle=element.size)


def _weiszfeld_costs(points: Measurements, iterations: int) -> Phases:
    """For each row, the sum of distances from its points to their approximate median."""
    floor = _LEAST_DISTANCE * np.abs(points[0]).mean()
    pairs = points.view(np.float64).reshape(*points.shape, 2)
    centre = points.mean(axis=1, keepdims=True)
    for _ in range(iterations):
        weights = 1 / np.maximum(np.abs(points - centre), floor)
        centre = (weights[:, None] @ pairs)[:, 0].view(np.complex128)
        centre /= weights.sum(axis=1, keepdims=True)
    return np.asarray(np.abs(points - centre).sum(axis=1))
