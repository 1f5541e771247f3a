"""The paper's L2 search, literally and in plain NumPy: a check on ``hankel_l2``."""

import numpy as np

from evalframe.doa._contract._estimator import line_estimator
from evalframe.doa._fits._grid import best_on_grid
from evalframe.model import LineArray, Mask, Measurements, Phases


@line_estimator(revision=1)
def hankel_l2_grid(
    x: Measurements, array: LineArray, *, mask: Mask | None = None, step_deg: float = 0.1
) -> Phases:
    """Angle on a grid that maximises |a_D(theta)^H X conj(a_W(theta))|.

    That is the least L2 error of a rank-1 Hankel fit. The answer is off by up to half a step.
    """
    rows, columns = x.shape[1:]

    def costs(steering: Measurements) -> Phases:
        conjugate = steering.conj()
        down, across = conjugate[:, :rows], conjugate[:, :columns]
        return np.array([-np.abs(((down @ matrix) * across).sum(axis=1)) for matrix in x])

    return best_on_grid(costs, x.shape, array, step_deg, entries_per_angle=max(rows, columns))
