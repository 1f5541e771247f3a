"""Sparse iterative covariance-based estimation, after Stoica, Babu and Li (2011)."""

import numpy as np

from evalframe._base import Complexes
from evalframe.doa._sparse._powers import (
    Powers,
    dictionary_of,
    forms_and_trace,
    inverted,
    principal_columns,
    sample_columns,
    unit_covariance,
    weighted_powers,
)
from evalframe.doa._sparse._sources import grid_estimator
from evalframe.model import Scene


@grid_estimator(revision=1, family="sparse", counts=True)
def spice(x: Complexes, scene: Scene, *, oversampling: float | None = None) -> Powers:
    """Peaks of the powers p that minimise tr(S^-1 R) + tr(R^-1 S), with S = A diag(p) A^H + n I.

    This is SPICE+, which gives all elements one noise power; see Stoica, Babu and Li, IEEE Trans.
    Signal Processing 59, 2011. With fewer snapshots than elements R has no inverse, and the cost
    is tr(S^-1 R^2) + tr(S). Both are convex, have no weight to tune, and are minimised to 0.1%.
    ``oversampling`` is as for ``sbl``. Close coherent sources are biased.
    """
    dictionary = dictionary_of(scene, oversampling)
    if scene.snapshots < len(scene.array):
        weights = np.full((len(x), dictionary.grid.size + 1), float(len(scene.array)))
        columns = principal_columns(x, scene.snapshots)
        columns *= np.linalg.norm(columns, axis=1, keepdims=True)
        return weighted_powers(dictionary, columns, weights)
    weights = forms_and_trace(dictionary, inverted(unit_covariance(x)))
    return weighted_powers(dictionary, sample_columns(x), weights)
