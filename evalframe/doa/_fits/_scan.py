"""Where on a grid one more wave would lower the misfit most, with the others held in place.

A wave a gains |a^H r|^2 / |a - Q Q^H a|^2, where r is the residual and Q spans the others. See
Ziskind and Wax, IEEE Trans. ASSP 36, 1988. Both terms are powers of a beamformer, which is
evaluated over the whole grid by a table of steering vectors or by FFTs.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Complexes, Indices, Reals
from evalframe._jit import kernel
from evalframe.doa._fits._descent import projected
from evalframe.doa._fits._problem import LONGEST_STEP, PHASE_STEP, WaveModel, WaveProblem, patterns
from evalframe.model import TURN, Interval, tangent_vectors, unit_vectors

# Closer than this to the span of the others, a wave's gain is lost in the rounding of the grid.
_LEAST_OUTSIDE = 0.02
# Sidelobes of two waves can add up to a peak as high as a wave's own from this share of its power.
_HIGH_SIDELOBE = 0.25
# Trials are scanned in runs of about this many numbers, which stay in the processor's cache.
_RUN = 1 << 17
_FEWEST_ANGLES, _MOST_DIRECTIONS = 4, 1 << 22
# Single precision is twice as fast, and is enough to choose where a descent starts.
Powers: TypeAlias = NDArray[np.float32]
# From vectors (n, V, L) to the sum over V of |a^H vector|^2 for each wave a, as (n, waves).
Beamformer: TypeAlias = Callable[[Complexes], Powers]

# A larger table leaves the processor's cache, and an FFT is tried instead.
_SMALL_TABLE = 1 << 17
_BLOCK, _LANES = 4, 8  # rows that are summed in registers, and numbers in one of those
# These keep a search within about a gigabyte.
_LARGEST_TABLE, _LARGEST_GRID, _LARGEST_SPECTRA = 1 << 26, 1 << 26, 1 << 24
_LARGEST_PATTERNS = 1 << 24
# Values count as on a lattice to within this share of its step, which divides their least gap
# into at most so many parts.
_ON_LATTICE, _MOST_PARTS = 1e-3, 64
# Sample times on no lattice are rounded to this share of the least gap, for the FFT alone. Gaps
# under the second share of the median gap are taken as chance.
_TIME_ROUNDING, _LEAST_GAP = 1 / 8, 1 / 16


@dataclass(frozen=True)
class WaveGrid:
    """Every combination of these frequencies, elevations and azimuths, the last running fastest."""

    axes: tuple[Reals, Reals, Reals]
    beamformer: Beamformer
    squared_patterns: Powers | None  # (bins * M, directions), unless the array is ideal

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@lru_cache(maxsize=4)
def grid_of(model: WaveModel) -> WaveGrid:
    azimuths, elevations = _grid_angles(model)
    _check_size(len(azimuths) * len(elevations), _MOST_DIRECTIONS, "directions")
    azimuth, elevation = np.reshape(
        np.meshgrid(np.degrees(azimuths), np.degrees(elevations)), (2, -1)
    )
    scene, units = model.scene, unit_vectors(azimuth, elevation)
    gains = squares = None
    if not scene.array.is_ideal:
        channels = len(scene.bin_arrays) * len(scene.array)
        _check_size(len(units) * channels, _LARGEST_PATTERNS, "pairs of a direction and an element")
        gains = patterns(scene.bin_arrays, azimuth, elevation).reshape(-1, channels).T
        squares = (np.abs(gains) ** 2).astype(np.float32)
    points, channel = model.geometry.coordinates, _channels(model)
    if scene.signal == "tone":
        beamformer, frequencies = _tone_beamformer(
            points[0], channel[0], units, gains, scene.frequencies
        )
    else:
        beamformer = direction_beamformer(points[:, :3], units, channel, gains)
        frequencies = np.zeros(1)
    return WaveGrid((frequencies, elevations, azimuths), beamformer, squares)


def _channels(model: WaveModel) -> Indices:
    """For each of the ``(T, L)`` slots, its bin times M plus its element."""
    bins, size = len(model.scene.bin_arrays), len(model.scene.array)
    return model.in_slots(np.arange(bins * size).reshape(bins, size))


def _grid_angles(model: WaveModel) -> tuple[Reals, Reals]:
    """Azimuths and elevations in radians, spaced by how fast they turn the elements' phases."""
    scene, points = model.scene, model.geometry.coordinates[:, :3]
    moments = np.einsum("til,tjl->ij", points, points) / np.count_nonzero(model.readings)
    fine = np.linspace(*scene.sector, 181), np.linspace(*scene.elevations, 61)
    azimuth, elevation = np.meshgrid(*fine, indexing="ij")
    tangents = np.moveaxis(tangent_vectors(azimuth, elevation), 2, 0)
    rates = np.array([np.einsum("aei,ij,aej->ae", each, moments, each) for each in tangents])
    rates += model.geometry.table.rates[:, None, None] ** 2
    azimuths = _spaced(np.radians(fine[0]), rates[0].max(axis=1))
    if not scene.searches_elevation:
        return azimuths, np.radians(scene.elevations[:1])
    return azimuths, _spaced(np.radians(fine[1]), rates[1].max(axis=0))


