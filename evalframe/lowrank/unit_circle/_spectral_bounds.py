"""Bounds on the L1 cost at all phases at once, from spectra of sums along anti-diagonals.

They rest on one inequality. For a residual r of direction u, and any change d with |d| <= radius,

    |r - d| >= |r| - Re(conj(u) d) + Im(conj(u) d)^2 / (2 (|r| + radius)).

A model changes all entries of an anti-diagonal alike, so the sum of these over one is at least
its present cost - Re(conj(U) d) + convexity |d|^2, where U sums the directions. The last term
is (trace |d|^2 - Re(conj(anisotropy) d^2)) / 4, so the convexity is (trace - |anisotropy|) / 4.
"""

import math

import numpy as np

from evalframe._base import Complexes, Reals
from evalframe._jit import kernel
from evalframe.lowrank.unit_circle._dual_bound import Evaluation
from evalframe.lowrank.unit_circle._layout import (
    ANISOTROPY_IM,
    ANISOTROPY_RE,
    COSINE,
    SINE,
    TRACE,
    U_IM,
    U_RE,
    WEIGHT,
    X_IM,
    X_RE,
    Matrix,
)
from evalframe.lowrank.unit_circle._peak import extremes, fill_phasors

# Rows of a matrix's sums along anti-diagonals: of x / |x|, of x, and of |x|.
SIGN_RE, SIGN_IM, VALUE_RE, VALUE_IM, MAGNITUDE = range(5)
# Whatever has a smaller square counts as zero: products of such numbers would underflow.
_LEAST_POWER = 1e-200


@kernel(fastmath=True, allocates=False)
def sum_signs(x: Complexes, sums: Reals, zeros: Reals, inverse_distances: Reals) -> None:
    """For each matrix: add to its sums, count its zeros, and sum 1 / |x| over the rest."""
    for index in range(len(x)):
        nonzero = inverses = 0.0
        for i in range(x.shape[1]):
            for j in range(x.shape[2]):
                k = np.uint64(i + j)
                re, im = x[index, i, j].real, x[index, i, j].imag
                magnitude = math.sqrt(re * re + im * im)
                mask = 1.0 if re * re + im * im > _LEAST_POWER else 0.0
                inverse = mask / (magnitude + (1 - mask))
                nonzero, inverses = nonzero + mask, inverses + inverse
                sums[index, SIGN_RE, k] += re * inverse
                sums[index, SIGN_IM, k] += im * inverse
                sums[index, VALUE_RE, k] += re
                sums[index, VALUE_IM, k] += im
                sums[index, MAGNITUDE, k] += magnitude
        zeros[index], inverse_distances[index] = x.shape[1] * x.shape[2] - nonzero, inverses


@kernel(fastmath=True, allocates=False)
def _sum_minorants(
    work: Reals, diagonals: Reals, matrix: Matrix, size: float, radius: float
) -> float:
    """Sum the inequality about ``size`` times the diagonals' phasor; return the total convexity.

    Each anti-diagonal's U and anisotropy are left in ``diagonals``, and its convexity in TRACE.
    """
    for row in range(U_RE, TRACE + 1):
        for k in range(diagonals.shape[1]):
            diagonals[row, k] = 0.0
    for i in range(matrix.rows):
        for j in range(matrix.columns):
            entry, place = np.uint64(i * matrix.columns + j), np.uint64(i + j)
            re = work[X_RE, entry] - size * diagonals[COSINE, place]
            im = work[X_IM, entry] - size * diagonals[SINE, place]
            distance, mask = math.sqrt(re * re + im * im), work[WEIGHT, entry]
            distinct = mask if re * re + im * im > _LEAST_POWER else 0.0
            both = distinct / (distance * (distance + radius) + (1 - distinct))
            weight, inverse = both * distance, both * (distance + radius)
            re, im = re * inverse, im * inverse
            diagonals[U_RE, place] += re
            diagonals[U_IM, place] += im
            diagonals[ANISOTROPY_RE, place] += weight * (re * re - im * im)
            diagonals[ANISOTROPY_IM, place] += weight * 2 * re * im
            diagonals[TRACE, place] += weight
    convexity = 0.0
    for k in range(diagonals.shape[1]):
        anisotropy = math.sqrt(diagonals[ANISOTROPY_RE, k] ** 2 + diagonals[ANISOTROPY_IM, k] ** 2)
        diagonals[TRACE, k] = max(diagonals[TRACE, k] - anisotropy, 0.0) / 4
        convexity += diagonals[TRACE, k]
    return convexity


