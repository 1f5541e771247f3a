"""Turns a matrix into the linear model's weighted phases, about a fit that the model then updates.

The fit of entry i of window j is gain[m] gain[j] exp(1j (slope m + a[m] + b[j])), m = i + j. An
entry over its fit has a real part, 1 plus the radial residual, and an imaginary part, the residual
of its phase.
"""

import math
from typing import NamedTuple

import numpy as np

from evalframe._base import Reals
from evalframe._jit import kernel
from evalframe.doa._fits._noise_mixture import DENSITY, MASK, SQUARE, WEIGHT
from evalframe.doa._mixed._linear_model import (
    ELEMENT,
    ONE,
    PHASE,
    RADIAL,
    WINDOW,
    Equations,
    Hypothesis,
    Solution,
    predict_effects,
)
from evalframe.lowrank import fill_phasors

# The work array has a value for each entry, window by window, in the noise law's rows and in
# these: the entry's parts, then those of the entry over its fit.
X_RE, X_IM, _RE, _IM = range(DENSITY + 1, DENSITY + 5)
# Rows of a fit's elements and windows. VARIANCE is that of the fit over its gain.
EFFECT, VARIANCE, GAIN, _NEXT, _COSINE, _SINE = range(6)
# An element or a window keeps this share of the mean gain, as its phase is divided by it.
LEAST_GAIN = 0.1
# The least variance of a fit with random effects. Their own variances reach only 1e8 times the
# noise's, and must cover a whole turn even where there is no noise.
LEAST_VARIANCE = 1e-6
# While unwrapping, the expected phase moves by this share towards that of a typical window.
_TRACKING = 0.5


class Fit(NamedTuple):
    """The fit but for its slope."""

    elements: Reals  # (6, M)
    windows: Reals  # (4, W)


def empty_fit(rows: int, windows: int) -> Fit:
    return Fit(np.zeros((_SINE + 1, rows + windows - 1)), np.zeros((_NEXT + 1, windows)))


def empty_work(rows: int, windows: int) -> Reals:
    return np.ones((_IM + 1, windows * rows))


@kernel(fastmath=True, allocates=False)
def fill_residuals(work: Reals, fit: Fit, slope: float) -> None:
    """Divide the entries by the fit, and leave their expected squared residuals for the law."""
    elements, windows = fit
    rows = elements.shape[1] - windows.shape[1] + 1
    fill_phasors(-slope, 0.0, elements[_COSINE], elements[_SINE])
    for m in range(elements.shape[1]):
        turn = complex(elements[_COSINE, m], elements[_SINE, m]) * (1 / elements[GAIN, m])
        if elements[EFFECT, m]:
            turn *= complex(math.cos(elements[EFFECT, m]), -math.sin(elements[EFFECT, m]))
        elements[_COSINE, m], elements[_SINE, m] = turn.real, turn.imag
    for j in range(windows.shape[1]):
        effect, variance, gain = windows[EFFECT, j], windows[VARIANCE, j], windows[GAIN, j]
        cosine, sine = math.cos(effect) / gain, -math.sin(effect) / gain
        for i in range(rows):
            # Unsigned indices need no test for wrapping around, which would stop vectorising.
            e, u = np.uint64(j * rows + i), np.uint64(i + j)
            re = work[X_RE, e] * elements[_COSINE, u] - work[X_IM, e] * elements[_SINE, u]
            im = work[X_RE, e] * elements[_SINE, u] + work[X_IM, e] * elements[_COSINE, u]
            re, im = re * cosine - im * sine - 1, re * sine + im * cosine
            square = re * re + im * im + variance + elements[VARIANCE, u]
            work[_RE, e], work[_IM, e] = re, im
            work[SQUARE, e] = square * (gain * elements[GAIN, u]) * (gain * elements[GAIN, u])


