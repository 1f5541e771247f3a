"""The paper's L1 search, literally and in plain NumPy: a check on ``hankel_l1``."""

import numpy as np

from evalframe._base import Complexes, Mask, Reals, whole_number
from evalframe.doa._estimator import line_estimator
from evalframe.doa._fits._one_source import best_on_grid
from evalframe.model import LineArray

# Distances are held above this share of the typical entry, or landing on a point divides by zero.
_LEAST_DISTANCE = 1e-12


@line_estimator(revision=1, family="robust", variant_of="hankel_l1", resolution_deg=0.1)
def hankel_l1_grid(
    x: Complexes,
    line: LineArray,
    *,
    mask: Mask | None = None,
    step_deg: float = 0.1,
    iterations: int = 30,
) -> Reals:
    """Angle on a grid that minimises sum |X[i, j] - c a(theta)[i + j]|.

    At each angle c is the geometric median of X conj(a), by a fixed number of Weiszfeld
    iterations from the mean. The answer is off by up to half a step, and small matrices can need
    more iterations than the paper's 30.
    """
    whole_number("iterations", iterations)
    element = np.add.outer(np.arange(x.shape[1]), np.arange(x.shape[2]))

    def costs(steering: Complexes) -> Reals:
        conjugate = np.take(steering.conj(), element.ravel(), axis=1)
        clouds = (
            conjugate * matrix.ravel()
            if mask is None
            else np.compress(mask[index].ravel(), conjugate * matrix.ravel(), axis=1)
            for index, matrix in enumerate(x)
        )
        return np.array([_weiszfeld_costs(points, iterations) for points in clouds])

    return best_on_grid(costs, x.shape, line, step_deg, entries_per_angle=element.size)


def _weiszfeld_costs(points: Complexes, iterations: int) -> Reals:
    """For each row, the sum of distances from its points to their approximate median."""
    floor = _LEAST_DISTANCE * np.abs(points[0]).mean()
    pairs = points.view(np.float64).reshape(*points.shape, 2)
    centre = points.mean(axis=1, keepdims=True)
    for _ in range(iterations):
        weights = 1 / np.maximum(np.abs(points - centre), floor)
        centre = (weights[:, None] @ pairs)[:, 0].view(np.complex128)
        centre /= weights.sum(axis=1, keepdims=True)
    return np.asarray(np.abs(points - centre).sum(axis=1))
