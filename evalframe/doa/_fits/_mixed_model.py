"""The linear mixed model of the entries' phases, and its slope averaged over hypotheses.

Entry i of window j reads element m = i + j, and has the phase

    y = intercept + slope m + ramp j + a[m] + b[j] + noise.

The element effects a are independent. The window effects b are independent too, or a random walk.
An entry of precision p has noise of variance 1 / p, and all variances share one unknown factor. The
effects are eliminated from Henderson's equations: a at once, b by a banded Cholesky factorisation.

The slope is averaged over the variances of the effects, by their posterior probability.
The variances lie on a grid: a level for the elements, and one for the windows, which is positive
for a random walk and negative for independent phases. Level 0 is no effect, and has most of the
prior. Level 1 is about the least that the matrix can show, so the prior suits any size and SNR.
"""

import math
from typing import NamedTuple

import numpy as np

from evalframe._base import Reals
from evalframe._jit import kernel

# The columns of the regression, with m and j counted from their middles; then the radial residual.
ONE, ELEMENT, WINDOW, PHASE, RADIAL = range(5)
# The least prior variance of a ramp, over that of its estimate.
_RAMP_VARIANCE = 10.0
# What is left of a sum of squares below this share of it is rounding error.
_CANCELLED = 1e-12
# Each level has this many times the variance of the one below. Beyond the last, which is as good
# as infinite, the elimination would cancel more than half of the digits.
_RATIO, _LEVELS = 5.0, 13
# Variance of level 1, times the precision of an element or of a window. A walk's is over W^2.
_LEAST_ELEMENT, _LEAST_WINDOW, _LEAST_WALK = 0.5, 1.0, 30.0
# Prior odds of level 1 against none, and of each further level against the one below.
_ELEMENT_ODDS, _WALK_ODDS, _WINDOW_ODDS, _NEXT_ODDS = 0.1, 0.04, 0.02, 0.7
# Those of a ramp. The higher, the less an offset on the edge of detection costs, and the more is
# lost where there is none: here 40% and 6% of the error. Short windows have more to lose, as a ramp
# leaves only their own aperture, and get lower odds.
_RAMP_ODDS = 0.3
# Points of the grid whose log-posterior is this far below the best are not followed up.
_NEGLIGIBLE = 4.0
_UNTRIED = -math.inf
# Layers of the grid.
_SCORE, _SLOPE, _VARIANCE, _FOLLOWED = range(4)


class Hypothesis(NamedTuple):
    element: float  # the variances of the effects
    window: float
    walk: bool  # whether the window's is that of a step from the window before
    ramp_odds: float  # the prior odds of there being a ramp


class Equations(NamedTuple):
    """Precision-weighted sums of the columns, and room to solve for the effects."""

    precision: Reals  # (W, D)
    by_element: Reals  # (5, M)
    by_window: Reals  # (W, 5)
    gram: Reals  # (5, 5): the columns' products
    pure_error: Reals  # the radial scatter within elements; the degrees of freedom of all noise
    reduced_gram: Reals  # what `solve` leaves of it
    reduced_windows: Reals
    band: Reals  # (W, D): entry [j, k] couples windows j and j + k
    element_variance: Reals  # (M,): that of a[m], were all else known
    shared: Reals  # (W, D): precision times element_variance


class Solution(NamedTuple):
    score: float  # the restricted log-likelihood, up to a constant
    slope: float
    slope_variance: float
    intercept: float
    ramp: float
    ramp_probability: float


def empty_equations(rows: int, windows: int) -> Equations:
    elements = rows + windows - 1
    return Equations(
        precision=np.zeros((windows, rows)),
        by_element=np.zeros((RADIAL + 1, elements)),
        by_window=np.zeros((windows, RADIAL + 1)),
        gram=np.zeros((RADIAL + 1, RADIAL + 1)),
        pure_error=np.zeros(2),
        reduced_gram=np.zeros((4, 4)),
        reduced_windows=np.zeros((windows, 4)),
        band=np.zeros((windows, rows)),
        element_variance=np.zeros(elements),
        shared=np.zeros((windows, rows)),
    )


