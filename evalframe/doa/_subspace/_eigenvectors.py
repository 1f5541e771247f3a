"""Signal subspaces: the span of a covariance's K dominant eigenvectors, as rows ``(n, K, M)``.

Orthogonal iteration finds K vectors. For 16 elements and two sources at 10 dB it is 9 times as
fast as LAPACK's whole decomposition. One vector is found by Lanczos's method, without forming the
covariance, which is 3, 6 and 19 times as fast as LAPACK at M = 8, 32 and 128. LAPACK takes over
wherever either does not converge.
"""

import math
from functools import cache, lru_cache

import numpy as np

from evalframe._base import Complexes, Mask, Reals
from evalframe._jit import kernel
from evalframe.doa._subspace._covariance import (
    forward_backward,
    sample_covariance,
    spatially_smoothed,
    toeplitz,
)
from evalframe.doa._subspace._products import multiply, multiply_adjoint

# How far a unit vector of the basis may still move out of the span in one round.
_SETTLED = 1e-11
# Rounds for each element and source, past which LAPACK costs less.
_ROUNDS_PER_RATIO = 8
# An eigenvalue below this share of the largest is rounding error.
_RANK_TOLERANCE = 1e-13

# What Lanczos's method is applied to: X X^H; that plus its mirror image; or the Toeplitz matrix of
# 2 M - 1 lags.
GRAM, FORWARD_BACKWARD, TOEPLITZ = 0, 1, 2
# With more columns than this for each row, forming X X^H is cheaper than multiplying by X.
_COLUMNS_PER_ROW = 4
# The residual over the eigenvalue. The vector's error is this over the relative gap. A lower
# eigenvalue can pass only if the gap times the start's share of the top vector is as small.
_RESIDUAL = 1e-11
# Pure noise at M = 1,280 takes about 70. Beyond this, a full decomposition is the better buy.
_MOST_LANCZOS_STEPS = 128
# The shift stays this share above the eigenvalue, so that rounding leaves every pivot positive.
_MARGIN = 1e-14
# Laguerre's step can lose half its digits to cancellation; one this much shorter never overshoots.
_SAFE_SHARE = 1 - 1e-6
# Convergence is cubic; near a tie it is linear, and reaches the margin well within this.
_MOST_LAGUERRE_STEPS = 100


def column_subspace(x: Complexes, sources: int, mask: Mask | None = None) -> Complexes:
    """The signal subspace of X X^H, which the first K left singular vectors of X span."""
    if sources == 1 and mask is None and x.shape[2] <= _COLUMNS_PER_ROW * x.shape[1]:
        return _top_eigenvectors(x, GRAM)
    return signal_subspace(sample_covariance(x, mask), sources)


def row_subspace(x: Complexes, sources: int) -> Complexes:
    """The span of the first K rows of NumPy's ``Vh`` of X. A single row is not normalised."""
    if sources == 1:
        return np.asarray(column_subspace(x, 1).conj() @ x)
    return column_subspace(x.mT, sources)


def smoothed_subspace(x: Complexes, sources: int, subarray: int) -> Complexes:
    """The signal subspace of X X^H after forward-backward smoothing over subarrays of this size."""
    if sources == 1 and subarray == x.shape[1]:
        return _top_eigenvectors(x, FORWARD_BACKWARD)
    smoothed = spatially_smoothed(sample_covariance(x), subarray)
    return signal_subspace(forward_backward(smoothed), sources)


def toeplitz_subspace(lags: Complexes, sources: int) -> Complexes:
    """The signal subspace of the positive semidefinite Toeplitz matrices with these lags."""
    if sources == 1:
        return _top_eigenvectors(lags, TOEPLITZ)
    return signal_subspace(toeplitz(lags), sources)


def signal_subspace(covariance: Complexes, sources: int) -> Complexes:
    """Orthonormal rows ``(n, K, M)``; NaN where the covariance has a rank below K."""
    count, size, _ = covariance.shape
    bases = np.empty((count, sources, size), np.complex128)
    start = _random_start(sources, size)
    rounds = _ROUNDS_PER_RATIO * size // sources
    flats = np.require(covariance, requirements=["C", "W"]).reshape(count, size**2).view(np.float64)
    _orthogonal_iteration(
        flats, start, rounds, np.empty((2, 2 * size)), np.empty_like(start), bases
    )
    if len(unsettled := np.flatnonzero(np.isnan(bases[:, 0, 0]))):
        values, vectors = np.linalg.eigh(covariance[unsettled])
        order = np.argsort(-np.abs(values))[:, :sources]
        top = np.abs(np.take_along_axis(values, order, axis=1))
        bases[unsettled] = np.take_along_axis(vectors.mT, order[..., None], axis=1)
        bases[unsettled[top[:, -1] <= _RANK_TOLERANCE * top[:, 0]]] = np.nan
    return bases


