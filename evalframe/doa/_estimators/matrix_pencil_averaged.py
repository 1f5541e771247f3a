"""A stronger reading of the paper's `matrix_pencil` baseline."""

from evalframe.doa._estimator import line_estimator
from evalframe.doa._line import LineArray, Phases
from evalframe.doa._measurements import Measurements
from evalframe.doa._sensors import averaged
from evalframe.doa._subspace._signal_vector import left_vectors, row_vectors, shift_phase


@line_estimator(revision=1)
def matrix_pencil_averaged(x: Measurements, array: LineArray) -> Phases:
    """`matrix_pencil` on the D x W Hankel matrix of the per-sensor means.

    Averaging first removes most of the noise, but needs coherent windows.
    """
    hankel = averaged(x)
    return shift_phase(row_vectors(hankel, left_vectors(hankel)))
