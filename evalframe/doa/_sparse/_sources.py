"""From powers on a grid to K directions, and the choice of K.

The published read-out is the K highest peaks. But a flat spectrum is the same as white noise, so
the powers are not unique, and two close sources often share one peak. The fitted covariance is
unique, and its subspace splits such a peak; it may also split a strong source, though, and miss a
weak one. Both read-outs are therefore taken, and the data's likelihood chooses between them.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache, partial, wraps
from typing import Any, TypeAlias

import numpy as np
import scipy

from evalframe._base import Complexes, Indices, Mask, Reals, positive_number
from evalframe.doa._counting import FALSE_ALARM
from evalframe.doa._estimator import Estimator, Traits
from evalframe.doa._fits._least_squares import identifiable
from evalframe.doa._fits._search import search_columns
from evalframe.doa._needs import FEWER_THAN_ELEMENTS, schedule, sources_at_most
from evalframe.doa._sparse._likelihood import (
    FINE,
    ROUGH,
    Fit,
    best_fit,
    exchanged,
    uncorrelated_at,
    uncorrelated_fit,
)
from evalframe.doa._sparse._powers import (
    LEAST_NOISE,
    Powers,
    baselines,
    beams,
    beamwidth,
    dictionary_of,
    grid_error,
    grid_of,
    likelihood_powers,
    mean_power,
    principal_columns,
    runs,
    sample_columns,
    squared_norms,
    unit_covariance,
)
from evalframe.doa._subspace._covariance import toeplitz
from evalframe.doa._subspace._peaks import grid_maxima, highest_peaks
from evalframe.doa._subspace._phases import least_squares_phases, phase_directions
from evalframe.doa._subspace._spectra import Grid, QuadraticForm
from evalframe.model import Array, Directions, Scene, Schedule, unit_vectors

# For some of the trials and a scene with K sources: ``(n, candidates, K, 2)`` directions, or
# the fit to a given least gain of its descents.
Candidates: TypeAlias = Callable[[Indices, Scene], Reals]
Fitter: TypeAlias = Callable[[Indices, Scene, float], Fit]
Reader: TypeAlias = Callable[[Powers, Complexes, Scene], Reals]

# The search for K ends after more than so many further sources that do not pay for themselves.
_PATIENCE = 2
# So many maxima are weighed for each source, since one between grid points is lower than it weighs.
_MAXIMA_PER_SOURCE = 3
# Responses this alike lie well within one beam.
_FLANK = 0.9
# Directions that leave less than this share of the power fit closely.
_CLOSE = 1e-3
# The powers of this many runs of trials are held at once.
_RUNS_HELD = 32
# Powers from which a descent starts need not be as near their least cost.
_START_GAP = 1e-2
# The covariance of a longer line, with its gaps filled, would cost more than the fit.
_MOST_PLACES = 256


def most_uncorrelated(scene: Scene) -> int:
    """The most sources whose angles and powers, with the noise, R has enough real numbers for."""
    elements = len(scene.array)
    rank = min(elements, scene.snapshots)
    numbers = min(int(baselines(scene.array).max()) + 1, rank * (2 * elements - rank))
    return (numbers - 1) // (2 + scene.searches_elevation)


def _grid_fits(scene: Scene) -> str | None:
    try:
        grid_of(scene)
    except ValueError as too_large:
        return str(too_large)
    return None


def _searchable(scene: Scene) -> str | None:
    """Whether the search of ``ml`` can fit K waves to columns in which they have any amplitudes."""
    columns = Schedule.snapshots(len(scene.array), min(scene.sources, scene.snapshots))
    field = scene.sector, scene.elevations
    return identifiable(Scene(scene.array, columns, "free", scene.sources, *field))


SUBSPACE_NEEDS = (schedule("snapshots"), FEWER_THAN_ELEMENTS, _searchable)
GRID_NEEDS = (schedule("snapshots"), _grid_fits, sources_at_most(most_uncorrelated))


def has_noise_subspace(scene: Scene) -> bool:
    return not any(need(scene) for need in SUBSPACE_NEEDS)


def in_runs(locate: Callable[[Complexes], Directions], x: Complexes, scene: Scene) -> Directions:
    """The answers to runs of trials, whose powers on the grid take little memory."""
    parts = runs(len(x), max(1, grid_of(scene).size // _RUNS_HELD))
    return Directions.joined([locate(x[part]) for part in parts])


def _sparse_read_outs(fit: Powers, columns: Complexes, scene: Scene) -> Reals:
    """The directions of the fit's subspace, and the K peaks with the most power around them."""
    maxima = _maxima(fit, scene, _MAXIMA_PER_SOURCE * scene.sources)
    weights = np.where(maxima < 0, -1, _powers_around(fit, maxima).sum(axis=2))
    heaviest = np.argsort(-weights, kind="stable")[:, : scene.sources]
    peaks = _placed(fit, columns, scene, np.take_along_axis(maxima, heaviest, axis=1))
    return np.stack([*_subspace_directions(fit, scene), peaks], axis=1)


