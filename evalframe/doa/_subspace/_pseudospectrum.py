"""Spectra over direction that are quadratic forms of the steering vector a."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from evalframe._base import Complexes, Reals
from evalframe.doa._subspace._signal_subspace import signal_subspace
from evalframe.model import Array, Mask, Scene

# Steering vectors are made, and kept, in blocks of this many entries.
_BLOCK_ENTRIES = 2**20
# Projections are made in runs that stay in the processor's cache.
_RUN_ENTRIES = 2**15


@dataclass(frozen=True)
class Grid:
    """Every pair of these azimuths and elevations."""

    angles_deg: tuple[float, ...]
    elevations_deg: tuple[float, ...]


@dataclass(frozen=True)
class PseudoSpectrum:
    """The form f(a) = sign * sum over rows v of |v^H a|^2, for each of n measurements.

    What is plotted is f, or 1 / (ceiling - f) if there is a ceiling. Both peak in the same places.
    """

    array: Array
    vectors: Complexes  # (n, rows, M), NaN for a measurement that has no spectrum
    sign: float = 1.0
    ceiling: Reals | None = None

    def form(self, grid: Grid, part: slice = slice(None)) -> Reals:
        """f on the grid, of shape ``(n, elevation, azimuth)``."""
        vectors = self.vectors[part]
        count, rows, elements = vectors.shape
        shape = len(grid.elevations_deg), len(grid.angles_deg)
        values = np.empty((count, shape[0] * shape[1]))
        width = max(1, _BLOCK_ENTRIES // elements)
        for start in range(0, values.shape[1], width):
            conjugates = _conjugate_steering(self.array, grid, start, width)
            run = max(1, _RUN_ENTRIES // (rows * conjugates.shape[1]))
            for first in range(0, count, run):
                flat = vectors[first : first + run].reshape(-1, elements)
                parts = (flat @ conjugates).view(np.float64)
                parts = parts.reshape(-1, rows, parts.shape[1])
                squares = np.einsum("nrg,nrg->ng", parts, parts)
                block = values[first : first + run, start : start + width]
                np.add(squares[:, ::2], squares[:, 1::2], out=block)
        return (values if self.sign > 0 else -values).reshape(count, *shape)

    def plotted(self, grid: Grid) -> Reals:
        """Scaled to a highest value of 1."""
        values = self.form(grid)
        if self.ceiling is not None:
            gap = self.ceiling[:, None, None] - values
            rounding = np.finfo(np.float64).eps * gap.max(axis=(1, 2), keepdims=True)
            values = 1 / np.maximum(gap, rounding)
        return np.asarray(values / values.max(axis=(1, 2), keepdims=True))


def music_spectrum(
    covariance: Complexes, scene: Scene, mask: Mask | None = None, array: Array | None = None
) -> PseudoSpectrum:
    """1 / |E^H a|^2, E spanning the noise subspace; by default of the scene's first elements."""
    count, size, _ = covariance.shape
    live = np.full(count, size) if mask is None else mask.any(axis=2).sum(axis=1)
    vectors = signal_subspace(covariance, scene.sources)
    vectors[live <= scene.sources] = np.nan  # no noise subspace is left
    array = array or (
        scene.array if size == len(scene.array) else Array(scene.array.positions[:size])
    )
    return PseudoSpectrum(array, vectors, ceiling=live.astype(np.float64))


@lru_cache(maxsize=4)
def _conjugate_steering(array: Array, grid: Grid, start: int, width: int) -> Complexes:
    angles, elevations = np.array(grid.angles_deg), np.array(grid.elevations_deg)
    points = np.arange(start, min(start + width, angles.size * elevations.size))
    row, column = np.divmod(points, angles.size)
    return np.conj(array.steering(angles[column], elevations[row]).T, order="C")
