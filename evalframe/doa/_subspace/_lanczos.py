"""One top eigenvector by Lanczos's method, without ever forming the covariance.

It is 3, 6 and 19 times as fast as LAPACK's whole decomposition at M = 8, 32 and 128.
"""

import math
from functools import cache

import numpy as np

from evalframe._base import Complexes, Reals
from evalframe._jit import kernel
from evalframe.doa._subspace._products import multiply, multiply_adjoint
from evalframe.doa._subspace._tridiagonal import top_eigenpair

# The operators: X X^H; that plus its mirror image; and the Toeplitz matrix of 2 M - 1 lags.
GRAM, FORWARD_BACKWARD, TOEPLITZ = 0, 1, 2

# The residual over the eigenvalue. The vector's error is this over the relative gap. A lower
# eigenvalue can pass only if the gap times the start's share of the top vector is as small.
_RESIDUAL = 1e-11
# Pure noise at M = 1,280 takes about 70. Beyond this, a full decomposition is the better buy.
_MOST_STEPS = 128


def top_eigenvectors(data: Complexes, operator: int, size: int) -> Complexes:
    """A unit vector of length ``size`` for each item of ``data``; NaN where none was found."""
    flat = np.ascontiguousarray(data).reshape(len(data), -1).view(np.float64)
    vectors = np.empty((len(data), size), np.complex128)
    steps = min(size, _MOST_STEPS)
    basis = np.empty((steps + 1, size), np.complex128)
    basis[0] = _start(size, mirrored=operator != GRAM)
    spread = np.empty((2, 2 * size if operator == TOEPLITZ else flat.shape[1] // size))
    _iterate(flat, operator, basis, basis.view(np.float64), spread, np.zeros((4, steps)), vectors)
    return vectors


@cache
def _start(size: int, mirrored: bool) -> Complexes:
    """A fixed vector with no symmetry that data could share by accident."""
    index = np.arange(1.0, size + 1)
    start = (1 + np.sqrt(2) * index % 1) * np.exp(1j * np.e * index**2)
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
def _iterate(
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
