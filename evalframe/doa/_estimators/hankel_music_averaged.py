"""A stronger reading of the paper's `hankel_music` baseline."""

from evalframe.doa._estimator import line_estimator
from evalframe.doa._line import LineArray, Phases
from evalframe.doa._measurements import Measurements
from evalframe.doa._sensors import averaged
from evalframe.doa._subspace._signal_vector import beam_peak, left_vectors


@line_estimator(revision=1)
def hankel_music_averaged(x: Measurements, array: LineArray) -> Phases:
    """`hankel_music` on the D x W Hankel matrix of the per-sensor means.

    Averaging first removes most of the noise, but needs coherent windows.
    """
    return beam_peak(left_vectors(averaged(x)), array)