@kernel(allocates=False)
def solve(equations: Equations, hypothesis: Hypothesis) -> Solution:
    """Generalised least squares, averaged over whether there is a ramp."""
    gram = equations.reduced_gram
    log_determinant = _eliminate_elements(equations, hypothesis.element)
    if hypothesis.window > 0:
        log_determinant += _eliminate_windows(equations, hypothesis)
    for pivot in (ONE, ELEMENT):
        gram[pivot, pivot] = max(gram[pivot, pivot], _CANCELLED * equations.gram[pivot, pivot])
        log_determinant += math.log(gram[pivot, pivot])
        for k in range(pivot + 1, 4):
            for other in range(k, 4):
                gram[k, other] -= gram[pivot, k] * gram[pivot, other] / gram[pivot, pivot]

    floor = _CANCELLED * equations.gram[PHASE, PHASE] + 1e-200
    squares = max(gram[PHASE, PHASE] + equations.pure_error[0], floor)
    freedom = equations.pure_error[1]
    score = -freedom / 2 * math.log(squares)
    ramp = ramp_variance = probability = 0.0
    identifiable = gram[WINDOW, WINDOW] > _CANCELLED * equations.gram[WINDOW, WINDOW]
    if identifiable and hypothesis.ramp_odds > 0:
        ramp = gram[WINDOW, PHASE] / gram[WINDOW, WINDOW]
        explained = min(ramp * gram[WINDOW, PHASE], squares - floor)
        # A large ramp sets the width of its own prior.
        width = max(_RAMP_VARIANCE, freedom * explained / max(squares - explained, floor))
        shrinkage = width / (1 + width)
        left = max(squares - shrinkage * explained, floor)
        log_odds = freedom / 2 * math.log(squares / left)
        log_odds += math.log(hypothesis.ramp_odds / math.sqrt(width))
        probability = 1 / (1 + math.exp(-log_odds))
        score += log_odds - math.log(probability)
        squares += probability * (left - squares)
        ramp_variance = probability * shrinkage * squares / freedom / gram[WINDOW, WINDOW]
        ramp_variance += probability * (1 - probability) * (shrinkage * ramp) * (shrinkage * ramp)
        ramp *= probability * shrinkage

    confounding = gram[ELEMENT, WINDOW] / gram[ELEMENT, ELEMENT]
    slope = gram[ELEMENT, PHASE] / gram[ELEMENT, ELEMENT] - confounding * ramp
    variance = (
        squares / freedom / gram[ELEMENT, ELEMENT] + confounding * confounding * ramp_variance
    )
    rest = gram[ONE, PHASE] - slope * gram[ONE, ELEMENT] - ramp * gram[ONE, WINDOW]
    score -= log_determinant / 2
    return Solution(score, slope, variance, rest / gram[ONE, ONE], ramp, probability)


@kernel(allocates=False)
def _eliminate_elements(equations: Equations, variance: float) -> float:
    """Start the reduced Gram matrix, and return the log-determinant that the effects add."""
    sums, gram, log_determinant = equations.by_element, equations.reduced_gram, 0.0
    for k in range(4):
        for other in range(k, 4):
            gram[k, other] = equations.gram[k, other]
    for m in range(sums.shape[1]):
        equations.element_variance[m] = own = variance / (1 + variance * sums[ONE, m])
        if variance > 0:
            log_determinant += math.log(variance / own)
            for k in range(4):
                for other in range(k, 4):
                    gram[k, other] -= own * sums[k, m] * sums[other, m]
    return log_determinant


