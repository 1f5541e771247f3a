"""A matrix as flat rows of real numbers, over which the L1 kernels run in vector lanes."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from evalframe._jit import kernel
from evalframe.lowrank.unit_circle._peak import Reals, fill_phasors

Complexes: TypeAlias = NDArray[np.complex128]
Flags: TypeAlias = NDArray[np.bool_]

# Rows of the work array, each with a value for each entry. Y is X turned back by a phase, and
# INVERSE is 1 / |y - c|. ARM is k, the entry's anti-diagonal less the mean one. WEIGHT is 1, or 0
# where masked and for padding.
X_RE, X_IM, Y_RE, Y_IM, INVERSE, ARM, WEIGHT = range(7)
# Rows of the line array, each with a value for each anti-diagonal: a phasor, and sums over the
# entries of a residual's direction u, of v u^2 and of v, for some weight v.
COSINE, SINE, U_RE, U_IM, SKEW_RE, SKEW_IM, TRACE = range(7)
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
    bend: float  # sum k^2 |x|
    leverage: float  # sum k^2 |x|^2
    noise: float  # the rounding error of a cost


def scratch_arrays(rows: int, columns: int) -> tuple[Reals, Reals]:
    """The work array and the line array for matrices of this shape."""
    padded = -(-rows * columns // _LANES) * _LANES
    return np.zeros((WEIGHT + 1, padded)), np.zeros((TRACE + 1, rows + columns - 1))


@kernel(fastmath=True, allocates=False)
def lay_out(x: Complexes, counts: Flags, magnitudes: Reals, work: Reals) -> Matrix:
    """Fill the work array. ``magnitudes`` holds the sums of |x| along anti-diagonals."""
    rows, columns = x.shape
    entries = moment = 0.0
    for i in range(rows):
        for j in range(columns):
            # Unsigned indices need no test for wrapping around, which would stop vectorising.
            entry = np.uint64(i * columns + j)
            weight = 1.0 if counts[i, j] else 0.0
            work[X_RE, entry], work[X_IM, entry] = x[i, j].real, x[i, j].imag
            work[ARM, entry], work[WEIGHT, entry] = i + j, weight
            entries, moment = entries + weight, moment + weight * (i + j)
    middle = moment / entries
    variance = total = bend = leverage = 0.0
    for e in range(rows * columns):
        work[ARM, e] -= middle
        square = work[WEIGHT, e] * work[ARM, e] * work[ARM, e]
        variance += square
        leverage += square * (work[X_RE, e] * work[X_RE, e] + work[X_IM, e] * work[X_IM, e])
    for k in range(len(magnitudes)):
        total += magnitudes[k]
        bend += magnitudes[k] * (k - middle) * (k - middle)
    bend += 1e-30 * total  # it is divided by, and a lone central entry makes it zero
    spread = math.sqrt(variance / entries)
    noise = (_ROUNDING + _ROUNDING_PER_POWER * spread) * total
    return Matrix(rows, columns, entries, middle, spread, total, bend, leverage, noise)


@kernel(fastmath=True, allocates=False)
def turn_back(work: Reals, line: Reals, matrix: Matrix, phase: float) -> None:
    """Set y = x exp(-1j phase k)."""
    fill_phasors(-phase, phase * matrix.middle, line[COSINE], line[SINE])
    for i in range(matrix.rows):
        for j in range(matrix.columns):
            entry, k = np.uint64(i * matrix.columns + j), np.uint64(i + j)
            re, im = work[X_RE, entry], work[X_IM, entry]
            cosine, sine = line[COSINE, k], line[SINE, k]
            work[Y_RE, entry], work[Y_IM, entry] = re * cosine - im * sine, re * sine + im * cosine
