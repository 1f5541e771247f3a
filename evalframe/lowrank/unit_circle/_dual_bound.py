"""The L1 cost of c exp(1j w k) at one phase, with a lower bound that holds at every phase.

Derotated by w, the entries are points y, and the least cost f(w) is the sum of their distances
to their geometric median. Take any signs s with |s| <= 1 and sum s = 0. Whatever c is,

    sum |y - c| >= Re sum conj(s) (y - c) = Re sum conj(s) y.

Moving on by t rotates each y by t k, so the right side is a smooth function of t below f(w + t),
whose second derivative is at most sum k^2 |x|. At the median, the directions from it to the points
are such signs, and the bound touches f. Near the median, a small correction makes them so.
"""

import math
from typing import NamedTuple

from evalframe._base import Reals
from evalframe._jit import kernel
from evalframe.lowrank._median import geometric_median
from evalframe.lowrank.unit_circle._layout import (
    INVERSE,
    OFFSET,
    WEIGHT,
    Y_IM,
    Y_RE,
    Matrix,
    derotate,
)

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
    matrix: Matrix,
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
