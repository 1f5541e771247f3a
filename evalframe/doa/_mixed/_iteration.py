"""The whole fit: refine each start under a learnt noise law, then average the mixed models.

Each step linearises the matrix about the fit, updates the noise law, and solves the linear model
with the law's weights. That is penalised quasi-likelihood (Breslow and Clayton, 1993).
"""

import math
from typing import NamedTuple

import numpy as np

from evalframe._base import Reals
from evalframe._jit import kernel
from evalframe.doa._fits._noise_mixture import (
    MASK,
    SQUARE,
    Mixture,
    em_step,
    initial_mixture,
    typical_variance,
)
from evalframe.doa._mixed._linear_model import (
    Equations,
    empty_equations,
    solve,
)
from evalframe.doa._mixed._linearisation import (
    GAIN,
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
from evalframe.doa._mixed._refinement import (
    EM_STEPS,
    evidence,
    may_fade,
    refine,
    safe_share,
    set_start,
)
from evalframe.doa._mixed._starts import (
    FADING,
    INCOHERENT,
    L1,
    L2,
    Starts,
    empty_starts,
    find_starts,
)
from evalframe.model import Mask, Measurements

# The most linearisations with the mixed models.
_MIXED_STEPS = 3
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
            if not math.isnan(slopes[start]) and (start != FADING or may_fade(equations)):
                amplitude = starts.amplitudes[index, start] * (1 / unit)
                set_start(work, trial, start, slopes[start], amplitude)
                slope, law = refine(work, equations, trial, start, slopes[start], entries)
                score = evidence(work, equations, trial, start) if contested else 0.0
                if score > best.score:
                    best, fit, trial = _Refined(score, start, slope, law), trial, fit
        _, start, slope, law = best
        if math.isnan(slope):  # every start broke down, and the L1 fit stands
            continue
        if start >= INCOHERENT:
            unwrap_windows(fit)

        for step in range(_MIXED_STEPS):
            fill_residuals(work, fit, slope)
            prior = initial_mixture(typical_variance(work, entries))
            for _ in range(EM_STEPS):
                law = em_step(work, law, prior, 0.0)
            fill_equations(work, fit, equations)
            change, variance, likeliest = average_slope(equations, grid)
            if not abs(slope + change) < math.inf:
                break
            found.slope[index] = slope + change * safe_share(change, rows)
            found.slope_variance[index] = variance
            solution = solve(equations, likeliest)
            if step == 0:
                plain = likeliest.element == likeliest.window == 0 and start < INCOHERENT
                if plain and solution.ramp_probability < _UNLIKELY:
                    break
            elif solution.slope * solution.slope < _SETTLED * variance:
                break
            share = safe_share(solution.slope, rows)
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


@kernel(fastmath=True, allocates=False)
def _power_and_share(work: Reals, fit: Fit) -> tuple[float, float]:
    power = fading = energy = residual = 0.0
    for j in range(fit.windows.shape[1]):
        fading += fit.windows[GAIN, j] * fit.windows[GAIN, j] / fit.windows.shape[1]
    for m in range(fit.elements.shape[1]):
        power += fit.elements[GAIN, m] * fit.elements[GAIN, m]
    for e in range(work.shape[1]):
        energy += work[X_RE, e] * work[X_RE, e] + work[X_IM, e] * work[X_IM, e]
        residual += work[MASK, e] * work[SQUARE, e]
    return power * fading / fit.elements.shape[1], max(1 - residual / energy, 0.0)