def penalised_read_outs(fit: Powers, columns: Complexes, scene: Scene) -> Reals:
    """The same, less those with a source where a penalty has left no power."""
    found = _sparse_read_outs(fit, columns, scene)
    points = unit_vectors(*np.moveaxis(np.nan_to_num(found), -1, 0))
    near = points @ _unit_vectors(fit.dictionary.grid).T >= _in_beam(fit.array)
    found[~(near & fit.support[:, None, None]).any(axis=3)] = np.nan
    return found


def smooth_read_outs(fit: Powers, columns: Complexes, scene: Scene) -> Reals:
    """Each choice of K of the K + 1 highest peaks, of which one may be a sidelobe."""
    peaks = _placed(fit, columns, scene, _maxima(fit, scene, scene.sources + 1))
    return np.stack([np.delete(peaks, k, axis=1) for k in range(scene.sources, -1, -1)], axis=1)


def _maxima(fit: Powers, scene: Scene, count: int) -> Indices:
    """The highest maxima, in order and with -1 past the last.

    One on the sector's edge is left out if it is the flank of a higher one, as across endfire.
    """
    grid = fit.dictionary.grid
    heights = (fit.powers / fit.shares).reshape(-1, *grid.shape)
    maxima = grid_maxima(heights, count + 1, scene.full_circle)
    if not scene.full_circle:
        atoms = fit.dictionary.atoms[maxima]
        alike = np.tril(np.abs(atoms @ atoms.conj().mT) > _FLANK * len(fit.array), -1).any(axis=2)
        maxima[alike & np.isin(maxima % grid.shape[1], (0, grid.shape[1] - 1))] = -1
    return np.take_along_axis(maxima, np.argsort(maxima < 0, kind="stable")[:, :count], axis=1)


def grid_estimator(
    *, revision: int, read: Reader = _sparse_read_outs, **traits: Any
) -> Callable[[Callable[..., Powers]], Estimator]:
    """Make an estimator of a function ``(x, scene, **parameters)`` that fits powers to a grid."""
    declared = Traits(needs=GRID_NEEDS, takes_covariance=True, resolution_deg=0.1, **traits)

    def decorate(spectrum: Callable[..., Powers]) -> Estimator:
        @wraps(spectrum)
        def core(x: Complexes, scene: Scene, **parameters: Any) -> Directions:
            def locate(x: Complexes) -> Directions:
                columns, powers = sample_columns(x), spectrum(x, scene, **parameters)
                faint = grid_error(scene, parameters.get("oversampling"))
                return likeliest(read_outs(powers, columns, read), columns, scene, faint)

            return in_runs(locate, x, scene)

        return Estimator(core, revision, declared, spectrum=spectrum)

    return decorate


