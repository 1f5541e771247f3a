"""The whole fit: refine each start under a learnt noise law, then average the mixed models.

Each step linearises the matrix about the fit, updates the noise law, and solves the linear model
with the law's weights. That is penalised quasi-likelihood (Breslow and Clayton, 1993).
"""

import math
from typing import NamedTuple

import numpy as np

from evalframe._jit import kernel
from evalframe.doa._fits._noise_mixture import (
    DENSITY,
    MASK,
    SQUARE,
    Mixture,
    em_step,
    initial_mixture,
    typical_variance,
)
from evalframe.doa._measurements import Mask, Measurements
from evalframe.doa._mixed._linear_model import (
    ONE,
    RADIAL,
    Equations,
    Hypothesis,
    empty_equations,
    solve,
)
from evalframe.doa._mixed._linearisation import (
    EFFECT,
    GAIN,
    LEAST_GAIN,
    LEAST_VARIANCE,
    VARIANCE,
    X_IM,
    X_RE,
    Fit,
    empty_fit,
    empty_work,
    fill_equations,
    fill_residuals,
    unwrap_windows,
    update,
)
from evalframe.doa._mixed._model_average import average_slope, empty_grid
from evalframe.doa._mixed._starts import (
    FADING,
    INCOHERENT,
    L1,
    L2,
    Starts,
    empty_starts,
    find_starts,
)
from evalframe.lowrank._arrays import Reals

# A fixed schedule: steps from each start, then with the mixed models; EM's steps in each.
_START_STEPS, _MIXED_STEPS, _EM_STEPS = 3, 3, 3
# The variance of a window's phase, in squared radians, that leaves it free.
_FREE = 1e8
# Below this probability, a ramp changes the fit too little to linearise again.
_UNLIKELY = 0.2
# Nor does a step whose square is below this share of the slope's variance.
_SETTLED = 0.1
# An entry this many times the signal has no weight; it is held here so that squares stay finite.
_FARTHEST = 1e50


class MixedFit(NamedTuple):
    """For each matrix."""

    slope: Reals  # radians an element; it may lie outside the interval of the starts
    slope_variance: Reals
    power: Reals  # of the fit, at one element
    explained: Reals  # one less the residual's energy over the matrix's


class _Refined(NamedTuple):
    score: float
    start: int
    slope: float
    law: Mixture


def fit_mixed(x: Measurements, low: float, high: float, mask: Mask | None = None) -> MixedFit:
    """Fit ``(n, D, W)`` matrices, as `fit_circle_l1` takes them, from slopes in [low, high]."""
    shape = x.shape[1], x.shape[2]
    masks = np.ones((1, *shape), np.bool_) if mask is None else mask
    fits = empty_fit(*shape), empty_fit(*shape)
    scratch = empty_work(*shape), empty_equations(*shape), empty_grid(), fits
    found = MixedFit(*np.full((4, len(x)), np.nan))
    # On a first run this compiles the kernel, while other workers compile those of the starts.
    _fit_all(x[:0], masks, empty_starts(0), scratch, found)
    starts = find_starts(x, low, high, mask)
    found.slope[:] = starts.slopes[:, L1]
    _fit_all(x, masks, starts, scratch, found)
    return found


