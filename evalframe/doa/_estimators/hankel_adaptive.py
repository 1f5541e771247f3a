"""An estimator that needs no choice of norm. It is not from the paper."""

import math

import numpy as np

from evalframe.doa._estimator import line_estimator
from evalframe.doa._fits._reweighting import reweighted_fit
from evalframe.doa._line import TURN, LineArray, Phases
from evalframe.doa._measurements import Mask, Measurements
from evalframe.lowrank.unit_circle._l1 import fit_circle_l1
from evalframe.lowrank.unit_circle._l2 import fit_circle_l2

# Starts that differ by fewer radians than this across the whole array end at the same fit.
_SAME_LOBE = 2.0


@line_estimator(revision=1)
def hankel_adaptive(x: Measurements, array: LineArray, *, mask: Mask | None = None) -> Phases:
    """Angle of a rank-1 Hankel fit whose weights are learnt from its own residuals.

    It starts from the global L1 fit, and alternates between fitting a noise law to the residuals
    and refitting under that law. Where the global L2 fit lies in another lobe, it is refined too,
    and the likelier result wins. It approaches the Cramer-Rao bound once the matrix has a few
    hundred entries, but is not the global optimum of any fixed cost.
    """
    low, high = array.phase_interval
    l1, l2 = fit_circle_l1(x, low, high, mask), fit_circle_l2(x, low, high, mask)
    if high - low >= TURN:  # a whole turn has no edge to stop at
        low, high = -math.inf, math.inf
    apart = np.abs((l1[0] - l2[0] + math.pi) % TURN - math.pi) * sum(x.shape[1:], -1) > _SAME_LOBE
    phases, scores = reweighted_fit(x, mask, l1, low, high, np.ones_like(apart), apart)
    others, other_scores = reweighted_fit(x, mask, l2, low, high, apart, apart)
    return np.where(other_scores > scores, others, phases)