def read_outs(fit: Powers, columns: Complexes, read: Reader) -> Candidates:
    """The candidates that ``read`` finds, in runs that bound its memory."""

    def candidates(trials: Indices, scene: Scene) -> Reals:
        parts = runs(len(trials), scene.sources * fit.dictionary.entries_each // 4)
        return np.concatenate([read(fit.take(trials[p]), columns[trials[p]], scene) for p in parts])

    return candidates


def _placed(fit: Powers, columns: Complexes, scene: Scene, maxima: Indices) -> Reals:
    """The directions ``(n, P, 2)`` of maxima of the powers, between the points of the grid.

    The atoms around a maximum account for a part of the data. Its direction is that of the one
    plane wave that fits this part best.
    """
    dictionary = fit.dictionary
    found, (trial, _) = np.full((*maxima.shape, 2), np.nan), np.nonzero(present := maxima >= 0)
    clusters = dictionary.covariance(_powers_around(fit, maxima)[present])
    parts = clusters @ np.linalg.solve(fit.covariance(), columns)[trial]
    signals = dictionary.atoms[maxima[present], None].conj() @ parts
    waves = signals.conj() @ parts.mT
    waves /= np.abs(waves).max(axis=2, keepdims=True).clip(np.finfo(np.float64).tiny)
    found[present] = np.hstack(highest_peaks(QuadraticForm(fit.array, waves), scene, 1, fit.array))
    return found


def _powers_around(fit: Powers, maxima: Indices) -> Reals:
    """``(n, P, G)``: the powers within half a beamwidth of each maximum, and nearest to it."""
    points = _unit_vectors(fit.dictionary.grid)
    nearness = np.where(maxima[..., None] < 0, -np.inf, points[maxima] @ points.T)
    is_own = nearness >= np.maximum(
        nearness.max(axis=1, keepdims=True) - 1e-12, _in_beam(fit.array)
    )
    return np.asarray(is_own * fit.powers[:, None])


def _in_beam(array: Array) -> float:
    """The cosine of half a beamwidth."""
    return math.cos(min(beamwidth(array) / 2, math.pi))


@lru_cache(maxsize=2)
def _unit_vectors(grid: Grid) -> Reals:
    return unit_vectors(*grid.directions)


def _subspace_directions(fit: Powers, scene: Scene) -> list[Reals]:
    """On a line, ESPRIT on the covariance that the fit gives the line with its gaps filled.

    Elsewhere it is the least-squares fit to the K leading eigenvectors, if there is room for them.
    """
    ideal = replace(scene, array=scene.array.ideal())
    if ideal.line and ideal.lattice and (places := ideal.lattice.index.max() + 1) <= _MOST_PLACES:
        filled = Array.line(int(places), ideal.lattice.spacing)
        lags = (fit.powers[:, None] @ _steering(filled, fit.dictionary.grid))[:, 0]
        matrices = toeplitz(np.hstack([lags[:, :0:-1].conj(), lags]))
        phases = esprit_phases(np.linalg.eigh(matrices).eigenvectors, scene.sources)
        return [line_directions(phases, ideal)]
    if not has_noise_subspace(scene):
        return []
    leading = np.linalg.eigh(fit.covariance()).eigenvectors[..., -scene.sources :]
    return [least_squares_candidates(leading, scene)[:, 0]]


@lru_cache(maxsize=2)
def _steering(array: Array, grid: Grid) -> Complexes:
    return array.steering(*grid.directions)


def esprit_phases(eigenvectors: Complexes, count: int) -> Reals:
    """ESPRIT on so many of the last eigenvectors of Toeplitz matrices."""
    return least_squares_phases(np.ascontiguousarray(eigenvectors[..., -count:].mT))


def line_directions(phases: Reals, scene: Scene) -> Reals:
    found = phase_directions(phases, scene)
    return np.stack([found.angle_deg, found.elevation_deg], axis=-1)


def weighted_subspace(x: Complexes, scene: Scene) -> Complexes:
    """R's leading eigenvectors times (l - n) / sqrt(l), n being the mean of the other l."""
    values, vectors = np.linalg.eigh(unit_covariance(x))
    rank = min(scene.sources, scene.snapshots)
    leading, noise = values[:, None, -rank:], values[:, None, :-rank].mean(axis=2, keepdims=True)
    return np.asarray(vectors[..., -rank:] * (leading - noise + LEAST_NOISE) / np.sqrt(leading))


def least_squares_candidates(columns: Complexes, scene: Scene) -> Reals:
    """The local minima that the search of ``ml`` finds for these columns, the best first."""
    fits = search_columns(columns, scene)
    return np.stack([fits.angle_deg, fits.elevation_deg], axis=-1)


def likeliest(
    candidates: Candidates, columns: Complexes, scene: Scene, faint: float = 0.0
) -> Directions:
    """The candidate, as it stands, at which uncorrelated sources make the data most likely.

    One with a source where the first candidate has none must be significantly more likely. A trial
    fails if it misses a source with less than the share ``faint`` of the power, for which a grid's
    error can pass.
    """
    fitter = descents(candidates, columns)

    def misses_a_source(trials: Indices, found: Reals, scene: Scene) -> Mask:
        """Whether a descent from there ends with another source, and needs all K."""
        descend = descents(lambda *_: found[:, None], columns)
        best = descend(trials, scene, ROUGH)
        if (misses := _has_other_source(best.directions, found, scene)).any():
            fewer = fitter(trials[misses], scene.with_sources(scene.sources - 1), ROUGH)
            gain = scene.snapshots * (fewer.cost - best.cost[misses])
            misses[misses] = gain > _significance(scene)
        return misses

    def answer(trials: Indices, scene: Scene) -> Directions:
        found, own = candidates(trials, scene), columns[trials]
        differs = _has_other_source(found, found[:, :1], scene)
        handicaps = np.where(differs, _significance(scene) / scene.snapshots, 0)
        fit = best_fit(partial(uncorrelated_at, scene), own, found, handicaps)
        if scene.sources > 1 and len(some := np.flatnonzero(fit.noise < faint)):
            fit.directions[some[misses_a_source(trials[some], fit.directions[some], scene)]] = (
                np.nan
            )
        return Directions.of(*np.moveaxis(fit.directions, -1, 0))

    return _with_counts(answer, fitter, columns, scene)


def _has_other_source(directions: Reals, known: Reals, scene: Scene) -> Mask:
    """Whether any of ``(..., K, 2)`` directions is half a beamwidth from all the known ones."""
    new, old = (unit_vectors(*np.moveaxis(np.nan_to_num(d), -1, 0)) for d in (directions, known))
    return np.asarray((new @ old.mT).max(axis=-1).min(axis=-1) < _in_beam(scene.array))


def without_phantoms(found: Directions, columns: Complexes, scene: Scene) -> Directions:
    """Fails the trials that fewer plane waves fit exactly, since any further direction would do.

    Only those are searched whose rank allows it. Where few snapshots always allow it, only those
    are searched that the directions found fit closely.
    """
    elements = len(scene.array)
    fewer, nothing = min(scene.sources, elements) - 1, 2 * elements * LEAST_NOISE
    if not fewer:
        return found
    if scene.snapshots > fewer:
        suspect = np.linalg.eigvalsh(columns @ columns.conj().mT)[:, :-fewer].sum(axis=1) < nothing
    else:
        inside = (
            np.linalg.qr(_responses(found.angle_deg, found.elevation_deg, scene).mT).Q.conj().mT
            @ columns
        )
        suspect = squared_norms(inside) > (1 - _CLOSE) * elements
    if not suspect.any():
        return found
    fits = search_columns(columns[suspect], scene.with_sources(fewer))
    suspect[suspect] = fits.misfit[:, 0] < nothing
    kept = np.flatnonzero(~suspect)
    return Directions.gathered([(kept, found.take(kept))], len(columns)).widened(scene.sources)


def _responses(azimuth: Reals, elevation: Reals, scene: Scene) -> Complexes:
    """A corner of the field stands in for the directions of a failed trial."""
    azimuth = np.nan_to_num(azimuth, nan=scene.sector[0])
    return scene.array.steering(azimuth, np.nan_to_num(elevation, nan=scene.elevations[0]))


def descents(candidates: Candidates, columns: Complexes) -> Fitter:
    """The best fit of uncorrelated sources that descends from any of the candidates.

    While it leaves a significant source unexplained, its least useful one is tried there.
    """

    def fitter(trials: Indices, scene: Scene, least_gain: float) -> Fit:
        descend = partial(best_fit, partial(uncorrelated_fit, scene, least_gain))
        own = columns[trials]
        fit = descend(own, candidates(trials, scene))
        if scene.sources == 1:
            return fit
        for part in runs(len(trials), dictionary_of(scene).entries_each):
            some = np.arange(len(trials))[part][np.isfinite(fit.cost[part])]
            for _ in range(scene.sources):
                if not len(some):
                    break
                starts, gain = exchanged(scene, own[some], fit.take(some))
                worth = scene.snapshots * gain > _significance(scene)
                some = fit.improve(some[worth], descend(own[some[worth]], starts[worth, None]))
        return fit

    return fitter


def _significance(scene: Scene) -> float:
    """The rise of the log-likelihood that noise alone exceeds with the probability `FALSE_ALARM`.

    In one direction, a further source fitted to noise gains t with a probability below exp(-t).
    """
    return math.log(beams(scene) / FALSE_ALARM)


def uncorrelated_fitter(columns: Complexes, scene: Scene) -> Fitter:
    """The descents from the read-outs of ``sbl``.

    The likelihood of one source rises with a^H R a, so the beamformer's peak is its very maximum.
    """

    @cache
    def powers() -> Powers:
        return likelihood_powers(dictionary_of(scene), columns, _START_GAP)

    def candidates(trials: Indices, scene: Scene) -> Reals:
        if scene.sources > 1:
            return read_outs(powers(), columns, _sparse_read_outs)(trials, scene)
        beam = QuadraticForm(scene.array, np.ascontiguousarray(columns[trials].mT))
        return np.stack(highest_peaks(beam, scene, 1, scene.array), axis=-1)[:, None]

    return descents(candidates, columns)


def fitted_directions(fitter: Fitter, x: Complexes, scene: Scene) -> Directions:
    """The directions of a likelihood's fit, with their standard errors and powers."""

    def answer(trials: Indices, scene: Scene) -> Directions:
        fit = fitter(trials, scene, FINE)
        azimuth, elevation = np.moveaxis(fit.directions, -1, 0)
        steering = _responses(azimuth, elevation, scene)
        gains = np.vecdot(steering, steering).real / len(scene.array)
        stderr, signal = np.sqrt(fit.variances / scene.snapshots), np.clip(1 - fit.noise, 0, 1)
        # The signals of an unresolved pair can be huge and cancel. Their sum is what is known.
        unresolved = (np.abs(azimuth[:, None] - azimuth[..., None]) <= stderr[..., None]).sum(2) > 1
        powers = np.minimum(fit.powers * gains, np.where(unresolved, signal[:, None], np.inf))
        with np.errstate(divide="ignore"):
            power_db = 10 * np.log10(powers * mean_power(x[trials])[:, None])
        return Directions.of(
            azimuth, elevation, stderr_deg=stderr, power_db=power_db, explained=signal
        )

    return _with_counts(answer, fitter, sample_columns(x), scene)


def _with_counts(
    answer: Callable[[Indices, Scene], Directions], fitter: Fitter, columns: Complexes, scene: Scene
) -> Directions:
    trials = len(columns)
    if scene.sources_known:
        return without_phantoms(answer(np.arange(trials), scene), columns, scene)
    counts, parts = _counts(fitter, trials, scene)[0], []
    for count in np.unique(counts):
        some = np.flatnonzero(counts == count)
        told = scene.with_sources(int(count))
        parts.append((some, answer(some, told) if count else Directions.counted(counts[some])))
    return Directions.gathered(parts, trials)


def _counts(fitter: Fitter, trials: int, scene: Scene) -> tuple[Indices, Reals]:
    """The likeliest K if each source is charged its `_significance`, and the noise of that fit."""
    elements, penalty = len(scene.array), _significance(scene)
    most = most_uncorrelated(scene)
    if scene.snapshots < elements:  # more would fit the snapshots exactly, whatever they hold
        most = min(most, (elements + scene.snapshots - 1) // 2)
    # In few snapshots the other sources pass for noise, so none pays until most are fitted.
    patience = _PATIENCE + math.ceil(2 * elements / scene.snapshots)
    counts, noise = np.zeros(trials, np.intp), np.ones(trials)
    least = np.full(trials, float(scene.snapshots * elements))
    for sources in range(1, most + 1):
        if not len(some := np.flatnonzero(sources - counts <= patience)):
            break
        fit = fitter(some, scene.with_sources(sources), ROUGH)
        score = scene.snapshots * fit.cost + sources * penalty
        better = score < least[some]
        some = some[better]
        counts[some], noise[some], least[some] = sources, fit.noise[better], score[better]
    return counts, noise


def shrinkage(
    x: Complexes, scene: Scene, weight: Any, noise_variance: Any, width: int, confidence: float
) -> Reals:
    """The weight of a penalty on the norms of ``width`` columns' amplitudes, for R of mean power 1.

    With atoms of unit norm, it is ``weight`` times the level that the field's highest beam of
    noise alone stays below with this probability.
    """
    weight = positive_number("weight", weight)
    if noise_variance is None:
        noise = _estimated_noise(x, scene)
    else:
        noise = positive_number("noise_variance", noise_variance) / mean_power(x)
    highest = scipy.special.gammainccinv(width, (1 - confidence) / beams(scene))
    return np.asarray(weight * np.sqrt(highest * noise / scene.snapshots))


def _estimated_noise(x: Complexes, scene: Scene) -> Reals:
    """The noise's share of the power, from the simplest fit of K sources that leaves any over.

    That is a covariance of rank K, or else least squares, or else uncorrelated sources.
    """
    sources, elements, snapshots = scene.sources, len(scene.array), scene.snapshots
    if not scene.sources_known:
        return _counts(uncorrelated_fitter(sample_columns(x), scene), len(x), scene)[1]
    if sources < min(elements, snapshots):
        least = np.linalg.eigvalsh(unit_covariance(x))[:, :-sources]
        return np.asarray(least.mean(axis=1) * snapshots / (snapshots - sources))
    if has_noise_subspace(scene):
        misfit = search_columns(principal_columns(x, snapshots), scene).misfit[:, 0]
        angles = sources * (1 + scene.searches_elevation)
        noise = misfit / (elements - sources - angles / (2 * snapshots))
    else:
        noise = uncorrelated_fitter(sample_columns(x), scene)(np.arange(len(x)), scene, ROUGH).noise
    return np.asarray(np.fmin(noise, 1).clip(LEAST_NOISE))
