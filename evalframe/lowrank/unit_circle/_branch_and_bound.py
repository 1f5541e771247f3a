"""The phase of least L1 cost: descend to a minimum, then prove that no other is lower."""

import math

from evalframe._base import Reals
from evalframe._jit import kernel
from evalframe.lowrank.unit_circle._dual_bound import Evaluation, evaluate
from evalframe.lowrank.unit_circle._layout import Matrix

# No phase is left that could lower the cost by more than this share of it.
_GAP = 1e-7
# A descent ends when its next step would gain less than this share of the cost.
_LAST_GAIN = 1e-17
# Or less than this share, once secant steps have shrunk below these radians: 1e-7 degrees.
_SMALL_GAIN, _LAST_STEP = 1e-12, 5e-9
# Steps are measured in lobes, 1 / spread. A longer one could leap over the minimum.
_LONGEST_STEP = 0.5
_MOST_DESCENT_STEPS = 80
# Rough slopes steer a descent as well as exact ones, and take one pass over the matrix, not two.
_SLOPE_ERROR = 0.1
# Beside a minimum, a bound this many times further out than the proof has reached joins up with it.
_OUTWARD = 1.45
# The shorter of two intervals goes first, so each level of the stack at least halves the width.
MOST_PENDING = 72


@kernel(allocates=False)
def proof_level(matrix: Matrix, best: Evaluation) -> float:
    """The cost that every phase must be shown to reach."""
    return best.cost * (1 - _GAP) - 16 * matrix.rounding


@kernel(allocates=False)
def descend(
    work: Reals,
    diagonals: Reals,
    matrix: Matrix,
    phase: float,
    centre: complex,
    low: float,
    high: float,
) -> Evaluation:
    """The local minimum downhill of a phase.

    Secant steps on the slope find a smooth minimum. Noise-free entries make it a corner, which
    lies where the tangents on its two sides meet.
    """
    best = evaluate(work, diagonals, matrix, phase, centre, math.inf, _SLOPE_ERROR)
    other = far = best
    bracketed, secant_works = False, True
    rounding = matrix.rounding
    for count in range(_MOST_DESCENT_STEPS):
        if best.slope == 0 or best.cost <= rounding:
            break
        if count:
            curvature = (other.slope - best.slope) / (other.phase - best.phase)
        else:  # as if the residuals pointed in all directions alike
            curvature = best.inverse_distances * (matrix.spread * abs(best.centre)) ** 2 / 2
        longest = _LONGEST_STEP / matrix.spread
        step = math.copysign(longest, -best.slope)
        if abs(best.slope) < curvature * longest:
            step = -best.slope / curvature
        if bracketed:
            width = far.phase - best.phase
            if not (secant_works and 0 < step / width < 1):
                slope_change = (far.slope - best.slope) * width
                share = (far.slope * width - (far.cost - best.cost)) / slope_change
                # A concave side's tangent runs above the cost, and would hold the descent short.
                least_share = min(0.5, matrix.curvature * width * width / (2 * slope_change))
                step = width * (
                    max(share, least_share)
                    if slope_change > 16 * rounding and 0 <= share < 1
                    else 0.5
                )
        phase = min(max(best.phase + step, low), high)
        step = phase - best.phase
        converged = count > 1 and secant_works and abs(step) < _LAST_STEP
        negligible = _SMALL_GAIN if converged else _LAST_GAIN
        if abs(best.slope * step) <= negligible * best.cost or phase == far.phase:
            break
        centre = best.median
        if count and abs(step) < 2 * abs(other.phase - best.phase):
            centre += (other.median - best.median) * (step / (other.phase - best.phase))
        found = evaluate(work, diagonals, matrix, phase, centre, math.inf, _SLOPE_ERROR)
        secant_works = abs(found.slope) < 0.6 * abs(best.slope)
        if found.lower > best.cost + rounding:
            other = far = found
            bracketed = True
        else:
            if found.slope * step > 0:
                far, bracketed = best, True
            other, best = best, found
    if best.median != best.centre and best.cost - best.lower > rounding:  # as at an edge
        return evaluate(work, diagonals, matrix, best.phase, best.median, math.inf, 0.0)
    return best


@kernel(allocates=False)
def _proven_interval(matrix: Matrix, found: Evaluation, level: float) -> tuple[float, float]:
    """The interval around an evaluation in which its bound stays above the level."""
    margin = found.lower - level
    if not margin > 0:
        # Rounding has spoilt the bound at a median, whose cost is exact all the same.
        margin = found.cost - level
    steepness = abs(found.slope) + math.sqrt(
        found.slope * found.slope + 2 * matrix.curvature * margin
    )
    uphill, downhill = steepness / matrix.curvature, 2 * margin / steepness
    if found.slope > 0:
        return found.phase - downhill, found.phase + uphill
    return found.phase - uphill, found.phase + downhill


@kernel(allocates=False)
def prove(
    work: Reals,
    diagonals: Reals,
    pending: Reals,
    matrix: Matrix,
    best: Evaluation,
    low: float,
    high: float,
) -> Evaluation:
    """Cover the interval ``pending[0]`` with bounds, and descend from any cost below ``best``."""
    count = 1
    while count:
        count -= 1
        left, right = pending[count, 0], pending[count, 1]
        start, stop = _proven_interval(matrix, best, proof_level(matrix, best))
        if stop <= left or start >= right:
            phase = (left + right) / 2
            if best.phase <= left:
                phase = min(phase, best.phase + _OUTWARD * (left - best.phase))
            else:
                phase = max(phase, best.phase - _OUTWARD * (best.phase - right))
            lobes = (phase - best.phase) * matrix.spread
            centre = best.centre * max(0.0, 1 - lobes * lobes / 2)
            found = evaluate(work, diagonals, matrix, phase, centre, proof_level(matrix, best), 0.0)
            if found.cost < best.cost * (1 - _GAP / 2) - 8 * matrix.rounding:
                lowest = descend(work, diagonals, matrix, phase, found.centre, low, high)
                best = lowest if lowest.cost < found.cost else found
            start, stop = _proven_interval(matrix, found, proof_level(matrix, best))
        left_is_longer = start - left > right - stop
        for side in range(2):
            a, b = (left, start) if left_is_longer == (side == 0) else (stop, right)
            if a < b and b - a < right - left:
                pending[count, 0], pending[count, 1] = a, b
                count += 1
    return best
