"""The highest peaks of a quadratic form of an ideal array's response, in compiled code.

Each maximum of the grid is climbed by Newton's method from both sides, which also separates two
peaks that share a cell, until the remaining maxima are too low to matter. Angles are radians.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from evalframe._base import Complexes, Reals
from evalframe._jit import kernel
from evalframe.doa._subspace._spectra import (
    POINTS_PER_BEAMWIDTH,
    Grid,
    QuadraticForm,
    grid_step_deg,
)
from evalframe.model import TURN, Array, Scene

# Ascents start this many cells to each side of a maximum, outside any pair that it hides.
_START_CELLS = 1.5
# Steering vectors this alike belong to one direction, or to aliases.
SAME = 1 - 1e-8
# A maximum on the field's edge, this alike to a higher peak, is that peak's flank or its alias's.
FLANK = 0.5
# Columns of a table of peaks.
_AZIMUTH, _ELEVATION, _HEIGHT, _ON_EDGE = range(4)
# Rows of the work space: the steering vector a and its derivatives, and the same of the form.
_VALUE, _AZ, _AZ_AZ, _EL, _AZ_EL, _EL_EL = range(6)
_DERIVATIVES = 6
# Convergence is quadratic: after a step this short, in cells, none is left.
_LAST_STEP = 1e-5
# Between two peaks that all but merge it is linear, and ends within this.
_MOST_STEPS = 80
# A fall of the form by this share is rounding error.
_ROUNDING = 1e-13
# A step stops this share short of an edge: at endfire the gradient vanishes, peak or not.
_SHORT_OF_EDGE = 0.1
_AT_EDGE = 1e-3  # cells
_SAME_STEP = 1e-13  # radians


class _Field(NamedTuple):
    """Where to search. A fixed elevation has equal edges; a full circle has infinite ones."""

    az_low: float
    az_high: float
    el_low: float
    el_high: float
    cell: float  # the grid's step, which is also the longest step of an ascent


class _Search(NamedTuple):
    field: _Field
    azimuths: Reals
    elevations: Reals
    wavenumbers: Reals  # 2 pi times the positions
    witness: Reals  # the same, of the array that decides whether two peaks are one
    margin: float  # how far a peak can rise above the grid, as a share of the form's range


def climbed_peaks(form: QuadraticForm, scene: Scene, count: int, witness: Array) -> Reals:
    """Azimuths and elevations in degrees, ``(n, count, 2)``: highest first, NaN past the last."""
    grid, search = _plan(form.array, witness, scene)
    vectors = np.ascontiguousarray(form.vectors)
    peaks, maxima = np.empty((len(vectors), count + 1, 4)), np.empty((grid.size, 3))
    work = np.zeros((_DERIVATIVES, len(form.array) + 1), np.complex128), np.empty(_DERIVATIVES)
    for trials in grid.runs(len(vectors)):
        values = form.sampled(grid, trials)
        _find_all(vectors[trials], form.sign, values, search, maxima, work, peaks[trials])
    exists = peaks[:, :count, _HEIGHT, None] > -np.inf
    return np.asarray(np.degrees(np.where(exists, peaks[:, :count, :_HEIGHT], np.nan)))


@lru_cache(maxsize=16)
def _plan(array: Array, witness: Array, scene: Scene) -> tuple[Grid, _Search]:
    joint = scene.searches_elevation
    cell = grid_step_deg(array, POINTS_PER_BEAMWIDTH[joint])
    grid = Grid.with_step(scene, cell)
    edges = (-math.inf, math.inf) if scene.full_circle else scene.sector
    field = _Field(*map(math.radians, (*edges, *scene.elevations, cell)))
    # Bernstein's inequality, half a cell's diagonal from a sample.
    margin = (1 + joint) * (math.pi / POINTS_PER_BEAMWIDTH[joint]) ** 2 / 4
    own, other = (TURN * (a.positions - a.positions.mean(axis=0)) for a in (array, witness))
    azimuths, elevations = np.radians(grid.angles_deg), np.radians(grid.elevations_deg)
    return grid, _Search(field, azimuths, elevations, own, other, margin)


@kernel(fastmath=True, allocates=False)
def _fill_steering(wavenumbers: Reals, az: float, el: float, count: int, out: Complexes) -> None:
    """The first ``count`` derivatives of a, given 2 pi times the positions."""
    sin_az, cos_az, sin_el, cos_el = math.sin(az), math.cos(az), math.sin(el), math.cos(el)
    a = turn = 1 + 0j
    before = step = 0.0
    for m in range(len(wavenumbers)):
        x, y, z = wavenumbers[m, 0], wavenumbers[m, 1], wavenumbers[m, 2]
        along, across = x * sin_az + y * cos_az, x * cos_az - y * sin_az
        phase, by_az = along * cos_el + z * sin_el, across * cos_el
        if abs(phase - before - step) > _SAME_STEP:  # even spacing needs no new sine
            step = phase - before
            turn = complex(math.cos(step), math.sin(step))
        out[_VALUE, m] = a = a * turn
        before += step
        out[_AZ, m] = a * complex(0, by_az)
        out[_AZ_AZ, m] = a * complex(-by_az * by_az, -along * cos_el)
        if count > _EL:
            by_el = z * cos_el - along * sin_el
            out[_EL, m] = a * complex(0, by_el)
            out[_AZ_EL, m] = a * complex(-by_az * by_el, -across * sin_el)
            out[_EL_EL, m] = a * complex(-by_el * by_el, -phase)


@kernel(fastmath=True, allocates=False)
def _fill_form(vectors: Complexes, sign: float, count: int, work: Complexes, out: Reals) -> None:
    """The form and its derivatives. The last column of ``work`` holds each v^H a."""
    for i in range(_DERIVATIVES):
        out[i] = 0.0
    for v in vectors:
        for i in range(count):
            re = im = 0.0
            for m in range(len(v)):
                re += v[m].real * work[i, m].real + v[m].imag * work[i, m].imag
                im += v[m].real * work[i, m].imag - v[m].imag * work[i, m].real
            work[i, -1] = complex(re, im)
        value, by_az, by_el = work[_VALUE, -1].conjugate(), work[_AZ, -1], work[_EL, -1]
        for i in range(count):
            out[i] += (sign if i == _VALUE else 2 * sign) * (value * work[i, -1]).real
        out[_AZ_AZ] += 2 * sign * (by_az.conjugate() * by_az).real
        if count > _EL:
            out[_AZ_EL] += 2 * sign * (by_az.conjugate() * by_el).real
            out[_EL_EL] += 2 * sign * (by_el.conjugate() * by_el).real


@kernel(allocates=False)
def _newton_step(form: Reals, az: float, el: float, field: _Field) -> tuple[float, float]:
    """At most a cell long, and along an edge that the gradient pushes against."""
    g, h = form[_AZ], form[_EL]
    a, b, c = -form[_AZ_AZ], -form[_AZ_EL], -form[_EL_EL]
    if (el >= field.el_high and h >= 0) or (el <= field.el_low and h <= 0):
        h, b, c = 0.0, 0.0, a
    if (az >= field.az_high and g >= 0) or (az <= field.az_low and g <= 0):
        g, b, a = 0.0, 0.0, c
    least = (a + c) / 2 - math.sqrt((a - c) * (a - c) / 4 + b * b)
    if least <= 0:  # not concave: Levenberg's shift
        shift = math.sqrt(g * g + h * h) / field.cell - least
        a, c = a + shift, c + shift
    determinant = a * c - b * b
    if not determinant > 0:
        return 0.0, 0.0
    by_az, by_el = (c * g - b * h) / determinant, (a * h - b * g) / determinant
    scale = 1 / max(1.0, abs(by_az) * math.cos(el) / field.cell, abs(by_el) / field.cell)
    return by_az * scale, by_el * scale


@kernel(allocates=False)
def _moved(start: float, step: float, low: float, high: float, cell: float) -> float:
    if low < start + step < high:
        return start + step
    edge = low if start + step <= low else high
    gap = edge - start
    return edge if abs(gap) < _AT_EDGE * cell else edge - _SHORT_OF_EDGE * gap


@kernel(allocates=False)
def _ascend(
    wavenumbers: Reals,
    vectors: Complexes,
    sign: float,
    field: _Field,
    start: tuple[float, float],
    work: Complexes,
    form: Reals,
) -> tuple[float, float, float]:
    """The azimuth, elevation and height of a peak. ``work`` is ``(_DERIVATIVES, M + 1)``."""
    count = _DERIVATIVES if field.el_low < field.el_high else _EL
    az, el = next_az, next_el = start
    height, by_az, by_el = -math.inf, 0.0, 0.0
    for _ in range(_MOST_STEPS):
        _fill_steering(wavenumbers, next_az, next_el, count, work)
        _fill_form(vectors, sign, count, work, form)
        if form[_VALUE] >= height - _ROUNDING * abs(height):
            az, el, height = next_az, next_el, form[_VALUE]
            by_az, by_el = _newton_step(form, az, el, field)
        else:
            by_az, by_el = by_az / 4, by_el / 4
        next_az = _moved(az, by_az, field.az_low, field.az_high, field.cell)
        next_el = _moved(el, by_el, field.el_low, field.el_high, field.cell)
        if not max(abs(by_az), abs(by_el)) > _LAST_STEP * field.cell:
            break
    return next_az, next_el, height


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
                maxima[count, _AZIMUTH], maxima[count, _ELEVATION] = (
                    search.azimuths[j],
                    search.elevations[i],
                )
                maxima[count, _HEIGHT] = height
                count += 1
    return count


@kernel(allocates=False)
def _likeness(wavenumbers: Reals, first: Reals, second: Reals) -> float:
    """|a1^H a2| / M."""
    if abs(first[_AZIMUTH] - second[_AZIMUTH]) + abs(first[_ELEVATION] - second[_ELEVATION]) < 1e-9:
        return 1.0
    level, other_level = math.cos(first[_ELEVATION]), math.cos(second[_ELEVATION])
    x = level * math.sin(first[_AZIMUTH]) - other_level * math.sin(second[_AZIMUTH])
    y = level * math.cos(first[_AZIMUTH]) - other_level * math.cos(second[_AZIMUTH])
    z = math.sin(first[_ELEVATION]) - math.sin(second[_ELEVATION])
    re = im = 0.0
    for p in wavenumbers:
        phase = p[0] * x + p[1] * y + p[2] * z
        re, im = re + math.cos(phase), im + math.sin(phase)
    return math.sqrt(re * re + im * im) / len(wavenumbers)


@kernel(allocates=False)
def _frontness(peak: Reals) -> float:
    """Greater towards +y, and of two mirror images for the upper one."""
    return math.cos(peak[_AZIMUTH]) * math.cos(peak[_ELEVATION]) + 1e-3 * math.sin(peak[_ELEVATION])


@kernel(allocates=False)
def _insert_last(peaks: Reals, witness: Reals) -> None:
    """Sort the last row into the others, which descend in height, unless it is one of them."""
    new = peaks[-1]
    for old in peaks[:-1]:
        if old[_HEIGHT] == -math.inf or new[_HEIGHT] == -math.inf:
            break
        likeness = _likeness(witness, old, new)
        lower = new if new[_HEIGHT] <= old[_HEIGHT] else old
        if likeness > SAME:
            lower = new if _frontness(new) <= _frontness(old) else old
        if likeness > SAME or (lower[_ON_EDGE] and likeness > FLANK):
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
                    _start(top[_AZIMUTH], side * (turn < 2), az_low, az_high, cell),
                    _start(top[_ELEVATION], side * (turn >= 2), el_low, el_high, cell),
                )
                az, el, height = _ascend(
                    search.wavenumbers, vectors[index], sign, field, start, work[0], work[1]
                )
                inside = az_low < az < az_high and (el_low < el < el_high or el_low == el_high)
                peaks[-1, _AZIMUTH], peaks[-1, _ELEVATION], peaks[-1, _HEIGHT] = az, el, height
                peaks[-1, _ON_EDGE] = not inside
                _insert_last(peaks, search.witness)