@kernel(allocates=False)
def least_squares_below(
    work: Reals,
    diagonals: Reals,
    matrix: Matrix,
    sums: Reals,
    best: Evaluation,
    level: float,
    out: Complexes,
) -> float:
    """Fill ``out`` with a vector, and return a height: no cost is below the level at any phase
    where the vector's spectrum is no higher.

    About the best fit, the inequality makes a weighted L2 fit that lies below the L1 cost of every
    other fit and touches it at the best. It usually settles a large matrix in this one pass.
    """
    # A cost below the level needs entries * |c| - |sum of derotated x| to be below it too.
    limit = level
    for k in range(len(out)):
        limit += math.sqrt(sums[VALUE_RE, k] ** 2 + sums[VALUE_IM, k] ** 2)
    size = abs(best.centre)
    start = math.atan2(best.centre.imag, best.centre.real) - best.phase * matrix.middle
    fill_phasors(best.phase, start, diagonals[COSINE], diagonals[SINE])
    convexity = _sum_minorants(work, diagonals, matrix, size, size + limit / matrix.entries)
    slack = best.cost - level + convexity * size * size
    for k in range(len(out)):
        re, im = size * diagonals[COSINE, k], size * diagonals[SINE, k]
        slack += diagonals[U_RE, k] * re + diagonals[U_IM, k] * im
        weight = diagonals[TRACE, k]
        out[k] = complex(weight * re + diagonals[U_RE, k] / 2, weight * im + diagonals[U_IM, k] / 2)
    return math.sqrt(convexity * slack) if slack >= 0 else -1.0


@kernel(allocates=False)
def sum_about_zero(
    work: Reals, diagonals: Reals, matrix: Matrix, radius: float, anisotropy: Complexes
) -> float:
    """Sum the inequality about c = 0: fill in each anti-diagonal's anisotropy; return the trace."""
    trace = 4 * _sum_minorants(work, diagonals, matrix, 0.0, radius)
    for k in range(len(anisotropy)):
        re, im = diagonals[ANISOTROPY_RE, k], diagonals[ANISOTROPY_IM, k]
        anisotropy[k] = complex(re, im)
        trace += math.sqrt(re * re + im * im)
    return trace


@kernel(fastmath=True, allocates=False)
def envelope(spectrum: Complexes, re: Reals, im: Reals, middle: float, heights: Reals) -> None:
    """Set each height to a bound on |spectrum| from that sample to the next.

    ``re`` and ``im`` are the spectrum's coefficients. A curve leaves its chord by at most an
    eighth of its second derivative, which the coefficients bound, as does Bernstein's inequality.
    """
    for k in range(len(spectrum)):
        heights[k] = math.sqrt(spectrum[k].real ** 2 + spectrum[k].imag ** 2)
    highest, curvature = extremes(heights)[1], 0.0
    for k in range(len(re)):
        curvature += (k - middle) * (k - middle) * math.sqrt(re[k] * re[k] + im[k] * im[k])
    chord_error = (2 * math.pi / len(spectrum)) ** 2 / 8
    bernstein = chord_error * (len(re) - 1) * (len(re) - 1) / 4
    rise = min(chord_error * curvature, bernstein * highest / (1 - bernstein))
    wrapped = heights[0]
    for k in range(len(spectrum) - 1):
        heights[k] = rise + max(heights[k], heights[k + 1])
    heights[-1] = rise + max(heights[-1], wrapped)
