"""The paper's estimator for impulsive noise and dead elements."""

from evalframe.doa._estimator import line_estimator
from evalframe.doa._line import LineArray, Phases
from evalframe.doa._measurements import Mask, Measurements
from evalframe.lowrank.unit_circle._l1 import fit_circle_l1


@line_estimator(revision=1)
def hankel_l1(x: Measurements, array: LineArray, *, mask: Mask | None = None) -> Phases:
    """Angle of the rank-1 Hankel matrix c a(theta)[i + j] nearest to X in the L1 norm.

    The minimum is global over the sector and tied to no grid. It is the maximum-likelihood
    estimate in isotropic Laplace noise, and an outlier's size has almost no effect on it. In
    white Gaussian noise it is a little less accurate than ``hankel_l2``.
    """
    return fit_circle_l1(x, *array.phase_interval, mask)[0]
