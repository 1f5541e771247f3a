"""The usual way to a rank-1 Hankel matrix, which the paper's fits replace."""

import numpy as np

from evalframe.doa._contract._estimator import estimator
from evalframe.doa._contract._line_solver import LineSolver
from evalframe.doa._contract._needs import COHERENT_WINDOWS, COLUMN_SUBSPACE, uniform_line
from evalframe.doa._subspace._covariance import sample_covariance
from evalframe.doa._subspace._shift_invariance import (
    least_squares_phases,
    phase_directions,
)
from evalframe.doa._subspace._signal_subspace import signal_subspace
from evalframe.doa._subspace._signal_vector import left_vectors, shift_phase
from evalframe.lowrank import cadzow_limits
from evalframe.model import Directions, LineArray, Measurements, Phases, Scene, averaged

# The relative change at which the iterate has settled, far below the error from any noise.
_SETTLED = 1e-8
_MOST_ROUNDS = 1000


def _one_source(x: Measurements, line: LineArray) -> Phases:
    return shift_phase(cadzow_limits(x, left_vectors)[0])


@estimator(
    revision=1,
    needs=(*COHERENT_WINDOWS, uniform_line, COLUMN_SUBSPACE),
    tuned=LineSolver(_one_source),
)
def cadzow(x: Measurements, scene: Scene) -> Directions:
    """Phases of the poles z in the limit sum c z^(i + j) of alternating projections from X.

    A round truncates to rank K and then averages the anti-diagonals. The limit is usually not the
    nearest such Hankel matrix, and z need not have modulus 1.
    It does not search, so an angle outside the sector becomes the nearest edge.
    """
    bases = np.empty((len(x), scene.sources, x.shape[1]), np.complex128)
    moving = np.arange(len(x))
    for _ in range(_MOST_ROUNDS):
        bases[moving] = basis = signal_subspace(sample_covariance(x), scene.sources)
        hankel = averaged(basis.mT @ (basis.conj() @ x))
        change, norm = (np.linalg.norm(each, axis=(1, 2)) for each in (hankel - x, hankel))
        unsettled = change > _SETTLED * norm
        x, moving = hankel[unsettled], moving[unsettled]
        if not len(moving):
            break
    return phase_directions(least_squares_phases(bases), scene)
