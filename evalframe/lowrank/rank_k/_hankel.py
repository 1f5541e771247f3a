"""The Hankel or Toeplitz matrix of at most a given rank that is nearest to a matrix."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from evalframe._base import Complexes, Mask
from evalframe.lowrank._cadzow import Stack, cadzow_limits
from evalframe.lowrank._input import (
    Norm,
    binary_exponent,
    checked_input,
    checked_norm,
    checked_rank,
    times_power_of_two,
)
from evalframe.lowrank._rank1 import hankel_rank1
from evalframe.lowrank.rank_k._basis import FASTEST_DECAY, unit_steps
from evalframe.lowrank.rank_k._descent import PoleFit, SeriesProblem
from evalframe.lowrank.rank_k._search import PoleSearch
from evalframe.lowrank.rank_k._starts import HankelMatrix, esprit

# Small matrices have many minima of similar depth, and a start costs little there.
_EFFORT, _WIDEST = 2048, 6
_HIGHEST_RANK = 100
_LARGEST_DENSE_SIDE = 512
# By then the poles have long settled, though the iterate itself converges slowly.
_CADZOW_ROUNDS, _CADZOW_SETTLED = 60, 1e-6
# A pole this near to 0, or its inverse, leaves only rounding error beside a corner.
_CORNER = 1e-15


@dataclass(frozen=True, eq=False)
class LowRankFit:
    """A Hankel matrix of at most a given rank; with its rows reversed, a Toeplitz one.

    Attributes:
        matrix: The fit, of the input's shape. It has values at masked entries too.
        z: ``(rank,)``, complex: the poles, the one that the fit can least spare first. They may
            repeat, or be 0 or infinite. In a real fit they are real or in conjugate pairs.
        error: The chosen norm of the input less ``matrix``, over the entries that count.
        series: The D + W - 1 distinct values of ``matrix``.

    Example:
        >>> fit = ef.hankel_lowrank([[2, 5, 13], [5, 13, 35], [13, 35, 97]], 2)  # 2^k + 3^k
        >>> fit.z.real.round(6), fit.series.real.round(6)
        (array([3., 2.]), array([ 2.,  5., 13., 35., 97.]))
    """

    matrix: NDArray[Any] = field(repr=False)
    z: NDArray[np.complex128]
    error: float
    series: NDArray[Any] = field(repr=False)


def hankel_lowrank(
    X: ArrayLike, rank: int, norm: Norm = "l2", real: bool = False, mask: ArrayLike | None = None
) -> LowRankFit:
    r"""The Hankel matrix of at most the given rank that is nearest to X.

    Entry [i, j] of the fit is :math:`\sum_k c_k z_k^{i+j}`, or a limit of such sums, in which
    poles coincide or reach 0 or infinity. Rank 1 is the global fit of `hankel_rank1`. Higher ranks
    descend from many starts, among them ESPRIT's and Cadzow's poles and the fit of the rank below,
    so the error never rises with the rank. The minimum is not proven to be global.

    Args:
        X: ``(D, W)``, real or complex. The masked entries of a masked array do not count.
        rank: From 1 to ``min(D, W) - 1``, and at most 100.
        norm: ``"l2"``, the root of the sum of squared moduli; or ``"l1"``, the sum of moduli,
            which resists outliers.
        real: Whether the fit must be real. Otherwise even a real X may get a complex fit.
        mask: ``(D, W)``, true where an entry counts. The others may hold anything, NaN too.

    Raises:
        ValueError: If the rank is too high, an entry that counts is not finite, or none counts.

    References:
        I. Markovsky, "Structured low-rank approximation and its applications", Automatica 44
        (2008). G. Golub and V. Pereyra, SIAM J. Numer. Anal. 10 (1973), for variable projection.

    Example:
        >>> k = np.add.outer(np.arange(4), np.arange(5))
        >>> X = 0.9**k * np.cos(0.5 * k)
        >>> X[1, 2] += 10  # an outlier
        >>> fit = ef.hankel_lowrank(X, rank=2, norm="l1", real=True)
        >>> abs(fit.z).round(4), np.angle(fit.z).round(4), round(fit.error, 4)
        (array([0.9, 0.9]), array([ 0.5, -0.5]), 10.0)
    """
    return _fit(*checked_input(X, mask), rank, checked_norm(norm), real)


def toeplitz_lowrank(
    X: ArrayLike, rank: int, norm: Norm = "l2", real: bool = False, mask: ArrayLike | None = None
) -> LowRankFit:
    r"""The Toeplitz matrix of at most the given rank that is nearest to X.

    Entry [i, j] of the fit is :math:`\sum_k c_k z_k^{j-i}`. It is the Hankel fit of X with its
    rows reversed, reversed back; ``z`` and ``series`` are that fit's. The arguments, shapes and
    references are those of `hankel_lowrank`.

    Example:
        >>> lag = np.subtract.outer(np.arange(4), np.arange(4))
        >>> np.angle(ef.toeplitz_lowrank(np.cos(0.5 * lag), rank=2, real=True).z).round(6)
        array([ 0.5, -0.5])
    """
    x, counted = checked_input(X, mask)
    fit = _fit(x[::-1], None if counted is None else counted[::-1], rank, checked_norm(norm), real)
    return replace(fit, matrix=fit.matrix[::-1].copy())


def _fit(x: Complexes, mask: Mask | None, rank: int, norm: Norm, real: bool) -> LowRankFit:
    rows, columns = x.shape
    reason = f"every {rows} x {columns} Hankel matrix has a rank of at most {min(x.shape)}"
    rank = checked_rank(rank, min(x.shape) - 1, reason)
    checked_rank(rank, _HIGHEST_RANK, "every lower rank is fitted first, which would take too long")
    diagonal = np.add.outer(np.arange(rows), np.arange(columns))
    entries = np.ones(x.shape, np.bool_) if mask is None else mask
    counted = np.bincount(diagonal[entries], minlength=rows + columns - 1) > 0
    reason = f"each pole takes two values, and the mask leaves {counted.sum()} anti-diagonals"
    checked_rank(rank, max(counted.sum() // 2, 1), reason)
    first = hankel_rank1(x, norm, real, mask)
    if rank == 1:
        return LowRankFit(first.matrix, np.array([first.z + 0j]), first.error, first.series)

    exponent = binary_exponent(x)
    sample = (np.cumsum(counted) - 1)[diagonal[entries]]
    scaled = times_power_of_two(x, -exponent)
    problem = SeriesProblem(unit_steps(counted), scaled[entries], sample, norm, bool(real))
    with np.errstate(under="ignore", over="ignore"):
        best = _best_of_rank(problem, rank, _MatrixStarts(problem, scaled, entries), first.z)
        series = times_power_of_two(best.basis.series(best.coefficients), exponent)
        error = float(np.ldexp(best.error, exponent))
    if not (np.isfinite(series).all() and np.isfinite(error)):
        raise ValueError("the fit of X or its error exceeds the largest float; scale X down")
    z = _in_order(best)
    if first.error < error:  # by rounding, or by a pole beyond the range that is searched
        series, error, z = first.series, first.error, np.append(first.z + 0j, np.zeros(rank - 1))
    values = series.real.copy() if real else series
    return LowRankFit(sliding_window_view(values, columns).copy(), z, error, values)


class _MatrixStarts:
    """The poles that ESPRIT and Cadzow's iteration find in the matrix itself."""

    def __init__(self, problem: SeriesProblem, x: Complexes, entries: Mask) -> None:
        sampling = problem.sampling
        means = np.interp(sampling.everywhere, sampling.position, problem.means.values)
        filled = np.where(entries, x, sliding_window_view(means, x.shape[1]))
        self._matrix = filled.real if problem.real else filled
        if min(x.shape) > _LARGEST_DENSE_SIDE:
            self._means = HankelMatrix(means.real if problem.real else means, len(x))
            self._sides = []
        else:
            left, _, right = np.linalg.svd(self._matrix, full_matrices=False)
            self._sides = [left, right.T]

    def __call__(self, rank: int) -> Iterator[Complexes]:
        sides = self._sides or [self._means.leading_vectors(2 * rank + 4)[0]]
        yield esprit(_cadzow_vectors(self._matrix, sides[0][:, :rank]))
        for vectors in sides:
            yield esprit(vectors[:, :rank], total=False)