@kernel(allocates=False)
def _fit_all(
    x: Measurements,
    masks: Mask,
    starts: Starts,
    scratch: tuple[Reals, Equations, Reals, tuple[Fit, Fit]],
    found: MixedFit,
) -> None:
    work, equations, grid, (fit, trial) = scratch
    rows = x.shape[1]
    for index in range(len(x)):
        unit, slopes = abs(starts.amplitudes[index, L1]), starts.slopes[index]
        if not unit > 1e-300:  # so many entries are zero that the fit is too
            continue
        entries = _lay_out(x[index], masks[index % len(masks)], unit, work)
        contested = not (math.isnan(slopes[L2]) and math.isnan(slopes[INCOHERENT]))
        best = _Refined(-math.inf, L1, math.nan, initial_mixture(1.0))
        for start in range(len(slopes)):
            if not math.isnan(slopes[start]) and (start != FADING or _may_fade(equations)):
                _start(
                    work, trial, start, slopes[start], starts.amplitudes[index, start] * (1 / unit)
                )
                slope, law = _refine(work, equations, trial, start, slopes[start], entries)
                score = _evidence(work, equations, trial, start) if contested else 0.0
                if score > best.score:
                    best, fit, trial = _Refined(score, start, slope, law), trial, fit
        _, start, slope, law = best
        if start >= INCOHERENT:
            unwrap_windows(fit)

        for step in range(_MIXED_STEPS):
            fill_residuals(work, fit, slope)
            prior = initial_mixture(typical_variance(work, entries))
            for _ in range(_EM_STEPS):
                law = em_step(work, law, prior, 0.0)
            fill_equations(work, fit, equations)
            change, variance, likeliest = average_slope(equations, grid)
            if not abs(slope + change) < math.inf:
                break
            found.slope[index] = slope + change * _safe_share(change, rows)
            found.slope_variance[index] = variance
            solution = solve(equations, likeliest)
            if step == 0:
                plain = likeliest.element == likeliest.window == 0 and start < INCOHERENT
                if plain and solution.ramp_probability < _UNLIKELY:
                    break
            elif solution.slope * solution.slope < _SETTLED * variance:
                break
            share = _safe_share(solution.slope, rows)
            update(fit, equations, likeliest, solution, share, start == FADING)
            slope += share * solution.slope
        power, found.explained[index] = _power_and_share(work, fit)
        found.power[index] = power * unit * unit


@kernel(fastmath=True, allocates=False)
def _lay_out(x: Measurements, mask: Mask, unit: float, work: Reals) -> float:
    """Fill in the entries over ``unit``, and return how many count."""
    entries, scale = 0.0, 1 / unit
    for j in range(x.shape[1]):
        for i in range(x.shape[0]):
            e, re, im = j * x.shape[0] + i, x[i, j].real * scale, x[i, j].imag * scale
            near = abs(re) + abs(im) < _FARTHEST
            work[X_RE, e], work[X_IM, e] = (re, im) if near else (_FARTHEST, 0.0)
            work[MASK, e] = mask[i, j]
            entries += mask[i, j]
    return entries


@kernel(allocates=False)
def _start(work: Reals, fit: Fit, start: int, slope: float, amplitude: complex) -> None:
    """A coherent fit; or one with the phases of the windows' summed signs, and gains to match."""
    elements, windows = fit
    rows, gain = work.shape[1] // windows.shape[1], abs(amplitude)
    for j in range(windows.shape[1]):
        windows[EFFECT, j] = math.atan2(amplitude.imag, amplitude.real)
        windows[VARIANCE, j], windows[GAIN, j] = 0.0, 1.0
    if start >= INCOHERENT:
        step, length, entries = complex(math.cos(slope), -math.sin(slope)), 0.0, 0.0
        for j in range(windows.shape[1]):
            total, turn, inverses = 0j, complex(math.cos(slope * j), -math.sin(slope * j)), 1e-300
            for e in range(j * rows, (j + 1) * rows):
                work[SQUARE, e] = work[X_RE, e] * work[X_RE, e] + work[X_IM, e] * work[X_IM, e]
                inverse = work[MASK, e] / math.sqrt(work[SQUARE, e] + 1e-300)
                total += complex(work[X_RE, e] * inverse, work[X_IM, e] * inverse) * turn
                turn, entries, inverses = turn * step, entries + work[MASK, e], inverses + inverse
            windows[EFFECT, j], length = math.atan2(total.imag, total.real), length + abs(total)
            windows[VARIANCE, j], windows[GAIN, j] = LEAST_VARIANCE, abs(total) / inverses
        gain = math.sqrt(typical_variance(work, entries) * math.log(2)) * length / entries
        for j in range(windows.shape[1]):
            windows[GAIN, j] = max(windows[GAIN, j] / gain, LEAST_GAIN) if start == FADING else 1.0
    for m in range(elements.shape[1]):
        elements[EFFECT, m], elements[VARIANCE, m], elements[GAIN, m] = 0.0, 0.0, gain


