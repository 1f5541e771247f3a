"""The paper's baseline (i), after Hua and Sarkar."""

from evalframe.doa._contract._estimator import estimator
from evalframe.doa._contract._line_solver import LineSolver
from evalframe.doa._contract._needs import COHERENT_WINDOWS, ROW_SUBSPACE, uniform_line
from evalframe.doa._subspace._covariance import sample_covariance
from evalframe.doa._subspace._shift_invariance import (
    least_squares_phases,
    phase_directions,
)
from evalframe.doa._subspace._signal_subspace import signal_subspace
from evalframe.doa._subspace._signal_vector import left_vectors, row_vectors, shift_phase
from evalframe.model import Directions, LineArray, Measurements, Phases, Scene


def _one_source(x: Measurements, line: LineArray) -> Phases:
    return shift_phase(row_vectors(x, left_vectors(x)))


@estimator(
    revision=1, needs=(*COHERENT_WINDOWS, uniform_line, ROW_SUBSPACE), tuned=LineSolver(_one_source)
)
def matrix_pencil(x: Measurements, scene: Scene) -> Directions:
    """Phases of the eigenvalues of pinv(V[:-1]) V[1:], V^T being the first K rows of ``Vh``.

    It does not search, so an angle outside the sector becomes the nearest edge. It reads the
    phase from window to window, so it needs coherent windows.
    """
    basis = signal_subspace(sample_covariance(x.mT), scene.sources)
    return phase_directions(least_squares_phases(basis), scene)
