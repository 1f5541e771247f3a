"""The fit of ``hankel_mixed``: refine four starts under a learnt noise law, then average models.

The fit of entry i of window j is gain[m] gain[j] exp(1j (slope m + a[m] + b[j])), m = i + j. An
entry over its fit has a real part, 1 plus the radial residual, and an imaginary part, the residual
of its phase. Each step linearises the matrix about the fit in this way, updates the noise law, and
solves the linear model with the law's weights. That is penalised quasi-likelihood (Breslow and
Clayton, 1993). Two of the starts trust the windows' phases, and two do not.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from evalframe._base import Complexes, Mask, Reals
from evalframe._jit import kernel
from evalframe.doa._fits._mixed_model import (
    ELEMENT,
    ONE,
    PHASE,
    RADIAL,
    WINDOW,
    Equations,
    Hypothesis,
    Solution,
    average_slope,
    empty_equations,
    empty_grid,
    predict_effects,
    solve,
)
from evalframe.doa._fits._noise_mixture import (
    DENSITY,
    MASK,
    SQUARE,
    WEIGHT,
    Mixture,
    em_step,
    initial_mixture,
    typical_variance,
)
from evalframe.lowrank import (
    antidiagonal_sums,
    fill_phasors,
    fit_circle_l1,
    fit_circle_l2,
    spectral_peak,
)

# The most linearisations with the mixed models.
_MIXED_STEPS = 3
# Below this probability, a ramp changes the fit too little to linearise again.
_UNLIKELY = 0.2
# Nor does a step whose square is below this share of the slope's variance.
_SETTLED = 0.1
# An entry this many times the signal has no weight; it is held here so that squares stay finite.
_FARTHEST = 1e50
# In the third start each window has its own phase, and in the last its own gain too.
L1, L2, INCOHERENT, FADING = range(4)
# Starts that differ by fewer radians than this across the whole array end at the same fit.
_SAME_LOBE = 2.0
# Windows whose signs scatter as their noise explains, to within this many standard deviations, are
# so nearly coherent that the iteration reaches their phases from a coherent start.
_DEVIATIONS = 2.0
# A fixed schedule: linearisations from each start, and steps of EM in each.
_START_STEPS, EM_STEPS = 3, 3
# A window's phase is free when its variance is this many times what the noise leaves unknown.
_FREE = 1e8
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


class Starts(NamedTuple):
    slopes: Reals  # (n, 4), NaN where a start is not worth trying
    amplitudes: Complexes  # (n, 4), of the first two


class Effects(NamedTuple):
    """The gains and random effects of a fit, whose slope is held apart."""

    elements: Reals  # (6, M)
    windows: Reals  # (4, W)


class MixedFit(NamedTuple):
    """What the fit finds in each matrix."""

    slope: Reals  # radians an element; it may lie outside the interval of the starts
    slope_variance: Reals
    power: Reals  # of the fit, at one element
    explained: Reals  # one less the residual's energy over the matrix's


class _Refined(NamedTuple):
    score: float
    start: int
    slope: float
    law: Mixture


def fit_mixed(x: Complexes, low: float, high: float, mask: Mask | None = None) -> MixedFit:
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
    x: Complexes,
    masks: Mask,
    starts: Starts,
    scratch: tuple[Reals, Equations, Reals, tuple[Effects, Effects]],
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
def _lay_out(x: Complexes, mask: Mask, unit: float, work: Reals) -> float:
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
def _power_and_share(work: Reals, fit: Effects) -> tuple[float, float]:
    power = fading = energy = residual = 0.0
    for j in range(fit.windows.shape[1]):
        fading += fit.windows[GAIN, j] * fit.windows[GAIN, j] / fit.windows.shape[1]
    for m in range(fit.elements.shape[1]):
        power += fit.elements[GAIN, m] * fit.elements[GAIN, m]
    for e in range(work.shape[1]):
        energy += work[X_RE, e] * work[X_RE, e] + work[X_IM, e] * work[X_IM, e]
        residual += work[MASK, e] * work[SQUARE, e]
    return power * fading / fit.elements.shape[1], max(1 - residual / energy, 0.0)


def empty_starts(count: int) -> Starts:
    return Starts(np.empty((count, FADING + 1)), np.zeros((count, FADING + 1), np.complex128))


def find_starts(x: Complexes, low: float, high: float, mask: Mask | None) -> Starts:
    """For ``(n, D, W)`` matrices that are zero where masked; slopes lie in [low, high]."""
    slopes, amplitudes = empty_starts(len(x))
    slopes[:, L1], amplitudes[:, L1] = fit_circle_l1(x, low, high, mask)
    slopes[:, L2], amplitudes[:, L2] = fit_circle_l2(x, low, high, mask)
    apart = np.abs((slopes[:, L1] - slopes[:, L2] + math.pi) % math.tau - math.pi)
    slopes[apart * (sum(x.shape[1:]) - 1) <= _SAME_LOBE, L2] = np.nan
    slopes[:, INCOHERENT] = slopes[:, FADING] = _incoherent_slopes(x, low, high)
    return Starts(slopes, amplitudes)


def _incoherent_slopes(x: Complexes, low: float, high: float) -> Reals:
    """The peak of the windows' summed periodograms, of signs so that outliers do no harm."""
    rows, windows = x.shape[1:]
    magnitudes = np.sqrt(x.real**2 + x.imag**2)
    signs = x * (1 / np.where(magnitudes > 0, magnitudes, np.inf))
    spectra = scipy.fft.fft(signs.mT, scipy.fft.next_fast_len(2 * rows - 1)).view(np.float64)
    power = np.einsum("njk,njk->nk", spectra, spectra)
    lags = scipy.fft.ihfft(power[:, ::2] + power[:, 1::2])[:, :rows]
    slopes, peak = spectral_peak(np.concatenate([lags[:, :0:-1].conj(), lags], axis=1), low, high)

    # An analysis of variance of the signs, within the windows and between them.
    entries = lags[:, 0].real
    by_window = np.abs(peak) * windows / entries
    together = np.abs(spectral_peak(antidiagonal_sums(signs), low, high)[1]) ** 2 / entries
    between, within = by_window - together, entries - by_window
    limit = windows + _DEVIATIONS * math.sqrt(windows)
    return np.where(between * (entries - windows) > limit * within, slopes, np.nan)