@kernel(allocates=False)
def _eliminate_windows(equations: Equations, hypothesis: Hypothesis) -> float:
    """Factor the windows' block, as `_eliminate_elements` does the elements'."""
    band, sums, gram = equations.band, equations.reduced_windows, equations.reduced_gram
    windows, width = len(band), _bandwidth(equations, hypothesis)
    for j in range(windows):
        for k in range(width):
            band[j, k] = 0.0
        for k in range(4):
            sums[j, k] = equations.by_window[j, k]
        steps = 2 if hypothesis.walk and j + 1 < windows else 1
        band[j, 0] = sums[j, ONE] + steps / hypothesis.window
        band[j, 1] = (1 - steps) / hypothesis.window
    if hypothesis.element > 0:
        _couple_windows(equations)

    log_determinant = 0.0
    for j in range(windows):
        row, reach = band[j], min(width, windows - j)
        log_determinant += math.log(row[0] * hypothesis.window)
        inverse = 1 / row[0]
        for k in range(1, reach):
            factor, source, target = row[k] * inverse, row[k:], band[j + k]
            for other in range(reach - k):
                target[other] -= factor * source[other]
            for column in range(4):
                sums[j + k, column] -= factor * sums[j, column]
        for k in range(4):
            for other in range(k, 4):
                gram[k, other] -= inverse * sums[j, k] * sums[j, other]
    return log_determinant


@kernel(inline=True, allocates=False)
def _bandwidth(equations: Equations, hypothesis: Hypothesis) -> int:
    """Windows are coupled by the elements that they share, or else only by the random walk."""
    return equations.band.shape[1] if hypothesis.element > 0 else 2


@kernel(fastmath=True, allocates=False)
def _couple_windows(equations: Equations) -> None:
    """Take from the windows' block and sums what the element effects account for."""
    precision, shared = equations.precision, equations.shared
    windows, rows = precision.shape
    for j in range(windows):
        variances = equations.element_variance[j:]
        for i in range(rows):
            shared[j, i] = precision[j, i] * variances[i]
        for k in range(4):
            equations.reduced_windows[j, k] -= _dot(shared[j], equations.by_element[k, j:])
        for k in range(min(rows, windows - j)):
            equations.band[j, k] -= _dot(shared[j, k:], precision[j + k])


@kernel(fastmath=True, inline=True, allocates=False)
def _dot(first: Reals, second: Reals) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@kernel(allocates=False)
def predict_effects(
    equations: Equations, hypothesis: Hypothesis, solution: Solution, a: Reals, b: Reals
) -> None:
    """Fill in the best linear unbiased predictions. `solve` must just have given ``solution``."""
    band, (windows, rows) = equations.band, equations.precision.shape
    for j in range(windows - 1, -1, -1):
        b[j] = 0.0
        if hypothesis.window > 0:
            total = _residual(equations.reduced_windows[j], solution)
            for k in range(1, min(_bandwidth(equations, hypothesis), windows - j)):
                total -= band[j, k] * b[j + k]
            b[j] = total / band[j, 0]
    sums = equations.by_element
    for m in range(len(a)):
        a[m] = 0.0
        if hypothesis.element > 0:
            total = sums[PHASE, m] - solution.intercept * sums[ONE, m]
            total -= solution.slope * sums[ELEMENT, m] + solution.ramp * sums[WINDOW, m]
            for j in range(max(0, m - rows + 1), min(m + 1, windows)):
                total -= equations.precision[j, m - j] * b[j]
            a[m] = total * equations.element_variance[m]


@kernel(inline=True, allocates=False)
def _residual(sums: Reals, solution: Solution) -> float:
    fixed = solution.slope * sums[ELEMENT] + solution.ramp * sums[WINDOW]
    return float(sums[PHASE] - solution.intercept * sums[ONE] - fixed)


class Average(NamedTuple):
    slope: float
    slope_variance: float
    likeliest: Hypothesis


def empty_grid() -> Reals:
    return np.zeros((_FOLLOWED + 1, _LEVELS + 1, 2 * _LEVELS + 1))