@lru_cache(maxsize=16)
def _random_start(sources: int, size: int) -> Complexes:
    return np.random.default_rng(0).standard_normal((sources, 2 * size)).view(np.complex128)


@kernel(fastmath=True, allocates=False)
def _inner(u: Complexes, v: Complexes) -> complex:
    """u^H v."""
    re = im = 0.0
    for m in range(len(u)):
        re += u[m].real * v[m].real + u[m].imag * v[m].imag
        im += u[m].real * v[m].imag - u[m].imag * v[m].real
    return complex(re, im)


@kernel(fastmath=True, allocates=False)
def _project_out(basis: Complexes, count: int, v: Complexes) -> float:
    """Take from v its part in the first ``count`` rows, and return the norm that is left."""
    for k in range(count):
        share = _inner(basis[k], v)
        for m in range(len(v)):
            v[m] -= share * basis[k, m]
    return math.sqrt(_inner(v, v).real)


@kernel(allocates=False)
def _orthogonal_iteration(
    flats: Reals, start: Complexes, rounds: int, spread: Reals, image: Complexes, bases: Complexes
) -> None:
    sources, size = start.shape
    for index in range(len(bases)):
        basis = bases[index]
        for k in range(sources):
            for m in range(size):
                basis[k, m] = start[k, m]
        moved = math.inf
        for _ in range(rounds):
            largest = 0.0
            for k in range(sources):
                for m in range(size):
                    re, im = basis[k, m].real, basis[k, m].imag
                    spread[0, 2 * m], spread[0, 2 * m + 1] = re, -im
                    spread[1, 2 * m], spread[1, 2 * m + 1] = im, re
                multiply(flats[index], 2 * size, spread[0], spread[1], image[k])
                largest = max(largest, _project_out(image, k, image[k]))
                norm = _project_out(image, k, image[k])  # twice, for orthogonality to rounding
                scale = 1 / norm if norm > _RANK_TOLERANCE * largest else math.nan
                for m in range(size):
                    image[k, m] *= scale
            moved = 0.0
            for k in range(sources):
                moved += _project_out(image, sources, basis[k])
                for m in range(size):
                    basis[k, m] = image[k, m]
            if not moved > _SETTLED:
                break
        if not moved <= _SETTLED:
            basis[0, 0] = math.nan


