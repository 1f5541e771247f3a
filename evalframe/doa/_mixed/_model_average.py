"""The slope, averaged over the variances of the random effects by their posterior probability.

The variances lie on a grid: a level for the elements, and one for the windows, which is positive
for a random walk and negative for independent phases. Level 0 is no effect, and has most of the
prior. Level 1 is about the least that the matrix can show, so the prior suits any size and SNR.
"""

import math
from typing import NamedTuple

import numpy as np

from evalframe._base import Reals
from evalframe._jit import kernel
from evalframe.doa._mixed._linear_model import ONE, Equations, Hypothesis, solve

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
