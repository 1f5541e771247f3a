"""Every scene as one problem: columns that are sums of K waves, with amplitudes of their own.

    y[c, l] = sum_k s[c, k] exp(1j p[c, l] . q_k) + noise

Row l has the coordinates p = 2 pi (x, y, z, time), and a wave has q = (u, frequency), where u
points at its source. The signal decides which entries of a measurement share a cell (c, l):

    constant   one column, with a row for each element
    tone       one column, with a row for each pair of element and time
    free       a column for each instant, with a row for each element that it read

Least squares sees only the weighted mean of a cell's entries, and their total weight.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Complexes, Reals
from evalframe._jit import kernel
from evalframe.model import TURN, Scene

Indices: TypeAlias = NDArray[np.intp]

# K waves are an array (K, 3) of these: radians, radians, and cycles per unit of time.
AZIMUTH, ELEVATION, FREQUENCY = range(3)
# One step along an axis turns the rows' phases by at most this many radians, root mean square.
# A peak half a step from a grid point is then seen at 91% of its power.
PHASE_STEP = 0.6
LONGEST_STEP = 0.4  # radians of angle, for arrays so small that the rule above allows more
# Stopping short of a double pole then adds about 1e-5 to the squared error of all entries.
_RIDGE, _LARGEST_RIDGE = 1e-9, 2e-6


class Manifold(NamedTuple):
    """What the kernels know of a scene."""

    coordinates: Reals  # (1, 4, L), or (C, 4, L) if the columns read different elements
    axes: Indices  # the F axes that are estimated
    orders: Indices  # (terms, 3): how often each term is differentiated along each axis
    low: Reals  # the limits and the step of each of the three axes
    high: Reals
    steps: Reals
    ridge: float  # against double poles, before it is multiplied by the share left unexplained


class Problem(NamedTuple):
    """The cells of n measurements, whitened."""

    values: Complexes  # (n, C, L): each cell's mean, times its root
    roots: Reals  # the square roots of the weights; (n, 1, L) if all columns have the same

    def take(self, trials: NDArray[Any]) -> "Problem":
        return Problem(self.values[trials], self.roots[trials])


@dataclass(frozen=True, eq=False)
class Model:
    """A scene's cells, and how a wave appears in them."""

    scene: Scene
    manifold: Manifold
    cell: Indices  # of each entry of a flattened measurement, as c * L + l
    readings: Reals  # the number of entries in each cell, shaped like a trial's roots
    columns: int

    @property
    def rows(self) -> int:
        return int(self.readings.shape[1])

    def pooled(self, x: Complexes, weights: NDArray[Any] | None = None) -> Problem:
        """The problem of ``(n, entries)`` measurements, whose weights are 1 by default."""
        values = np.empty((len(x), self.columns, self.rows), np.complex128)
        if weights is None:
            roots = np.tile(np.sqrt(self.readings), (len(x), 1, 1))
            scales = 1 / np.sqrt(np.maximum(self.readings, 1))
            scales = np.broadcast_to(scales, values.shape[1:]).ravel()[self.cell]
            _add_all(x, self.cell, scales, values.reshape(len(x), -1))
            return Problem(values, roots)
        roots = np.empty(values.shape)
        flat = values.reshape(len(x), -1), roots.reshape(len(x), -1)
        _pool_all(x, self.cell, np.ascontiguousarray(weights, np.float64), *flat)
        return Problem(values, roots)

    def spare(self, weights: Reals, sources: int) -> Indices:
        """How many more real numbers cells of these weights hold than K waves have parameters."""
        rows = np.maximum(np.count_nonzero(weights, axis=-1) - sources, 0)
        shared = self.columns // weights.shape[-2]
        return np.asarray(2 * shared * rows.sum(axis=-1) - len(self.manifold.axes) * sources)


@lru_cache(maxsize=8)
def model_of(scene: Scene) -> Model:
    cell, element, time, readings, columns = _cells(scene)
    coordinates = TURN * np.concatenate([scene.array.positions[element], time[..., None]], axis=2)
    # A phase that a column has in common belongs to its amplitudes.
    read = (readings > 0)[..., None]
    coordinates = read * (coordinates - coordinates.mean(axis=1, keepdims=True, where=read))
    axes = np.flatnonzero([True, scene.searches_elevation, scene.signal == "tone"])
    manifold = Manifold(
        np.ascontiguousarray(coordinates.mT),
        axes,
        _orders(axes),
        *_limits(scene),
        _steps(coordinates[read[..., 0]]),
        min(_RIDGE * len(cell) ** 2 / (columns * readings.shape[1]), _LARGEST_RIDGE),
    )
    return Model(scene, manifold, cell, readings, columns)


def _cells(scene: Scene) -> tuple[Indices, Indices, Reals, Reals, int]:
    """Each entry's cell; each cell's element, time and number of entries; the number of columns."""
    schedule, size = scene.schedule, len(scene.array)
    if scene.signal == "free" and schedule.kind == "snapshots":  # spares a long recording a sort
        instants = schedule.shape[1]
        cell = np.add.outer(np.arange(size), size * np.arange(instants)).ravel()
        return cell, np.arange(size)[None], np.zeros((1, size)), np.ones((1, size)), instants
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
    """A full circle has no edge, and neither have the poles above and below it."""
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
    moments = points.T @ points / len(points)
    spreads = [np.linalg.eigvalsh(moments[:n, :n])[-1] for n in (2, 3)]
    angles = PHASE_STEP / np.sqrt(np.maximum(spreads, (PHASE_STEP / LONGEST_STEP) ** 2))
    return np.array([*angles, PHASE_STEP / math.sqrt(moments[3, 3] or 1)])


@kernel(allocates=False)
def _add_all(x: Complexes, cell: Indices, scales: Reals, values: Complexes) -> None:
    for trial in range(len(x)):
        for place in range(values.shape[1]):
            values[trial, place] = 0
        for e in range(len(cell)):
            values[trial, cell[e]] += scaled(scales[e], x[trial, e])


@kernel(inline=True, allocates=False)
def scaled(factor: float, value: complex) -> complex:
    """numba would make the factor complex, and take twice as long."""
    return complex(factor * value.real, factor * value.imag)


@kernel(allocates=False)
def pool(x: Complexes, cell: Indices, weights: Reals, values: Complexes, roots: Reals) -> None:
    """Fill one trial's flattened values and roots from its entries and their weights."""
    for place in range(len(values)):
        values[place], roots[place] = 0, 0
    for e in range(len(cell)):
        values[cell[e]] += scaled(weights[e], x[e])
        roots[cell[e]] += weights[e]
    for place in range(len(values)):
        roots[place] = root = math.sqrt(roots[place])
        values[place] = scaled(1 / root if root > 0 else 0.0, values[place])


@kernel(allocates=False)
def _pool_all(x: Complexes, cell: Indices, weights: Reals, values: Complexes, roots: Reals) -> None:
    for trial in range(len(x)):
        pool(x[trial], cell, weights[trial], values[trial], roots[trial])
