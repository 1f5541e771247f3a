"""The paper's baseline (iii): forward-backward spatial smoothing."""

from evalframe.doa._estimator import line_estimator
from evalframe.doa._line import LineArray, Phases
from evalframe.doa._measurements import Measurements
from evalframe.doa._subspace._signal_vector import beam_peak, forward_backward_vectors


@line_estimator(revision=1)
def fbss_music(x: Measurements, array: LineArray) -> Phases:
    """Angle that maximises |a(theta)^H u|, u being the top eigenvector of R + J conj(R) J.

    R is X X^H and J reverses: the windows are the subarrays, and are not cut any further.
    """
    return beam_peak(forward_backward_vectors(x), array)
