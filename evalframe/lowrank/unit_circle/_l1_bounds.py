"""Lower bounds on the L1 cost of c exp(1j w k), and the flat layout on which they are computed.

The dual bound starts from one phase w and holds at every phase. Derotated by w, the entries are
points y, and the least cost f(w) is the sum of their distances to their geometric median. Take any
signs s with |s| <= 1 and sum s = 0. Whatever c is,

    sum |y - c| >= Re sum conj(s) (y - c) = Re sum conj(s) y.

Moving on by t rotates each y by t k, so the right side is a smooth function of t below f(w + t),
whose second derivative is at most sum k^2 |x|. At the median, the directions from it to the points
are such signs, and the bound touches f. Near the median, a small correction makes them so.

The spectral bounds cover all phases at once, and rest on one inequality. For a residual r of
direction u, and any change d with |d| <= radius,

    |r - d| >= |r| - Re(conj(u) d) + Im(conj(u) d)^2 / (2 (|r| + radius)).

A model changes all entries of an anti-diagonal alike, so the sum of these over one is at least
its present cost - Re(conj(U) d) + convexity |d|^2, where U sums the directions. The last term
is (trace |d|^2 - Re(conj(anisotropy) d^2)) / 4, so the convexity is (trace - |anisotropy|) / 4.
"""

import math
from typing import NamedTuple

import numpy as np

from evalframe._base import Complexes, Mask, Reals
from evalframe._jit import kernel
from evalframe.lowrank._median import geometric_median
from evalframe.lowrank._spectral_peak import extremes, fill_phasors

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

# Newton's method settles within this many steps unless the median is at or next to a point.
_NEWTON_STEPS = 4
# A bound is good enough once it gives away at most this share of its lead over the level.
_MARGIN_SHARE = 0.3
# A loss below this share of the cost is beyond what a polished phase can show.
_NEGLIGIBLE_LOSS = 1e-19
# A point is on the centre within these shares of the mean distance and of the centre's size:
# nearer, its direction is mostly rounding error.
_TOLERANCE, _TOLERANCE_ROUNDING = 1e-11, 6e-15
# Below this relative determinant, half the digits of a 2 x 2 solution are rounding error.
_SINGULAR = 1e-8

# Rows of a matrix's sums along anti-diagonals: of x / |x|, of x, and of |x|.
SIGN_RE, SIGN_IM, VALUE_RE, VALUE_IM, MAGNITUDE = range(5)
# Whatever has a smaller square counts as zero: products of such numbers would underflow.
_LEAST_POWER = 1e-200


class Layout(NamedTuple):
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
def lay_out(x: Complexes, mask: Mask, magnitudes: Reals, work: Reals) -> Layout:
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
    return Layout(rows, columns, entries, middle, spread, total, curvature, energy_moment, rounding)


@kernel(fastmath=True, allocates=False)
def derotate(work: Reals, diagonals: Reals, matrix: Layout, phase: float) -> None:
    """Set y = x exp(-1j phase k)."""
    fill_phasors(-phase, phase * matrix.middle, diagonals[COSINE], diagonals[SINE])
    for i in range(matrix.rows):
        for j in range(matrix.columns):
            entry, k = np.uint64(i * matrix.columns + j), np.uint64(i + j)
            re, im = work[X_RE, entry], work[X_IM, entry]
            cosine, sine = diagonals[COSINE, k], diagonals[SINE, k]
            work[Y_RE, entry], work[Y_IM, entry] = re * cosine - im * sine, re * sine + im * cosine


class Evaluation(NamedTuple):
    """A fit, and the bound f(phase + t) >= lower + slope t - curvature t^2 / 2."""

    phase: float
    centre: complex  # the model's value at the mean anti-diagonal
    cost: float
    lower: float
    slope: float
    median: complex  # a better guess at the best centre, whose cost is not known
    inverse_distances: float  # sum 1 / |y - centre|


