"""A matrix as flat rows of real numbers, over which the L1 kernels run in vector lanes."""

import math
from typing import NamedTuple

import numpy as np

from evalframe._base import Complexes, Mask, Reals
from evalframe._jit import kernel
from evalframe.lowrank.unit_circle._peak import fill_phasors

# Rows of the work array, each with a value for each entry. Y is X derotated by a phase, and
# INVERSE is 1 / |y - c|. OFFSET is k, the entry's anti-diagonal less the mean one. WEIGHT is 1,
# or 0 where masked and for padding.
X_RE, X_IM, Y_RE, Y_IM, INVERSE, OFFSET, WEIGHT = range(7)
# Rows of the diagonals array, each with a value for each anti-diagonal: a phasor, and sums over
# the entries of a residual's direction u, of v u^2 and of v, for some weight v.
COSINE, SINE, U_RE, U_IM, ANISOTROPY_RE, ANISOTROPY_IM, TRACE = range(7)
# Padding to the widest vector register leaves no entries to be done one at a time.
_LANES = 8
# Relative errors of a sum of distances, and of a phasor for each power that it is raised to.
_ROUNDING, _ROUNDING_PER_POWER = 2e-15, 2e-16


class Matrix(NamedTuple):
    """What a search needs to know of a matrix, besides its work array."""

    rows: int
    columns: int
    entries: float  # how many count
    middle: float  # their mean anti-diagonal
    spread: float  # the standard deviation of their anti-diagonals; a lobe is 1 / spread wide
    total: float  # sum |x|, the cost of c = 0
    curvature: float  # sum k^2 |x|, which bounds the second derivative of a dual bound
    energy_moment: float  # sum k^2 |x|^2
    rounding: float  # the rounding error of a cost


def scratch_arrays(rows: int, columns: int) -> tuple[Reals, Reals]:
    """The work array and the diagonals array for matrices of this shape."""
    padded = -(-rows * columns // _LANES) * _LANES
    return np.zeros((WEIGHT + 1, padded)), np.zeros((TRACE + 1, rows + columns - 1))


@kernel(fastmath=True, allocates=False)
def lay_out(x: Complexes, mask: Mask, magnitudes: Reals, work: Reals) -> Matrix:
    """Fill the work array. ``magnitudes`` holds the sums of |x| along anti-diagonals."""
    rows, columns = x.shape
    entries = moment = 0.0
    for i in range(rows):
        for j in range(columns):
            # Unsigned indices need no test for wrapping around, which would stop vectorising.
            entry = np.uint64(i * columns + j)
            weight = 1.0 if mask[i, j] else 0.0
            work[X_RE, entry], work[X_IM, entry] = x[i, j].real, x[i, j].imag
            work[OFFSET, entry], work[WEIGHT, entry] = i + j, weight
            entries, moment = entries + weight, moment + weight * (i + j)
    middle = moment / entries
    variance = total = curvature = energy_moment = 0.0
    for e in range(rows * columns):
        work[OFFSET, e] -= middle
        square = work[WEIGHT, e] * work[OFFSET, e] * work[OFFSET, e]
        variance += square
        energy_moment += square * (work[X_RE, e] * work[X_RE, e] + work[X_IM, e] * work[X_IM, e])
    for k in range(len(magnitudes)):
        total += magnitudes[k]
        curvature += magnitudes[k] * (k - middle) * (k - middle)
    curvature += 1e-30 * total  # it is divided by, and a lone central entry makes it zero
    spread = math.sqrt(variance / entries)
    rounding = (_ROUNDING + _ROUNDING_PER_POWER * spread) * total
    return Matrix(rows, columns, entries, middle, spread, total, curvature, energy_moment, rounding)


@kernel(fastmath=True, allocates=False)
def derotate(work: Reals, diagonals: Reals, matrix: Matrix, phase: float) -> None:
    """Set y = x exp(-1j phase k)."""
    fill_phasors(-phase, phase * matrix.middle, diagonals[COSINE], diagonals[SINE])
    for i in range(matrix.rows):
        for j in range(matrix.columns):
            entry, k = np.uint64(i * matrix.columns + j), np.uint64(i + j)
            re, im = work[X_RE, entry], work[X_IM, entry]
            cosine, sine = diagonals[COSINE, k], diagonals[SINE, k]
            work[Y_RE, entry], work[Y_IM, entry] = re * cosine - im * sine, re * sine + im * cosine
