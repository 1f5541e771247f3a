"""The search for the K waves of least L1 norm, or of highest likelihood under a learnt noise law.

Least squares on clipped entries gives the first starts, which `_reweighted` refines. Weights of
1 / |r| lead to a minimum of the L1 norm. From there, EM can learn a noise law from the residuals,
whose weights lead to a maximum of its likelihood. The residuals of the best fit then show which
entries are outliers, and a search that weighs those down gives further starts. That repeats for as
long as it finds a better fit.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from evalframe._base import Complexes, Indices, Mask, Reals
from evalframe._jit import kernel
from evalframe.doa._fits._descent import (
    MisfitWork,
    NewtonWork,
    StopRule,
    WaveFits,
    descend,
    project,
    square,
)
from evalframe.doa._fits._least_squares import assessed, flattened, with_angles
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
from evalframe.doa._fits._problem import WaveGeometry, WaveModel, pool, scaled, waves_at
from evalframe.doa._fits._search import search
from evalframe.model import Directions, Scene, energies

# In medians of |x|: where entries are clipped for the first search, and for good. An outlier
# pulls as hard from there as from any distance, and the cost keeps its digits.
_CLIP, _LARGEST = 2.0, 1e6
_MOST_SEARCHES = 4
# A start is refined unless its misfit exceeds the least by this many times one slot's noise, or
# it lies within this many steps of the best fit so far.
_RIVAL, _SAME_STEPS = 12.0, 0.1
_ROUGH = 1e-2  # the tolerance where only powers and standard errors are wanted
_IMPROVEMENT = 1e-4  # of the cost, for each entry
# The weights are about to change, so a Newton step of this length need not be checked.
_STEP_PRECISION = 0.03
# Weights of 1 / |r| suggest twice the curvature that the L1 norm has on average, so every other
# step is made almost twice as long. Up to 2, each step still lowers the cost.
_OVER_RELAXATION = 1.9
# So that the fit does not stick to an entry, |r| counts as at least this share of the last move.
# That floor falls by at most the second factor in a round.
_SMOOTHING, _SHRINKING = 0.3, 6.0
# Smaller moves are rounding. Smaller residuals may be the ridge's doing, and teach nothing.
_ROUNDING, _LEAST_VARIANCE = 1e-10, 1e-14
_EM_STEPS_PER_FIT = 3


class Rounds(NamedTuple):
    """The most fits under each kind of weight."""

    l1: int
    learnt: int
    tolerance: float  # either kind ends at a move under this share of a typical residual


class RobustFits(NamedTuple):
    """One fit of each of n measurements."""

    waves: Reals  # (n, K, 3)
    weights: Reals  # (n, entries), and zero just where masked
    residuals: Complexes
    cost: Reals  # the L1 norm, or minus the log-likelihood if a law was learnt


L1 = Rounds(l1=300, learnt=0, tolerance=1e-4)
LEARNT = Rounds(l1=8, learnt=12, tolerance=3e-3)


def _robust_fit(
    rounds: Rounds, x: Complexes, scene: Scene, mask: Mask | None, angle_deg: Reals | None = None
) -> Directions:
    """As `least_squares_fit`, under the L1 norm or a learnt noise law."""
    model, x, mask = flattened(x, scene, mask)
    kept = np.ones(x.shape, np.bool_) if mask is None else mask
    sizes = np.abs(x)
    unit = _median(sizes)
    entries = x / np.maximum(unit, sizes / _LARGEST)
    clipping = kept / np.maximum(1, np.minimum(sizes / unit, _LARGEST) / _CLIP)
    if angle_deg is None:
        fits = _searched(model, entries, mask, clipping, rounds)
    else:
        rough = rounds._replace(tolerance=_ROUGH)
        waves = waves_at(angle_deg, scene.elevations[0])
        fits = _reweighted(model, entries, waves, clipping, rough, moves=False)
    fitted = kept * (entries - fits.residuals)
    found = assessed(model, fitted + _pseudo_residuals(model, fits, rounds), mask, fits.waves)
    explained = np.clip(1 - energies(x - unit * fitted) / energies(x), 0, 1)
    found = replace(
        found,
        power_db=found.power_db + 20 * np.log10(unit),
        explained=np.where(np.isnan(found.explained), np.nan, explained),
    )
    return with_angles(found, scene, angle_deg)


l1_fit, learnt_fit = partial(_robust_fit, L1), partial(_robust_fit, LEARNT)


def _searched(
    model: WaveModel, x: Complexes, mask: Mask | None, clipping: Reals, rounds: Rounds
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
    model: WaveModel,
    x: Complexes,
    weights: Reals,
    starts: WaveFits,
    rounds: Rounds,
    best: RobustFits,
    trials: Indices,
) -> None:
    """Refine the promising starts of these trials, and put what is better into ``best``."""
    spare = max(float(model.spare(model.readings, model.scene.sources)) / 2, 1.0)
    promising = starts.misfit <= starts.misfit[:, :1] * (1 + _RIVAL / spare)
    for waves, wanted in zip(starts.waves.swapaxes(0, 1), promising.T, strict=True):
        gaps = np.abs(waves[:, :, None] - best.waves[trials, None]) / model.geometry.steps
        near = gaps.max(axis=3) < _SAME_STEPS
        known = near.any(axis=1).all(axis=1) & near.any(axis=2).all(axis=1)
        if len(chosen := np.flatnonzero(wanted & ~known)):
            found = _reweighted(model, x[chosen], waves[chosen], weights[chosen], rounds)
            better = found.cost < best.cost[trials[chosen]]
            for kept, new in zip(best, found, strict=True):
                kept[trials[chosen[better]]] = new[better]


def _pseudo_residuals(model: WaveModel, fits: RobustFits, rounds: Rounds) -> Complexes:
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
    """The median of each row's positive values, as ``(n, 1)``, or infinity if it has none."""
    middle = values.shape[1] - (np.count_nonzero(values, axis=1, keepdims=True) + 1) // 2
    found = np.take_along_axis(np.sort(values), middle.clip(max=values.shape[1] - 1), axis=1)
    return np.where(found > 0, found, math.inf)


