"""ESPRIT, after Roy and Kailath."""

from evalframe.doa._contract._estimator import estimator
from evalframe.doa._contract._line_solver import LineSolver
from evalframe.doa._contract._needs import COLUMN_SUBSPACE, schedule, uniform_line
from evalframe.doa._subspace._covariance import sample_covariance
from evalframe.doa._subspace._shift_invariance import (
    phase_directions,
    total_least_squares_phases,
)
from evalframe.doa._subspace._signal_subspace import signal_subspace
from evalframe.doa._subspace._signal_vector import left_vectors, shift_phase
from evalframe.model import Directions, LineArray, Measurements, Phases, Scene


def _one_source(x: Measurements, line: LineArray) -> Phases:
    return shift_phase(left_vectors(x))


@estimator(
    revision=1,
    needs=(schedule("sliding", "snapshots"), uniform_line, COLUMN_SUBSPACE),
    tuned=LineSolver(_one_source),
)
def esprit(x: Measurements, scene: Scene) -> Directions:
    """Phases of the rotation between U[:-1] and U[1:], U spanning the signal subspace of X X^H.

    The rotation is fitted by total least squares.
    It does not search, so an angle outside the sector becomes the nearest edge.
    """
    basis = signal_subspace(sample_covariance(x), scene.sources)
    return phase_directions(total_least_squares_phases(basis), scene)
