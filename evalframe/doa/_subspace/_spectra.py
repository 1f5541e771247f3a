"""Spectra over direction, and the grids on which they are sampled."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, Self

import numpy as np

from evalframe._base import Complexes, Mask, Reals
from evalframe.model import Array, Scene

# How densely a search samples the field, without and with elevation.
POINTS_PER_BEAMWIDTH = {False: 8, True: 4}
MOST_GRID_POINTS = 2**22
_WIDEST_STEP_DEG = 6.0  # for an array far smaller than a wavelength
# The spectra of a run of measurements hold about this many values.
_RUN_POINTS = 2**18
# Steering vectors are made, and kept, in blocks of this many entries.
_BLOCK_ENTRIES = 2**20
# Projections are made in runs that stay in the processor's cache.
_RUN_ENTRIES = 2**15


def grid_step_deg(array: Array, points_per_beamwidth: float) -> float:
    aperture = float(np.linalg.norm(np.ptp(array.positions, axis=0)))
    return min(_WIDEST_STEP_DEG, math.degrees(1 / (points_per_beamwidth * (aperture or 1))))


@dataclass(frozen=True)
class Grid:
    """Every pair of these azimuths and elevations. A flat index counts azimuths fastest."""

    angles_deg: tuple[float, ...]
    elevations_deg: tuple[float, ...]

    @classmethod
    def with_step(cls, scene: Scene, step_deg: float) -> Self:
        """The centres of equal cells, at most a step wide, that cover the scene's field."""
        edges = scene.sector, scene.elevations
        counts = [max(1, math.ceil((high - low) / step_deg)) for low, high in edges]
        if math.prod(counts) > MOST_GRID_POINTS:
            raise ValueError(
                f"this array needs a grid of {math.prod(counts):,} directions, over the limit of "
                f"{MOST_GRID_POINTS:,}; narrow the sector, and give positions in wavelengths"
            )
        azimuths, elevations = (
            tuple(low + (high - low) * (np.arange(count) + 0.5) / count)
            for (low, high), count in zip(edges, counts, strict=True)
        )
        return cls(azimuths, elevations)

    @classmethod
    def with_edges(cls, scene: Scene, step_deg: float, fewest: int = 2) -> Self:
        """Points at most a step apart from edge to edge of the field, and at least so many."""
        edges = scene.sector, scene.elevations
        counts = [
            max(fewest, math.ceil(round((high - low) / step_deg, 9)) + 1) if low < high else 1
            for low, high in edges
        ]
        if math.prod(counts) > MOST_GRID_POINTS:
            raise ValueError(
                f"a step of {step_deg:g} degrees gives over {MOST_GRID_POINTS:,} directions; raise "
                "step_deg, or narrow the sector"
            )
        return cls(*(tuple(np.linspace(*ends, n)) for ends, n in zip(edges, counts, strict=True)))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.elevations_deg), len(self.angles_deg)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def directions(self) -> tuple[Reals, Reals]:
        """The azimuth and the elevation of each point."""
        rows, columns = self.shape
        return np.tile(self.angles_deg, rows), np.repeat(self.elevations_deg, columns)

    def runs(self, measurements: int, layers: int = 1) -> Iterator[slice]:
        """Runs of measurements whose spectra on this grid, ``layers`` each, take little memory."""
        length = max(1, _RUN_POINTS // (self.size * layers))
        return (slice(start, start + length) for start in range(0, measurements, length))


class SpatialSpectrum(ABC):
    """Any real function of direction, for each of n measurements. Its peaks are the sources.

    A subclass gives `array`, whose beamwidth sets the grid of a search, ``len`` and `heights`.
    """

    array: Array
    # How many times narrower than the array's beam its peaks are.
    narrowing: ClassVar[float] = 1

    def step_deg(self, scene: Scene) -> float:
        """The step of a grid on which a search can tell its peaks apart."""
        # Only the grid separates close peaks, so it is twice as fine where that costs little.
        points = POINTS_PER_BEAMWIDTH[True] if scene.searches_elevation else 16
        return grid_step_deg(self.array, points * self.narrowing)

    @abstractmethod
    def __len__(self) -> int:
        """The number of measurements."""

    @abstractmethod
    def heights(self, trials: slice, angle_deg: Reals, elevation_deg: Reals) -> Reals:
        """Values ``(n, G)`` at directions ``(n, G)``, or at ``(1, G)`` that all trials share.

        They are NaN for a measurement that has no spectrum.
        """

    def sampled(self, grid: Grid, trials: slice = slice(None)) -> Reals:
        """The heights on a grid, of shape ``(n, elevation, azimuth)``."""
        azimuth, elevation = grid.directions
        width = max(1, _RUN_ENTRIES // len(self.array))
        blocks = [
            self.heights(trials, azimuth[None, at : at + width], elevation[None, at : at + width])
            for at in range(0, grid.size, width)
        ]
        return np.concatenate(blocks, axis=1).reshape(-1, *grid.shape)

    def plotted(self, grid: Grid, trials: slice) -> Reals:
        """The spectrum as users know it, which is positive and peaks where the heights do."""
        return self.sampled(grid, trials)


@dataclass(frozen=True)
class QuadraticForm(SpatialSpectrum):
    """The form f(a) = sign * sum over rows v of |v^H a|^2, a being the array's response.

    The response is scaled to a mean power of 1 over the live elements, so that no direction is
    favoured for its gain. What is plotted is f, or 1 / (ceiling - f) if there is a ceiling.
    """

    array: Array
    vectors: Complexes  # (n, rows, M)
    sign: float = 1.0
    ceiling: Reals | None = None
    live: Mask | None = None  # (n, M), if a mask leaves elements out

    def __len__(self) -> int:
        return len(self.vectors)

    def heights(self, trials: slice, angle_deg: Reals, elevation_deg: Reals) -> Reals:
        responses = self.array.steering(angle_deg, elevation_deg)
        projections = responses @ self.vectors[trials].conj().mT
        powers = responses.real**2 + responses.imag**2
        if self.live is None:
            gain = powers.mean(axis=2)
        else:
            live = self.live[trials, :, None]
            gain = (powers @ (live / live.sum(axis=1, keepdims=True)))[..., 0]
        form = np.vecdot(projections, projections).real
        return np.asarray(self.sign * form / np.maximum(gain, np.finfo(np.float64).tiny))

    def sampled(self, grid: Grid, trials: slice = slice(None)) -> Reals:
        if not self.array.is_ideal:
            return super().sampled(grid, trials)
        vectors = self.vectors[trials]
        count, rows, elements = vectors.shape
        values = np.empty((count, grid.size))
        width = max(1, _BLOCK_ENTRIES // elements)
        for start in range(0, grid.size, width):
            conjugates = _conjugate_steering(self.array, grid, start, width)
            run = max(1, _RUN_ENTRIES // (rows * conjugates.shape[1]))
            for first in range(0, count, run):
                flat = vectors[first : first + run].reshape(-1, elements)
                parts = (flat @ conjugates).view(np.float64)
                parts = parts.reshape(-1, rows, parts.shape[1])
                squares = np.einsum("nrg,nrg->ng", parts, parts)
                block = values[first : first + run, start : start + width]
                np.add(squares[:, ::2], squares[:, 1::2], out=block)
        return (values if self.sign > 0 else -values).reshape(count, *grid.shape)

    def plotted(self, grid: Grid, trials: slice) -> Reals:
        values = self.sampled(grid, trials)
        if self.ceiling is None:
            return values
        gap = self.ceiling[trials, None, None] - values
        rounding = np.finfo(np.float64).eps * gap.max(axis=(1, 2), keepdims=True)
        return np.asarray(1 / np.maximum(gap, rounding))


def music_spectrum(basis: Complexes, array: Array, live: Mask | None = None) -> QuadraticForm:
    """1 / |E^H a|^2, E spanning all that the signal subspace ``(n, K, D)`` leaves.

    The subspace is that of the array's first D elements.
    """
    count, sources, size = basis.shape
    elements = np.full(count, size) if live is None else live.sum(axis=1)
    basis[elements <= sources] = np.nan  # no noise subspace is left
    ceiling = elements.astype(np.float64)
    return QuadraticForm(_first_elements(array, size), basis, ceiling=ceiling, live=live)


@lru_cache(maxsize=16)
def _first_elements(array: Array, count: int) -> Array:
    return array if count == len(array) else array.subset(slice(count))


@lru_cache(maxsize=4)
def _conjugate_steering(array: Array, grid: Grid, start: int, width: int) -> Complexes:
    row, column = np.divmod(np.arange(start, min(start + width, grid.size)), grid.shape[1])
    directions = np.take(grid.angles_deg, column), np.take(grid.elevations_deg, row)
    return np.conj(array.steering(*directions).T, order="C")