@kernel(allocates=False)
def average_slope(equations: Equations, grid: Reals) -> Average:
    """Walk the grid outwards from no effects, for as long as the posterior is not negligible.

    One kind of effect alone costs little, so the axes go first.
    """
    for e in range(_LEVELS + 1):
        for w in range(2 * _LEVELS + 1):
            grid[_SCORE, e, w], grid[_FOLLOWED, e, w] = _UNTRIED, 0.0
    best, best_e, best_w = _UNTRIED, 0, 0
    steps = ((0, 1), (0, -1), (1, 0), (-1, 0))
    for step_e, step_w in steps[:3]:
        highest = _UNTRIED
        for level in range(_LEVELS + 1):
            score = _score(equations, grid, level * step_e, level * step_w)
            highest = max(highest, score)
            if not score > highest - _NEGLIGIBLE:
                break

    while True:
        top, top_e, top_w = _UNTRIED, 0, 0
        for e in range(_LEVELS + 1):
            for w in range(-_LEVELS, _LEVELS + 1):
                if grid[_SCORE, e, w] > top and not grid[_FOLLOWED, e, w]:
                    top, top_e, top_w = grid[_SCORE, e, w], e, w
        if top > best:
            best, best_e, best_w = top, top_e, top_w
        if not top > best - _NEGLIGIBLE:
            break
        grid[_FOLLOWED, top_e, top_w] = 1.0
        likelihood = top - _log_prior(top_e, top_w)
        for step_e, step_w in steps:
            e, w = top_e + step_e, top_w + step_w
            inside = 0 <= e <= _LEVELS and abs(w) <= _LEVELS
            if inside and likelihood + _log_prior(e, w) > best - _NEGLIGIBLE:
                _score(equations, grid, e, w)

    total = mean = square = 0.0
    for e in range(_LEVELS + 1):
        for w in range(2 * _LEVELS + 1):
            if grid[_SCORE, e, w] > _UNTRIED:
                weight, slope = math.exp(grid[_SCORE, e, w] - best), grid[_SLOPE, e, w]
                total, mean = total + weight, mean + weight * slope
                square += weight * (slope * slope + grid[_VARIANCE, e, w])
    mean /= total
    return Average(mean, square / total - mean * mean, _hypothesis_at(equations, best_e, best_w))


@kernel(allocates=False)
def _score(equations: Equations, grid: Reals, e: int, w: int) -> float:
    """The log-posterior at a point of the grid, which is solved for once."""
    if grid[_SCORE, e, w] == _UNTRIED:
        solution = solve(equations, _hypothesis_at(equations, e, w))
        grid[_SCORE, e, w] = solution.score + _log_prior(e, w)
        grid[_SLOPE, e, w], grid[_VARIANCE, e, w] = solution.slope, solution.slope_variance
    return float(grid[_SCORE, e, w])


@kernel(allocates=False)
def _hypothesis_at(equations: Equations, e: int, w: int) -> Hypothesis:
    total, windows = equations.gram[ONE, ONE], len(equations.by_window)
    element = _LEAST_ELEMENT * equations.by_element.shape[1] / total
    window = (_LEAST_WALK / windows if w > 0 else _LEAST_WINDOW * windows) / total
    element *= _RATIO ** (e - 1.0) if e else 0.0
    window *= _RATIO ** (abs(w) - 1.0) if w else 0.0
    aperture = min(1.0, (equations.precision.shape[1] + 1) / windows)
    return Hypothesis(element, window, w > 0, _RAMP_ODDS * aperture * aperture)


@kernel(allocates=False)
def _log_prior(e: int, w: int) -> float:
    element = math.log(_ELEMENT_ODDS) + (e - 1) * math.log(_NEXT_ODDS) if e else 0.0
    first = math.log(_WALK_ODDS) if w > 0 else math.log(_WINDOW_ODDS)
    return element + (first + (abs(w) - 1) * math.log(_NEXT_ODDS) if w else 0.0)
