"""Every scene as one least-squares problem, whose columns are each a sum of K waves.

    y[c, l] = sum_k s[c, k] exp(1j p[c, l] . q_k) + noise

Row l has the coordinates p = 2 pi (x, y, z, time), and a wave has q = (u, frequency), where u
points at its source. The signal decides which entries of a measurement share a slot (c, l):

    constant   one column, with a row for each element
    tone       one column, with a row for each pair of element and time
    free       a column for each instant, with a row for each element that it read

Least squares sees only the weighted mean of a slot's entries, and their total weight.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe._base import Complexes, Indices, Reals
from evalframe._jit import kernel
from evalframe.model import TURN, Scene

# K waves are an array (K, 3) of these: radians, radians, and cycles per unit of time.
AZIMUTH, ELEVATION, FREQUENCY = range(3)
# One step along an axis turns the rows' phases by at most this many radians, root mean square.
# A peak half a step from a grid point is then seen at 91% of its power.
PHASE_STEP = 0.6
LONGEST_STEP = 0.4  # radians of angle, for arrays so small that the rule above allows more
# Stopping short of a double pole then adds about 1e-5 to the squared error of all entries.
_RIDGE, _LARGEST_RIDGE = 1e-9, 2e-6


class WaveGeometry(NamedTuple):
    """What the compiled kernels know of a scene."""

    coordinates: Reals  # (1, 4, L), or (C, 4, L) if the columns read different elements
    axes: Indices  # the F axes that are estimated
    orders: Indices  # (terms, 3): how often each term is differentiated along each axis
    low: Reals  # the limits and the step of each of the three axes
    high: Reals
    steps: Reals
    ridge: float  # against double poles, before it is multiplied by the share left unexplained


class WaveProblem(NamedTuple):
    """The slots of n measurements, scaled so that all have the same noise."""

    values: Complexes  # (n, C, L): each slot's weighted mean, times the square root of its weight
    sqrt_weights: Reals  # (n, C, L), or (n, 1, L) if all columns have the same weights

    def take(self, trials: NDArray[Any]) -> "WaveProblem":
        return WaveProblem(self.values[trials], self.sqrt_weights[trials])


@dataclass(frozen=True, eq=False)
class WaveModel:
    """How a scene's entries are pooled into slots, and how a wave appears in those."""

    scene: Scene
    geometry: WaveGeometry
    slot: Indices  # of each entry of a flattened measurement, as c * L + l
    element: Indices  # that each slot reads, of shape (1, L) or (C, L)
    readings: Reals  # the number of entries in each slot, of the same shape
    columns: int

    @property
    def rows(self) -> int:
        return int(self.readings.shape[1])

    def pooled(self, x: Complexes, weights: NDArray[Any] | None = None) -> WaveProblem:
        """The problem of ``(n, entries)`` measurements, whose weights are 1 by default."""
        values = np.empty((len(x), self.columns, self.rows), np.complex128)
        if weights is None:
            sqrt_weights = np.tile(np.sqrt(self.readings), (len(x), 1, 1))
            scales = 1 / np.sqrt(np.maximum(self.readings, 1))
            scales = np.broadcast_to(scales, values.shape[1:]).ravel()[self.slot]
            _add_all(x, self.slot, scales, values.reshape(len(x), -1))
            return WaveProblem(values, sqrt_weights)
        sqrt_weights = np.empty(values.shape)
        flat = values.reshape(len(x), -1), sqrt_weights.reshape(len(x), -1)
        _pool_all(x, self.slot, np.ascontiguousarray(weights, np.float64), *flat)
        return WaveProblem(values, sqrt_weights)

    def spare(self, weights: Reals, sources: int) -> Indices:
        """The real numbers in slots of these weights, less the parameters of K waves."""
        rows = np.maximum(np.count_nonzero(weights, axis=-1) - sources, 0)
        shared = self.columns // weights.shape[-2]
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
    coordinates = TURN * np.concatenate([scene.array.positions[element], time[..., None]], axis=2)
    # A phase that a column has in common belongs to its amplitudes.
    read = (readings > 0)[..., None]
    coordinates = read * (coordinates - coordinates.mean(axis=1, keepdims=True, where=read))
    axes = np.flatnonzero([True, scene.searches_elevation, scene.signal == "tone"])
    geometry = WaveGeometry(
        np.ascontiguousarray(coordinates.mT),
        axes,
        _orders(axes),
        *_limits(scene),
        _steps(coordinates[read[..., 0]]),
        min(_RIDGE * len(slot) ** 2 / (columns * readings.shape[1]), _LARGEST_RIDGE),
    )
    return WaveModel(scene, geometry, slot, element, readings, columns)


def _slots(scene: Scene) -> tuple[Indices, Indices, Reals, Reals, int]:
    """Each entry's slot, each slot's element, time and number of entries, and the columns."""
    schedule, size = scene.schedule, len(scene.array)
    if scene.signal == "free" and schedule.kind == "snapshots":  # spares a long recording a sort
        instants = schedule.shape[1]
        slot = np.add.outer(np.arange(size), size * np.arange(instants)).ravel()
        return slot, np.arange(size)[None], np.zeros((1, size)), np.ones((1, size)), instants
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
    """The limits of the three axes. A full circle has none, and a wave may pass over its poles."""
    (left, right), (bottom, top) = scene.sector, scene.elevations
    if scene.full_circle:
        left, right = -math.inf, math.inf
        if (bottom, top) == (-90, 90):
            bottom, top = left, right
        elif top == 90:
            top = 180 - bottom
        elif bottom == -90:
            bottom = -180 - top
    return np.radians([left, bottom, -math.inf]), np.radians([right, top, math.inf])


def _steps(points: Reals) -> Reals:
    """The length of one step along each axis; see `PHASE_STEP`."""
    moments = points.T @ points / len(points)
    spreads = [np.linalg.eigvalsh(moments[:n, :n])[-1] for n in (2, 3)]
    angles = PHASE_STEP / np.sqrt(np.maximum(spreads, (PHASE_STEP / LONGEST_STEP) ** 2))
    return np.array([*angles, PHASE_STEP / math.sqrt(moments[3, 3] or 1)])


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
