"""The K highest peaks of a pseudospectrum, on any array and off the grid.

A grid shows where peaks are. Each is then climbed from both sides, which also separates two that
share a cell, until the grid's remaining maxima are too low to matter.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from evalframe._base import Complexes, Reals
from evalframe._jit import kernel
from evalframe.doa._subspace._ascent import DERIVATIVES, Field, ascend
from evalframe.doa._subspace._pseudospectrum import Grid, PseudoSpectrum
from evalframe.model import TURN, Array, Directions, Interval, Scene

# Grid points to a beamwidth, without and with elevation.
_OVERSAMPLING = {False: 8, True: 4}
_WIDEST_CELL_DEG = 6.0  # for an array far smaller than a wavelength
MOST_GRID_POINTS = 2**22
_RUN_POINTS = 2**18
# Ascents start this many cells to each side of a maximum, outside any pair that it hides.
_START_CELLS = 1.5
# Steering vectors this alike belong to one direction, or to aliases.
_SAME = 1 - 1e-8
# A maximum on the field's edge, this alike to a higher peak, is that peak's flank or its alias's.
_FLANK = 0.5
_AZ, _EL, _HEIGHT, _ON_EDGE = range(4)


class _Search(NamedTuple):
    field: Field
    azimuths: Reals
    elevations: Reals
    wavenumbers: Reals  # 2 pi times the positions
    witness: Reals  # the same, of the array that decides whether two peaks are one
    margin: float  # how far a peak can rise above the grid, as a share of the form's range


def peak_directions(spectrum: PseudoSpectrum, scene: Scene) -> Directions:
    return Directions.of(*highest_peaks(spectrum, scene, scene.sources, spectrum.array))


def highest_peaks(
    spectrum: PseudoSpectrum, scene: Scene, count: int, witness: Array
) -> tuple[Reals, Reals]:
    """Azimuths and elevations ``(n, count)`` in degrees, highest first, and NaN past the last.

    Of peaks that ``witness`` cannot tell apart, that nearest to +y is kept.
    """
    grid, search = _plan(spectrum.array, witness, scene.sector, scene.elevations)
    vectors = np.ascontiguousarray(spectrum.vectors)
    peaks = np.empty((len(vectors), count + 1, 4))
    work = np.zeros((DERIVATIVES, len(spectrum.array) + 1), np.complex128), np.empty(DERIVATIVES)
    points = len(grid.angles_deg) * len(grid.elevations_deg)
    run, maxima = max(1, _RUN_POINTS // points), np.empty((points, 3))
    for start in range(0, len(vectors), run):
        part = slice(start, start + run)
        values = spectrum.form(grid, part)
        _find_all(vectors[part], spectrum.sign, values, search, maxima, work, peaks[part])
    found = np.where(peaks[:, :count, _HEIGHT, None] > -np.inf, peaks[:, :count], np.nan)
    azimuth, elevation = np.degrees(found[..., _AZ]), np.degrees(found[..., _EL])
    if scene.full_circle:
        azimuth = scene.sector[0] + (azimuth - scene.sector[0]) % 360
    return _snapped(azimuth, scene.sector), _snapped(elevation, scene.elevations)


def grid_cell_deg(array: Array, searches_elevation: bool) -> float:
    aperture = float(np.linalg.norm(np.ptp(array.positions, axis=0)))
    return min(_WIDEST_CELL_DEG, math.degrees(1 / (_OVERSAMPLING[searches_elevation] * aperture)))


def _snapped(degrees: Reals, edges: Interval) -> Reals:
    """An edge is returned as it was given, not as it comes back from radians."""
    for edge in edges:
        degrees = np.where(np.abs(degrees - edge) < 1e-12, edge, degrees)
    return degrees + 0.0


@lru_cache(maxsize=16)
def _plan(
    array: Array, witness: Array, sector: Interval, elevations: Interval
) -> tuple[Grid, _Search]:
    joint = elevations[0] < elevations[1]
    cell = grid_cell_deg(array, joint)
    counts = [max(1, math.ceil((high - low) / cell)) for low, high in (sector, elevations)]
    if math.prod(counts) > MOST_GRID_POINTS:
        raise ValueError(
            f"this array needs a grid of {math.prod(counts):,} directions, over the limit of "
            f"{MOST_GRID_POINTS:,}; narrow the sector, and give positions in wavelengths"
        )
    axes = [
        low + (high - low) * (np.arange(count) + 0.5) / count
        for (low, high), count in zip((sector, elevations), counts, strict=True)
    ]
    edges = (-math.inf, math.inf) if sector[1] - sector[0] >= 360 else sector
    field = Field(*map(math.radians, (*edges, *elevations, cell)))
    # Bernstein's inequality, half a cell's diagonal from a sample.
    margin = (1 + joint) * (math.pi / _OVERSAMPLING[joint]) ** 2 / 4
    own, other = (TURN * (a.positions - a.positions.mean(axis=0)) for a in (array, witness))
    search = _Search(field, np.radians(axes[0]), np.radians(axes[1]), own, other, margin)
    return Grid(tuple(axes[0]), tuple(axes[1])), search


@kernel(allocates=False)
def _is_shoulder(values: Reals, j: int) -> bool:
    """Whether the slope after sample j comes so near zero that a shallow peak may hide there."""
    if not 0 < j < len(values) - 2:
        return False
    before, slope = values[j] - values[j - 1], values[j + 1] - values[j]
    after = values[j + 2] - values[j + 1]
    monotonic = before * slope > 0 and after * slope > 0
    return bool(monotonic and abs(slope) <= min(abs(before), abs(after), abs(before + after) / 4))


@kernel(allocates=False)
def _list_maxima(values: Reals, search: _Search, maxima: Reals) -> int:
    """Fill rows of azimuth, elevation and height, and return how many. Of ties, the first."""
    rows, columns = values.shape
    wraps, count = search.field.az_high == math.inf, 0
    for i in range(rows):
        for j in range(columns):
            height = values[i, j]
            before = j - 1 if j or wraps else j
            after = j + 1 if j + 1 < columns else (0 if wraps else j)
            highest = height >= values[i, after] and (before == j or height > values[i, before])
            if highest and i > 0:
                highest = height > max(
                    values[i - 1, before], values[i - 1, j], values[i - 1, after]
                )
            if highest and i + 1 < rows:
                highest = height >= max(
                    values[i + 1, before], values[i + 1, j], values[i + 1, after]
                )
            if highest or (rows == 1 and _is_shoulder(values[i], j)):
                maxima[count, _AZ], maxima[count, _EL] = search.azimuths[j], search.elevations[i]
                maxima[count, _HEIGHT] = height
                count += 1
    return count


@kernel(allocates=False)
def _likeness(wavenumbers: Reals, first: Reals, second: Reals) -> float:
    """|a1^H a2| / M."""
    if abs(first[_AZ] - second[_AZ]) + abs(first[_EL] - second[_EL]) < 1e-9:
        return 1.0
    level, other_level = math.cos(first[_EL]), math.cos(second[_EL])
    x = level * math.sin(first[_AZ]) - other_level * math.sin(second[_AZ])
    y = level * math.cos(first[_AZ]) - other_level * math.cos(second[_AZ])
    z = math.sin(first[_EL]) - math.sin(second[_EL])
    re = im = 0.0
    for p in wavenumbers:
        phase = p[0] * x + p[1] * y + p[2] * z
        re, im = re + math.cos(phase), im + math.sin(phase)
    return math.sqrt(re * re + im * im) / len(wavenumbers)


@kernel(allocates=False)
def _frontness(peak: Reals) -> float:
    """Greater towards +y, and of two mirror images for the upper one."""
    return math.cos(peak[_AZ]) * math.cos(peak[_EL]) + 1e-3 * math.sin(peak[_EL])


@kernel(allocates=False)
def _insert_last(peaks: Reals, witness: Reals) -> None:
    """Sort the last row into the others, which descend in height, unless it is one of them."""
    new = peaks[-1]
    for old in peaks[:-1]:
        if old[_HEIGHT] == -math.inf or new[_HEIGHT] == -math.inf:
            break
        likeness = _likeness(witness, old, new)
        lower = new if new[_HEIGHT] <= old[_HEIGHT] else old
        if likeness > _SAME:
            lower = new if _frontness(new) <= _frontness(old) else old
        if likeness > _SAME or (lower[_ON_EDGE] and likeness > _FLANK):
            lower[_HEIGHT] = -math.inf
    for last in range(1, len(peaks)):
        for i in range(last, 0, -1):
            if peaks[i, _HEIGHT] > peaks[i - 1, _HEIGHT]:
                for j in range(peaks.shape[1]):
                    peaks[i, j], peaks[i - 1, j] = peaks[i - 1, j], peaks[i, j]


@kernel(allocates=False)
def _start(centre: float, side: int, low: float, high: float, cell: float) -> float:
    inset = min(cell, high - low) / 4
    return min(max(centre + side * _START_CELLS * cell, low + inset), high - inset)


@kernel(allocates=False)
def _find_all(
    vectors: Complexes,
    sign: float,
    values: Reals,
    search: _Search,
    maxima: Reals,
    work: tuple[Complexes, Reals],
    found: Reals,
) -> None:
    az_low, az_high, el_low, el_high, cell = field = search.field
    for index in range(len(vectors)):
        peaks = found[index]
        for peak in peaks:
            peak[_HEIGHT] = -math.inf
        count = _list_maxima(values[index], search, maxima)
        least, most = math.inf, -math.inf
        for height in values[index].flat:
            least, most = min(least, height), max(most, height)
        for _ in range(count):
            top = maxima[0]
            for other in maxima[:count]:
                top = other if other[_HEIGHT] > top[_HEIGHT] else top
            if top[_HEIGHT] + search.margin * (most - least) < peaks[-2, _HEIGHT]:
                break
            top[_HEIGHT] = -math.inf
            for turn in range(4 if el_low < el_high else 2):
                side = 2 * (turn % 2) - 1
                start = (
                    _start(top[_AZ], side * (turn < 2), az_low, az_high, cell),
                    _start(top[_EL], side * (turn >= 2), el_low, el_high, cell),
                )
                az, el, height = ascend(
                    search.wavenumbers, vectors[index], sign, field, start, work[0], work[1]
                )
                inside = az_low < az < az_high and (el_low < el < el_high or el_low == el_high)
                peaks[-1, _AZ], peaks[-1, _EL], peaks[-1, _HEIGHT] = az, el, height
                peaks[-1, _ON_EDGE] = not inside
                _insert_last(peaks, search.witness)
