"""Where on a grid one more wave would lower the misfit most, with the others held in place.

A wave a gains |a^H r|^2 / |a - Q Q^H a|^2, where r is the residual and Q spans the others. See
Ziskind and Wax, IEEE Trans. ASSP 36, 1988.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from evalframe._base import Reals
from evalframe._jit import kernel
from evalframe.doa._fits.least_squares._beams import (
    Beamformer,
    Powers,
    check_size,
    direction_beamformer,
    tone_beamformer,
)
from evalframe.doa._fits.least_squares._model import (
    LONGEST_STEP,
    PHASE_STEP,
    Indices,
    Model,
    Problem,
)
from evalframe.doa._fits.least_squares._projection import projected
from evalframe.model import unit_vectors

# Closer than this to the span of the others, a wave's gain is lost in the rounding of the grid.
_LEAST_OUTSIDE = 0.02
# Sidelobes of two waves can add up to a peak as high as a wave's own from this share of its power.
_HIGH_SIDELOBE = 0.25
# Trials are scanned in runs of about this many numbers, which stay in the processor's cache.
_RUN = 1 << 17
_FEWEST_ANGLES, _MOST_DIRECTIONS = 4, 1 << 22


@dataclass(frozen=True)
class Grid:
    """Every combination of these frequencies, elevations and azimuths, the last running fastest."""

    axes: tuple[Reals, Reals, Reals]
    beamformer: Beamformer

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@lru_cache(maxsize=4)
def grid_of(model: Model) -> Grid:
    azimuths, elevations = grid_angles(model)
    check_size(len(azimuths) * len(elevations), _MOST_DIRECTIONS, "directions")
    units = unit_vectors(*np.meshgrid(np.degrees(azimuths), np.degrees(elevations))).reshape(-1, 3)
    coordinates = model.manifold.coordinates
    if model.scene.signal == "tone":
        beamformer, frequencies = tone_beamformer(coordinates[0], units)
    else:
        beamformer, frequencies = direction_beamformer(coordinates[:, :3], units), np.zeros(1)
    return Grid((frequencies, elevations, azimuths), beamformer)


def grid_angles(model: Model) -> tuple[Reals, Reals]:
    """Azimuths and elevations in radians, spaced by how fast they turn the elements' phases."""
    scene, points = model.scene, model.manifold.coordinates[:, :3]
    moments = np.einsum("til,tjl->ij", points, points) / np.count_nonzero(model.readings)
    fine = np.linspace(*scene.sector, 181), np.linspace(*scene.elevations, 61)
    azimuth, elevation = np.meshgrid(*fine, indexing="ij")
    around = unit_vectors(azimuth + 90) * np.cos(np.radians(elevation))[..., None]
    up = unit_vectors(azimuth, elevation + 90)
    rates = [np.einsum("aei,ij,aej->ae", way, moments, way) for way in (around, up)]
    azimuths = _spaced(np.radians(fine[0]), rates[0].max(axis=1))
    if not scene.searches_elevation:
        return azimuths, np.radians(scene.elevations[:1])
    return azimuths, _spaced(np.radians(fine[1]), rates[1].max(axis=0))


def _spaced(angles: Reals, squared_rates: Reals) -> Reals:
    """The middles of cells across which the phases turn by at most one step."""
    rates = np.sqrt(np.maximum(squared_rates, (PHASE_STEP / LONGEST_STEP) ** 2))
    turned = np.append(0, np.cumsum(np.diff(angles) * (rates[1:] + rates[:-1]) / 2))
    count = max(_FEWEST_ANGLES, math.ceil(turned[-1] / PHASE_STEP))
    check_size(count, _MOST_DIRECTIONS, "directions")
    return np.asarray(np.interp((np.arange(count) + 0.5) * turned[-1] / count, turned, angles))


def best_additions(model: Model, problem: Problem, waves: Reals, most: int, share: float) -> Reals:
    """Waves ``(n, most, 3)`` at the highest peaks of the gain; NaN under ``share`` of the first."""
    grid = grid_of(model)
    peaks = np.full((len(waves), most), -1)
    run = max(1, _RUN // max(grid.size, model.columns * model.rows))
    for start in range(0, len(waves), run):
        part = slice(start, start + run)
        gains = _gains(model, Problem(problem.values[part], problem.roots[part]), waves[part])
        _find_peaks(gains.reshape(-1, *grid.shape), share, peaks[part])
    places = np.unravel_index(np.maximum(peaks, 0), grid.shape)
    found = np.stack([axis[at] for axis, at in zip(grid.axes, places, strict=True)][::-1], axis=-1)
    found[peaks < 0] = np.nan
    return found


@lru_cache(maxsize=4)
def has_high_sidelobes(model: Model) -> bool:
    """Whether a wave from the middle of the field has a second peak that rivals its own."""
    middle = unit_vectors(np.mean(model.scene.sector), np.mean(model.scene.elevations))
    roots = np.sqrt(model.readings)[None]
    wave = Problem(roots * np.exp(1j * middle @ model.manifold.coordinates[:, :3]), roots)
    peaks = best_additions(model, wave, np.empty((1, 0, 3)), most=2, share=_HIGH_SIDELOBE)
    return bool(np.isfinite(peaks).all())


def _gains(model: Model, problem: Problem, waves: Reals) -> Powers:
    """Where columns differ in their weights, the ratio of sums stands in for the sum of ratios."""
    beamformer = grid_of(model).beamformer
    residuals, bases = projected(model.manifold, problem, waves)
    roots = problem.roots / np.linalg.norm(problem.roots, axis=(1, 2), keepdims=True)
    gains = beamformer(residuals * roots)
    if waves.shape[1]:
        inside = beamformer((bases * roots[:, None]).reshape(len(waves), -1, model.rows))
        gains /= np.maximum(1 - inside, _LEAST_OUTSIDE)
    return gains


@kernel(allocates=False)
def _find_peaks(gains: Powers, share: float, peaks: Indices) -> None:
    """List each trial's local maxima, highest first, as flat indices."""
    for trial in range(len(gains)):
        cube, listed = gains[trial], peaks[trial]
        flat, highest = cube.flat, 0.0
        for place in range(cube.size):
            highest = max(highest, flat[place])
        level, count = share * highest, 0
        for place in range(cube.size):
            if flat[place] >= level and _is_peak(cube, place):
                count = min(count + 1, len(listed))
                rank = count - 1
                while rank > 0 and flat[listed[rank - 1]] < flat[place]:
                    listed[rank] = listed[rank - 1]
                    rank -= 1
                listed[rank] = place
                if count == len(listed):
                    level = flat[listed[-1]]


@kernel(allocates=False)
def _is_peak(cube: Powers, place: int) -> bool:
    """Of equal neighbours, the first counts."""
    planes, rows, columns = cube.shape
    line, column = divmod(place, columns)
    plane, row = divmod(line, rows)
    height = cube[plane, row, column]
    for i in range(max(plane - 1, 0), min(plane + 2, planes)):
        for j in range(max(row - 1, 0), min(row + 2, rows)):
            for k in range(max(column - 1, 0), min(column + 2, columns)):
                earlier = (i * rows + j) * columns + k < place
                if cube[i, j, k] > height or (earlier and cube[i, j, k] == height):
                    return False
    return True
