"""Refines a start under a learnt noise law, and scores it against the others."""

import math

from evalframe._base import Reals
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
from evalframe.doa._mixed._linear_model import (
    ONE,
    RADIAL,
    Equations,
    Hypothesis,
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
    fill_equations,
    fill_residuals,
    update,
)
from evalframe.doa._mixed._starts import (
    FADING,
    INCOHERENT,
)

# A fixed schedule: linearisations from each start, and steps of EM in each.
_START_STEPS, EM_STEPS = 3, 3
# A window's phase is free when its variance is this many times what the noise leaves unknown.
_FREE = 1e8


@kernel(allocates=False)
def set_start(work: Reals, fit: Fit, start: int, slope: float, amplitude: complex) -> None:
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
def refine(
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
def evidence(work: Reals, equations: Equations, fit: Fit, start: int) -> float:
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
