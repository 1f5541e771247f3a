"""A stronger reading of the paper's `matrix_pencil` baseline."""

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
from evalframe.model import Directions, LineArray, Measurements, Phases, Scene, averaged


def _one_source(x: Measurements, line: LineArray) -> Phases:
    hankel = averaged(x)
    return shift_phase(row_vectors(hankel, left_vectors(hankel)))


@estimator(
    revision=1, needs=(*COHERENT_WINDOWS, uniform_line, ROW_SUBSPACE), tuned=LineSolver(_one_source)
)
def matrix_pencil_averaged(x: Measurements, scene: Scene) -> Directions:
    """`matrix_pencil` on the D x W Hankel matrix of the per-sensor means.

    Averaging first removes most of the noise, but needs coherent windows.
    """
    basis = signal_subspace(sample_covariance(averaged(x).mT), scene.sources)
    return phase_directions(least_squares_phases(basis), scene)
