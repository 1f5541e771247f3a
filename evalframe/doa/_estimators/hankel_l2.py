"""The paper's estimator for white Gaussian noise."""

from evalframe.doa._array import LineArray
from evalframe.doa._estimator import Phases, estimator
from evalframe.doa._measurements import Mask, Measurements
from evalframe.lowrank._circle_l2 import fit_circle_l2


@estimator
def hankel_l2(x: Measurements, array: LineArray, *, mask: Mask | None = None) -> Phases:
    """Angle of the rank-1 Hankel matrix c a(theta)[i + j] nearest to X in the L2 norm.

    The minimum is global over the sector and tied to no grid. It is the maximum-likelihood
    estimate in white Gaussian noise, but a few large outliers can pull it anywhere.
    """
    return fit_circle_l2(x, *array.phase_interval, mask)[0]
