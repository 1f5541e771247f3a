"""Linear algebra on vectors and matrices so small that a call to LAPACK would cost more.

A vector is an array (2, L) of its real and imaginary parts, twice as fast as a complex one.
"""

import math
from typing import Any

from numpy.typing import NDArray

from evalframe._base import Complexes, Reals
from evalframe._jit import kernel


@kernel(inline=True, allocates=False)
def square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel(fastmath=True, allocates=False)
def energy(values: Complexes) -> float:
    """The sum of squares of a matrix."""
    total = 0.0
    for column in range(len(values)):
        for m in range(values.shape[1]):
            total += square(values[column, m])
    return total


@kernel(allocates=False)
def load(values: Complexes, u: Reals) -> None:
    for m in range(len(values)):
        u[0, m], u[1, m] = values[m].real, values[m].imag


@kernel(fastmath=True, allocates=False)
def dot(u: Reals, v: Reals) -> complex:
    """u^H v."""
    real = imag = 0.0
    for m in range(u.shape[1]):
        real += u[0, m] * v[0, m] + u[1, m] * v[1, m]
        imag += u[0, m] * v[1, m] - u[1, m] * v[0, m]
    return complex(real, imag)


@kernel(fastmath=True, allocates=False)
def subtract(u: Reals, factor: complex, v: Reals) -> None:
    """u -= factor v."""
    for m in range(u.shape[1]):
        product = factor * complex(v[0, m], v[1, m])
        u[0, m] -= product.real
        u[1, m] -= product.imag


@kernel(allocates=False)
def eliminate(matrix: NDArray[Any], pivots: int) -> bool:
    """The first steps of a Cholesky factorisation, in the lower triangle of a Hermitian matrix.

    They turn [[G], [B, C]] into [[L], [B L^-H, C - B G^-1 B^H]], where G = L L^H has ``pivots``
    rows. The answer is whether G is positive definite.
    """
    for k in range(pivots):
        if not matrix[k, k].real > 0:
            return False
        scale = 1 / math.sqrt(matrix[k, k].real)
        for i in range(k, len(matrix)):
            matrix[i, k] *= scale
            for j in range(k + 1, i + 1):
                matrix[i, j] -= matrix[i, k] * matrix[j, k].conjugate()
    return True
