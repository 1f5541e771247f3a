"""Sparse Bayesian learning, after Wipf and Rao (2007)."""

from evalframe._base import Complexes
from evalframe.doa._sparse._powers import Powers, dictionary_of, likelihood_powers, sample_columns
from evalframe.doa._sparse._sources import grid_estimator
from evalframe.model import Scene


@grid_estimator(revision=1, family="sparse", counts=True)
def sbl(x: Complexes, scene: Scene, *, oversampling: float | None = None) -> Powers:
    """Peaks of the powers p that minimise log det S + tr(S^-1 R), with S = A diag(p) A^H + n I.

    This is M-SBL; see Wipf and Rao, IEEE Trans. Signal Processing 55, 2007, and for directions
    Gerstoft et al., IEEE Signal Processing Letters 23, 2016. The noise n minimises the same cost,
    where the latter paper estimates it from the K highest peaks. The grid has ``oversampling``
    points to a beamwidth: 16 by default, or 4 with elevation. The model takes the sources to be
    uncorrelated, so close coherent ones are biased.
    """
    return likelihood_powers(dictionary_of(scene, oversampling), sample_columns(x))