@kernel(allocates=False)
def _refine(
    work: Reals, equations: Equations, fit: Fit, start: int, slope: float, entries: float
) -> tuple[float, Mixture]:
    """Improve a start, with no more freedom than it has, and learn its noise law."""
    windows, rows = equations.precision.shape
    free = start >= INCOHERENT
    parameters = 2 + (windows if free else 1) + (windows if start == FADING else 0)
    law = prior = initial_mixture(1.0)
    for step in range(_START_STEPS):
        fill_residuals(work, fit, slope)
        fit_variance = 0.0  # later, the fit holds its own
        if step == 0:
            typical = typical_variance(work, entries)
            law = prior = initial_mixture(typical)
            fit_variance = typical * parameters / (2 * entries)
        for _ in range(_EM_STEPS):
            law = em_step(work, law, prior, fit_variance)
        fill_equations(work, fit, equations)
        variance = _FREE * windows / equations.gram[ONE, ONE] if free else 0.0
        hypothesis = Hypothesis(0.0, variance, False, 0.0)
        solution = solve(equations, hypothesis)
        share = _safe_share(solution.slope, rows if free else rows + windows - 1)
        update(fit, equations, hypothesis, solution, share, start == FADING)
        slope += share * solution.slope
    return slope, law


@kernel(allocates=False)
def _may_fade(equations: Equations) -> bool:
    """Whether the last fit's radial residuals differ between windows as much as noise would."""
    sums, scatter = equations.by_window, 0.0
    for j in range(len(sums)):
        scatter += sums[j, RADIAL] * sums[j, RADIAL] / (sums[j, ONE] + 1e-300)
    return scatter > len(sums)


@kernel(inline=True, allocates=False)
def _safe_share(slope: float, elements: int) -> float:
    """How much of a step turns the outermost elements by half a radian: it rests on sin x ~ x."""
    return min(1.0, 1 / abs(slope * (elements - 1)))


@kernel(allocates=False)
def _evidence(work: Reals, equations: Equations, fit: Fit, start: int) -> float:
    """The log-likelihood of a refined start, with the windows' phases and gains integrated out.

    The densities are those of expected residuals, which has already cost a half for each of them.
    """
    score = 0.0 if start >= INCOHERENT else -math.log(1 + math.tau * equations.gram[ONE, ONE]) / 2
    for j in range(len(equations.by_window) if start >= INCOHERENT else 0):
        precision, gain = equations.by_window[j, ONE], fit.windows[GAIN, j]
        if start == FADING:  # under Rayleigh's law
            score += 1 - math.log(1 + precision / (2 * gain * gain)) - gain * gain
        else:
            score += (min(precision, 1.0) - math.log(1 + math.tau * precision)) / 2
    product = 1.0  # logarithms are slow
    for e in range(work.shape[1]):
        product *= work[DENSITY, e] if work[MASK, e] else 1.0
        if not 1e-50 < product < 1e50:
            score, product = score + math.log(product), 1.0
    return score + math.log(product)


@kernel(fastmath=True, allocates=False)
def _power_and_share(work: Reals, fit: Fit) -> tuple[float, float]:
    power = energy = residual = 0.0
    for m in range(fit.elements.shape[1]):
        power += fit.elements[GAIN, m] * fit.elements[GAIN, m]
    for e in range(work.shape[1]):
        energy += work[X_RE, e] * work[X_RE, e] + work[X_IM, e] * work[X_IM, e]
        residual += work[MASK, e] * work[SQUARE, e]
    return power / fit.elements.shape[1], max(1 - residual / energy, 0.0)
