"""Spectra that are sums over the bins of a wideband scene.

Frames are held as ``(n, bins, M, frames)``. An element whose entries are all zero is dead, and is
left out of the response.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from evalframe._base import Complexes, Mask, Reals
from evalframe.doa._subspace._covariance import LEAST_LOADING, loaded
from evalframe.doa._subspace._spectra import Grid, SpatialSpectrum
from evalframe.model import Array, Scene

TINY = np.finfo(np.float64).tiny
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
    return np.asarray(by_bin(x) @ by_bin(x.conj()).mT)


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
    """The sum of one term for each bin. A subclass gives ``len`` and `terms`."""

    scene: Scene

    @cached_property
    def array(self) -> Array:  # type: ignore[override]
        """The array at the highest frequency, which has the narrowest beam."""
        assert self.scene.schedule.frequencies is not None
        return self.scene.array.at(self.scene.schedule.frequencies.max())

    @abstractmethod
    def terms(self, trials: slice, responses: Complexes) -> Reals:
        """``(n, bins, G)`` terms at `unit_responses`, of which all trials may share one set."""

    def heights(self, trials: slice, angle_deg: Reals, elevation_deg: Reals) -> Reals:
        chosen, entries = range(len(self))[trials], self._entries * angle_deg.shape[1]
        az, el = (
            np.broadcast_to(each, (len(chosen), each.shape[1]))
            for each in (angle_deg, elevation_deg)
        )
        sums = [
            self.terms(own, unit_responses(self.scene, az[part], el[part])).sum(axis=1)
            for part, own in _runs(chosen, entries)
        ]
        return np.concatenate(sums)

    def sampled(self, grid: Grid, trials: slice = slice(None)) -> Reals:
        return self.sampled_terms(grid, trials, bands=1).reshape(-1, *grid.shape)

    def sampled_terms(self, grid: Grid, trials: slice, bands: int | None = None) -> Reals:
        """The terms at a grid's points: ``(n, bins, G)``, or summed within so many equal bands."""
        chosen, bins = range(len(self))[trials], self.scene.schedule.shape[1]
        firsts = np.arange(bins) if bands is None else np.arange(bands) * bins // bands
        values = np.empty((len(chosen), len(firsts), grid.size))
        width = max(1, _BLOCK_ENTRIES // self._entries)
        for start in range(0, grid.size, width):
            responses = _grid_responses(self.scene.with_sources(1), grid, start, width)
            for part, own in _runs(chosen, responses.size):
                terms = self.terms(own, responses)
                sums = terms if bands is None else np.add.reduceat(terms, firsts, axis=1)
                values[part, :, start : start + width] = sums
        return values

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


def _runs(trials: range, entries: int) -> Iterator[tuple[slice, slice]]:
    """Runs of the trials, as places among them and as their own numbers."""
    length = max(1, _RUN_ENTRIES // entries)
    for first in range(0, len(trials), length):
        run = trials[first : first + length]
        yield slice(first, first + length), slice(run.start, run.stop)


@lru_cache(maxsize=4)
def _grid_responses(scene: Scene, grid: Grid, start: int, width: int) -> Complexes:
    return unit_responses(scene, *(each[None, start : start + width] for each in grid.directions))
