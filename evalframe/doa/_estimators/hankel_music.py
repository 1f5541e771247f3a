"""The paper's baseline (ii), after Liao and Fannjiang."""

from evalframe.doa._estimator import line_estimator
from evalframe.doa._line import LineArray, Phases
from evalframe.doa._measurements import Measurements
from evalframe.doa._subspace._signal_vector import beam_peak, left_vectors


@line_estimator(revision=1)
def hankel_music(x: Measurements, array: LineArray) -> Phases:
    """Angle that maximises |a(theta)^H u|, u being the first left singular vector of X.

    It uses the aperture of one window only, and for that reason needs no coherence between windows.
    """
    return beam_peak(left_vectors(x), array)