# Iteratively reweighted least squares, on entries that are about 1 in size.


class _Trial(NamedTuple):
    x: Complexes
    waves: Reals
    residuals: Complexes


class _Slots(NamedTuple):
    """One trial's scratch space, with its slots flattened."""

    slot: Indices
    entries: Reals  # the rows that `em_step` works on
    fitted: Complexes
    variances: Reals  # of the fitted values, if the weights are inverse variances
    values: Complexes
    sqrt_weights: Reals
    targets: Complexes  # the values, while those are turned into residuals


class _Solver(NamedTuple):
    geometry: WaveGeometry
    values: Complexes  # those of `_Slots`, as (C, L)
    sqrt_weights: Reals
    basis: Complexes
    work: MisfitWork
    newton: NewtonWork


def _reweighted(
    model: WaveModel,
    x: Complexes,
    waves: Reals,
    weights: Reals,
    rounds: Rounds,
    *,
    moves: bool = True,
) -> RobustFits:
    """Refine a fit, beginning under ``weights``. Unless it ``moves``, only amplitudes change."""
    fits = RobustFits(waves.copy(), weights.copy(), np.empty_like(x), np.empty(len(x)))
    geometry, shape, sources = model.geometry, (model.columns, model.rows), waves.shape[1]
    values, sqrt_weights = np.zeros(shape, np.complex128), np.zeros(shape)
    slots = _Slots(
        slot=model.slot,
        entries=np.zeros((DENSITY + 1, x.shape[1])),
        fitted=values.flatten(),
        variances=sqrt_weights.flatten(),
        values=values.ravel(),
        sqrt_weights=sqrt_weights.ravel(),
        targets=values.flatten(),
    )
    basis = np.zeros((sources, *shape), np.complex128)
    scratch = MisfitWork.of(geometry, sources), NewtonWork.of(geometry, sources)
    _reweight_all(
        x, rounds, moves, slots, _Solver(geometry, values, sqrt_weights, basis, *scratch), fits
    )
    return fits


@kernel(allocates=False)
def _reweight_all(
    x: Complexes, rounds: Rounds, moves: bool, slots: _Slots, solver: _Solver, fits: RobustFits
) -> None:
    entries = slots.entries
    for trial in range(len(x)):
        own = _Trial(x[trial], fits.waves[trial], fits.residuals[trial])
        count = _begin(fits.weights[trial], slots)
        typical = smoothing = tolerance = 1.0
        for fit in range(rounds.l1 + 1):
            relaxation = _OVER_RELAXATION if fit % 2 else 1.0
            move = _refit(own, relaxation, moves and fit > 0, slots, solver)
            tolerance = max(rounds.tolerance * typical, _ROUNDING)
            settled = not max(move, smoothing) > tolerance
            smoothing = max(_SMOOTHING * min(move, typical), smoothing / _SHRINKING, _ROUNDING)
            fits.cost[trial], typical = _l1_weights(entries, smoothing, typical, count)
            if settled:
                break
        if rounds.learnt > 0:
            law, prior = _first_law(entries, count, len(own.waves) * len(solver.values))
            for _ in range(rounds.learnt):
                move = _refit(own, 1.0, moves, slots, solver)
                for e in range(len(slots.slot)):
                    entries[SQUARE, e] += slots.variances[slots.slot[e]]
                law = _learnt(entries, law, prior, 0.0)
                if not move > tolerance:
                    break
            fits.cost[trial] = _minus_log_likelihood(entries)
        for e in range(len(slots.slot)):
            fits.weights[trial, e] = entries[WEIGHT, e]


