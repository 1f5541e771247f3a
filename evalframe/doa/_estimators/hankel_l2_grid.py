"""The paper's L2 search, literally and in plain NumPy: a check on ``hankel_l2``."""

import numpy as np

from evalframe._base import Complexes, Mask, Reals
from evalframe.doa._estimator import line_estimator
from evalframe.doa._fits._one_source import best_on_grid
from evalframe.model import LineArray


@line_estimator(revision=1, family="least_squares", variant_of="hankel_l2", resolution_deg=0.1)
def hankel_l2_grid(
    x: Complexes, line: LineArray, *, mask: Mask | None = None, step_deg: float = 0.1
) -> Reals:
    """Angle on a grid that maximises |a_D(theta)^H X conj(a_W(theta))|.

    That is the least L2 error of a rank-1 Hankel fit. The answer is off by up to half a step.
    """
    rows, columns = x.shape[1:]

    def costs(steering: Complexes) -> Reals:
        conjugate = steering.conj()
        down, across = conjugate[:, :rows], conjugate[:, :columns]
        return np.array([-np.abs(((down @ matrix) * across).sum(axis=1)) for matrix in x])

    return best_on_grid(costs, x.shape, line, step_deg, entries_per_angle=max(rows, columns))