@kernel(fastmath=True, allocates=False)
def fill_equations(work: Reals, fit: Fit, equations: Equations) -> None:
    """Sum the phases, less slope m and the first window's effect, under the law's weights."""
    elements, windows = fit
    by_element, by_window, gram = equations.by_element, equations.by_window, equations.gram
    count, rows = equations.precision.shape
    for k in range(len(by_element)):
        for m in range(by_element.shape[1]):
            by_element[k, m] = 0.0
    for k in range(len(gram)):
        for other in range(len(gram)):
            gram[k, other] = 0.0
    entries = scatter = squares = 0.0
    for j in range(count):
        place, effect = j - (count - 1) / 2, windows[EFFECT, j] - windows[EFFECT, 0]
        power = windows[GAIN, j] * windows[GAIN, j]
        total = moment = phases = radials = 0.0
        for i in range(rows):
            e, u = np.uint64(j * rows + i), np.uint64(i + j)
            precision = 2 * work[WEIGHT, e] * power * elements[GAIN, u] * elements[GAIN, u]
            phase, radial = effect + elements[EFFECT, u] + work[_IM, e], work[_RE, e]
            equations.precision[j, i] = precision
            total, moment = total + precision, moment + precision * i
            phases, squares = phases + precision * phase, squares + precision * phase * phase
            radials, scatter = radials + precision * radial, scatter + precision * radial * radial
            entries += work[MASK, e]
        for i in range(rows):
            e, u = np.uint64(j * rows + i), np.uint64(i + j)
            precision = equations.precision[j, i]
            by_element[ONE, u] += precision
            by_element[WINDOW, u] += precision * place
            by_element[PHASE, u] += precision * (effect + elements[EFFECT, u] + work[_IM, e])
            by_element[RADIAL, u] += precision * work[_RE, e]
        by_window[j, ONE], by_window[j, WINDOW], by_window[j, PHASE] = total, total * place, phases
        by_window[j, ELEMENT] = moment + total * (place - (rows - 1) / 2)
        by_window[j, RADIAL] = radials
        for k in range(len(gram)):
            gram[ONE, k] += by_window[j, k]
            gram[WINDOW, k] += by_window[j, k] * place
    freedom = 2 * entries - 2
    for m in range(by_element.shape[1]):
        place = m - (by_element.shape[1] - 1) / 2
        by_element[ELEMENT, m] = by_element[ONE, m] * place
        for k in range(4):
            gram[ELEMENT, k] += by_element[k, m] * place
        if by_element[ONE, m] > 0:
            scatter -= by_element[RADIAL, m] * by_element[RADIAL, m] / by_element[ONE, m]
            freedom -= 1
    gram[PHASE, PHASE] = squares
    equations.pure_error[0], equations.pure_error[1] = max(scatter, 0.0), max(freedom, 1.0)


@kernel(allocates=False)
def update(
    fit: Fit,
    equations: Equations,
    hypothesis: Hypothesis,
    solution: Solution,
    share: float,
    fading: bool,
) -> None:
    """Go this share of the way to the solution. Gains are taken to vary as much as phases do."""
    elements, windows = fit
    predict_effects(equations, hypothesis, solution, elements[_NEXT], windows[_NEXT])
    least = LEAST_VARIANCE if hypothesis.window + hypothesis.element > 0 else 0.0
    common = equations.gram[ONE, RADIAL] / equations.gram[ONE, ONE]
    offset = windows[EFFECT, 0] + solution.intercept - solution.slope * (elements.shape[1] - 1) / 2
    for j in range(windows.shape[1]):
        effect = offset + solution.ramp * (j - (windows.shape[1] - 1) / 2) + windows[_NEXT, j]
        windows[EFFECT, j] += share * (effect - windows[EFFECT, j])
        precision = equations.by_window[j, ONE]
        own = hypothesis.window / (1 + hypothesis.window * precision)
        if fading and precision > 0:
            radial = equations.by_window[j, RADIAL] / precision - common
            windows[GAIN, j] = max(windows[GAIN, j] * (1 + radial), LEAST_GAIN)
            own += 1 / precision
        windows[VARIANCE, j] = min(max(own + 3 / equations.gram[ONE, ONE], least), 1.0)

    sums, total, mean = equations.by_element, 0.0, 0.0
    for m in range(elements.shape[1]):
        radial = sums[RADIAL, m] / sums[ONE, m] if sums[ONE, m] > 0 else 0.0
        weight = sums[ONE, m] / (1 + hypothesis.element * sums[ONE, m])
        elements[GAIN, m] *= 1 + radial
        total, mean = total + weight, mean + weight * elements[GAIN, m]
    mean = abs(mean / total)
    for m in range(elements.shape[1]):
        trust = equations.element_variance[m] * sums[ONE, m]
        elements[GAIN, m] = max(mean + trust * (elements[GAIN, m] - mean), LEAST_GAIN * mean)
        elements[EFFECT, m] += share * (elements[_NEXT, m] - elements[EFFECT, m])
        elements[VARIANCE, m] = min(2 * equations.element_variance[m], 1.0)


@kernel(allocates=False)
def unwrap_windows(fit: Fit) -> None:
    """Add whole turns to the windows' effects, so that they follow the mean step most closely.

    A window moves the expected phase by its precision, so that a spoilt one causes no slip.
    """
    effects, variances = fit.windows[EFFECT], fit.windows[VARIANCE]
    re = im = typical = 0.0
    for j in range(1, len(effects)):
        step, weight = effects[j] - effects[j - 1], 1 / (variances[j] + variances[j - 1])
        re, im = re + weight * math.cos(step), im + weight * math.sin(step)
        typical += 2 * weight / (len(effects) - 1)
    step, expected, known = math.atan2(im, re), effects[0], 0.0
    for j in range(len(effects)):
        effects[j] -= math.tau * math.floor((effects[j] - expected) / math.tau + 0.5)
        known = min(known, typical * (1 / _TRACKING - 1)) + 1 / variances[j]
        expected += step + (effects[j] - expected) / (variances[j] * known)
