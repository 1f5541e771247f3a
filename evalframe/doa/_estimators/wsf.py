"""Weighted subspace fitting, after Viberg, Ottersten and Kailath (1991)."""

import numpy as np

from evalframe._base import Complexes
from evalframe.doa._estimator import estimator
from evalframe.doa._sparse._powers import sample_columns
from evalframe.doa._sparse._sources import (
    SUBSPACE_NEEDS,
    least_squares_candidates,
    weighted_subspace,
    without_phantoms,
)
from evalframe.model import Directions, Scene


@estimator(revision=1, family="least_squares", takes_covariance=True, needs=SUBSPACE_NEEDS)
def wsf(x: Complexes, scene: Scene) -> Directions:
    """Directions whose steering vectors leave the least of E diag((l - n) / sqrt(l)).

    E holds the eigenvectors of R's K largest eigenvalues l, and n is the mean of the others; see
    Viberg, Ottersten and Kailath, IEEE Trans. Signal Processing 39, 1991. The paper keeps as many
    eigenvectors as the signals have rank. Here K are kept, and those that coherent sources leave
    to the noise weigh next to nothing. The search is that of ``ml``.
    """
    best = least_squares_candidates(weighted_subspace(x, scene), scene)[:, 0]
    return without_phantoms(Directions.of(*np.moveaxis(best, -1, 0)), sample_columns(x), scene)
