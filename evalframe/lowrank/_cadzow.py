"""Cadzow's iteration: truncate to a rank, average the anti-diagonals, and repeat.

J. Cadzow, IEEE Trans. ASSP 36 (1988).
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from evalframe._base import Complexes, Reals
from evalframe.lowrank._antidiagonal import antidiagonal_lengths

Stack: TypeAlias = NDArray[Any]

# The change of the unit-norm iterate at which it has settled, far below the error from any noise.
_SETTLED = 1e-8
# Convergence is linear, and takes about 20 rounds; pure noise can take a few hundred.
_MOST_ROUNDS = 1000
# A settled iterate that still loses this share of its norm in every round tends to zero.
_SHRINKING = 1e-6
# From this many rows and columns, Lanczos's method beats a whole decomposition.
_LANCZOS_SIZE = 64


def first_left_vectors(x: Stack) -> Stack:
    """The first left singular vector of each matrix."""
    if min(x.shape[1:]) < _LANCZOS_SIZE:
        return np.linalg.svd(x, full_matrices=False)[0][:, :, 0]
    from scipy.sparse.linalg import svds

    start = np.random.default_rng(0).normal(size=min(x.shape[1:]))
    return np.array([svds(matrix, 1, v0=start)[0][:, 0] for matrix in x])


def cadzow_limits(
    x: Stack,
    leading_vectors: Callable[[Stack], Stack] = first_left_vectors,
    rounds: int = _MOST_ROUNDS,
    settled: float = _SETTLED,
) -> tuple[Complexes, Reals]:
    """The anti-diagonals that each of ``(n, D, W)`` nonzero matrices tends to, and their norm.

    They are returned with unit norm, so that iterates which tend to zero keep a direction.
    ``leading_vectors`` sets the rank K. For a stack of matrices it gives orthonormal rows
    ``(n, K, D)`` that span their K leading left singular vectors, or ``(n, D)`` for rank 1.
    """
    lengths = antidiagonal_lengths(*x.shape[1:])
    samples = scipy.fft.next_fast_len(len(lengths))
    series, norms = np.zeros((len(x), len(lengths)), np.complex128), np.ones(len(x))
    moving = np.arange(len(x))
    for _ in range(rounds):
        left = leading_vectors(x).reshape(len(x), -1, x.shape[1])
        spectra = scipy.fft.fft(left, samples) * scipy.fft.fft(left.conj() @ x, samples)
        means: Stack = scipy.fft.ifft(spectra.sum(axis=1))[:, : len(lengths)] / lengths
        means = means if np.iscomplexobj(x) else means.real
        kept = np.linalg.norm(means, axis=1)
        means /= np.where(kept > 0, kept, 1)[:, None]
        unsettled = np.linalg.norm(means - series[moving], axis=1) > settled
        series[moving] = means
        norms[moving] *= np.where(unsettled | (kept > 1 - _SHRINKING), kept, 0)
        moving = moving[unsettled]
        if not len(moving):
            break
        x = sliding_window_view(means[unsettled], x.shape[2], axis=1).copy()
    return series, norms
