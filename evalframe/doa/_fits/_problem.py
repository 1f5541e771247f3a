"""Every scene as one least-squares problem, whose columns are each a sum of K waves.

    y[c, l] = sum_k s[c, k] g[c, l](u_k) exp(1j p[c, l] . q_k) + noise

Row l has the coordinates p = 2 pi (x, y, z, time), and a wave has q = (u, frequency), where u
points at its source. The pattern g is 1 for an ideal array, and is tabulated for any other. The
signal decides which entries of a measurement share a slot (c, l):

    constant   one column, with a row for each element
    tone       one column, with a row for each pair of element and time
    free       a column for each instant, with a row for each element that it read
    wideband   a column for each frame and bin, whose positions are in that bin's wavelengths

Least squares sees only the weighted mean of a slot's entries, and their total weight. What columns
have in common is held once: of T layouts, or T sets of weights, column c has number c mod T.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe._base import Complexes, Indices, Reals
from evalframe._jit import kernel
from evalframe.model import TURN, Array, Interval, Scene

# K waves are an array (K, 3) of these: radians, radians, and cycles per unit of time.
AZIMUTH, ELEVATION, FREQUENCY = range(3)
# One step along an axis turns the rows' phases by at most this many radians, root mean square.
# A peak half a step from a grid point is then seen at 91% of its power.
PHASE_STEP = 0.6
LONGEST_STEP = 0.4  # radians of angle, for arrays so small that the rule above allows more
# Stopping short of a double pole then adds about 1e-5 to the squared error of all entries.
_RIDGE, _LARGEST_RIDGE = 1e-9, 2e-6
# Patterns are interpolated by polynomials through this many nodes of their table. Halfway between
# the middle two, the nodes have these weights.
STENCIL = 6
_HALFWAY = np.array([3, -25, 150, 150, -25, 3]) / 256
# A table is refined from the first step until it errs by the first share of the response. One that
# is no longer small may err by the second, which is 80 dB below the signal.
_FIRST_STEP_DEG, _REFINEMENT, _WANTED_ERROR, _ALLOWED_ERROR = 4.0, 1.5, 1e-6, 1e-4
_SMALL_TABLE, _LARGEST_TABLE, _MOST_NODES = 1 << 20, 1 << 24, 1 << 15
# Where the error along one axis is measured, as shares of the other.
_CUTS = np.array([0.03, 0.27, 0.52, 0.71, 0.96])


class PatternTable(NamedTuple):
    """The patterns on an even grid over the field. That of an ideal array has no bins."""

    values: Reals  # (bins, elevations, azimuths, 2 M): the real parts, and then the imaginary ones
    first: Reals  # the least azimuth and elevation, in radians
    spacing: Reals
    rates: Reals  # how fast the patterns turn at most, per radian of azimuth and of elevation


class WaveGeometry(NamedTuple):
    """What the compiled kernels know of a scene."""

    coordinates: Reals  # (T, 4, L)
    element: Indices  # (T, L): that each slot reads
    table: PatternTable
    axes: Indices  # the F axes that are estimated
    orders: Indices  # (terms, 3): how often each term is differentiated along each axis
    low: Reals  # the limits and the step of each of the three axes
    high: Reals
    steps: Reals
    ridge: float  # against double poles, before it is multiplied by the share left unexplained


class WaveProblem(NamedTuple):
    """The slots of n measurements, scaled so that all have the same noise."""

    values: Complexes  # (n, C, L): each slot's weighted mean, times the square root of its weight
    sqrt_weights: Reals  # (n, C, L), or (n, T, L) if the columns of a layout have the same weights

    def take(self, trials: NDArray[Any]) -> "WaveProblem":
        return WaveProblem(self.values[trials], self.sqrt_weights[trials])


@dataclass(frozen=True, eq=False)
class WaveModel:
    """How a scene's entries are pooled into slots, and how a wave appears in those."""

    scene: Scene
    geometry: WaveGeometry
    slot: Indices  # of each entry of a flattened measurement, as c * L + l
    readings: Reals  # (T, L): the number of entries in each slot
    columns: int

    @property
    def multiplicity(self) -> float:
        """How many snapshots a column stands for, which is 1 unless they are a covariance's."""
        return self.scene.snapshots / self.columns if self.scene.is_covariance else 1

    def in_slots(self, by_element: NDArray[Any]) -> NDArray[Any]:
        """From ``(..., bins, M)`` to ``(..., T, L)``."""
        element = self.geometry.element
        return by_element[..., np.arange(len(element))[:, None] % by_element.shape[-2], element]

    @property
    def rows(self) -> int:
        return int(self.readings.shape[1])

    def pooled(self, x: Complexes, weights: NDArray[Any] | None = None) -> WaveProblem:
        """The problem of ``(n, entries)`` measurements, whose weights are 1 by default."""
        values = np.empty((len(x), self.columns, self.rows), np.complex128)
        if weights is None:
            sqrt_weights = np.tile(np.sqrt(self.readings), (len(x), 1, 1))
            scales = 1 / np.sqrt(np.maximum(self.readings, 1))
            scales = np.tile(scales.ravel(), self.columns // len(scales))[self.slot]
            _add_all(x, self.slot, scales, values.reshape(len(x), -1))
            return WaveProblem(values, sqrt_weights)
        sqrt_weights = np.empty(values.shape)
        flat = values.reshape(len(x), -1), sqrt_weights.reshape(len(x), -1)
        _pool_all(x, self.slot, np.ascontiguousarray(weights, np.float64), *flat)
        return WaveProblem(values, sqrt_weights)

    def spare(self, weights: Reals, sources: int) -> Reals:
        """The real numbers in slots of these weights, less the parameters of K waves."""
        rows = np.maximum(np.count_nonzero(weights, axis=-1) - sources, 0)
        shared = self.multiplicity * self.columns / weights.shape[-2]
        return np.asarray(2 * shared * rows.sum(axis=-1) - len(self.geometry.axes) * sources)

    def directions(self, waves: Reals) -> tuple[Reals, Reals, Reals]:
        """The waves' azimuths and elevations, in degrees within the scene's, and frequencies."""
        scene = self.scene
        azimuth, elevation, frequency = np.moveaxis(waves, -1, 0)
        if scene.full_circle:
            elevation = elevation - TURN * np.round(elevation / TURN)
            over_pole = np.abs(elevation) > TURN / 4
            elevation = np.where(over_pole, np.copysign(TURN / 2, elevation) - elevation, elevation)
            left = np.radians(scene.sector[0])
            azimuth = left + (azimuth + over_pole * TURN / 2 - left) % TURN
        return _degrees(azimuth, *scene.sector), _degrees(elevation, *scene.elevations), frequency


def waves_at(angle_deg: ArrayLike, elevation_deg: ArrayLike) -> Reals:
    """``(..., 3)`` waves from these directions, with a frequency of zero."""
    degrees = np.stack(np.broadcast_arrays(angle_deg, elevation_deg, 0.0), axis=-1)
    return np.asarray(np.radians(degrees), np.float64)


def _degrees(angle: Reals, low: float, high: float) -> Reals:
    """Radians as degrees within limits. A limit is returned exactly as it was given."""
    inside = np.clip(np.degrees(angle), low, high)
    return np.where(
        angle <= np.radians(low), low, np.where(angle >= np.radians(high), high, inside)
    )


@lru_cache(maxsize=8)
def model_of(scene: Scene) -> WaveModel:
    slot, element, time, readings, columns = _slots(scene)
    positions = np.stack([array.positions for array in scene.bin_arrays])
    positions = positions[np.arange(len(element))[:, None] % len(positions), element]
    coordinates = TURN * np.concatenate([positions, time[..., None]], axis=2)
    table = _pattern_table(scene.bin_arrays, scene.sector, scene.elevations)
    # A phase that a column has in common belongs to its amplitudes.
    read = (readings > 0)[..., None]
    coordinates = read * (coordinates - coordinates.mean(axis=1, keepdims=True, where=read))
    axes = np.flatnonzero([True, scene.searches_elevation, scene.signal == "tone"])
    geometry = WaveGeometry(
        np.ascontiguousarray(coordinates.mT),
        element,
        table,
        axes,
        _orders(axes),
        *_limits(scene),
        _steps(coordinates[read[..., 0]], table.rates),
        min(_RIDGE * len(slot) ** 2 / (columns * readings.shape[1]), _LARGEST_RIDGE),
    )
    return WaveModel(scene, geometry, slot, readings, columns)


def _slots(scene: Scene) -> tuple[Indices, Indices, Reals, Reals, int]:
    """Each entry's slot, each slot's element, time and number of entries, and the columns."""
    schedule, size = scene.schedule, len(scene.array)
    if scene.signal == "free" and schedule.kind in ("snapshots", "wideband"):
        bins, frames = len(scene.bin_arrays), schedule.shape[-1]
        slot = np.arange(frames * bins * size).reshape(frames, bins, size).T.ravel()
        element = np.tile(np.arange(size), (bins, 1))
        return slot, element, np.zeros(element.shape), np.ones(element.shape), bins * frames
    time = np.zeros(schedule.shape) if scene.signal == "constant" else schedule.time
    times, instant = np.unique(time.ravel(), return_inverse=True)
    pairs, pair = np.unique(instant * size + schedule.element.ravel(), return_inverse=True)
    column = pairs // size if scene.signal == "free" else np.zeros_like(pairs)
    row = np.arange(len(pairs)) - np.searchsorted(column, column)
    shape = column[-1] + 1, row.max() + 1
    element, time, readings = np.zeros(shape, np.intp), np.zeros(shape), np.zeros(shape)
    element[column, row], readings[column, row] = pairs % size, np.bincount(pair)
    if scene.signal == "tone":
        time[column, row] = times[pairs // size] - times[0]
    return (column * shape[1] + row)[pair], element, time, readings, int(shape[0])


def _orders(axes: Indices) -> Indices:
    """The wave itself, its F first derivatives, and its second ones by rows of a lower triangle."""
    first = np.eye(3, dtype=np.intp)[axes]
    later, earlier = np.tril_indices(len(axes))
    return np.concatenate([np.zeros((1, 3), np.intp), first, first[later] + first[earlier]])


def _limits(scene: Scene) -> tuple[Reals, Reals]:
    """The limits of the three axes. A full circle has none, and a wave may pass over its poles.

    A table of patterns ends at the poles.
    """
    (left, right), (bottom, top) = scene.sector, scene.elevations
    if scene.full_circle:
        left, right = -math.inf, math.inf
    if scene.full_circle and scene.array.is_ideal:
        if (bottom, top) == (-90, 90):
            bottom, top = left, right
        elif top == 90:
            top = 180 - bottom
        elif bottom == -90:
            bottom = -180 - top
    least, most = scene.frequencies or (-math.inf, math.inf)
    return np.append(np.radians([left, bottom]), least), np.append(np.radians([right, top]), most)


def _steps(points: Reals, pattern_rates: Reals) -> Reals:
    """The length of one step along each axis; see `PHASE_STEP`."""
    moments = points.T @ points / len(points)
    spreads = [np.linalg.eigvalsh(moments[:n, :n])[-1] for n in (2, 3)] + pattern_rates**2
    angles = PHASE_STEP / np.sqrt(np.maximum(spreads, (PHASE_STEP / LONGEST_STEP) ** 2))
    return np.array([*angles, PHASE_STEP / math.sqrt(moments[3, 3] or 1)])


def patterns(arrays: tuple[Array, ...], angle_deg: Reals, elevation_deg: Reals) -> Complexes:
    """Each bin's response over that of ideal elements, of shape ``(..., bins, M)``.

    Its mean square over the elements is scaled to 1, so an amplitude is that at one element.
    """
    angles = np.broadcast_arrays(angle_deg, elevation_deg)
    flat = [each.ravel() for each in angles]
    found = np.stack([a.steering(*flat) * a.ideal().steering(*flat).conj() for a in arrays], -2)
    if not np.isfinite(found).all():
        raise ValueError("needs a finite response, and this array's holds NaN or infinity")
    size = np.sqrt(np.vecdot(found, found).real / found.shape[-1])[..., None]
    return np.asarray(found / np.where(size > 0, size, 1)).reshape(
        *angles[0].shape, *found.shape[1:]
    )


@lru_cache(maxsize=2)
def _pattern_table(arrays: tuple[Array, ...], *field: Interval) -> PatternTable:
    """Only `Array.steering` is called, so this serves a matrix, a table and a subclass alike."""
    if arrays[0].is_ideal:
        return PatternTable(np.zeros((0, 0, 0, 0)), np.zeros(2), np.ones(2), np.zeros(2))
    widths = np.ptp(field, axis=1)
    nodes = np.where(widths > 0, np.ceil(widths / _FIRST_STEP_DEG) + STENCIL, 1).astype(int)
    errors, rates = np.zeros(2), np.zeros(2)
    for axis in np.flatnonzero(widths):
        errors[axis], rates[axis] = _table_error(arrays, field, axis, nodes[axis])
    channels = len(arrays) * len(arrays[0])
    while errors.max() > _WANTED_ERROR and nodes[axis := errors.argmax()] < _MOST_NODES:
        most = _LARGEST_TABLE if errors.max() > _ALLOWED_ERROR else _SMALL_TABLE
        if _REFINEMENT * channels * nodes.prod() > most:
            break
        nodes[axis] *= _REFINEMENT
        errors[axis], rates[axis] = _table_error(arrays, field, axis, nodes[axis])
    if errors.max() > _ALLOWED_ERROR or channels * nodes.prod() > _LARGEST_TABLE:
        raise ValueError(
            "needs a table of this array's response, which jumps or changes too fast for one; "
            "narrow the sector or the elevations"
        )
    azimuths, elevations = (np.linspace(*ends, n) for ends, n in zip(field, nodes, strict=True))
    values = np.empty((len(arrays), len(elevations), len(azimuths), 2 * len(arrays[0])))
    for row, elevation in enumerate(elevations):
        found = patterns(arrays, azimuths, elevation).swapaxes(0, 1)
        values[:, row] = np.concatenate([found.real, found.imag], axis=-1)
    spacing = np.radians(np.where(widths > 0, widths, 1) / np.maximum(nodes - 1, 1))
    return PatternTable(values, np.radians([azimuths[0], elevations[0]]), spacing, rates)


def _table_error(
    arrays: tuple[Array, ...], field: tuple[Interval, ...], axis: int | np.intp, nodes: int
) -> tuple[float, float]:
    """The root-mean-square error between so many nodes along an axis, and the patterns' rate.

    A multiple of the true pattern is no error, because a wave's amplitude absorbs it.
    """
    (low, high), (start, end) = field[axis], field[1 - axis]
    along = np.linspace(low, high, 2 * nodes - 1)[:, None]
    across = np.unique(start + _CUTS * (end - start))
    found = patterns(arrays, *((across, along) if axis else (along, across)))
    found /= math.sqrt(found.shape[-1])
    known, halfway = found[::2], found[STENCIL - 1 : 1 - STENCIL : 2]
    interpolated = np.lib.stride_tricks.sliding_window_view(known, STENCIL, axis=0) @ _HALFWAY

    def distance(vectors: Complexes, lines: Complexes) -> Reals:
        rest = vectors - np.vecdot(lines, vectors)[..., None] * lines
        return np.asarray(np.linalg.norm(rest, axis=-1) * lines.any(axis=-1))

    error = math.sqrt(np.mean(distance(interpolated, halfway) ** 2))
    turn = np.quantile(distance(known[1:], known[:-1]), 0.95)  # which leaves out common nulls
    return error, float(turn) * (nodes - 1) / math.radians(high - low)


@kernel(allocates=False)
def _add_all(x: Complexes, slot: Indices, scales: Reals, values: Complexes) -> None:
    for trial in range(len(x)):
        for place in range(values.shape[1]):
            values[trial, place] = 0
        for e in range(len(slot)):
            values[trial, slot[e]] += scaled(scales[e], x[trial, e])


@kernel(inline=True, allocates=False)
def scaled(factor: float, value: complex) -> complex:
    """factor * value, for which numba would make the factor complex and take twice as long."""
    return complex(factor * value.real, factor * value.imag)


@kernel(allocates=False)
def pool(
    x: Complexes, slot: Indices, weights: Reals, values: Complexes, sqrt_weights: Reals
) -> None:
    """Fill one trial's flattened `WaveProblem` from its entries and their weights."""
    for place in range(len(values)):
        values[place], sqrt_weights[place] = 0, 0
    for e in range(len(slot)):
        values[slot[e]] += scaled(weights[e], x[e])
        sqrt_weights[slot[e]] += weights[e]
    for place in range(len(values)):
        sqrt_weights[place] = root = math.sqrt(sqrt_weights[place])
        values[place] = scaled(1 / root if root > 0 else 0.0, values[place])


@kernel(allocates=False)
def _pool_all(
    x: Complexes, slot: Indices, weights: Reals, values: Complexes, sqrt_weights: Reals
) -> None:
    for trial in range(len(x)):
        pool(x[trial], slot, weights[trial], values[trial], sqrt_weights[trial])
