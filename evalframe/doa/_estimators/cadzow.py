"""The usual way to a rank-1 Hankel matrix, which the paper's fits replace."""

from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from evalframe._base import Complexes
from evalframe.doa._estimator import estimator
from evalframe.doa._needs import COHERENT_WINDOWS, COLUMN_SUBSPACE, uniform_line
from evalframe.doa._subspace._eigenvectors import column_subspace
from evalframe.doa._subspace._phases import least_squares_phases, phase_directions
from evalframe.lowrank import cadzow_limits
from evalframe.model import Directions, Scene


@estimator(revision=1, family="pencil", needs=(*COHERENT_WINDOWS, uniform_line, COLUMN_SUBSPACE))
def cadzow(x: Complexes, scene: Scene) -> Directions:
    """Phases of the poles z in the limit sum c z^(i + j) of alternating projections from X.

    A round truncates to rank K and then averages the anti-diagonals. The limit is usually not the
    nearest such Hankel matrix, and z need not have modulus 1.
    It does not search, so an angle outside the sector becomes the nearest edge.
    """
    subspace = partial(column_subspace, sources=scene.sources)
    series = cadzow_limits(x, subspace)[0]
    whole = ~np.isnan(series[:, 0])
    phases = np.full((len(x), scene.sources), np.nan)
    limits = sliding_window_view(series[whole], x.shape[2], axis=1)
    phases[whole] = least_squares_phases(subspace(limits))
    return phase_directions(phases, scene)
