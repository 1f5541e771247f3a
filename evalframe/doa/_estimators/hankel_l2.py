"""The paper's estimator for white Gaussian noise."""

from evalframe._base import Complexes, Mask, Reals
from evalframe.doa._estimator import LineSolver, estimator
from evalframe.doa._fits._least_squares import identifiable, least_squares_fit
from evalframe.doa._needs import COHERENT_WINDOWS
from evalframe.lowrank import spectral_peak
from evalframe.model import Directions, LineArray, Scene, summed_chunks


def _one_source(sums: Complexes, line: LineArray, *, mask: Mask | None = None) -> Reals:
    # Masked or not, the model's norm is the same at every angle: only a^H sums is left.
    return spectral_peak(sums, *line.phase_interval)[0]


ONE_SOURCE = LineSolver(_one_source, summed_chunks, least_squares_fit)


@estimator(
    revision=1,
    family="least_squares",
    in_paper=True,
    needs=(*COHERENT_WINDOWS, identifiable),
    tuned=ONE_SOURCE,
)
def hankel_l2(x: Complexes, scene: Scene, *, mask: Mask | None = None) -> Directions:
    """Directions of the Hankel matrix sum_k c_k a(theta_k)[i + j] nearest to X in the L2 norm.

    It is tied to no grid, and for one source on a uniform line the minimum is global over the
    sector. It is the maximum-likelihood estimate in white Gaussian noise, but a few large outliers
    can pull it anywhere. See arXiv 2604.26787 for one source.

    Example:
        >>> import numpy as np
        >>> from evalframe import Array, estimate_directions
        >>> elements = Array.line(8).steering([10, 14]).sum(axis=0)
        >>> X = np.lib.stride_tricks.sliding_window_view(elements, 5)
        >>> estimate_directions(X, sources=2, method="hankel_l2").angle_deg.round(6)
        array([10., 14.])
    """
    return least_squares_fit(x, scene, mask)
