"""What a fit of plane waves needs of a scene."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from evalframe.doa._fits.least_squares._beams import lattice, time_lattice
from evalframe.doa._fits.least_squares._descent import descended
from evalframe.doa._fits.least_squares._model import FREQUENCY, model_of
from evalframe.doa._fits.least_squares._scan import best_additions, grid_of
from evalframe.doa._needs import sources_at_most
from evalframe.model import Mask, Scene, Schedule

# Another tone is an alias if it leaves less than this share unexplained, which noise would hide,
# and its frequency differs by more than this many steps.
_ALIAS_MISFIT, _ALIAS_STEPS = 1e-3, 0.02
# The shares of the sector and of the elevations at which aliases are looked for.
_PROBES = np.array([0.02, 0.2, 0.4, 0.55, 0.8, 0.98])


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
    if not scene.array.is_ideal:
        return "needs an ideal array, and this one has a response of its own"
    model = model_of(scene)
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


def check_masked_tones(scene: Scene, mask: Mask | None) -> None:
    """A mask can take away the very entries that tell frequency from angle."""
    if mask is None or scene.signal != "tone":
        return
    element, time = scene.schedule.element, scene.schedule.time
    for kept in {flags.tobytes(): flags for flags in mask}.values():
        left = replace(scene, schedule=Schedule(element[kept], time[kept]), sources=1)
        if reason := _tone_alias(left):
            raise ValueError(f"with the entries that the mask leaves, the fit {reason}")


@lru_cache(maxsize=16)
def _tone_alias(scene: Scene) -> str | None:
    """Fits noise-free tones, and looks for a second fit at another frequency."""
    if _repeats_settle_frequency(scene.schedule):
        return None
    model, schedule = model_of(scene), scene.schedule
    fields = (
        np.unique(low + _PROBES * (high - low)) for low, high in (scene.sector, scene.elevations)
    )
    azimuth, elevation = (each.ravel() for each in np.meshgrid(*fields))
    tones = scene.array.steering(azimuth, elevation)[:, schedule.element.ravel()]
    problem = model.pooled(np.ascontiguousarray(tones))
    starts = best_additions(model, problem, np.empty((len(tones), 0, 3)), most=32, share=0.5)
    fits = descended(model.manifold, problem, starts[:, :, None])
    band = time_lattice(schedule.time.ravel())[1]
    offsets = (fits.waves[:, :, 0, FREQUENCY] + band / 2) % band - band / 2
    aliases = np.abs(offsets) > _ALIAS_STEPS * model.manifold.steps[FREQUENCY]
    aliases &= fits.misfit < _ALIAS_MISFIT * tones.shape[1]
    if not aliases.any():
        return None
    probe, fit = np.argwhere(aliases)[np.abs(azimuth[aliases.nonzero()[0]]).argmin()]
    return (
        f"cannot separate frequency from angle on this schedule: a tone from "
        f"{azimuth[probe]:.1f} degrees gives the same samples as one from "
        f"{np.degrees(fits.waves[probe, fit, 0, 0]):.1f} degrees whose frequency differs by "
        f"{abs(offsets[probe, fit]):.3g}; read one element twice in quick succession, as a "
        "reference, or take out a known frequency and use the signal 'constant'"
    )


def _repeats_settle_frequency(schedule: Schedule) -> bool:
    """Whether the readings of single elements alone tell apart all that the sample times can."""
    time = schedule.time.ravel()
    _, first, element = np.unique(schedule.element.ravel(), return_index=True, return_inverse=True)
    repeats = lattice(time - time[first][element])
    return repeats is not None and repeats.size > 1 and repeats.step * time_lattice(time)[1] < 1.5
