"""The signal subspace of one source, a single vector, and the phase step read from it."""

from collections.abc import Callable

import numpy as np
import scipy

from evalframe._base import Complexes
from evalframe.doa._subspace._covariance import forward_backward, sample_covariance, toeplitz
from evalframe.doa._subspace._lanczos import FORWARD_BACKWARD, GRAM, TOEPLITZ, top_eigenvectors
from evalframe.lowrank import spectral_peak
from evalframe.model import LineArray, Measurements, Phases


def left_vectors(x: Measurements) -> Complexes:
    """The first left singular vector of each matrix."""
    return _signal_vectors(x, GRAM, x.shape[1], sample_covariance)


def row_vectors(x: Measurements, left: Complexes) -> Complexes:
    """u^H X: the first row of ``Vh`` times its singular value. Its conjugate mirrors the angle."""
    return np.asarray((left.conj()[:, None] @ x)[:, 0])


def forward_backward_vectors(x: Measurements) -> Complexes:
    """The top eigenvector of R + J conj(R) J, where R = X X^H and J reverses."""

    def covariance(matrix: Complexes) -> Complexes:
        return forward_backward(sample_covariance(matrix))

    return _signal_vectors(x, FORWARD_BACKWARD, x.shape[1], covariance)


def toeplitz_vectors(r: Complexes) -> Complexes:
    """The top eigenvector of the Toeplitz matrix of each row's biased autocorrelation."""
    return _signal_vectors(autocorrelation(r), TOEPLITZ, r.shape[1], toeplitz)


def autocorrelation(r: Complexes) -> Complexes:
    """The sums of r[m + k] conj(r[m]) for each row, at lags k from 1 - M to M - 1."""
    size = r.shape[-1]
    spectra = scipy.fft.fft(r, scipy.fft.next_fast_len(2 * size - 1))
    lags = scipy.fft.ihfft(spectra.real**2 + spectra.imag**2)[..., :size]
    return np.concatenate([lags[..., :0:-1].conj(), lags], axis=-1)


def beam_peak(u: Complexes, array: LineArray) -> Phases:
    """Where |a^H u| is greatest in the sector. For one source that is also MUSIC's peak."""
    return spectral_peak(u, *array.phase_interval)[0]


def shift_phase(u: Complexes) -> Phases:
    """The phase of the z that best maps u[:-1] to u[1:], by ordinary or total least squares."""
    return np.asarray(np.angle(np.vecdot(u[:, :-1], u[:, 1:])))


def _signal_vectors(
    data: Complexes, operator: int, size: int, covariance: Callable[[Complexes], Complexes]
) -> Complexes:
    vectors = top_eigenvectors(data, operator, size)
    for index in np.flatnonzero(np.isnan(vectors[:, 0])):
        vectors[index] = np.linalg.eigh(covariance(data[index]))[1][:, -1]
    return vectors
