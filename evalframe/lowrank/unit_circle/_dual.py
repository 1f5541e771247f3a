"""The L1 cost of c exp(1j w k) at one phase, with a lower bound that holds at every phase.

Turned back by w, the entries are points y, and the least cost f(w) is the sum of their distances
to their geometric median. Take any signs s with |s| <= 1 and sum s = 0. Whatever c is,

    sum |y - c| >= Re sum conj(s) (y - c) = Re sum conj(s) y.

Moving on by t turns each y by t k, so the right side is a smooth function of t below f(w + t),
whose second derivative is at most sum k^2 |x|. At the median, the directions from it to the points
are such signs, and the bound touches f. Near the median, a small correction makes them so.
"""

import math
from typing import NamedTuple

from evalframe._jit import kernel
from evalframe.lowrank._median import geometric_median
from evalframe.lowrank.unit_circle._layout import (
    ARM,
    INVERSE,
    WEIGHT,
    Y_IM,
    Y_RE,
    Matrix,
    turn_back,
)
from evalframe.lowrank.unit_circle._peak import Reals

# Newton's method settles within this many steps unless the median is at or next to a point.
_NEWTON_STEPS = 4
# A bound is good enough once it gives away at most this share of its lead over the level.
_MARGIN_SHARE = 0.3
# A loss below this share of the cost is beyond what a polished phase can show.
_NEGLIGIBLE_LOSS = 1e-19
# A point is on the centre within these shares of the mean distance and of the centre's size:
# nearer, its direction is mostly rounding error.
_TOUCHING, _TOUCHING_ROUNDING = 1e-11, 6e-15
# Below this relative determinant, half the digits of a 2 x 2 solution are rounding error.
_SINGULAR = 1e-8


class Probe(NamedTuple):
    """A fit, and the bound f(phase + t) >= lower + slope t - bend t^2 / 2."""

    phase: float
    centre: complex  # the model's value at the mean anti-diagonal
    cost: float
    lower: float
    slope: float
    median: complex  # a better guess at the best centre, whose cost is not known
    nearness: float  # sum 1 / |y - centre|


@kernel(fastmath=True, allocates=False)
def _bound(
    work: Reals, entries: float, phase: float, centre: complex, touching: float
) -> tuple[Probe, float]:
    """One pass: the probe at this centre, and what its bound loses by the correction.

    Points within ``touching`` of the centre have no direction, and may take any sign.
    """
    touching += _TOUCHING_ROUNDING * (abs(centre.real) + abs(centre.imag))
    cost = on = on_arm = weights = 0.0
    u_re = u_im = ku_re = ku_im = ky_re = ky_im = 0.0
    q_re = q_im = kq_re = kq_im = wq_re = wq_im = 0.0
    # As one loop this is half again as slow: the sums would wait for the root and the division.
    for e in range(work.shape[1]):
        k, counts = work[ARM, e], work[WEIGHT, e]
        re, im = work[Y_RE, e] - centre.real, work[Y_IM, e] - centre.imag
        distance = math.sqrt(re * re + im * im)
        apart = counts if distance > touching else 0.0
        work[INVERSE, e] = apart / (distance if distance > touching else 1.0)
        cost += counts * distance
        on, on_arm = on + (counts - apart), on_arm + k * (counts - apart)
        ky_re, ky_im = ky_re + k * work[Y_RE, e], ky_im + k * work[Y_IM, e]
    for e in range(work.shape[1]):
        k, weight = work[ARM, e], work[INVERSE, e]
        weights += weight
        re, im = (work[Y_RE, e] - centre.real) * weight, (work[Y_IM, e] - centre.imag) * weight
        u_re, u_im, ku_re, ku_im = u_re + re, u_im + im, ku_re + k * re, ku_im + k * im
        re, im = re * re - im * im, 2 * re * im
        q_re, q_im, kq_re, kq_im = q_re + re, q_im + im, kq_re + k * re, kq_im + k * im
        wq_re, wq_im = wq_re + weight * re, wq_im + weight * im

    # The points on the centre cancel as much of the others' pull as they can.
    pull = complex(u_re, u_im)
    strength = math.sqrt(u_re * u_re + u_im * u_im)
    held = pull * (-1 / max(on, strength, 1e-300))
    moment = complex(ku_re, ku_im) + on_arm * held
    loss = slope = 0.0
    step = 0j
    if strength > on:
        pull *= (strength - on) / strength
        free = entries - on
        # The rest is taken off the signs at right angles, which costs only in the second order,
        # or evenly where the points are so nearly in line that this is cheaper.
        shift = _solve(free, complex(q_re, q_im), pull)
        size, even = shift.real**2 + shift.imag**2, (strength - on) / free
        if size < 4 * even:
            norm = math.sqrt(1 + size)
            loss = cost * size / (norm * (1 + norm))
            moment += 0.5 * (on_arm * shift + complex(kq_re, kq_im) * shift.conjugate())
        else:
            shift, norm = pull * (1 / free), 1 + even
            loss = cost * 2 * even / norm
            moment += on_arm * shift
        moment *= 1 / norm
        slope = (shift.imag * ky_re - shift.real * ky_im) / norm
        step = _solve(weights, complex(wq_re, wq_im), pull)
    slope += moment.real * centre.imag - moment.imag * centre.real
    median = centre + step if abs(step.real) + abs(step.imag) < math.inf else centre
    return Probe(phase, centre, cost, cost - loss - 2 * on * touching, slope, median, weights), loss


@kernel(fastmath=True, inline=True, allocates=False)
def _solve(trace: float, skew: complex, target: complex) -> complex:
    """The p with (trace p - skew conj(p)) / 2 = target; infinite if there is none."""
    determinant = trace * trace - skew.real**2 - skew.imag**2
    if determinant < _SINGULAR * trace * trace:
        return complex(math.inf, 0.0)
    return (trace * target + skew * target.conjugate()) * (2 / determinant)


@kernel(allocates=False)
def probe(
    work: Reals,
    line: Reals,
    matrix: Matrix,
    phase: float,
    centre: complex,
    level: float,
    slope_error: float,
) -> Probe:
    """Fit at one phase, from a guess at the centre, only as finely as the caller needs.

    That is a bound which keeps most of the cost's lead over ``level``, or else the slope of f to
    within about the share ``slope_error``. An infinite level and zero error ask for the exact fit.
    """
    turn_back(work, line, matrix, phase)
    best_centre, least = centre, math.inf
    for _ in range(_NEWTON_STEPS + 1):
        found, loss = _bound(work, matrix.entries, phase, centre, 0.0)
        # The correction moves the slope by a sum of terms of either sign, of this variance.
        variance = 2 * (loss / found.cost) * matrix.leverage
        if (
            loss <= _MARGIN_SHARE * (found.cost - level)
            or loss <= _NEGLIGIBLE_LOSS * found.cost
            or (variance < (found.slope * slope_error) ** 2 and loss < slope_error * found.cost)
        ):
            return found
        if found.cost > least + matrix.noise:
            break
        best_centre, least = centre, found.cost
        if found.median == centre:
            break
        centre = found.median
    centre = geometric_median(work[Y_RE], work[Y_IM], work[WEIGHT], best_centre)
    found, _ = _bound(work, matrix.entries, phase, centre, _TOUCHING * least / matrix.entries)
    return Probe(phase, centre, found.cost, found.lower, found.slope, centre, found.nearness)
