"""The least-squares fit of K plane waves, its standard errors, and what it needs of a scene."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from evalframe._base import Complexes, Mask, Reals
from evalframe._jit import kernel
from evalframe.doa._fits._descent import (
    GAIN,
    LEAST_RIDGE,
    PRECISION,
    MisfitWork,
    descended,
    evaluate,
)
from evalframe.doa._fits._problem import (
    AZIMUTH,
    FREQUENCY,
    PHASE_STEP,
    WaveGeometry,
    WaveModel,
    WaveProblem,
    model_of,
    waves_at,
)
from evalframe.doa._fits._scan import best_additions, grid_of, lattice, time_lattice
from evalframe.doa._fits._search import search
from evalframe.doa._needs import sources_at_most
from evalframe.model import TURN, Directions, Interval, Scene, Schedule, energies

# Less than this share of the energy is rounding, even of single-precision data.
NEGLIGIBLE = 1e-13
# A wave with less than this share of its energy outside the span of the others may be unresolved.
_CLOSE = 0.01
# Another tone is an alias if it leaves less than this share unexplained, which noise would hide,
# and its frequency differs by more than this many steps.
_ALIAS_MISFIT, _ALIAS_STEPS = 1e-3, 0.02
# The shares of the sector and of the elevations at which aliases are looked for.
_PROBES = np.array([0.02, 0.2, 0.4, 0.55, 0.8, 0.98])


def least_squares_fit(
    x: Complexes, scene: Scene, mask: Mask | None, angle_deg: Reals | None = None
) -> Directions:
    """The least-squares fit of K waves to ``(n, *schedule.shape)`` measurements of any scene.

    Given ``(n, K)`` angles that a tuned solver found, it only adds standard errors and powers.
    """
    model, x, mask = flattened(x, scene, mask)
    problem = model.pooled(x, mask)
    if angle_deg is None:
        waves = search(model, problem, scene.sources).waves[:, 0]
    else:
        waves = waves_at(angle_deg, scene.elevations[0])
    return with_angles(assessed(model, x, mask, waves, problem), scene, angle_deg)


def flattened(
    x: Complexes, scene: Scene, mask: Mask | None
) -> tuple[WaveModel, Complexes, Mask | None]:
    """The scene's model, and the measurements and their mask as ``(n, entries)``."""
    _check_masked_tones(scene, mask)
    return (
        model_of(scene),
        x.reshape(len(x), -1),
        None if mask is None else mask.reshape(len(x), -1),
    )


def with_angles(found: Directions, scene: Scene, angle_deg: Reals | None) -> Directions:
    """Put back the angles that were given, which a conversion to radians has rounded."""
    if angle_deg is None:
        return found
    elevation_deg = np.full_like(angle_deg, scene.elevations[0])
    return replace(found, angle_deg=angle_deg, elevation_deg=elevation_deg)


class _Derivatives(NamedTuple):
    """What `evaluate` finds, for each trial."""

    misfit: Reals
    hessian: Reals
    information: Reals
    sums: Reals


