"""Bounds on the L1 cost at all phases at once, from spectra of sums along anti-diagonals.

They rest on one inequality. For a residual r of direction u, and any change d with |d| <= radius,

    |r - d| >= |r| - Re(conj(u) d) + Im(conj(u) d)^2 / (2 (|r| + radius)).

A model changes all entries of an anti-diagonal alike, so the sum of these over one is at least
its present cost - Re(conj(U) d) + stiffness |d|^2, where U sums the directions.
"""

import math

import numpy as np

from evalframe._jit import kernel
from evalframe.lowrank.unit_circle._dual import Probe
from evalframe.lowrank.unit_circle._layout import (
    COSINE,
    SINE,
    SKEW_IM,
    SKEW_RE,
    TRACE,
    U_IM,
    U_RE,
    WEIGHT,
    X_IM,
    X_RE,
    Complexes,
    Matrix,
)
from evalframe.lowrank.unit_circle._peak import Reals, extremes, fill_phasors

# Rows of a matrix's sums along anti-diagonals: of x / |x|, of x, and of |x|.
SIGN_RE, SIGN_IM, VALUE_RE, VALUE_IM, MAGNITUDE = range(5)
# Whatever has a smaller square counts as zero: products of such numbers would underflow.
_LEAST_POWER = 1e-200


@kernel(fastmath=True, allocates=False)
def sum_signs(x: Complexes, sums: Reals, zeros: Reals, nearness: Reals) -> None:
    """For each matrix: add to its sums, count its zeros, and sum 1 / |x| over the rest."""
    for index in range(len(x)):
        nonzero = inverses = 0.0
        for i in range(x.shape[1]):
            for j in range(x.shape[2]):
                k = np.uint64(i + j)
                re, im = x[index, i, j].real, x[index, i, j].imag
                magnitude = math.sqrt(re * re + im * im)
                counts = 1.0 if re * re + im * im > _LEAST_POWER else 0.0
                inverse = counts / (magnitude + (1 - counts))
                nonzero, inverses = nonzero + counts, inverses + inverse
                sums[index, SIGN_RE, k] += re * inverse
                sums[index, SIGN_IM, k] += im * inverse
                sums[index, VALUE_RE, k] += re
                sums[index, VALUE_IM, k] += im
                sums[index, MAGNITUDE, k] += magnitude
        zeros[index], nearness[index] = x.shape[1] * x.shape[2] - nonzero, inverses


@kernel(fastmath=True, allocates=False)
def _stiffen(work: Reals, line: Reals, matrix: Matrix, size: float, radius: float) -> float:
    """Sum the inequality about the model ``size`` times the line's phasor; return all stiffness.

    Each anti-diagonal's U is left in the line array, and its stiffness in the row TRACE.
    """
    for row in range(U_RE, TRACE + 1):
        for k in range(line.shape[1]):
            line[row, k] = 0.0
    for i in range(matrix.rows):
        for j in range(matrix.columns):
            entry, place = np.uint64(i * matrix.columns + j), np.uint64(i + j)
            re = work[X_RE, entry] - size * line[COSINE, place]
            im = work[X_IM, entry] - size * line[SINE, place]
            distance, counts = math.sqrt(re * re + im * im), work[WEIGHT, entry]
            apart = counts if re * re + im * im > _LEAST_POWER else 0.0
            both = apart / (distance * (distance + radius) + (1 - apart))
            weight, inverse = both * distance, both * (distance + radius)
            re, im = re * inverse, im * inverse
            line[U_RE, place] += re
            line[U_IM, place] += im
            line[SKEW_RE, place] += weight * (re * re - im * im)
            line[SKEW_IM, place] += weight * 2 * re * im
            line[TRACE, place] += weight
    stiffness = 0.0
    for k in range(line.shape[1]):
        skew = math.sqrt(line[SKEW_RE, k] ** 2 + line[SKEW_IM, k] ** 2)
        line[TRACE, k] = max(line[TRACE, k] - skew, 0.0) / 4
        stiffness += line[TRACE, k]
    return stiffness


@kernel(allocates=False)
def least_squares_below(
    work: Reals, line: Reals, matrix: Matrix, sums: Reals, best: Probe, level: float, out: Complexes
) -> float:
    """Fill ``out`` with a vector, and return a height: no cost is below the level at any phase
    where the vector's spectrum is no higher.

    About the best fit, the inequality makes a weighted L2 fit that lies below the L1 cost of every
    rival and touches it at the best. It usually settles a large matrix in this one pass.
    """
    # A cost below the level needs entries * |c| - |sum of x turned back| to be below it too.
    reach = level
    for k in range(len(out)):
        reach += math.sqrt(sums[VALUE_RE, k] ** 2 + sums[VALUE_IM, k] ** 2)
    size = abs(best.centre)
    start = math.atan2(best.centre.imag, best.centre.real) - best.phase * matrix.middle
    fill_phasors(best.phase, start, line[COSINE], line[SINE])
    stiffness = _stiffen(work, line, matrix, size, size + reach / matrix.entries)
    room = best.cost - level + stiffness * size * size
    for k in range(len(out)):
        re, im = size * line[COSINE, k], size * line[SINE, k]
        room += line[U_RE, k] * re + line[U_IM, k] * im
        weight = line[TRACE, k]
        out[k] = complex(weight * re + line[U_RE, k] / 2, weight * im + line[U_IM, k] / 2)
    return math.sqrt(stiffness * room) if room >= 0 else -1.0


@kernel(allocates=False)
def harmless_pull(work: Reals, line: Reals, matrix: Matrix, level: float) -> float:
    """A pull up to which no cost is below the level; it matters where noise drowns the signal.

    The pull at a phase is the spectrum of the signs of x, less the number of zeros. About c = 0,
    the inequality bounds the cost by total - pull |c| + stiffness |c| min(|c|, radius). Any radius
    is valid; this one balances the two cases.
    """
    gain = (matrix.total - level) / matrix.entries
    radius = 8 * gain + 4 * math.sqrt(gain * (4 * gain + matrix.total / matrix.entries))
    stiffness = _stiffen(work, line, matrix, 0.0, radius)
    return min(2 * math.sqrt((matrix.total - level) * stiffness), radius * stiffness)


@kernel(fastmath=True, allocates=False)
def envelope(spectrum: Complexes, re: Reals, im: Reals, middle: float, heights: Reals) -> None:
    """Set each height to a bound on |spectrum| from that sample to the next.

    ``re`` and ``im`` are the spectrum's coefficients. A curve leaves its chord by at most an
    eighth of its second derivative, which the coefficients bound, as does Bernstein's inequality.
    """
    for k in range(len(spectrum)):
        heights[k] = math.sqrt(spectrum[k].real ** 2 + spectrum[k].imag ** 2)
    highest, bend = extremes(heights)[1], 0.0
    for k in range(len(re)):
        bend += (k - middle) * (k - middle) * math.sqrt(re[k] * re[k] + im[k] * im[k])
    sag = (2 * math.pi / len(spectrum)) ** 2 / 8
    bernstein = sag * (len(re) - 1) * (len(re) - 1) / 4
    rise = min(sag * bend, bernstein * highest / (1 - bernstein))
    wrapped = heights[0]
    for k in range(len(spectrum) - 1):
        heights[k] = rise + max(heights[k], heights[k + 1])
    heights[-1] = rise + max(heights[-1], wrapped)
