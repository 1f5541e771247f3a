"""The search for the K waves of least misfit.

Waves are added one at a time, at each high peak of the gain and by splitting each wave in two,
and all of them descend together. A quick pass follows only the best fit. Where its result is in
doubt, a thorough pass follows several, and then exchanges one wave at a time.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from evalframe._base import Complexes, Indices, Mask, Reals
from evalframe.doa._fits._descent import WaveFits, descended
from evalframe.doa._fits._problem import WaveModel, WaveProblem, model_of, waves_at
from evalframe.doa._fits._scan import best_additions, grid_of, has_high_sidelobes
from evalframe.model import Scene, Schedule, energies


class Effort(NamedTuple):
    width: int  # fits that are followed
    peaks: int  # tried for all of them together
    share: float  # of the highest peak, that another must reach
    patience: float  # see `StopRule`
    components: int  # principal components that are searched, beyond K
    iterations: int  # of the power method that finds them


QUICK = Effort(width=1, peaks=8, share=0.6, patience=8, components=1, iterations=1)
THOROUGH = Effort(width=8, peaks=48, share=0.2, patience=40, components=6, iterations=5)

# A fit is in doubt unless wrong waves would explain so much with less than this probability.
_DOUBT = 1e-6
# Misfits that agree to this share belong to one minimum.
_SAME = 1e-7
_AT_EDGE = 0.05  # steps: a descent nears endfire without ever reaching it
_SPLIT = 0.6  # steps to either side


def search(model: WaveModel, problem: WaveProblem, sources: int, thorough: bool = True) -> WaveFits:
    """The best distinct fits found for each trial, in order. Most trials have only one."""
    count = len(problem.values)
    waves = np.full((count, THOROUGH.width, sources, 3), np.nan)
    misfit = np.full(waves.shape[:2], np.inf)
    for trials, part in by_weights(model, problem):
        quick, doubtful = _pass(model, part, sources, QUICK)
        waves[trials, :1], misfit[trials, :1] = quick
        if thorough and doubtful.any():
            trials = trials[doubtful]
            found, _ = _pass(model, part.take(doubtful), sources, THOROUGH)
            known = WaveFits(waves[trials, :1], misfit[trials, :1])
            waves[trials], misfit[trials] = best_of(THOROUGH.width, known, found)
    return WaveFits(waves, misfit)


class ColumnFits(NamedTuple):
    """F fits of K directions to each of n matrices, the best first. An absent one is NaN."""

    angle_deg: Reals  # (n, F, K)
    elevation_deg: Reals
    misfit: Reals  # (n, F)


def search_columns(
    columns: Complexes,
    scene: Scene,
    weights: Reals | None = None,
    start: tuple[Reals, Reals] | None = None,
) -> ColumnFits:
    """Local minima of the sum over columns y of |sqrt(weights) (y - A s)|^2.

    The ``(n, M, C)`` columns may be any vectors over the scene's elements, such as eigenvectors.
    Given ``(n, K)`` azimuths and elevations to ``start`` from, it only descends from there.
    """
    count, elements, width = columns.shape
    schedule = Schedule.snapshots(elements, width)
    model = model_of(
        Scene(scene.array, schedule, "free", scene.sources, scene.sector, scene.elevations)
    )
    sqrt_weights = np.ones((count, 1, elements))
    if weights is not None:
        sqrt_weights *= np.sqrt(weights)[..., None, :]
    problem = WaveProblem(
        np.ascontiguousarray(columns.mT * sqrt_weights, np.complex128), sqrt_weights
    )
    if start is None:
        fits = search(model, problem, scene.sources)
    else:
        fits = descended(model.geometry, problem, waves_at(*start)[:, None])
    azimuth, elevation, _ = model.directions(fits.waves)
    return ColumnFits(azimuth, elevation, fits.misfit)


def by_weights(model: WaveModel, problem: WaveProblem) -> list[tuple[Indices, WaveProblem]]:
    """Split off the trials whose weights are the same within a layout, which are quicker to fit."""
    count, layouts = len(problem.values), len(model.readings)
    if problem.sqrt_weights.shape[1] == layouts:
        return [(np.arange(count), problem)]
    weights = problem.sqrt_weights.reshape(count, -1, model.readings.size)
    alike = (weights == weights[:, :1]).all(axis=(1, 2))
    parts = (
        WaveProblem(problem.values[alike], problem.sqrt_weights[alike, :layouts]),
        problem.take(~alike),
    )
    groups = zip((np.flatnonzero(alike), np.flatnonzero(~alike)), parts, strict=True)
    return [(trials, part) for trials, part in groups if len(trials)]


def _pass(
    model: WaveModel, problem: WaveProblem, sources: int, effort: Effort
) -> tuple[WaveFits, Mask]:
    """The fits, and whether the best is in doubt."""
    reduced = principal_part(problem, sources + effort.components, effort.iterations)
    fewer = fits = no_waves(reduced)
    for count in range(1, sources + 1):
        # A descent that is cut short would pass for a fit of its own, and crowd out others.
        patience = effort.patience if count == sources or effort.width == 1 else math.inf
        fewer, fits = fits, grown(model, reduced, fits.waves, effort._replace(patience=patience))
    if effort.width > 1 and sources > 1:
        fits = _exchanged(model, reduced, fits, effort)
    doubtful = _in_doubt(model, reduced, fits, fewer.misfit[:, 0])
    whole = min(model.columns, model.rows * problem.sqrt_weights.shape[1])
    if reduced.values.shape[1] < whole:  # or else nothing was lost
        fits = descended(model.geometry, problem, fits.waves, effort.patience)
    return fits, doubtful


def no_waves(problem: WaveProblem) -> WaveFits:
    return WaveFits(np.empty((len(problem.values), 1, 0, 3)), energies(problem.values)[:, None])


def grown(model: WaveModel, problem: WaveProblem, parents: Reals, effort: Effort) -> WaveFits:
    """The best fits that have one more wave than any of the ``(n, fits, K, 3)`` parents."""
    count, fits, sources = parents.shape[:3]
    geometry, most = model.geometry, max(effort.peaks // fits, 3)
    starts = np.empty((count, fits, most + sources * len(geometry.axes), sources + 1, 3))
    starts[..., :-1, :] = parents[:, :, None]
    for fit in range(fits):
        held = np.flatnonzero(np.isfinite(parents[:, fit]).all(axis=(1, 2)))
        part = problem if len(held) == count else problem.take(held)
        starts[:, fit, :most, -1] = np.nan
        starts[held, fit, :most, -1] = best_additions(
            model, part, parents[held, fit], most, effort.share
        )
    for place, (k, f) in enumerate(np.ndindex(sources, len(geometry.axes)), most):
        shift = _SPLIT * geometry.steps * (np.arange(3) == geometry.axes[f])
        starts[:, :, place, -1] = parents[:, :, k] + shift
        starts[:, :, place, k] -= shift
    starts = starts.reshape(count, -1, sources + 1, 3)
    return best_of(effort.width, descended(geometry, problem, starts, effort.patience))


def without_each(waves: Reals) -> Reals:
    """From ``(n, K, 3)`` waves, the K sets that lack one of them."""
    return np.stack([np.delete(waves, k, axis=1) for k in range(waves.shape[1])], axis=1)


def _exchanged(model: WaveModel, problem: WaveProblem, fits: WaveFits, effort: Effort) -> WaveFits:
    """Drop each wave of the best fit and add one again, for as long as that helps."""
    trials = np.arange(len(fits.misfit))
    for _ in range(2 * fits.waves.shape[2]):
        part, known = problem.take(trials), fits.take(trials)
        parents = without_each(known.waves[:, 0])
        if parents.shape[2] > 1:  # a wave that stood in for the dropped one moves back
            parents = np.hstack([parents, descended(model.geometry, part, parents).waves])
        found = grown(model, part, parents, effort)
        fits.waves[trials], fits.misfit[trials] = best_of(effort.width, known, found)
        trials = trials[found.misfit[:, 0] < known.misfit[:, 0] * (1 - _SAME)]
        if not len(trials):
            break
    return fits


def best_of(width: int, *groups: WaveFits) -> WaveFits:
    """The ``width`` best distinct fits of each trial, in order."""
    waves, misfit = (
        np.hstack(part) if groups[1:] else part[0] for part in zip(*groups, strict=True)
    )
    trials = np.arange(len(misfit))[:, None]
    if width == 1:
        order = misfit.argmin(axis=1, keepdims=True)
        return WaveFits(waves[trials, order], misfit[trials, order])
    order = np.argsort(misfit, axis=1, kind="stable")
    misfit = misfit[trials, order]
    misfit[:, 1:][misfit[:, 1:] <= misfit[:, :-1] * (1 + _SAME)] = np.inf
    kept = np.argsort(misfit, axis=1, kind="stable")[:, :width]
    waves, misfit = waves[trials, order[trials, kept]], misfit[trials, kept]
    waves[np.isinf(misfit)] = np.nan
    return WaveFits(waves, misfit)


def _in_doubt(model: WaveModel, problem: WaveProblem, fits: WaveFits, fewer: Reals) -> Mask:
    """Whether the last wave gained no more than chance or sidelobes might, or one is at an edge.

    A random wave leaves less than a share p of a column of L numbers with probability p^(L - 1).
    """
    waves, geometry = fits.waves[:, 0], model.geometry
    sources = waves.shape[1]
    if sources > 1 and has_high_sidelobes(model):
        return np.ones(len(waves), np.bool_)
    rows = np.count_nonzero(problem.sqrt_weights, axis=2).max(axis=1) - sources
    allowed = np.exp((math.log(_DOUBT) - sources * math.log(grid_of(model).size)) / rows.clip(1))
    room = np.minimum(waves - geometry.low, geometry.high - waves) / geometry.steps
    at_edge = room[..., geometry.axes] < _AT_EDGE
    return np.asarray(~(fits.misfit[:, 0] < allowed * fewer) | at_edge.any(axis=(1, 2)))


def principal_part(problem: WaveProblem, rank: int, iterations: int) -> WaveProblem:
    """Columns of equal weights, reduced to ``rank`` mixtures that hold most of their energy.

    It is found by subspace iteration, and is exact if the columns span no more than that rank.
    """
    count, groups, rows = problem.sqrt_weights.shape
    if (columns := problem.values.shape[1] // groups) <= rank:
        return problem
    values = problem.values.reshape(count, columns, groups, rows).swapaxes(1, 2)
    rank = min(rank, rows)
    mixed = _random_mixtures(rank, columns) @ values
    for _ in range(iterations if rank < rows else 1):
        mixtures = np.linalg.qr(values @ mixed.conj().mT).Q
        mixed = mixtures.conj().mT @ values
    mixed = np.ascontiguousarray(mixed.swapaxes(1, 2)).reshape(count, groups * rank, rows)
    return WaveProblem(mixed, problem.sqrt_weights)


@lru_cache(maxsize=4)
def _random_mixtures(rank: int, columns: int) -> Complexes:
    """The start of the subspace iteration. It is fixed, so that a fit can be repeated."""
    return np.asarray(np.exp(2j * np.pi * np.random.default_rng(0).random((rank, columns))))
