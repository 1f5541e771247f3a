"""Linear algebra on vectors and matrices so small that a call to LAPACK would cost more."""

import math
from typing import Any

from numpy.typing import NDArray

from evalframe._jit import kernel
from evalframe.doa._fits.least_squares._model import Complexes


@kernel(inline=True, allocates=False)
def square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel(fastmath=True, allocates=False)
def dot(u: Complexes, v: Complexes) -> complex:
    """u^H v."""
    real = imag = 0.0
    for m in range(len(u)):
        real += u[m].real * v[m].real + u[m].imag * v[m].imag
        imag += u[m].real * v[m].imag - u[m].imag * v[m].real
    return complex(real, imag)


@kernel(fastmath=True, allocates=False)
def subtract(u: Complexes, factor: complex, v: Complexes) -> None:
    """u -= factor v."""
    for m in range(len(u)):
        u[m] -= factor * v[m]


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