def _spaced(angles: Reals, squared_rates: Reals) -> Reals:
    """The middles of intervals across which the phases turn by at most one step."""
    rates = np.sqrt(np.maximum(squared_rates, (PHASE_STEP / LONGEST_STEP) ** 2))
    turned = np.append(0, np.cumsum(np.diff(angles) * (rates[1:] + rates[:-1]) / 2))
    count = max(_FEWEST_ANGLES, math.ceil(turned[-1] / PHASE_STEP))
    _check_size(count, _MOST_DIRECTIONS, "directions")
    return np.asarray(np.interp((np.arange(count) + 0.5) * turned[-1] / count, turned, angles))


def best_additions(
    model: WaveModel, problem: WaveProblem, waves: Reals, most: int, share: float
) -> Reals:
    """Waves ``(n, most, 3)`` at the highest peaks of the gain; NaN under ``share`` of the first."""
    grid = grid_of(model)
    peaks = np.full((len(waves), most), -1)
    run = max(1, _RUN // max(grid.size, model.columns * model.rows))
    for start in range(0, len(waves), run):
        part = slice(start, start + run)
        gains = _gains(
            model, WaveProblem(problem.values[part], problem.sqrt_weights[part]), waves[part]
        )
        _find_peaks(gains.reshape(-1, *grid.shape), share, peaks[part])
    places = np.unravel_index(np.maximum(peaks, 0), grid.shape)
    found = np.stack([axis[at] for axis, at in zip(grid.axes, places, strict=True)][::-1], axis=-1)
    found[peaks < 0] = np.nan
    return found


@lru_cache(maxsize=4)
def has_high_sidelobes(model: WaveModel) -> bool:
    """Whether a wave from the middle of the field has a second peak that rivals its own."""
    scene, sqrt_weights = model.scene, np.sqrt(model.readings)[None]
    middle = scene.bin_steering(np.mean(scene.sector), np.mean(scene.elevations))
    tone = np.exp(1j * np.mean(scene.frequencies or 0) * model.geometry.coordinates[:, 3])
    wave = WaveProblem(sqrt_weights * model.in_slots(middle) * tone, sqrt_weights)
    peaks = best_additions(model, wave, np.empty((1, 0, 3)), most=2, share=_HIGH_SIDELOBE)
    return bool(np.isfinite(peaks).all())


def _gains(model: WaveModel, problem: WaveProblem, waves: Reals) -> Powers:
    """The gains on the grid. If columns differ, a ratio of sums stands in for a sum of ratios."""
    grid = grid_of(model)
    residuals, bases = projected(model.geometry, problem, waves)
    sqrt_weights = problem.sqrt_weights / np.linalg.norm(
        problem.sqrt_weights, axis=(1, 2), keepdims=True
    )

    def beams(vectors: Complexes) -> Powers:
        weighted = vectors.reshape(len(waves), -1, *sqrt_weights.shape[1:]) * sqrt_weights[:, None]
        found = grid.beamformer(weighted.reshape(len(waves), -1, model.rows))
        return found if energy is None else found / energy

    energy = _wave_energies(model, sqrt_weights)
    gains = beams(residuals)
    if waves.shape[1]:
        gains /= np.maximum(1 - beams(bases), _LEAST_OUTSIDE)
    return gains


def _wave_energies(model: WaveModel, sqrt_weights: Reals) -> Powers | None:
    """The weighted energy of each wave of the grid, or None if that is the same for all."""
    grid = grid_of(model)
    if grid.squared_patterns is None:
        return None
    channel, count = _channels(model).ravel(), len(sqrt_weights)
    weights = np.zeros((len(grid.squared_patterns), count))
    np.add.at(weights, channel, (sqrt_weights**2).reshape(count, -1, len(channel)).sum(axis=1).T)
    # Not a matrix product, whose rounding would depend on the number of trials.
    found = np.einsum("cn,cg->ng", weights.astype(np.float32), grid.squared_patterns)
    return np.tile(np.maximum(found, np.finfo(np.float32).eps), grid.shape[0])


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
    """Whether no neighbour is higher. Of equal neighbours, only the first is a peak."""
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


class FftLattice(NamedTuple):
    """Values as whole numbers of a step, and the length of an FFT that samples them finely."""

    step: float
    places: Indices
    size: int


def lattice(values: Reals) -> FftLattice | None:
    """The coarsest lattice that holds these values, if there is one."""
    offsets = values - values.min()
    gaps = np.diff(np.unique(offsets))
    gaps = gaps[gaps > 1e-9 * offsets.max()]
    if not gaps.size:
        return FftLattice(1.0, np.zeros(len(values), np.intp), 1)
    for parts in range(1, _MOST_PARTS + 1):
        step = offsets.max() / round(offsets.max() * parts / gaps.min())
        if np.abs(offsets / step - np.round(offsets / step)).max() < _ON_LATTICE:
            return _rounded(offsets, float(step))
    return None


def _rounded(offsets: Reals, step: float) -> FftLattice:
    from scipy.fft import next_fast_len

    places = np.round(offsets / step).astype(np.intp)
    least = max(math.ceil(TURN * places.std() / PHASE_STEP), places.max() + 1)
    return FftLattice(step, places, next_fast_len(int(least)))


def _check_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise ValueError(
            f"would have to search {size:,} {what}, and the limit is {limit:,}; narrow the sector "
            "or the elevations, or cut a long measurement into packets"
        )


def direction_beamformer(
    points: Reals, units: Reals, channel: Indices | None = None, gains: Complexes | None = None
) -> Beamformer:
    """For ``(T, 3, L)`` coordinates and ``(G, 3)`` directions. Vector v has the points v mod T.

    Unless the array is ideal, point ``[t, l]`` has the G patterns ``gains[channel[t, l]]``.
    """
    entries = points[:, 0].size * len(units)
    if gains is None and len(points) == 1 and entries > _SMALL_TABLE:
        axes = [found for values in points[0] / TURN if (found := lattice(values))]
        if len(axes) == 3 and math.prod(axis.size for axis in axes) < entries / 16:
            return _by_fft(axes, units)
    _check_size(entries, _LARGEST_TABLE, "pairs of a direction and an element")

    def waves(layout: int, row: int) -> Complexes:
        ideal = np.exp(1j * (units * points[layout, :, row]).sum(axis=1))
        return np.asarray(
            ideal if gains is None or channel is None else ideal * gains[channel[layout, row]]
        )

    return _by_table(waves, len(points), points.shape[2], len(units))


def _by_table(
    waves: Callable[[int, int], Complexes], layouts: int, rows: int, directions: int
) -> Beamformer:
    """A beamformer by a table, which is padded with zeros to whole blocks and registers."""
    blocks, width = math.ceil(rows / _BLOCK), math.ceil(directions / _LANES) * _LANES
    table = np.zeros((layouts, blocks * _BLOCK, 2, width), np.float32)
    for layout, row in np.ndindex(layouts, rows):
        wave = waves(layout, row)
        table[layout, row, :, :directions] = wave.real, wave.imag
    table = table.reshape(layouts, blocks, 2 * _BLOCK, width)

    def powers(vectors: Complexes) -> Powers:
        padded = np.zeros((*vectors.shape[:2], blocks * _BLOCK), np.complex64)
        padded[..., :rows] = vectors
        found = np.zeros((len(vectors), width), np.float32)
        _add_powers(padded, table, np.zeros((2, width), np.float32), found)
        return np.ascontiguousarray(found[:, :directions])

    return powers


def _by_fft(axes: list[FftLattice], units: Reals) -> Beamformer:
    """A beamformer for elements on a lattice. Each direction takes the nearest bin of an FFT."""
    shape = [axis.size for axis in axes]
    places = np.ravel_multi_index([axis.places for axis in axes], shape)
    nearest = np.round(units * [axis.step * axis.size for axis in axes]).astype(np.intp)
    bins = np.ravel_multi_index(tuple(nearest.T), shape, mode="wrap")

    def powers(vectors: Complexes) -> Powers:
        from scipy.fft import fftn

        found = np.zeros((len(vectors), len(units)), np.float32)
        for trial, v in np.ndindex(vectors.shape[:2]):
            aperture = np.zeros(math.prod(shape), np.complex64)
            np.add.at(aperture, places, vectors[trial, v].astype(np.complex64))
            beams = fftn(aperture.reshape(shape).squeeze(), overwrite_x=True).ravel()[bins]
            found[trial] += beams.real**2 + beams.imag**2
        return found

    return powers


def time_lattice(times: Reals, limits: Interval | None) -> tuple[FftLattice, float]:
    """A lattice for the FFT, and the width of the band of frequencies that the times tell apart.

    Times on no lattice have no exact aliases, so their band is at least as wide as any limits.
    """
    if exact := lattice(times):
        return exact, 1 / exact.step
    gaps = np.diff(np.unique(times))
    gap = max(gaps.min(), _LEAST_GAP * np.median(gaps))
    if limits:
        gap = min(gap, 1 / (limits[1] - limits[0]))
    return _rounded(times - times.min(), _TIME_ROUNDING * gap), 1 / gap


def _tone_beamformer(
    coordinates: Reals,
    element: Indices,
    units: Reals,
    gains: Complexes | None,
    limits: Interval | None,
) -> tuple[Beamformer, Reals]:
    """For ``(4, L)`` coordinates: all directions at each frequency, and those frequencies."""
    times, band = time_lattice(coordinates[3] / TURN, limits)
    read, first, element = np.unique(element, return_index=True, return_inverse=True)
    positions = coordinates[:3, first]
    spatial = direction_beamformer(positions[None], units, read[None], gains)
    count, centre = round(times.size * times.step * band), np.mean(limits or 0)
    if limits:
        count = min(count, 1 + 2 * round(times.size * times.step * (limits[1] - centre)))
    to_centre = np.exp(-1j * centre * coordinates[3])
    _check_size(count * len(units), _LARGEST_GRID, "pairs of a direction and a frequency")
    _check_size(times.size * positions.shape[1], _LARGEST_SPECTRA, "frequencies of all elements")
    bins = np.arange(count) - count // 2

    def powers(vectors: Complexes) -> Powers:
        series = np.zeros((*vectors.shape[:2], positions.shape[1], times.size), np.complex128)
        np.add.at(series.T, (times.places, element), (vectors * to_centre).T)
        spectra = np.moveaxis(np.fft.fft(series)[..., bins], 3, 1)
        found = spatial(spectra.reshape(-1, *spectra.shape[2:]))
        return found.reshape(len(vectors), -1)

    return powers, centre + bins / (times.size * times.step)


@kernel(fastmath=True, allocates=False)
def _add_powers(
    vectors: NDArray[np.complex64], table: Powers, beam: Powers, powers: Powers
) -> None:
    for trial in range(len(vectors)):
        for v in range(vectors.shape[1]):
            for block in range(table.shape[1]):
                values, steering = vectors[trial, v, _BLOCK * block :], table[v % len(table), block]
                for g in range(beam.shape[1]):
                    real, imag = beam[0, g], beam[1, g]
                    for row in range(_BLOCK):
                        cosine, sine = steering[2 * row, g], steering[2 * row + 1, g]
                        real += values[row].real * cosine + values[row].imag * sine
                        imag += values[row].imag * cosine - values[row].real * sine
                    beam[0, g], beam[1, g] = real, imag
            for g in range(beam.shape[1]):
                powers[trial, g] += beam[0, g] * beam[0, g] + beam[1, g] * beam[1, g]
                beam[0, g] = beam[1, g] = 0