@kernel(allocates=False)
def _refit(trial: _Trial, relaxation: float, moves: bool, slots: _Slots, solver: _Solver) -> float:
    """One fit by least squares under the present weights. Return how far it moved."""
    geometry, values, sqrt_weights, basis, work, newton = solver
    pool(trial.x, slots.slot, slots.entries[WEIGHT], slots.values, slots.sqrt_weights)
    _set_targets(slots, relaxation)
    if moves:
        stop = StopRule(_STEP_PRECISION, math.inf, math.inf)
        descend(geometry, values, sqrt_weights, trial.waves, stop, work, newton)
    project(geometry, values, sqrt_weights, trial.waves, work, basis)
    return _update_fit(trial.x, basis, slots, trial.residuals)


@kernel(allocates=False)
def _begin(weights: Reals, slots: _Slots) -> float:
    """Forget the last trial, and count the entries of this one."""
    count = 0.0
    for e in range(len(weights)):
        slots.entries[WEIGHT, e], slots.entries[MASK, e] = weights[e], weights[e] > 0
        count += weights[e] > 0
    for place in range(len(slots.fitted)):
        slots.fitted[place] = 0
    return count


@kernel(allocates=False)
def _set_targets(slots: _Slots, relaxation: float) -> None:
    """Multiply the values' distance from the fit by ``relaxation``, and keep a copy of them."""
    for place in range(len(slots.fitted)):
        gap = slots.values[place] - scaled(slots.sqrt_weights[place], slots.fitted[place])
        slots.values[place] += scaled(relaxation - 1, gap)
        slots.targets[place] = slots.values[place]


@kernel(fastmath=True, allocates=False)
def _update_fit(x: Complexes, basis: Complexes, slots: _Slots, residuals: Complexes) -> float:
    """Fill in the entries' residuals from the slots'. Return how far the fit moved."""
    moved, bases = 0.0, basis.flat
    for place in range(len(slots.fitted)):
        scale = 1 / slots.sqrt_weights[place] if slots.sqrt_weights[place] > 0 else 0.0
        fitted = scaled(scale, slots.targets[place] - slots.values[place])
        moved += square(fitted - slots.fitted[place])
        leverage = 0.0
        for k in range(len(basis)):
            leverage += square(bases[k * len(slots.fitted) + place])
        slots.fitted[place], slots.variances[place] = fitted, leverage * scale * scale
    for e in range(len(x)):
        residuals[e] = residual = x[e] - slots.fitted[slots.slot[e]]
        slots.entries[SQUARE, e] = square(residual)
    return math.sqrt(moved / len(slots.fitted))


@kernel(fastmath=True, allocates=False)
def _l1_weights(
    entries: Reals, smoothing: float, typical: float, count: float
) -> tuple[float, float]:
    """Fill in the weights. Return the L1 norm, and a mean of |r| that ignores outliers."""
    norm = clipped = 0.0
    for e in range(entries.shape[1]):
        size = entries[MASK, e] * math.sqrt(entries[SQUARE, e])
        entries[WEIGHT, e] = entries[MASK, e] / (size if size > smoothing else smoothing)
        norm += size
        clipped += size if size < 2 * typical else 2 * typical
    return norm, clipped / count


@kernel(allocates=False)
def _first_law(entries: Reals, count: float, amplitudes: int) -> tuple[Mixture, Mixture]:
    """A law and its prior, from an L1 fit. That passes close to an entry for each amplitude."""
    variance = typical_variance(entries, min(count + amplitudes, 2 * count - 1))
    prior = initial_mixture(variance + _LEAST_VARIANCE)
    return _learnt(entries, prior, prior, variance * amplitudes / count), prior


@kernel(allocates=False)
def _learnt(entries: Reals, law: Mixture, prior: Mixture, fit_variance: float) -> Mixture:
    for _ in range(_EM_STEPS_PER_FIT):
        law = em_step(entries, law, prior, fit_variance + _LEAST_VARIANCE)
    return law


@kernel(allocates=False)
def _minus_log_likelihood(entries: Reals) -> float:
    total = 0.0
    for e in range(entries.shape[1]):
        total -= entries[MASK, e] * math.log(entries[DENSITY, e])
    return total
