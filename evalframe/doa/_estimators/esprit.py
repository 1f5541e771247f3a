"""ESPRIT, after Roy and Kailath."""

from evalframe.doa._estimator import line_estimator
from evalframe.doa._line import LineArray, Phases
from evalframe.doa._measurements import Measurements
from evalframe.doa._subspace._signal_vector import left_vectors, shift_phase


@line_estimator(revision=1)
def esprit(x: Measurements, array: LineArray) -> Phases:
    """Angle of the rotation between u[:-1] and u[1:], u being the top eigenvector of X X^H.

    For one source, total and ordinary least squares give the same angle. It does not search, so
    an angle outside the sector becomes the nearest edge.
    """
    return shift_phase(left_vectors(x))
