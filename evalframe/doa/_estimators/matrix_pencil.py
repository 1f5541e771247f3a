"""The paper's baseline (i), after Hua and Sarkar."""

from evalframe.doa._estimator import line_estimator
from evalframe.doa._line import LineArray, Phases
from evalframe.doa._measurements import Measurements
from evalframe.doa._subspace._signal_vector import left_vectors, row_vectors, shift_phase


@line_estimator(revision=1)
def matrix_pencil(x: Measurements, array: LineArray) -> Phases:
    """Angle of z = vdot(v[:-1], v[1:]) / vdot(v[:-1], v[:-1]), v being the first row of ``Vh``.

    It does not search, so an angle outside the sector becomes the nearest edge. It reads the
    phase from window to window, so it needs coherent windows.
    """
    return shift_phase(row_vectors(x, left_vectors(x)))
