"""The weighted geometric median: the c that minimises sum w |p - c| over points p of the plane.

Weiszfeld's iteration divides by zero on a data point and crawls beside one. This is Newton's
method with a line search, which also tries the nearest point whenever a step could reach it, and
leaves a point only if the pull of the others exceeds its weight.
"""

import math
from typing import NamedTuple

from evalframe._jit import kernel
from evalframe.lowrank.unit_circle._peak import Reals

# Points within this share of |c| are on c: nearer, their direction is mostly rounding error.
_TOUCHING, _WIDEST_BLUR = 1e-15, 1e-12
# A net pull below this share of the total weight is rounding error.
_BALANCED = 2e-15
# After a step this much shorter than the way to the nearest point, only its square is left to go.
_LAST_STEP = 1e-7
# Points in a line give no curvature along it; this much keeps Newton's step finite.
_LEAST_CURVATURE = 1e-12
# Far more than any test has needed; they only bound the work on input that is not finite.
_MOST_STEPS, _MOST_TRIALS = 200, 60


class _Forces(NamedTuple):
    """The cost at a centre, and its derivatives."""

    centre: complex
    blur: float  # points within this share of |centre| are on it
    cost: float
    held: float  # the weight of the points on the centre
    pull: complex  # minus the gradient of the other points' cost
    trace: float  # their Hessian maps p to (trace p - skew conj(p)) / 2
    skew: complex


@kernel(fastmath=True, allocates=False)
def _forces(re: Reals, im: Reals, weights: Reals, centre: complex, blur: float) -> _Forces:
    touching = blur * (abs(centre.real) + abs(centre.imag))
    cost = held = pull_re = pull_im = trace = skew_re = skew_im = 0.0
    for e in range(len(weights)):
        weight, a, b = weights[e], re[e] - centre.real, im[e] - centre.imag
        a, b = (a if weight > 0 else 0.0), (b if weight > 0 else 0.0)
        distance = math.sqrt(a * a + b * b)
        apart = weight if distance > touching else 0.0
        inverse = 1 / (distance if distance > touching else 1.0)
        a, b, stiffness = a * inverse, b * inverse, apart * inverse
        cost, held, trace = cost + weight * distance, held + (weight - apart), trace + stiffness
        pull_re, pull_im = pull_re + apart * a, pull_im + apart * b
        skew_re, skew_im = skew_re + stiffness * (a * a - b * b), skew_im + stiffness * 2 * a * b
    pull, skew = complex(pull_re, pull_im), complex(skew_re, skew_im)
    return _Forces(centre, blur, cost, held, pull, trace, skew)


@kernel(allocates=False)
def _nearest(re: Reals, im: Reals, weights: Reals, centre: complex, blur: float) -> complex:
    """The point that bends the cost most, weight over distance, of those not on the centre."""
    touching = (blur * (abs(centre.real) + abs(centre.imag))) ** 2
    point, weight, square = centre, 0.0, 1.0
    for e in range(len(weights)):
        a, b = re[e] - centre.real, im[e] - centre.imag
        distance = a * a + b * b
        if weights[e] * weights[e] * square > weight * distance and distance > touching:
            point, weight, square = complex(re[e], im[e]), weights[e] * weights[e], distance
    return point


@kernel(inline=True, allocates=False)
def _along(vector: complex, direction: complex) -> float:
    return vector.real * direction.real + vector.imag * direction.imag


@kernel(allocates=False)
def _line_search(
    re: Reals, im: Reals, weights: Reals, here: _Forces, direction: complex, length: float
) -> _Forces:
    """A lower point along a unit direction. Slopes decide, as far points swamp the cost itself."""
    descent = _along(here.pull, direction) - here.held
    # Any step up to twice Weiszfeld's lowers the cost.
    weiszfeld = descent / here.trace
    safe, beyond, best = weiszfeld, math.inf, here
    for _ in range(_MOST_TRIALS):
        there = _forces(re, im, weights, here.centre + length * direction, here.blur)
        slope = -_along(there.pull, direction)
        if slope - there.held <= 0:
            safe, best = length, there
            if slope + there.held >= -descent / 2:
                break
        elif length < 1.5 * weiszfeld or (
            slope < descent / 4 and there.cost <= here.cost * (1 + _BALANCED)
        ):
            return there
        else:
            beyond = length
        if beyond < 1.05 * safe and best.centre != here.centre:
            break
        length = 4 * length if beyond == math.inf else math.sqrt(safe) * math.sqrt(beyond)
    return best


@kernel(allocates=False)
def geometric_median(re: Reals, im: Reals, weights: Reals, start: complex) -> complex:
    """The weighted geometric median of the points ``re + 1j * im``, sought from ``start``.

    A median that is one of the points is returned to rounding error. Points of zero weight may
    hold anything; with no weight at all the answer is ``start``. Where a whole segment is optimal,
    it is some point of it. Squares of distances and of weights must be within the range of floats.
    """
    total = 0.0
    for e in range(len(weights)):
        total += weights[e]
    here = _forces(re, im, weights, start, _TOUCHING)
    last = complex(math.inf, 0.0)
    for _ in range(_MOST_STEPS):
        if abs(here.centre - last) <= 4 * here.blur * abs(here.centre):
            # Stuck among points that differ only by rounding: take more of them as one.
            if here.blur > _WIDEST_BLUR:
                break
            here = _forces(re, im, weights, here.centre, 8 * here.blur)
        last = here.centre
        strength = abs(here.pull)
        if not strength - here.held > _BALANCED * total:
            break
        skew = here.skew * ((1 - _LEAST_CURVATURE) / here.trace)
        direction = here.pull * (1 / strength)
        if here.held > 0:
            bend = here.trace * (1 - _along(skew, direction * direction)) / 2
            length = (strength - here.held) / bend
        else:
            step = direction + skew * direction.conjugate()
            length = 2 * strength * abs(step) / (here.trace * (1 - _along(skew, skew)))
            direction = step * (1 / abs(step))
        # The median is within this distance, or the cost there would exceed the cost here.
        length = min(length, 2 * here.cost / total)

        point = _nearest(re, im, weights, here.centre, here.blur)
        gap = abs(point - here.centre)
        if length < _LAST_STEP * min(gap, total / here.trace):
            return here.centre + length * direction
        if gap < 4 * length:
            there = _forces(re, im, weights, point, here.blur)
            if abs(there.pull) <= there.held + _BALANCED * total:
                return point
            # By convexity the point is lower if the way there is still downhill at its end.
            if _along(there.pull, point - here.centre) + there.held * gap > 0:
                here = there
                continue
        here = _line_search(re, im, weights, here, direction, length)
    return here.centre
