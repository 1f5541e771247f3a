"""From given waves to a nearby robust fit, by iteratively reweighted least squares.

Weights of 1 / |r| lead to a minimum of the L1 norm. From there, EM can learn a noise law from the
residuals, whose weights lead to a maximum of its likelihood. Entries must be about 1 in size.
"""

import math
from typing import NamedTuple

import numpy as np

from evalframe._base import Complexes, Reals
from evalframe._jit import kernel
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
from evalframe.doa._fits.least_squares._algebra import square
from evalframe.doa._fits.least_squares._descent import Newton, Stop, descend
from evalframe.doa._fits.least_squares._misfit import Work
from evalframe.doa._fits.least_squares._model import Indices, Manifold, Model, pool, scaled
from evalframe.doa._fits.least_squares._projection import project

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


class _Trial(NamedTuple):
    x: Complexes
    waves: Reals
    residuals: Complexes


class _Cells(NamedTuple):
    """One trial's scratch space, with its cells flattened."""

    cell: Indices
    entries: Reals  # the rows that `em_step` works on
    fitted: Complexes
    variances: Reals  # of the fitted values, if the weights are inverse variances
    values: Complexes
    roots: Reals
    targets: Complexes  # the values, while those are turned into residuals


class _Solver(NamedTuple):
    manifold: Manifold
    values: Complexes  # those of `_Cells`, as (C, L)
    roots: Reals
    basis: Complexes
    work: Work
    newton: Newton


def reweighted(
    model: Model, x: Complexes, waves: Reals, weights: Reals, rounds: Rounds, *, moves: bool = True
) -> RobustFits:
    """Begins by fitting amplitudes under ``weights``. Unless it ``moves``, the waves are held."""
    fits = RobustFits(waves.copy(), weights.copy(), np.empty_like(x), np.empty(len(x)))
    manifold, shape, sources = model.manifold, (model.columns, model.rows), waves.shape[1]
    values, roots = np.zeros(shape, np.complex128), np.zeros(shape)
    cells = _Cells(
        cell=model.cell,
        entries=np.zeros((DENSITY + 1, x.shape[1])),
        fitted=values.flatten(),
        variances=roots.flatten(),
        values=values.ravel(),
        roots=roots.ravel(),
        targets=values.flatten(),
    )
    basis = np.zeros((sources, *shape), np.complex128)
    scratch = Work.of(manifold, sources), Newton.of(manifold, sources)
    _reweight_all(x, rounds, moves, cells, _Solver(manifold, values, roots, basis, *scratch), fits)
    return fits


@kernel(allocates=False)
def _reweight_all(
    x: Complexes, rounds: Rounds, moves: bool, cells: _Cells, solver: _Solver, fits: RobustFits
) -> None:
    entries = cells.entries
    for trial in range(len(x)):
        own = _Trial(x[trial], fits.waves[trial], fits.residuals[trial])
        count = _begin(fits.weights[trial], cells)
        typical = smoothing = tolerance = 1.0
        for fit in range(rounds.l1 + 1):
            relaxation = _OVER_RELAXATION if fit % 2 else 1.0
            move = _refit(own, relaxation, moves and fit > 0, cells, solver)
            tolerance = max(rounds.tolerance * typical, _ROUNDING)
            settled = not max(move, smoothing) > tolerance
            smoothing = max(_SMOOTHING * min(move, typical), smoothing / _SHRINKING, _ROUNDING)
            fits.cost[trial], typical = _l1_weights(entries, smoothing, typical, count)
            if settled:
                break
        if rounds.learnt > 0:
            law, prior = _first_law(entries, count, len(own.waves) * len(solver.values))
            for _ in range(rounds.learnt):
                move = _refit(own, 1.0, moves, cells, solver)
                for e in range(len(cells.cell)):
                    entries[SQUARE, e] += cells.variances[cells.cell[e]]
                law = _learnt(entries, law, prior, 0.0)
                if not move > tolerance:
                    break
            fits.cost[trial] = _minus_log_likelihood(entries)
        for e in range(len(cells.cell)):
            fits.weights[trial, e] = entries[WEIGHT, e]


@kernel(allocates=False)
def _refit(trial: _Trial, relaxation: float, moves: bool, cells: _Cells, solver: _Solver) -> float:
    """One fit by least squares under the present weights. The answer is how far it moved."""
    manifold, values, roots, basis, work, newton = solver
    pool(trial.x, cells.cell, cells.entries[WEIGHT], cells.values, cells.roots)
    _set_targets(cells, relaxation)
    if moves:
        stop = Stop(_STEP_PRECISION, math.inf, math.inf)
        descend(manifold, values, roots, trial.waves, stop, work, newton)
    project(manifold, values, roots, trial.waves, work, basis)
    return _update_fit(trial.x, basis, cells, trial.residuals)


@kernel(allocates=False)
def _begin(weights: Reals, cells: _Cells) -> float:
    """Forget the last trial, and count the entries of this one."""
    count = 0.0
    for e in range(len(weights)):
        cells.entries[WEIGHT, e], cells.entries[MASK, e] = weights[e], weights[e] > 0
        count += weights[e] > 0
    for place in range(len(cells.fitted)):
        cells.fitted[place] = 0
    return count


@kernel(allocates=False)
def _set_targets(cells: _Cells, relaxation: float) -> None:
    """Move the values to so many times their distance from the fit, and keep a copy."""
    for place in range(len(cells.fitted)):
        gap = cells.values[place] - scaled(cells.roots[place], cells.fitted[place])
        cells.values[place] += scaled(relaxation - 1, gap)
        cells.targets[place] = cells.values[place]


@kernel(fastmath=True, allocates=False)
def _update_fit(x: Complexes, basis: Complexes, cells: _Cells, residuals: Complexes) -> float:
    """Fill in the entries' residuals from the cells'. The answer is how far the fit moved."""
    moved, bases = 0.0, basis.flat
    for place in range(len(cells.fitted)):
        scale = 1 / cells.roots[place] if cells.roots[place] > 0 else 0.0
        fitted = scaled(scale, cells.targets[place] - cells.values[place])
        moved += square(fitted - cells.fitted[place])
        leverage = 0.0
        for k in range(len(basis)):
            leverage += square(bases[k * len(cells.fitted) + place])
        cells.fitted[place], cells.variances[place] = fitted, leverage * scale * scale
    for e in range(len(x)):
        residuals[e] = residual = x[e] - cells.fitted[cells.cell[e]]
        cells.entries[SQUARE, e] = square(residual)
    return math.sqrt(moved / len(cells.fitted))


@kernel(fastmath=True, allocates=False)
def _l1_weights(
    entries: Reals, smoothing: float, typical: float, count: float
) -> tuple[float, float]:
    """Fill in the weights. The answers are the L1 norm, and a mean of |r| that ignores outliers."""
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
