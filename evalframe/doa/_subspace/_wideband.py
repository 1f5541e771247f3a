"""Spectra that are sums over the bins of a wideband scene.

Frames are held as ``(n, bins, M, frames)``. An element whose entries are all zero is dead, and is
left out of the response.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np

from evalframe._base import Complexes, Mask, Reals
from evalframe.doa._subspace._covariance import LEAST_LOADING, loaded
from evalframe.doa._subspace._spectra import Grid, SpatialSpectrum
from evalframe.model import Array, Scene

TINY = np.finfo(np.float64).tiny
# A table goes on for this many cells beyond the field, for interpolation.
MARGIN = 3
# Responses are made, and kept, in blocks of this many entries.
_BLOCK_ENTRIES = 2**19
# Projections are made in runs that stay in the processor's cache.
_RUN_ENTRIES = 2**16


def by_bin(x: Complexes) -> Complexes:
    """``(n, M, bins, frames)`` as ``(n, bins, M, frames)``."""
    return x.swapaxes(1, 2)


def heard_elements(covariances: Complexes) -> Mask:
    """Which elements of ``(n, bins, M, M)`` covariances are not dead."""
    return np.asarray(covariances.diagonal(axis1=2, axis2=3).any(axis=1))


def bin_covariances(x: Complexes) -> Complexes:
    """X X^H in each bin of ``(n, M, bins, frames)`` measurements, as ``(n, bins, M, M)``."""
    return np.asarray(np.vecdot(by_bin(x)[:, :, None], by_bin(x)[:, :, :, None]))


def square_roots(covariances: Complexes) -> Complexes:
    """Columns L with L L^H = R, for ``(..., M, M)`` covariances that may be singular or zero."""
    size = covariances.shape[-1]
    regular = loaded(covariances.reshape(-1, size, size), LEAST_LOADING) + TINY * np.eye(size)
    roots = np.linalg.cholesky(regular).reshape(covariances.shape)
    return np.asarray(roots * covariances.any(axis=-1, keepdims=True), np.complex128)


def unit_responses(scene: Scene, angle_deg: Reals, elevation_deg: Reals) -> Complexes:
    """The responses to ``(n, G)`` directions, with a norm of 1, as ``(n, bins, M, G)``."""
    responses = np.ascontiguousarray(
        np.moveaxis(scene.bin_steering(angle_deg, elevation_deg), 1, 3)
    )
    if scene.array.is_ideal:
        return np.asarray(responses * len(scene.array) ** -0.5)
    return normalised(responses)


def normalised(columns: Complexes) -> Complexes:
    """Columns of norm 1. One that is zero stays so."""
    norms = np.sqrt(column_energies(columns))[..., None, :]
    return np.asarray(columns * (1 / np.where(norms > 0, norms, np.inf)))


def column_energies(columns: Complexes) -> Reals:
    parts = np.ascontiguousarray(columns).view(columns.real.dtype)
    squares = np.einsum("...rg,...rg->...g", parts, parts)
    return np.asarray(squares[..., ::2] + squares[..., 1::2])


@dataclass(frozen=True)
class BandSpectrum(SpatialSpectrum):
    """A spectrum that combines one term from each bin. A subclass gives ``len`` and `terms`."""

    scene: Scene
    grid_type: ClassVar[type] = np.complex128  # of the responses on a grid

    @cached_property
    def array(self) -> Array:  # type: ignore[override]
        """The array at the highest frequency, which has the narrowest beam."""
        assert self.scene.schedule.frequencies is not None
        return self.scene.array.at(self.scene.schedule.frequencies.max())

    @abstractmethod
    def terms(self, trials: slice, responses: Complexes) -> Reals:
        """``(n, bins, G)`` terms at `unit_responses`, of which all trials may share one set."""

    def combined(self, trials: slice, terms: Reals) -> Reals:
        """The heights ``(n, G)`` that these terms give."""
        return np.asarray(terms.sum(axis=1))

    def heights(self, trials: slice, angle_deg: Reals, elevation_deg: Reals) -> Reals:
        chosen = range(len(self))[trials]
        found = np.empty((len(chosen), angle_deg.shape[1]))
        az, el = (
            np.broadcast_to(angle_deg, found.shape),
            np.broadcast_to(elevation_deg, found.shape),
        )
        for part, own in _runs(chosen, self._entries * found.shape[1]):
            responses = unit_responses(self.scene, az[part], el[part])
            found[part] = self.combined(own, self.terms(own, responses))
        return found

    def sampled(self, grid: Grid, trials: slice = slice(None)) -> Reals:
        found = np.empty((len(range(len(self))[trials]), grid.size))
        for part, own, points, terms in self._blocks(grid, trials):
            found[part, points] = self.combined(own, terms)
        return found.reshape(-1, *grid.shape)

    def sampled_terms(self, grid: Grid, trials: slice = slice(None)) -> Reals:
        """The terms on a grid, of shape ``(n, bins, elevation, azimuth)``."""
        found = np.empty((len(range(len(self))[trials]), self.scene.schedule.shape[1], grid.size))
        for part, _, points, terms in self._blocks(grid, trials):
            found[part, :, points] = terms
        return found.reshape(*found.shape[:2], *grid.shape)

    @property
    def table_grid(self) -> Grid:
        """The grid of a search, with `MARGIN` more cells on each side."""
        return _with_margins(self.scene, self.step_deg(self.scene))

    @cached_property
    def table(self) -> Reals:
        return self.sampled_terms(self.table_grid)

    def _blocks(self, grid: Grid, trials: slice) -> Iterator[tuple[slice, slice, slice, Reals]]:
        """A run of trials as `_runs` gives it, some of the grid's points, and their terms."""
        width = max(1, _BLOCK_ENTRIES // self._entries)
        for start in range(0, grid.size, width):
            responses = _grid_responses(self.scene, grid, start, width, self.grid_type)
            for part, own in _runs(range(len(self))[trials], responses.size):
                yield part, own, slice(start, start + width), self.terms(own, responses)

    @property
    def _entries(self) -> int:
        return self.scene.schedule.shape[0] * self.scene.schedule.shape[1]


@dataclass(frozen=True)
class BinPowers(BandSpectrum):
    """Each bin's term is the sum over its rows v of |v a|^2, a having a norm of 1."""

    rows: Complexes  # (n, bins, rows, M)
    live: Mask  # (n, M)

    def __len__(self) -> int:
        return len(self.rows)

    def terms(self, trials: slice, responses: Complexes) -> Reals:
        powers = column_energies(self.rows[trials] @ responses)
        if not self.live[trials].all():
            powers /= np.maximum(
                column_energies(responses * self.live[trials, None, :, None]), TINY
            )
        return powers


@dataclass(frozen=True)
class TabledSpectrum(SpatialSpectrum):
    """Interpolates ``(n, elevation, azimuth)`` values on the `table_grid` of ``like``.

    The cubic splines go through their logarithms, which are nearly quadratic at a narrow peak.
    """

    like: BandSpectrum
    values: Reals

    @property
    def array(self) -> Array:  # type: ignore[override]
        return self.like.array

    def __len__(self) -> int:
        return len(self.values)

    def step_deg(self, scene: Scene) -> float:
        return self.like.step_deg(scene)

    def heights(self, trials: slice, angle_deg: Reals, elevation_deg: Reals) -> Reals:
        splines = self._splines[trials]
        az, el = (
            np.broadcast_to(a, (len(splines), a.shape[1])) for a in (angle_deg, elevation_deg)
        )
        return np.exp([spline.ev(*at) for spline, *at in zip(splines, el, az, strict=True)])

    @cached_property
    def _splines(self) -> list[Any]:
        from scipy.interpolate import RectBivariateSpline

        grid, values = self.like.table_grid, np.log(self.values + TINY)
        elevations = grid.elevations_deg
        if len(elevations) == 1:
            elevations, values = (*elevations, elevations[0] + 1), values.repeat(2, axis=1)
        degree = min(3, len(elevations) - 1)
        return [RectBivariateSpline(elevations, grid.angles_deg, v, kx=degree) for v in values]


@lru_cache(maxsize=16)
def _with_margins(scene: Scene, step_deg: float) -> Grid:
    def centres(count: int, low: float, high: float) -> tuple[float, ...]:
        cells = np.arange(-MARGIN, count + MARGIN) + 0.5
        return tuple(low + (high - low) * cells / count) if low < high else (low,)

    rows, columns = Grid.with_step(scene, step_deg).shape
    return Grid(centres(columns, *scene.sector), centres(rows, *scene.elevations))


def _runs(trials: range, entries: int) -> Iterator[tuple[slice, slice]]:
    """Runs of the trials, as places among them and as their own numbers."""
    length = max(1, _RUN_ENTRIES // entries)
    for first in range(0, len(trials), length):
        run = trials[first : first + length]
        yield slice(first, first + length), slice(run.start, run.stop)


@lru_cache(maxsize=4)
def _grid_responses(scene: Scene, grid: Grid, start: int, width: int, kind: type) -> Complexes:
    azimuth, elevation = (each[None, start : start + width] for each in grid.directions)
    return unit_responses(scene, azimuth, elevation).astype(kind, copy=False)
