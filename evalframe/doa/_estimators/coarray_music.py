"""MUSIC on the difference coarray, after Pal and Vaidyanathan (2010)."""

import numpy as np

from evalframe._base import Complexes, Indices
from evalframe.doa._estimator import spectral_estimator
from evalframe.doa._needs import line_on_lattice, schedule, sources_at_most
from evalframe.doa._subspace._covariance import sample_covariance, toeplitz
from evalframe.doa._subspace._eigenvectors import signal_subspace
from evalframe.doa._subspace._spectra import QuadraticForm, music_spectrum
from evalframe.model import Array, Scene


def _lags(scene: Scene) -> tuple[Indices, int]:
    """The lag of each pair of elements, and how many lags from 0 on occur without a hole."""
    assert scene.lattice is not None
    lags = np.subtract.outer(scene.lattice.index, scene.lattice.index)
    return lags, int(np.bincount(np.abs(lags).ravel(), minlength=lags.max() + 2).argmin())


def _is_sparse(scene: Scene) -> bool:
    return scene.lattice is not None and not scene.lattice.is_uniform


@spectral_estimator(
    revision=1,
    family="toeplitz",
    takes_covariance=True,
    standard=_is_sparse,
    preference=10,
    needs=(
        schedule("snapshots"),
        line_on_lattice,
        sources_at_most(lambda scene: _lags(scene)[1] - 1),
    ),
)
def coarray_music(x: Complexes, scene: Scene) -> QuadraticForm:
    """MUSIC on the Toeplitz matrix of the sample covariance's mean at each lag.

    The lags up to the first hole make a virtual uniform line, longer than a nested or coprime
    array has elements. Sources must be uncorrelated. Chance correlation in a finite sample leaves
    an error that no SNR removes.
    """
    assert scene.lattice is not None
    lags, size = _lags(scene)
    covariance = sample_covariance(x)
    means = np.stack(
        [covariance[:, lags == lag].copy().mean(axis=1) for lag in range(size)], axis=1
    )
    virtual = toeplitz(np.concatenate([means[:, :0:-1].conj(), means], axis=1))
    return music_spectrum(
        signal_subspace(virtual, scene.sources), Array.line(size, scene.lattice.spacing)
    )
