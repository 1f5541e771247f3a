"""Estimates of an array's covariance, each of shape ``(n, M, M)`` and known up to a factor."""

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from evalframe._base import Complexes, Mask, Reals
from evalframe.doa._subspace._products import fill_gram

# Keeps a singular covariance invertible, as a share of its mean eigenvalue.
LEAST_LOADING = 1e-10
# A matrix up to this size stays in the cache, where a plain kernel beats BLAS.
_CACHED_ENTRIES = 2**14
# Tyler's iteration converges linearly. This relative change of weights moves no angle visibly.
_SETTLED = 1e-7
_MOST_ROUNDS = 200


def sample_covariance(x: Complexes, mask: Mask | None = None) -> Complexes:
    """X X^H. Under a mask, each entry is scaled up for the snapshots that its pair lacks."""
    covariance = _gram(x)
    if mask is None:
        return covariance
    scattered = _has_gaps(mask)
    kept = mask[scattered].astype(np.float64)
    pairwise = covariance[scattered] * (x.shape[2] / np.maximum(kept @ kept.mT, 1))
    values, vectors = np.linalg.eigh(pairwise)  # it need not be positive semidefinite
    covariance[scattered] = (vectors * values.clip(0)[:, None]) @ vectors.conj().mT
    return covariance


def _has_gaps(mask: Mask) -> Mask:
    """Whether a mask leaves out more than whole elements."""
    return np.asarray(np.any(mask.any(axis=2) & ~mask.all(axis=2), axis=1))


def _gaps_filled(x: Complexes, mask: Mask) -> Complexes:
    """Each missing entry of a live element as the rest of its snapshot predicts it."""
    filled, gaps = x.copy(), np.flatnonzero(_has_gaps(mask))
    covariances = loaded(sample_covariance(x[gaps], mask[gaps]), LEAST_LOADING)
    for index, covariance in zip(gaps, covariances, strict=True):
        for column in np.flatnonzero(~mask[index].all(axis=0)):
            known, snapshot = mask[index, :, column], filled[index, :, column]
            weights = np.linalg.solve(covariance[np.ix_(known, known)], snapshot[known])
            snapshot[~known] = covariance[np.ix_(~known, known)] @ weights
    return filled


def _gram(x: Complexes) -> Complexes:
    *batch, rows, columns = x.shape
    if rows * columns > _CACHED_ENTRIES:
        return np.asarray(x @ x.conj().mT)
    flats = np.require(x, requirements=["C", "W"]).reshape(-1, rows * columns).view(np.float64)
    grams = np.empty((len(flats), rows, rows), np.complex128)
    fill_gram(flats, np.empty((1, 2 * columns)), grams)
    return grams.reshape(*batch, rows, rows)


def forward_backward(covariance: Complexes) -> Complexes:
    """R + J conj(R) J, where J reverses."""
    return covariance + covariance[..., ::-1, ::-1].conj()


def spatially_smoothed(covariance: Complexes, size: int) -> Complexes:
    """The sum of the covariances of all subarrays of ``size`` neighbours."""
    starts = range(covariance.shape[1] - size + 1)
    return np.asarray(sum(covariance[:, i : i + size, i : i + size] for i in starts))


def autocorrelation(r: Complexes) -> Complexes:
    """The sums of r[m + k] conj(r[m]) for each row, at lags k from 1 - M to M - 1."""
    size = r.shape[-1]
    spectra = scipy.fft.fft(r, scipy.fft.next_fast_len(2 * size - 1))
    lags = scipy.fft.ihfft(spectra.real**2 + spectra.imag**2)[..., :size]
    return np.concatenate([lags[..., :0:-1].conj(), lags], axis=-1)


def toeplitz(lags: Complexes) -> Complexes:
    """The matrices whose entry [m, n] is that of lag m - n, from the lags 1 - M to M - 1."""
    return sliding_window_view(lags, (lags.shape[-1] + 1) // 2, axis=-1)[..., ::-1]


def loaded(covariance: Complexes, loading: Reals | float) -> Complexes:
    """Diagonal loading by a share of the mean eigenvalue."""
    size = covariance.shape[1]
    mean = np.einsum("nii->n", covariance).real / size
    return np.asarray(covariance + (loading * mean)[:, None, None] * np.eye(size))


def tyler_scatter(x: Complexes, mask: Mask | None = None) -> Complexes:
    """The fixed point of S = sum x x^H / (x^H S^-1 x), over the snapshots x.

    It exists only for N > M. Below N = 2 M the inverse is therefore of S shrunk towards the
    identity, as by Chen, Wiesel and Hero (2011), with the weight 1 - N / (2 M).
    """
    elements: Reals | int = x.shape[1]
    if mask is not None:
        x, elements = _gaps_filled(x, mask), mask.any(axis=2).sum(axis=1)
    largest = np.abs(x).max(axis=1, keepdims=True)
    heard = largest[:, 0] > np.finfo(np.float64).tiny
    x = x / np.where(heard[:, None], largest, np.inf)
    share = np.maximum(heard.sum(axis=1), 1) / (2 * elements)
    loading = np.maximum(1 / share - 1, LEAST_LOADING)
    weights = heard / np.maximum(_energies(x), 1)
    moving = np.flatnonzero(heard.any(axis=1))
    for _ in range(_MOST_ROUNDS):
        part, before = x[moving], weights[moving]
        scatter = loaded((part * before[:, None]) @ part.conj().mT, loading[moving])
        whitened = np.linalg.inv(np.linalg.cholesky(scatter)) @ part
        after = heard[moving] / np.where(heard[moving], _energies(whitened), 1)
        weights[moving] = after = after / after.max(axis=1, keepdims=True)
        moving = moving[(np.abs(after - before) > _SETTLED * after).any(axis=1)]
        if not len(moving):
            break
    return np.asarray((x * weights[:, None]) @ x.conj().mT)


def _energies(snapshots: Complexes) -> Reals:
    return np.asarray((snapshots.real**2 + snapshots.imag**2).sum(axis=1))
