"""The entries that count, in order of anti-diagonal, and their best L1 fit at one z.

Fits are compared by their gain, sum |x| less the L1 error. Summed in the right form it is as exact
as the fit's own size allows, whereas one outlier of 1e16 would round the error to a constant.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Complexes, Reals
from evalframe._jit import kernel
from evalframe.lowrank._median import geometric_median
from evalframe.lowrank._problem import Problem
from evalframe.lowrank.plane._model import fill_powers

# Rows of the table: an entry's parts and modulus, then three of scratch.
RE, IM, MODULUS, SCRATCH_RE, SCRATCH_IM, SCRATCH = range(6)
# Keeps 0 / 0 at zero, and is too small to change anything else.
TINY = 1e-300


class Entries(NamedTuple):
    table: Reals
    starts: NDArray[np.uint64]  # anti-diagonal k is table[:, starts[k] : starts[k + 1]]
    lengths: Reals
    real: bool


def sort_entries(problem: Problem) -> Entries:
    """For a real fit, complex entries get their conjugates beside them, so medians are real."""
    rows, columns = problem.x.shape
    diagonals = np.add.outer(np.arange(rows, dtype=np.int32), np.arange(columns, dtype=np.int32))
    kept = slice(None) if problem.mask is None else problem.mask.ravel()
    values = problem.x.ravel()[kept][np.argsort(diagonals.ravel()[kept], kind="stable")]
    lengths = problem.lengths
    if problem.real and values.imag.any():
        values, lengths = np.stack([values, values.conj()], axis=1).ravel(), 2 * lengths
    table = np.zeros((SCRATCH + 1, len(values)))
    table[RE], table[IM], table[MODULUS] = values.real, values.imag, np.abs(values)
    starts = np.concatenate([[0], np.cumsum(lengths)]).astype(np.uint64)
    return Entries(table, starts, lengths, problem.real)


@kernel(fastmath=True, allocates=False)
def fit_each(
    entries: Entries, points: Complexes, powers: Complexes, amplitudes: Complexes, gains: Reals
) -> None:
    """For each z of ``points``: the best amplitude, a weighted median of x / p(z), and its gain."""
    table, starts = entries.table, entries.starts
    for index in range(len(points)):
        low, high = fill_powers(points[index], powers)
        for k in range(low, high):
            square = powers[k].real ** 2 + powers[k].imag ** 2
            re, im, weight = powers[k].real / square, powers[k].imag / square, math.sqrt(square)
            for e in range(starts[k], starts[k + 1]):
                table[SCRATCH_RE, e] = table[RE, e] * re + table[IM, e] * im
                table[SCRATCH_IM, e] = table[IM, e] * re - table[RE, e] * im
                table[SCRATCH, e] = weight
        first, last = starts[low], starts[high]
        points_re, points_im = table[SCRATCH_RE, first:last], table[SCRATCH_IM, first:last]
        moduli, weights = table[MODULUS, first:last], table[SCRATCH, first:last]
        median = geometric_median(points_re, points_im, weights, 0j)
        re, im, gain = median.real, 0.0 if entries.real else median.imag, 0.0
        for e in range(len(weights)):
            distance = weights[e] * math.sqrt((points_re[e] - re) ** 2 + (points_im[e] - im) ** 2)
            squares = re * (2 * points_re[e] - re) + im * (2 * points_im[e] - im)
            gain += weights[e] * weights[e] * squares / (moduli[e] + distance + TINY)
        amplitudes[index], gains[index] = complex(re, im), gain


def fits_at(entries: Entries, points: Complexes) -> tuple[Complexes, Reals]:
    """The best amplitude at each z, and its gain."""
    amplitudes, gains = np.empty(len(points), np.complex128), np.empty(len(points))
    fit_each(entries, points, np.empty(len(entries.lengths), np.complex128), amplitudes, gains)
    return amplitudes, gains
