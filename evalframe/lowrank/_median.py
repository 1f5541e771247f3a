"""The weighted geometric median: the c that minimises sum w |p - c| over points p of the plane.

Weiszfeld's iteration divides by zero on a data point and crawls beside one. This is Newton's
method with a line search, which also tries the nearest point whenever a step could reach it, and
leaves a point only if the resultant, the weighted sum of unit vectors towards the others, is longer
than its weight (Vardi and Zhang, 2000).
"""

import math
from typing import NamedTuple

from evalframe._base import Reals
from evalframe._jit import kernel

# Points within this share of |c| are on c: nearer, their direction is mostly rounding error.
_TOLERANCE, _WIDEST_TOLERANCE = 1e-15, 1e-12
# A resultant below this share of the total weight is rounding error.
_STATIONARY = 2e-15
# After a step this much shorter than the way to the nearest point, only its square is left to go.
_LAST_STEP = 1e-7
# Points in a line give no curvature along it; this much keeps Newton's step finite.
_LEAST_CURVATURE = 1e-12
# Far more than any test has needed; they only bound the work on input that is not finite.
_MOST_STEPS, _MOST_ATTEMPTS = 200, 60


class _Centre(NamedTuple):
    """The cost at a centre, and its derivatives."""

    centre: complex
    tolerance: float  # points within this share of |centre| are on it
    cost: float
    coincident: float  # the weight of the points on the centre
    resultant: complex  # minus the gradient of the other points' cost
    trace: float  # their Hessian maps p to (trace p - anisotropy conj(p)) / 2
    anisotropy: complex


@kernel(fastmath=True, allocates=False)
def _derivatives(
    re: Reals, im: Reals, weights: Reals, centre: complex, tolerance: float
) -> _Centre:
    radius = tolerance * (abs(centre.real) + abs(centre.imag))
    cost = coincident = sum_re = sum_im = trace = square_re = square_im = 0.0
    for e in range(len(weights)):
        weight, a, b = weights[e], re[e] - centre.real, im[e] - centre.imag
        a, b = (a if weight > 0 else 0.0), (b if weight > 0 else 0.0)
        distance = math.sqrt(a * a + b * b)
        distinct = weight if distance > radius else 0.0
        inverse = 1 / (distance if distance > radius else 1.0)
        a, b, curvature = a * inverse, b * inverse, distinct * inverse
        cost, coincident, trace = (
            cost + weight * distance,
            coincident + (weight - distinct),
            trace + curvature,
        )
        sum_re, sum_im = sum_re + distinct * a, sum_im + distinct * b
        square_re, square_im = (
            square_re + curvature * (a * a - b * b),
            square_im + curvature * 2 * a * b,
        )
    resultant, anisotropy = complex(sum_re, sum_im), complex(square_re, square_im)
    return _Centre(centre, tolerance, cost, coincident, resultant, trace, anisotropy)


@kernel(allocates=False)
def _nearest(re: Reals, im: Reals, weights: Reals, centre: complex, tolerance: float) -> complex:
    """The point that adds most curvature, weight over distance, of those not on the centre."""
    radius = (tolerance * (abs(centre.real) + abs(centre.imag))) ** 2
    point, weight, square = centre, 0.0, 1.0
    for e in range(len(weights)):
        a, b = re[e] - centre.real, im[e] - centre.imag
        distance = a * a + b * b
        if weights[e] * weights[e] * square > weight * distance and distance > radius:
            point, weight, square = complex(re[e], im[e]), weights[e] * weights[e], distance
    return point


@kernel(inline=True, allocates=False)
def _dot(vector: complex, direction: complex) -> float:
    return vector.real * direction.real + vector.imag * direction.imag


@kernel(allocates=False)
def _line_search(
    re: Reals, im: Reals, weights: Reals, here: _Centre, direction: complex, length: float
) -> _Centre:
    """A lower point along a unit direction. Slopes decide, as far points swamp the cost itself."""
    descent = _dot(here.resultant, direction) - here.coincident
    # Any step up to twice Weiszfeld's lowers the cost.
    weiszfeld = descent / here.trace
    safe, beyond, best = weiszfeld, math.inf, here
    for _ in range(_MOST_ATTEMPTS):
        there = _derivatives(re, im, weights, here.centre + length * direction, here.tolerance)
        slope = -_dot(there.resultant, direction)
        if slope - there.coincident <= 0:
            safe, best = length, there
            if slope + there.coincident >= -descent / 2:
                break
        elif length < 1.5 * weiszfeld or (
            slope < descent / 4 and there.cost <= here.cost * (1 + _STATIONARY)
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
    here = _derivatives(re, im, weights, start, _TOLERANCE)
    last = complex(math.inf, 0.0)
    for _ in range(_MOST_STEPS):
        if abs(here.centre - last) <= 4 * here.tolerance * abs(here.centre):
            # Stuck among points that differ only by rounding: take more of them as one.
            if here.tolerance > _WIDEST_TOLERANCE:
                break
            here = _derivatives(re, im, weights, here.centre, 8 * here.tolerance)
        last = here.centre
        norm = abs(here.resultant)
        if not norm - here.coincident > _STATIONARY * total:
            break
        anisotropy = here.anisotropy * ((1 - _LEAST_CURVATURE) / here.trace)
        direction = here.resultant * (1 / norm)
        if here.coincident > 0:
            curvature = here.trace * (1 - _dot(anisotropy, direction * direction)) / 2
            length = (norm - here.coincident) / curvature
        else:
            step = direction + anisotropy * direction.conjugate()
            length = 2 * norm * abs(step) / (here.trace * (1 - _dot(anisotropy, anisotropy)))
            direction = step * (1 / abs(step))
        # The median is within this distance, or the cost there would exceed the cost here.
        length = min(length, 2 * here.cost / total)

        point = _nearest(re, im, weights, here.centre, here.tolerance)
        gap = abs(point - here.centre)
        if length < _LAST_STEP * min(gap, total / here.trace):
            return here.centre + length * direction
        if gap < 4 * length:
            there = _derivatives(re, im, weights, point, here.tolerance)
            if abs(there.resultant) <= there.coincident + _STATIONARY * total:
                return point
            # By convexity the point is lower if the way there is still downhill at its end.
            if _dot(there.resultant, point - here.centre) + there.coincident * gap > 0:
                here = there
                continue
        here = _line_search(re, im, weights, here, direction, length)
    return here.centre
