"""MUSIC on the difference coarray, after Pal and Vaidyanathan (2010)."""

import numpy as np
from numpy.typing import NDArray

from evalframe.doa._contract._estimator import spectral_estimator
from evalframe.doa._contract._needs import line_on_grid, schedule, sources_at_most
from evalframe.doa._subspace._covariance import (
    sample_covariance,
    toeplitz,
)
from evalframe.doa._subspace._pseudospectrum import PseudoSpectrum, music_spectrum
from evalframe.model import Array, Measurements, Scene


def _lags(scene: Scene) -> tuple[NDArray[np.intp], int]:
    """The lag of each pair of elements, and how many lags from 0 on occur without a hole."""
    assert scene.grid is not None
    lags = np.subtract.outer(scene.grid.index, scene.grid.index)
    return lags, int(np.bincount(np.abs(lags).ravel(), minlength=lags.max() + 2).argmin())


@spectral_estimator(
    revision=1,
    needs=(schedule("snapshots"), line_on_grid, sources_at_most(lambda scene: _lags(scene)[1] - 1)),
)
def coarray_music(x: Measurements, scene: Scene) -> PseudoSpectrum:
    """MUSIC on the Toeplitz matrix of the sample covariance's mean at each lag.

    The lags up to the first hole make a virtual uniform line, longer than a nested or coprime
    array has elements. Sources must be uncorrelated. Chance correlation in a finite sample leaves
    an error that no SNR removes.
    """
    assert scene.grid is not None
    lags, size = _lags(scene)
    covariance = sample_covariance(x)
    means = np.stack(
        [covariance[:, lags == lag].copy().mean(axis=1) for lag in range(size)], axis=1
    )
    virtual = toeplitz(np.concatenate([means[:, :0:-1].conj(), means], axis=1))
    return music_spectrum(virtual, scene, array=Array.line(size, scene.grid.spacing))