def assessed(
    model: WaveModel,
    x: Complexes,
    mask: Mask | None,
    waves: Reals,
    problem: WaveProblem | None = None,
) -> Directions:
    """Describe the least-squares fit ``(n, K, 3)`` of ``(n, entries)`` measurements.

    A trial fails if one of its waves adds nothing, or if its mask leaves too few entries.
    """
    problem = model.pooled(x, mask) if problem is None else problem
    sources, steps = waves.shape[1], model.geometry.steps
    times = model.multiplicity  # which makes each sum over columns one over snapshots
    found = _Derivatives(*(times * each for each in _derivatives(model.geometry, problem, waves)))
    entries = times * (np.full(len(x), x.shape[1]) if mask is None else mask.sum(axis=1))
    total = times * energies(x)
    live = np.count_nonzero(problem.sqrt_weights, axis=2)
    sharing = times * (model.columns // live.shape[1])
    columns = np.count_nonzero(live >= sources, axis=1) * sharing
    repeats = entries - live.sum(axis=1) * sharing
    pooled = energies(problem.values) if model.readings.max() > 1 else total
    spare = model.spare(problem.sqrt_weights, sources)
    gain, precision = found.sums[:, GAIN], found.sums[:, PRECISION]
    failed = (spare <= 0) | ~(gain > NEGLIGIBLE * total[:, None]).all(axis=1)

    with np.errstate(all="ignore"):  # in the trials that failed
        residual = found.misfit + np.maximum(total - pooled, 0)
        noise = (residual / (repeats + spare / 2))[:, None]
        deviations = np.sqrt(noise / 2 * _variances(found, failed))
        # Noise adds its variance to each column's gain, which is known to 1 / sqrt(columns).
        power = np.maximum(gain - columns[:, None] * noise, gain / np.sqrt(columns)[:, None])
        power /= precision
        # The amplitudes of an unresolved pair cancel, so they share the power of their sum.
        outside = precision / entries[:, None]
        blur = PHASE_STEP * deviations.reshape(len(x), -1, sources).max(axis=1)
        unresolved = outside < np.minimum(_CLOSE, blur**2)
        rest = (pooled - found.misfit) / entries - power.sum(axis=1, where=~unresolved)
        shared = np.maximum(rest[:, None], gain / entries[:, None])
        shared /= unresolved.sum(axis=1, keepdims=True)
        power_db = 10 * np.log10(np.where(unresolved, np.minimum(power, shared), power))
        explained = np.clip(1 - residual / total, 0, 1)

    azimuth, elevation, frequency = model.directions(np.where(failed[:, None, None], np.nan, waves))
    return Directions.of(
        azimuth,
        elevation,
        stderr_deg=np.degrees(steps[AZIMUTH] * deviations[:, :sources]),
        power_db=power_db,
        frequency=_reported_frequency(model, frequency),
        explained=explained,
    )


def _reported_frequency(model: WaveModel, frequency: Reals) -> Reals:
    """The alias of a tone nearest zero, or the middle of its limits. NaN for any other signal."""
    if model.scene.signal != "tone":
        return np.full_like(frequency, np.nan)
    if times := lattice(model.geometry.coordinates[0, 3] / TURN):
        offset = frequency - np.mean(model.scene.frequencies or 0)
        return np.asarray(frequency - np.round(offset * times.step) / times.step)
    return frequency


def _variances(found: _Derivatives, failed: Mask) -> Reals:
    """The variance of each parameter, over half the noise's variance.

    The inverse information I^-1 is too small for weak signals, whose fitted amplitudes hold noise.
    The sandwich H^-1 I H^-1 corrects that, but is too small at a double pole. So the larger counts.
    """
    matrices = np.stack([found.information, found.hessian])
    matrices += np.tril(matrices, -1).mT
    identity = np.eye(matrices.shape[-1])
    matrices[:, failed] = identity
    # A parameter without information, as at endfire, gets a huge variance.
    diagonal = np.abs(np.diagonal(matrices, axis1=2, axis2=3))
    floor = NEGLIGIBLE * (diagonal + NEGLIGIBLE * diagonal.max(axis=2, keepdims=True)) + 1e-200
    plain, inverse = np.linalg.inv(matrices + floor[..., None] * identity)
    sandwich = ((inverse @ matrices[0]) * inverse).sum(axis=2)
    return np.asarray(np.maximum(np.abs(np.diagonal(plain, axis1=1, axis2=2)), sandwich))


def _derivatives(geometry: WaveGeometry, problem: WaveProblem, waves: Reals) -> _Derivatives:
    work = MisfitWork.of(geometry, waves.shape[1])
    shapes = (), work.hessian.shape, work.information.shape, work.sums.shape
    found = _Derivatives(*(np.zeros((len(waves), *shape)) for shape in shapes))
    _evaluate_all(geometry, problem, np.ascontiguousarray(waves), work, found)
    return found


@kernel(allocates=False)
def _evaluate_all(
    geometry: WaveGeometry,
    problem: WaveProblem,
    waves: Reals,
    work: MisfitWork,
    found: _Derivatives,
) -> None:
    for trial in range(len(waves)):
        values, sqrt_weights = problem.values[trial], problem.sqrt_weights[trial]
        own = MisfitWork(
            *work[:8], found.hessian[trial], found.information[trial], found.sums[trial]
        )
        found.misfit[trial] = evaluate(
            geometry, values, sqrt_weights, waves[trial], LEAST_RIDGE, own
        )[0]


def most_sources(scene: Scene) -> int:
    """The most waves that have fewer parameters than a measurement has independent numbers."""
    model, sources = model_of(scene), 0
    while model.spare(model.readings, sources + 1) > 0:
        sources += 1
    return sources


def identifiable(scene: Scene) -> str | None:
    """The need of every fit: enough entries, a grid of bounded size, and no alias of a tone."""
    if scene.is_paper:
        return None
    try:
        model = model_of(scene)
    except ValueError as no_table:
        return str(no_table)
    if scene.signal == "free" and model.rows == 1:
        return (
            "needs elements that are read at the same time if the signal is 'free'; for one "
            "switched receiver, the signal must be 'tone' or 'constant'"
        )
    if scene.signal == "tone" and np.ptp(scene.schedule.time) == 0:
        return "needs more than one sample time to fit a tone; for one, the signal is 'constant'"
    if model.spare(model.readings, scene.sources) <= 0:
        return sources_at_most(most_sources)(scene)
    try:
        grid_of(model)
    except ValueError as too_large:
        return str(too_large)
    return _tone_alias(replace(scene, sources=1)) if scene.signal == "tone" else None


def _check_masked_tones(scene: Scene, mask: Mask | None) -> None:
    """Refuse a mask that takes away the entries which tell frequency from angle."""
    if mask is None or scene.signal != "tone":
        return
    element, time = scene.schedule.element, scene.schedule.time
    for kept in {flags.tobytes(): flags for flags in mask}.values():
        left = replace(scene, schedule=Schedule(element[kept], time[kept]), sources=1)
        if reason := _tone_alias(left):
            raise ValueError(f"with the entries that the mask leaves, the fit {reason}")


@lru_cache(maxsize=16)
def _tone_alias(scene: Scene) -> str | None:
    """An objection, if some noise-free tone has a second fit at another frequency."""
    if _repeats_settle_frequency(scene.schedule, scene.frequencies):
        return None
    model, schedule = model_of(scene), scene.schedule
    fields = (
        np.unique(low + _PROBES * (high - low)) for low, high in (scene.sector, scene.elevations)
    )
    # Within limits, a tone near one of them has an alias if any tone has.
    low, high = scene.frequencies or (0, 0)
    ends = np.unique(low + _PROBES[[0, -1]] * (high - low))
    azimuth, elevation, frequency = (each.ravel() for each in np.meshgrid(*fields, ends))
    tones = scene.array.steering(azimuth, elevation)[:, schedule.element.ravel()]
    tones = tones * np.exp(1j * TURN * np.outer(frequency, schedule.time))
    problem = model.pooled(np.ascontiguousarray(tones))
    starts = best_additions(model, problem, np.empty((len(tones), 0, 3)), most=32, share=0.5)
    fits = descended(model.geometry, problem, starts[:, :, None])
    band = time_lattice(schedule.time.ravel(), scene.frequencies)[1]
    offsets = (fits.waves[:, :, 0, FREQUENCY] - frequency[:, None] + band / 2) % band - band / 2
    aliases = np.abs(offsets) > _ALIAS_STEPS * model.geometry.steps[FREQUENCY]
    aliases &= fits.misfit < _ALIAS_MISFIT * energies(problem.values)[:, None]
    if not aliases.any():
        return None
    probe, fit = np.argwhere(aliases)[np.abs(azimuth[aliases.nonzero()[0]]).argmin()]
    return (
        f"cannot separate frequency from angle on this schedule: a tone from "
        f"{azimuth[probe]:.1f} degrees gives the same samples as one from "
        f"{np.degrees(fits.waves[probe, fit, 0, 0]):.1f} degrees whose frequency differs by "
        f"{abs(offsets[probe, fit]):.3g}; read one element twice in quick succession, as a "
        "reference, limit the frequencies, or take out a known frequency and use the signal "
        "'constant'"
    )


def _repeats_settle_frequency(schedule: Schedule, limits: Interval | None) -> bool:
    """Whether the readings of single elements alone tell apart all that the sample times can."""
    time = schedule.time.ravel()
    _, first, element = np.unique(schedule.element.ravel(), return_index=True, return_inverse=True)
    repeats = lattice(time - time[first][element])
    band = time_lattice(time, limits)[1]
    return repeats is not None and repeats.size > 1 and repeats.step * band < 1.5
