"""The phase of least L1 cost: descend to a minimum, then prove that no other is lower."""

import math

from evalframe._jit import kernel
from evalframe.lowrank.unit_circle._dual import Probe, probe
from evalframe.lowrank.unit_circle._layout import Matrix
from evalframe.lowrank.unit_circle._peak import Reals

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
# Beside a minimum, a probe this many times further out than the proof has reached joins up with it.
_OUTWARD = 1.45
# The shorter of two intervals goes first, so each level of the stack at least halves the width.
MOST_PENDING = 72


@kernel(allocates=False)
def proof_level(matrix: Matrix, best: Probe) -> float:
    """The cost that every phase must be shown to reach."""
    return best.cost * (1 - _GAP) - 16 * matrix.noise


@kernel(allocates=False)
def descend(
    work: Reals, line: Reals, matrix: Matrix, phase: float, centre: complex, low: float, high: float
) -> Probe:
    """The local minimum downhill of a phase.

    Secant steps on the slope find a smooth minimum. Noise-free entries make it a corner, which
    lies where the tangents on its two sides meet.
    """
    best = probe(work, line, matrix, phase, centre, math.inf, _SLOPE_ERROR)
    other = far = best
    bracketed, secant_works = False, True
    noise = matrix.noise
    for count in range(_MOST_DESCENT_STEPS):
        if best.slope == 0 or best.cost <= noise:
            break
        if count:
            curvature = (other.slope - best.slope) / (other.phase - best.phase)
        else:  # as if the residuals pointed in all directions alike
            curvature = best.nearness * (matrix.spread * abs(best.centre)) ** 2 / 2
        longest = _LONGEST_STEP / matrix.spread
        step = math.copysign(longest, -best.slope)
        if abs(best.slope) < curvature * longest:
            step = -best.slope / curvature
        if bracketed:
            width = far.phase - best.phase
            if not (secant_works and 0 < step / width < 1):
                turn = (far.slope - best.slope) * width
                share = (far.slope * width - (far.cost - best.cost)) / turn
                # A concave side's tangent runs above the cost, and would hold the descent short.
                doubt = min(0.5, matrix.bend * width * width / (2 * turn))
                step = width * (max(share, doubt) if turn > 16 * noise and 0 <= share < 1 else 0.5)
        phase = min(max(best.phase + step, low), high)
        step = phase - best.phase
        converged = count > 1 and secant_works and abs(step) < _LAST_STEP
        negligible = _SMALL_GAIN if converged else _LAST_GAIN
        if abs(best.slope * step) <= negligible * best.cost or phase == far.phase:
            break
        centre = best.median
        if count and abs(step) < 2 * abs(other.phase - best.phase):
            centre += (other.median - best.median) * (step / (other.phase - best.phase))
        found = probe(work, line, matrix, phase, centre, math.inf, _SLOPE_ERROR)
        secant_works = abs(found.slope) < 0.6 * abs(best.slope)
        if found.lower > best.cost + noise:
            other = far = found
            bracketed = True
        else:
            if found.slope * step > 0:
                far, bracketed = best, True
            other, best = best, found
    if best.median != best.centre and best.cost - best.lower > noise:  # as at an edge
        return probe(work, line, matrix, best.phase, best.median, math.inf, 0.0)
    return best


@kernel(allocates=False)
def _proven(matrix: Matrix, found: Probe, level: float) -> tuple[float, float]:
    """The interval around a probe in which its bound stays above the level."""
    margin = found.lower - level
    if not margin > 0:
        # Rounding has spoilt the bound at a median, whose cost is exact all the same.
        margin = found.cost - level
    steep = abs(found.slope) + math.sqrt(found.slope * found.slope + 2 * matrix.bend * margin)
    uphill, downhill = steep / matrix.bend, 2 * margin / steep
    if found.slope > 0:
        return found.phase - downhill, found.phase + uphill
    return found.phase - uphill, found.phase + downhill


@kernel(allocates=False)
def prove(
    work: Reals, line: Reals, pending: Reals, matrix: Matrix, best: Probe, low: float, high: float
) -> Probe:
    """Cover the interval ``pending[0]`` with bounds, and descend from any probe below ``best``."""
    count = 1
    while count:
        count -= 1
        left, right = pending[count, 0], pending[count, 1]
        start, stop = _proven(matrix, best, proof_level(matrix, best))
        if stop <= left or start >= right:
            phase = (left + right) / 2
            if best.phase <= left:
                phase = min(phase, best.phase + _OUTWARD * (left - best.phase))
            else:
                phase = max(phase, best.phase - _OUTWARD * (best.phase - right))
            lobes = (phase - best.phase) * matrix.spread
            centre = best.centre * max(0.0, 1 - lobes * lobes / 2)
            found = probe(work, line, matrix, phase, centre, proof_level(matrix, best), 0.0)
            if found.cost < best.cost * (1 - _GAP / 2) - 8 * matrix.noise:
                lowest = descend(work, line, matrix, phase, found.centre, low, high)
                best = lowest if lowest.cost < found.cost else found
            start, stop = _proven(matrix, found, proof_level(matrix, best))
        left_is_longer = start - left > right - stop
        for side in range(2):
            a, b = (left, start) if left_is_longer == (side == 0) else (stop, right)
            if a < b and b - a < right - left:
                pending[count, 0], pending[count, 1] = a, b
                count += 1
    return best
