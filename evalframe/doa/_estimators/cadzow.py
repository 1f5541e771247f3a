"""The usual way to a rank-1 Hankel matrix, which the paper's fits replace."""

from evalframe.doa._estimator import line_estimator
from evalframe.doa._line import LineArray, Phases
from evalframe.doa._measurements import Measurements
from evalframe.doa._subspace._signal_vector import left_vectors, shift_phase
from evalframe.lowrank._cadzow import cadzow_limits


@line_estimator(revision=1)
def cadzow(x: Measurements, array: LineArray) -> Phases:
    """Angle of z in the limit c z^(i + j) of alternating projections from X.

    A round truncates to rank 1 and then averages the anti-diagonals. The limit is usually not the
    nearest rank-1 Hankel matrix, and z need not have modulus 1. It does not search, so an angle
    outside the sector becomes the nearest edge.
    """
    return shift_phase(cadzow_limits(x, left_vectors)[0])
