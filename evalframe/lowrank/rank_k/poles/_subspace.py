"""Poles from the singular vectors of a Hankel matrix, whose products are taken by FFT.

ESPRIT: Roy and Kailath, IEEE Trans. ASSP 37 (1989). Cadzow: IEEE Trans. ASSP 36 (1988).
"""

from typing import Any, TypeAlias

import numpy as np
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from evalframe._base import Complexes
from evalframe.lowrank._antidiagonal import antidiagonal_lengths
from evalframe.lowrank.rank_k.poles._sampling import FASTEST_DECAY, Floats

Array: TypeAlias = NDArray[Any]

_DENSE_ROWS = 64  # up to here a whole decomposition is faster
_POWER_ROUNDS = 2  # the vectors only start a descent
_VALUES_AT_ONCE = 2**18
# By then the poles have long settled, though the iterate itself converges slowly.
_CADZOW_ROUNDS, _CADZOW_SETTLED = 60, 1e-6


class HankelMatrix:
    """The matrix with entries ``series[i + j]``, which is never formed."""

    def __init__(self, series: Array, rows: int) -> None:
        self.series, self.rows, self.columns = series, rows, len(series) - rows + 1
        self._spectrum = fft.fft(series, fft.next_fast_len(len(series)))

    def times(self, vectors: Array) -> Array:
        """H v, or H^T v, for each row v of ``vectors``: their length tells which."""
        spectra = fft.ifft(vectors, len(self._spectrum), norm="forward") * self._spectrum
        products: Array = fft.ifft(spectra)[:, : len(self.series) - vectors.shape[1] + 1]
        return (products if np.iscomplexobj(self.series) else products.real).copy()

    def leading_vectors(self, count: int) -> tuple[Array, Floats]:
        """Left singular vectors as columns, and their singular values, by subspace iteration."""
        if self.rows <= max(_DENSE_ROWS, count) and self.columns <= _VALUES_AT_ONCE // self.rows:
            matrix = sliding_window_view(self.series, self.columns)
            return np.linalg.svd(matrix, full_matrices=False)[:2]
        vectors = np.random.default_rng(0).normal(size=(min(count, self.rows), self.rows))
        for _ in range(_POWER_ROUNDS):
            batches = min(len(vectors), len(vectors) * len(self.series) // _VALUES_AT_ONCE + 1)
            products = [
                self.times(self.times(v.conj()).conj()) for v in np.array_split(vectors, batches)
            ]
            left, squares, _ = np.linalg.svd(np.concatenate(products).T, full_matrices=False)
            vectors = left.T
        return left, np.sqrt(squares)


def esprit(vectors: Array, total: bool = True) -> Complexes:
    """The ratios z of the exponentials that the orthonormal columns span most nearly.

    Shifting the columns by one row multiplies each exponential by its z. That equation is solved
    by total least squares, which treats 0 and infinity alike, or by ordinary least squares.
    """
    rank = vectors.shape[1]
    shifted = np.concatenate([vectors[:-1], vectors[1:]], axis=1)
    gram = shifted.conj().T @ shifted
    pencil = np.linalg.eigh(gram)[1][:, rank:].conj().T if total else gram[:rank]
    above, below = scipy.linalg.eigvals(
        pencil[:, rank:], pencil[:, :rank], homogeneous_eigvals=True, check_finite=False
    )
    least = np.exp(-FASTEST_DECAY)
    return np.asarray(np.where(above == 0, least, above) / np.where(below == 0, least, below))


def cadzow_vectors(matrix: Array, left: Array) -> Array:
    """The column space that Cadzow's iteration tends to, from the matrix's leading vectors.

    It truncates to the rank and averages the anti-diagonals in turn. Each truncation is one step
    of subspace iteration from the last.
    """
    lengths = antidiagonal_lengths(*matrix.shape)
    size = fft.next_fast_len(len(lengths))
    right, last = left.conj().T @ matrix, np.zeros(len(lengths))
    for _ in range(_CADZOW_ROUNDS):
        sums = fft.ifft((fft.fft(left.T, size) * fft.fft(right, size)).sum(axis=0))[: len(lengths)]
        series = (sums if np.iscomplexobj(matrix) else sums.real) / lengths
        if np.linalg.norm(series - last) <= _CADZOW_SETTLED * np.linalg.norm(series):
            break
        hankel, last = HankelMatrix(series, len(matrix)), series
        left = np.linalg.qr(hankel.times(right.conj()).T)[0]
        right = hankel.times(left.T.conj())
    return left
