"""The paper's estimator for impulsive noise and dead elements."""

from evalframe._base import Complexes, Mask, Reals
from evalframe.doa._estimator import LineSolver, estimator
from evalframe.doa._fits._least_squares import identifiable
from evalframe.doa._fits._robust import l1_fit
from evalframe.doa._needs import COHERENT_WINDOWS
from evalframe.lowrank import fit_circle_l1
from evalframe.model import Directions, LineArray, Scene


def _one_source(x: Complexes, line: LineArray, *, mask: Mask | None = None) -> Reals:
    return fit_circle_l1(x, *line.phase_interval, mask)[0]


@estimator(
    revision=1,
    family="robust",
    in_paper=True,
    needs=(*COHERENT_WINDOWS, identifiable),
    tuned=LineSolver(_one_source, assess=l1_fit),
)
def hankel_l1(x: Complexes, scene: Scene, *, mask: Mask | None = None) -> Directions:
    """Directions of the Hankel matrix sum_k c_k a(theta_k)[i + j] nearest to X in the L1 norm.

    It is tied to no grid, and for one source on a uniform line the minimum is global over the
    sector. It is the maximum-likelihood estimate in isotropic Laplace noise, and an outlier's size
    has almost no effect on it. In white Gaussian noise it is a little less accurate than
    ``hankel_l2``. See arXiv 2604.26787 for one source.

    Example:
        >>> import numpy as np
        >>> from evalframe import Array, estimate_directions
        >>> elements = Array.line(12).steering([-20, 35]).sum(axis=0)
        >>> X = np.lib.stride_tricks.sliding_window_view(elements, 7).copy()
        >>> X[2, 3] = 1000
        >>> estimate_directions(X, sources=2, method="hankel_l1").angle_deg.round(4)
        array([-20.,  35.])
    """
    return l1_fit(x, scene, mask)