def _top_eigenvectors(data: Complexes, operator: int) -> Complexes:
    """The top eigenvector, of shape ``(n, 1, M)``, of the operator made from each item of data."""
    size = (data.shape[1] + 1) // 2 if operator == TOEPLITZ else data.shape[1]
    flat = np.ascontiguousarray(data).reshape(len(data), -1).view(np.float64)
    vectors = np.empty((len(data), size), np.complex128)
    steps = min(size, _MOST_LANCZOS_STEPS)
    basis = np.empty((steps + 1, size), np.complex128)
    basis[0] = _lanczos_start(size, mirrored=operator != GRAM)
    spread = np.empty((2, 2 * size if operator == TOEPLITZ else flat.shape[1] // size))
    _lanczos(flat, operator, basis, basis.view(np.float64), spread, np.zeros((4, steps)), vectors)
    for index in np.flatnonzero(np.isnan(vectors[:, 0])):
        matrix = toeplitz(data[index]) if operator == TOEPLITZ else sample_covariance(data[index])
        if operator == FORWARD_BACKWARD:
            matrix = forward_backward(matrix)
        vectors[index] = np.linalg.eigh(matrix)[1][:, -1]
    return vectors[:, None]


@cache
def _lanczos_start(size: int, mirrored: bool) -> Complexes:
    """A fixed vector with no symmetry that data could share by accident."""
    index = np.arange(1.0, size + 1)
    start = (1 + np.sqrt(2) * index % 1) * np.exp(1j * math.e * index**2)
    if mirrored:
        start += start[::-1].conj()
    return np.asarray(start / np.linalg.norm(start))


@kernel(allocates=False)
def _apply(flat: Reals, operator: int, v: Complexes, spread: Reals, out: Complexes) -> None:
    """The mirrored operators keep v equal to its conjugate reverse, which halves their work."""
    size, half = len(v), (len(v) + 1) // 2
    stride, rows = spread.shape[1], size
    if operator == TOEPLITZ:
        stride, rows = 2, half
        for i in range(size):  # a Hankel matrix times the reverse of v, which is conj(v)
            spread[0, 2 * i], spread[0, 2 * i + 1] = v[i].real, v[i].imag
            spread[1, 2 * i], spread[1, 2 * i + 1] = -v[i].imag, v[i].real
    else:
        multiply_adjoint(flat, stride, v, spread[0], spread[1])
    multiply(flat, stride, spread[0], spread[1], out[:rows])
    for i in range(half if operator != GRAM else 0):
        if operator == FORWARD_BACKWARD:
            out[i] += out[size - 1 - i].conjugate()
        out[size - 1 - i] = out[i].conjugate()


@kernel(fastmath=True, allocates=False)
def _orthogonalize(parts: Reals, step: int) -> tuple[float, float]:
    """Take from row ``step`` its share of each row before; give its share of the last, and norm."""
    new = parts[step]
    diagonal = 0.0
    # The last two rows hold all but rounding, so they go first, and then again with the rest.
    for turn in range(-min(step, 2), step):
        old = parts[step + turn if turn < 0 else turn]
        re = im = 0.0
        for k in range(len(new) // 2):
            re += old[2 * k] * new[2 * k] + old[2 * k + 1] * new[2 * k + 1]
            im += old[2 * k] * new[2 * k + 1] - old[2 * k + 1] * new[2 * k]
        for k in range(len(new) // 2):
            old_re, old_im = old[2 * k], old[2 * k + 1]
            new[2 * k] -= re * old_re - im * old_im
            new[2 * k + 1] -= re * old_im + im * old_re
        if turn == -1:
            diagonal = re
    energy = 0.0
    for k in range(len(new)):
        energy += new[k] * new[k]
    return diagonal, math.sqrt(energy)


@kernel(allocates=False)
def _lanczos(
    flat: Reals,
    operator: int,
    basis: Complexes,
    parts: Reals,
    spread: Reals,
    table: Reals,
    vectors: Complexes,
) -> None:
    size, most = basis.shape[1], table.shape[1]
    for index in range(len(flat)):
        value, found, step = 0.0, False, 0
        for step in range(1, most + 1):
            _apply(flat[index], operator, basis[step - 1], spread, basis[step])
            table[0, step - 1], norm = _orthogonalize(parts, step)
            value = top_eigenpair(table, step, value)
            found = norm * table[2, step - 1] <= _RESIDUAL * value
            if found or step == most or not value > 0:
                break
            table[1, step], scale = norm, 1 / norm
            for k in range(2 * size):
                parts[step, k] *= scale
        total = parts[step]
        for k in range(2 * size):
            total[k] = 0.0 if found else math.nan
        for row in range(step):
            share = table[2, row]
            for k in range(2 * size):
                total[k] += share * parts[row, k]
        for k in range(size):
            vectors[index, k] = basis[step, k]


@kernel(allocates=False)
def top_eigenpair(table: Reals, size: int, previous: float) -> float:
    """A shift just above the top eigenvalue of a real tridiagonal matrix, by Laguerre's method.

    It starts from ``previous``, the top eigenvalue without the last row, and is 3.5 times as fast
    as LAPACK at 12 rows.

    ``table[0, i]`` is the diagonal, and ``table[1, i]`` >= 0 joins rows i - 1 and i. The unit
    eigenvector is left in ``table[2]``; ``table[3]`` is work space.
    """
    diagonal, off_diagonal, vector, inverse = table[0], table[1], table[2], table[3]
    half_gap = (previous - diagonal[size - 1]) / 2
    shift = previous - half_gap + math.sqrt(half_gap * half_gap + off_diagonal[size - 1] ** 2)
    shift *= 1 + _MARGIN
    for _ in range(_MOST_LAGUERRE_STEPS):
        # Pivots of shift - T, with their first two derivatives over their values.
        before = slope = curvature = first = second = 0.0
        for i in range(size):
            coupling = off_diagonal[i] * off_diagonal[i] * before
            inverse[i] = before = 1 / (shift - diagonal[i] - coupling)
            slope, curvature = (
                (1 + coupling * slope) * before,
                coupling * (curvature - 2 * slope * slope) * before,
            )
            first, second = first + slope, second + slope * slope - curvature
        step = size / (first + math.sqrt(max(0.0, (size - 1) * (size * second - first * first))))
        if not step > 4 * _MARGIN * shift:
            break
        shift -= _SAFE_SHARE * step - _MARGIN * shift

    # Inverse iteration. Every term is positive, so nothing cancels.
    for i in range(size):
        vector[i] = shift
    for _ in range(2):
        for i in range(1, size):
            vector[i] += off_diagonal[i] * inverse[i - 1] * vector[i - 1]
        below = energy = 0.0
        for i in range(size - 1, -1, -1):
            vector[i] = (vector[i] + below) * inverse[i]
            below, energy = off_diagonal[i] * vector[i], energy + vector[i] * vector[i]
        scale = 1 / math.sqrt(energy)
        for i in range(size):
            vector[i] *= scale
    return float(shift)
