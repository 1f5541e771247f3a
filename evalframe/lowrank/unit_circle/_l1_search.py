"""The phase of least L1 cost: descend to a minimum, then prove that no other is lower.

The first kernels take a batch of matrices through each stage, and the later ones work on one.
"""

import math
from typing import NamedTuple

from evalframe._base import Complexes, Indices, Mask, Reals
from evalframe._jit import kernel
from evalframe.lowrank._spectral_peak import stays_below
from evalframe.lowrank.unit_circle._l1_bounds import (
    MAGNITUDE,
    SIGN_IM,
    SIGN_RE,
    VALUE_IM,
    VALUE_RE,
    Evaluation,
    Layout,
    envelope,
    evaluate,
    lay_out,
    least_squares_below,
    sum_about_zero,
)

# With fewer entries, chance swamps the bound that relies on convexity, and it is not tried.
_SOME_ENTRIES = 60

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


class MatrixBatch(NamedTuple):
    """Matrices, the interval of phases to search, and scratch arrays for one matrix."""

    x: Complexes
    masks: Mask  # one for each matrix, or one for all
    sums: Reals  # along anti-diagonals, as `sum_signs` makes them
    low: float
    high: float
    work: Reals
    diagonals: Reals


class BatchFits(NamedTuple):
    """For each matrix, the fit c exp(1j w (i + j)) that the stages improve in place."""

    phases: Reals
    amplitudes: Complexes
    levels: Reals  # the cost that the proof must show, as of the first descent
    vectors: Complexes  # no cost is below the level where this one's spectrum is below the ceiling
    ceilings: Reals


class Spectra(NamedTuple):
    """For each matrix that is still to be proven, G and H: the spectra of its signs and of itself.

    The cost of c at a phase is at least total - |c| (|G| - zeros), and entries |c| - |H|. So a low
    cost needs a high correlation, |G| - zeros.
    """

    chosen: Indices  # its place in the batch
    samples: Complexes  # (chosen, 2, phases)
    zeros: Reals  # how many entries that count are zero
    thresholds: Reals  # a correlation that is known to be too low


@kernel(inline=True, allocates=False)
def _rotated(value: complex, angle: float) -> complex:
    return value * complex(math.cos(angle), math.sin(angle))


@kernel(allocates=False)
def descend_all(batch: MatrixBatch, fits: BatchFits) -> None:
    """Descend to a local minimum, and make the vector whose spectrum may prove it global."""
    x, masks, sums, low, high, work, diagonals = batch
    phases, amplitudes, levels, vectors, ceilings = fits
    for index in range(len(x)):
        matrix = lay_out(x[index], masks[index % len(masks)], sums[index, MAGNITUDE], work)
        centre = _rotated(amplitudes[index], phases[index] * matrix.middle)
        best = descend(work, diagonals, matrix, phases[index], centre, low, high)
        phases[index] = best.phase
        amplitudes[index] = _rotated(best.centre, -best.phase * matrix.middle)
        levels[index] = level = proof_level(matrix, best)
        ceilings[index] = math.inf if level <= 0 else -1.0
        if level > 0 and matrix.entries >= _SOME_ENTRIES:
            ceilings[index] = least_squares_below(
                work, diagonals, matrix, sums[index], best, level, vectors[index]
            )


@kernel(allocates=False)
def sum_all_about_zero(
    batch: MatrixBatch,
    chosen: Indices,
    radii: Reals,
    traces: Reals,
    anisotropies: Complexes,
) -> None:
    """`sum_about_zero` for each of the chosen matrices."""
    x, masks, sums, _, _, work, diagonals = batch
    for place in range(len(chosen)):
        index = chosen[place]
        matrix = lay_out(x[index], masks[index % len(masks)], sums[index, MAGNITUDE], work)
        traces[place] = sum_about_zero(work, diagonals, matrix, radii[place], anisotropies[place])


@kernel(allocates=False)
def prove_all(
    batch: MatrixBatch, fits: BatchFits, spectra: Spectra, heights: Reals, pending: Reals
) -> None:
    """Search every phase that the spectra do not rule out. The last two arrays are scratch."""
    x, masks, sums, low, high, work, diagonals = batch
    phases, amplitudes, _, vectors, ceilings = fits
    samples = spectra.samples.shape[2]
    spacing = 2 * math.pi / samples
    first, last = math.floor(low / spacing), math.ceil(high / spacing)
    for place in range(len(spectra.chosen)):
        index = spectra.chosen[place]
        own, sampled, threshold = sums[index], spectra.samples[place], spectra.thresholds[place]
        matrix = lay_out(x[index], masks[index % len(masks)], own[MAGNITUDE], work)
        centre = _rotated(amplitudes[index], phases[index] * matrix.middle)
        best = evaluate(work, diagonals, matrix, phases[index], centre, math.inf, 0.0)
        envelope(sampled[0], own[SIGN_RE], own[SIGN_IM], matrix.middle, heights[0])
        envelope(sampled[1], own[VALUE_RE], own[VALUE_IM], matrix.middle, heights[1])
        level = proof_level(matrix, best)

        opened = last  # the first sample of a run that is not ruled out
        sample = first % samples
        for k in range(first, last + 1):
            correlation = heights[0, sample] - spectra.zeros[place]
            limit = heights[1, sample] + level  # of entries * |c|
            sample = sample + 1 if sample + 1 < samples else 0
            gain = (matrix.total - level) * matrix.entries
            if k < last and level > 0 and correlation > threshold and correlation * limit > gain:
                opened = min(opened, k)
            elif opened < k:
                left, right = max(opened * spacing, low), min(k * spacing, high)
                pending[0, 0], pending[0, 1] = left, right
                if not stays_below(vectors[index], ceilings[index], diagonals, pending):
                    pending[0, 0], pending[0, 1] = left, right
                    best = prove(work, diagonals, pending, matrix, best, low, high)
                level, opened = proof_level(matrix, best), last
        phases[index] = best.phase
        amplitudes[index] = _rotated(best.centre, -best.phase * matrix.middle)


@kernel(allocates=False)
def fill_costs(batch: MatrixBatch, phases: Reals, costs: Reals) -> None:
    """The least cost of the first matrix at each phase."""
    matrix = lay_out(batch.x[0], batch.masks[0], batch.sums[0, MAGNITUDE], batch.work)
    centre = 0j
    for k in range(len(phases)):
        found = evaluate(batch.work, batch.diagonals, matrix, phases[k], centre, math.inf, 0.0)
        costs[k], centre = found.cost, found.centre


@kernel(allocates=False)
def proof_level(matrix: Layout, best: Evaluation) -> float:
    """The cost that every phase must be shown to reach."""
    return best.cost * (1 - _GAP) - 16 * matrix.rounding


@kernel(allocates=False)
def descend(
    work: Reals,
    diagonals: Reals,
    matrix: Layout,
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
def _proven_interval(matrix: Layout, found: Evaluation, level: float) -> tuple[float, float]:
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
    matrix: Layout,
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
