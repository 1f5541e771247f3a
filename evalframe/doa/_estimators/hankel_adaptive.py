"""An estimator that needs no choice of norm. It is not from the paper."""

import math

import numpy as np

from evalframe._base import Complexes, Mask, Reals
from evalframe.doa._estimator import LineSolver, estimator
from evalframe.doa._fits._least_squares import identifiable
from evalframe.doa._fits._one_source import reweighted_fit
from evalframe.doa._fits._robust import learnt_fit
from evalframe.doa._needs import COHERENT_WINDOWS
from evalframe.lowrank import fit_circle_l1, fit_circle_l2
from evalframe.model import TURN, Directions, LineArray, Scene

# Starts that differ by fewer radians than this across the whole array end at the same fit.
_SAME_LOBE = 2.0


def _one_source(x: Complexes, line: LineArray, *, mask: Mask | None = None) -> Reals:
    """Refines the global L1 fit, and the L2 fit if that lies in another lobe. The likelier wins."""
    low, high = line.phase_interval
    l1, l2 = fit_circle_l1(x, low, high, mask), fit_circle_l2(x, low, high, mask)
    if high - low >= TURN:  # a whole turn has no edge to stop at
        low, high = -math.inf, math.inf
    apart = np.abs((l1[0] - l2[0] + math.pi) % TURN - math.pi) * sum(x.shape[1:], -1) > _SAME_LOBE
    phases, scores = reweighted_fit(x, mask, l1, low, high, np.ones_like(apart), apart)
    others, other_scores = reweighted_fit(x, mask, l2, low, high, apart, apart)
    return np.where(other_scores > scores, others, phases)


ONE_SOURCE = LineSolver(_one_source, assess=learnt_fit)


@estimator(
    revision=1,
    family="adaptive",
    preference=30,
    needs=(*COHERENT_WINDOWS, identifiable),
    tuned=ONE_SOURCE,
)
def hankel_adaptive(x: Complexes, scene: Scene, *, mask: Mask | None = None) -> Directions:
    """Directions of a Hankel fit sum_k c_k a(theta_k)[i + j] that learns its weights.

    It starts from the L1 fit, and alternates between fitting a noise law to the residuals and
    refitting under that law, as in Kozick and Sadler, IEEE Trans. Signal Processing 48, 2000. It
    approaches the Cramer-Rao bound once the matrix has a few hundred entries, but is not the
    global optimum of any fixed cost.

    Example:
        >>> import numpy as np
        >>> from evalframe import Array, estimate_directions
        >>> elements = Array.line(12).steering([-20, 35]).sum(axis=0)
        >>> X = np.lib.stride_tricks.sliding_window_view(elements, 7).copy()
        >>> X[2, 3] = 1000
        >>> estimate_directions(X, sources=2, method="hankel_adaptive").angle_deg.round(4)
        array([-20.,  35.])
    """
    return learnt_fit(x, scene, mask)