@kernel(fastmath=True, allocates=False)
def _bound(
    work: Reals, entries: float, phase: float, centre: complex, tolerance: float
) -> tuple[Evaluation, float]:
    """One pass: the evaluation at this centre, and what its bound loses by the correction.

    Points within ``tolerance`` of the centre have no direction, and may take any sign.
    """
    tolerance += _TOLERANCE_ROUNDING * (abs(centre.real) + abs(centre.imag))
    cost = coincident = coincident_offset = weights = 0.0
    u_re = u_im = ku_re = ku_im = ky_re = ky_im = 0.0
    q_re = q_im = kq_re = kq_im = wq_re = wq_im = 0.0
    # As one loop this is half again as slow: the sums would wait for the root and the division.
    for e in range(work.shape[1]):
        k, mask = work[OFFSET, e], work[WEIGHT, e]
        re, im = work[Y_RE, e] - centre.real, work[Y_IM, e] - centre.imag
        distance = math.sqrt(re * re + im * im)
        distinct = mask if distance > tolerance else 0.0
        work[INVERSE, e] = distinct / (distance if distance > tolerance else 1.0)
        cost += mask * distance
        coincident, coincident_offset = (
            coincident + (mask - distinct),
            coincident_offset + k * (mask - distinct),
        )
        ky_re, ky_im = ky_re + k * work[Y_RE, e], ky_im + k * work[Y_IM, e]
    for e in range(work.shape[1]):
        k, weight = work[OFFSET, e], work[INVERSE, e]
        weights += weight
        re, im = (work[Y_RE, e] - centre.real) * weight, (work[Y_IM, e] - centre.imag) * weight
        u_re, u_im, ku_re, ku_im = u_re + re, u_im + im, ku_re + k * re, ku_im + k * im
        re, im = re * re - im * im, 2 * re * im
        q_re, q_im, kq_re, kq_im = q_re + re, q_im + im, kq_re + k * re, kq_im + k * im
        wq_re, wq_im = wq_re + weight * re, wq_im + weight * im

    # The points on the centre cancel as much of the others' resultant as they can.
    resultant = complex(u_re, u_im)
    length = math.sqrt(u_re * u_re + u_im * u_im)
    subgradient = resultant * (-1 / max(coincident, length, 1e-300))
    moment = complex(ku_re, ku_im) + coincident_offset * subgradient
    loss = slope = 0.0
    step = 0j
    if length > coincident:
        resultant *= (length - coincident) / length
        free = entries - coincident
        # The rest is taken off the signs at right angles, which costs only in the second order,
        # or evenly where the points are so nearly in line that this is cheaper.
        shift = _solve(free, complex(q_re, q_im), resultant)
        size, even = shift.real**2 + shift.imag**2, (length - coincident) / free
        if size < 4 * even:
            norm = math.sqrt(1 + size)
            loss = cost * size / (norm * (1 + norm))
            moment += 0.5 * (coincident_offset * shift + complex(kq_re, kq_im) * shift.conjugate())
        else:
            shift, norm = resultant * (1 / free), 1 + even
            loss = cost * 2 * even / norm
            moment += coincident_offset * shift
        moment *= 1 / norm
        slope = (shift.imag * ky_re - shift.real * ky_im) / norm
        step = _solve(weights, complex(wq_re, wq_im), resultant)
    slope += moment.real * centre.imag - moment.imag * centre.real
    median = centre + step if abs(step.real) + abs(step.imag) < math.inf else centre
    return Evaluation(
        phase, centre, cost, cost - loss - 2 * coincident * tolerance, slope, median, weights
    ), loss


@kernel(fastmath=True, inline=True, allocates=False)
def _solve(trace: float, anisotropy: complex, target: complex) -> complex:
    """The p with (trace p - anisotropy conj(p)) / 2 = target; infinite if there is none."""
    determinant = trace * trace - anisotropy.real**2 - anisotropy.imag**2
    if determinant < _SINGULAR * trace * trace:
        return complex(math.inf, 0.0)
    return (trace * target + anisotropy * target.conjugate()) * (2 / determinant)


@kernel(allocates=False)
def evaluate(
    work: Reals,
    diagonals: Reals,
    matrix: Layout,
    phase: float,
    centre: complex,
    level: float,
    slope_error: float,
) -> Evaluation:
    """Fit at one phase, from a guess at the centre, only as finely as the caller needs.

    That is a bound which keeps most of the cost's lead over ``level``, or else the slope of f to
    within about the share ``slope_error``. An infinite level and zero error ask for the exact fit.
    """
    derotate(work, diagonals, matrix, phase)
    best_centre, least = centre, math.inf
    for _ in range(_NEWTON_STEPS + 1):
        found, loss = _bound(work, matrix.entries, phase, centre, 0.0)
        # The correction moves the slope by a sum of terms of either sign, of this variance.
        variance = 2 * (loss / found.cost) * matrix.energy_moment
        if (
            loss <= _MARGIN_SHARE * (found.cost - level)
            or loss <= _NEGLIGIBLE_LOSS * found.cost
            or (variance < (found.slope * slope_error) ** 2 and loss < slope_error * found.cost)
        ):
            return found
        if found.cost > least + matrix.rounding:
            break
        best_centre, least = centre, found.cost
        if found.median == centre:
            break
        centre = found.median
    centre = geometric_median(work[Y_RE], work[Y_IM], work[WEIGHT], best_centre)
    found, _ = _bound(work, matrix.entries, phase, centre, _TOLERANCE * least / matrix.entries)
    return Evaluation(
        phase, centre, found.cost, found.lower, found.slope, centre, found.inverse_distances
    )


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
    work: Reals, diagonals: Reals, matrix: Layout, size: float, radius: float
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
    matrix: Layout,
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
    work: Reals, diagonals: Reals, matrix: Layout, radius: float, anisotropy: Complexes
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