@kernel(allocates=False)
def set_start(work: Reals, fit: Effects, start: int, slope: float, amplitude: complex) -> None:
    """Set a coherent fit, or one with the phases of the windows' summed signs and their gains."""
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
def refine(
    work: Reals, equations: Equations, fit: Effects, start: int, slope: float, entries: float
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
        for _ in range(EM_STEPS):
            law = em_step(work, law, prior, fit_variance)
        fill_equations(work, fit, equations)
        variance = _FREE * windows / equations.gram[ONE, ONE] if free else 0.0
        hypothesis = Hypothesis(0.0, variance, False, 0.0)
        solution = solve(equations, hypothesis)
        share = safe_share(solution.slope, rows if free else rows + windows - 1)
        update(fit, equations, hypothesis, solution, share, start == FADING)
        slope += share * solution.slope
    return slope, law


@kernel(allocates=False)
def may_fade(equations: Equations) -> bool:
    """Whether the last fit's radial residuals differ between windows as much as noise would."""
    sums, scatter = equations.by_window, 0.0
    for j in range(len(sums)):
        scatter += sums[j, RADIAL] * sums[j, RADIAL] / (sums[j, ONE] + 1e-300)
    return scatter > len(sums)


@kernel(inline=True, allocates=False)
def safe_share(slope: float, elements: int) -> float:
    """How much of a step turns the outermost elements by half a radian: it rests on sin x ~ x."""
    return min(1.0, 1 / abs(slope * (elements - 1)))


@kernel(allocates=False)
def evidence(work: Reals, equations: Equations, fit: Effects, start: int) -> float:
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


def empty_fit(rows: int, windows: int) -> Effects:
    return Effects(np.zeros((_SINE + 1, rows + windows - 1)), np.zeros((_NEXT + 1, windows)))


def empty_work(rows: int, windows: int) -> Reals:
    return np.ones((_IM + 1, windows * rows))


@kernel(fastmath=True, allocates=False)
def fill_residuals(work: Reals, fit: Effects, slope: float) -> None:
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
def fill_equations(work: Reals, fit: Effects, equations: Equations) -> None:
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
    fit: Effects,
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
def unwrap_windows(fit: Effects) -> None:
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