def _cadzow_vectors(matrix: Stack, vectors: Stack) -> Stack:
    """The column space that Cadzow's iteration tends to, from the matrix's leading vectors."""

    def leading_vectors(stack: Stack) -> Stack:
        # The iterate changes little, so one step of subspace iteration keeps up with it.
        nonlocal vectors
        vectors = np.linalg.qr(stack[0] @ (vectors.conj().T @ stack[0]).conj().T)[0]
        return vectors.T

    cadzow_limits(matrix[None], leading_vectors, _CADZOW_ROUNDS, _CADZOW_SETTLED)
    return vectors


def _best_of_rank(
    problem: SeriesProblem, rank: int, starts: _MatrixStarts, first: complex
) -> PoleFit:
    search = PoleSearch(problem, _EFFORT, _WIDEST)
    corners = np.exp([-FASTEST_DECAY, FASTEST_DECAY]) + 0j
    best = search.fit(1, [np.array([first if np.isfinite(first) else corners[1]], np.complex128)])
    for higher in range(2, rank + 1):
        with_corner = [np.append(best.basis.poles, corner) for corner in corners]
        best = search.fit(higher, [*starts(higher), *with_corner])
    return best


def _in_order(fit: PoleFit) -> Complexes:
    z = fit.basis.poles
    # The two poles of a conjugate pair matter equally, up to rounding.
    z = z[np.lexsort((-z.imag, -fit.importance.astype(np.float32)))]
    return np.where(np.abs(z) < _CORNER, 0, np.where(np.abs(z) > 1 / _CORNER, np.inf, z))
