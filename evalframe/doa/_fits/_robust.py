"""The search for the K waves of least L1 norm, or of highest likelihood under a learnt noise law.

Least squares on clipped entries gives the first starts, which `reweighted` refines. The residuals
of the best fit then show which entries are outliers, and a search that weighs those down gives
further starts. That repeats for as long as it finds a better fit.
"""

import math
from dataclasses import replace

import numpy as np

from evalframe._base import Complexes, Reals
from evalframe.doa._fits._assessment import assessed
from evalframe.doa._fits._irls import RobustFits, Rounds, reweighted
from evalframe.doa._fits.least_squares._descent import Fits
from evalframe.doa._fits.least_squares._model import Indices, Model
from evalframe.doa._fits.least_squares._search import search
from evalframe.model import Directions, Mask, energies

L1 = Rounds(l1=300, learnt=0, tolerance=1e-4)
LEARNT = Rounds(l1=8, learnt=12, tolerance=3e-3)

# In medians of |x|: where entries are clipped for the first search, and for good. An outlier
# pulls as hard from there as from any distance, and the cost keeps its digits.
_CLIP, _LARGEST = 2.0, 1e6
_MOST_SEARCHES = 4
# A start is refined unless its misfit exceeds the least by this many times one cell's noise, or
# it lies within this many steps of the best fit so far.
_RIVAL, _SAME_STEPS = 12.0, 0.1
_ROUGH = 1e-2  # the tolerance where only powers and standard errors are wanted
_IMPROVEMENT = 1e-4  # of the cost, for each entry


def robust_directions(
    model: Model, x: Complexes, mask: Mask | None, rounds: Rounds, waves: Reals | None = None
) -> Directions:
    """Fit ``(n, entries)`` measurements, or only describe the ``waves`` that are given."""
    kept = np.ones(x.shape, np.bool_) if mask is None else mask
    sizes = np.abs(x)
    unit = _median(sizes)
    entries = x / np.maximum(unit, sizes / _LARGEST)
    clipping = kept / np.maximum(1, np.minimum(sizes / unit, _LARGEST) / _CLIP)
    if waves is None:
        fits = _searched(model, entries, mask, clipping, rounds)
    else:
        rough = rounds._replace(tolerance=_ROUGH)
        fits = reweighted(model, entries, waves, clipping, rough, moves=False)
    fitted = kept * (entries - fits.residuals)
    found = assessed(model, fitted + _pseudo_residuals(model, fits, rounds), mask, fits.waves)
    explained = np.clip(1 - energies(x - unit * fitted) / energies(x), 0, 1)
    return replace(
        found,
        power_db=found.power_db + 20 * np.log10(unit),
        explained=np.where(np.isnan(found.explained), np.nan, explained),
    )


def _searched(
    model: Model, x: Complexes, mask: Mask | None, clipping: Reals, rounds: Rounds
) -> RobustFits:
    sources, trials = model.scene.sources, np.arange(len(x))
    absent = np.full((len(x), sources, 3), np.nan)
    best = RobustFits(absent, clipping.copy(), np.zeros_like(x), np.full(len(x), np.inf))
    starts = search(model, model.pooled(x * clipping, mask), sources)
    _refine(model, x, clipping, starts, rounds, best, trials)
    for _ in range(_MOST_SEARCHES - 1):
        before = best.cost[trials]
        squares = (clipping[trials] > 0) * np.abs(best.residuals[trials]) ** 2
        weights = (clipping[trials] > 0) / (1 + squares / (_CLIP**2 * _median(squares)))
        # With weights of its own in each of many columns, a thorough search would take too long.
        starts = search(model, model.pooled(x[trials], weights), sources, model.columns == 1)
        _refine(model, x[trials], weights, starts, rounds, best, trials)
        trials = trials[best.cost[trials] < before - _IMPROVEMENT * x.shape[1]]
        if not len(trials):
            break
    return best


def _refine(
    model: Model,
    x: Complexes,
    weights: Reals,
    starts: Fits,
    rounds: Rounds,
    best: RobustFits,
    trials: Indices,
) -> None:
    """Refine the promising starts of these trials, and put what is better into ``best``."""
    spare = max(float(model.spare(model.readings, model.scene.sources)) / 2, 1.0)
    promising = starts.misfit <= starts.misfit[:, :1] * (1 + _RIVAL / spare)
    for waves, wanted in zip(starts.waves.swapaxes(0, 1), promising.T, strict=True):
        gaps = np.abs(waves[:, :, None] - best.waves[trials, None]) / model.manifold.steps
        near = gaps.max(axis=3) < _SAME_STEPS
        known = near.any(axis=1).all(axis=1) & near.any(axis=2).all(axis=1)
        if len(chosen := np.flatnonzero(wanted & ~known)):
            found = reweighted(model, x[chosen], waves[chosen], weights[chosen], rounds)
            better = found.cost < best.cost[trials[chosen]]
            for kept, new in zip(best, found, strict=True):
                kept[trials[chosen[better]]] = new[better]


def _pseudo_residuals(model: Model, fits: RobustFits, rounds: Rounds) -> Complexes:
    """Residuals for which least squares has the robust fit's solution and standard errors.

    They are w r over the mean slope of w r; see Huber, *Robust Statistics*, 1981, chapter 7.
    """
    weights, count = fits.weights, np.count_nonzero(fits.weights, axis=1, keepdims=True)
    scores, amplitudes = weights * fits.residuals, fits.waves.shape[1] * model.columns
    if rounds.learnt:  # the slope is the Fisher information, between Laplace's and Gauss's
        total = weights.sum(axis=1, keepdims=True)
        information = energies(scores)[:, None] * count / np.maximum(count - amplitudes, 1)
        slope = np.clip(information, total / 2, total)
    else:  # an entry that the fit passes through must not count as infinitely precise
        cap = _median(weights) * np.sqrt(count / amplitudes)
        slope = np.minimum(weights, cap).sum(axis=1, keepdims=True) / 2
    return np.asarray(scores * (count / slope))


def _median(values: Reals) -> Reals:
    """Of the positive values in each row, as ``(n, 1)``; infinite if there is none."""
    middle = values.shape[1] - (np.count_nonzero(values, axis=1, keepdims=True) + 1) // 2
    found = np.take_along_axis(np.sort(values), middle.clip(max=values.shape[1] - 1), axis=1)
    return np.where(found > 0, found, math.inf)
