"""The power that vectors have along every wave of a grid, by a table or by FFTs."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Complexes, Reals
from evalframe._jit import kernel
from evalframe.doa._fits.least_squares._model import PHASE_STEP, Indices
from evalframe.model import TURN

# Single precision is twice as fast, and is enough to choose where a descent starts.
Powers: TypeAlias = NDArray[np.float32]
# From vectors (n, V, L) to the sum over V of |a^H vector|^2 for each wave a, as (n, waves).
Beamformer: TypeAlias = Callable[[Complexes], Powers]

# A larger table leaves the processor's cache, and an FFT is tried instead.
_SMALL_TABLE = 1 << 17
_BLOCK, _LANES = 4, 8  # rows that are summed in registers, and numbers in one of those
# These keep a search within about a gigabyte.
_LARGEST_TABLE, _LARGEST_GRID, _LARGEST_SPECTRA = 1 << 26, 1 << 26, 1 << 24
# Values count as on a lattice to within this share of its step, which divides their least gap
# into at most so many parts.
_ON_LATTICE, _MOST_PARTS = 1e-3, 64
# Sample times on no lattice are rounded to this share of the least gap, for the FFT alone. Gaps
# under the second share of the median gap are taken as chance.
_TIME_ROUNDING, _LEAST_GAP = 1 / 8, 1 / 16


class Lattice(NamedTuple):
    """Values as whole numbers of a step, and the length of an FFT that samples them finely."""

    step: float
    places: Indices
    size: int


def lattice(values: Reals) -> Lattice | None:
    """The coarsest one that holds these values, if there is one."""
    offsets = values - values.min()
    gaps = np.diff(np.unique(offsets))
    gaps = gaps[gaps > 1e-9 * offsets.max()]
    if not gaps.size:
        return Lattice(1.0, np.zeros(len(values), np.intp), 1)
    for parts in range(1, _MOST_PARTS + 1):
        step = offsets.max() / round(offsets.max() * parts / gaps.min())
        if np.abs(offsets / step - np.round(offsets / step)).max() < _ON_LATTICE:
            return _rounded(offsets, float(step))
    return None


def _rounded(offsets: Reals, step: float) -> Lattice:
    from scipy.fft import next_fast_len

    places = np.round(offsets / step).astype(np.intp)
    least = max(math.ceil(TURN * places.std() / PHASE_STEP), places.max() + 1)
    return Lattice(step, places, next_fast_len(int(least)))


def check_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise ValueError(
            f"would have to search {size:,} {what}, and the limit is {limit:,}; narrow the sector "
            "or the elevations, or cut a long measurement into packets"
        )


def direction_beamformer(points: Reals, units: Reals) -> Beamformer:
    """For ``(T, 3, L)`` coordinates and ``(G, 3)`` directions. Vector v has the points v mod T."""
    entries = points[:, 0].size * len(units)
    if len(points) == 1 and entries > _SMALL_TABLE:
        axes = [found for values in points[0] / TURN if (found := lattice(values))]
        if len(axes) == 3 and math.prod(axis.size for axis in axes) < entries / 16:
            return _by_fft(axes, units)
    check_size(entries, _LARGEST_TABLE, "pairs of a direction and an element")
    return _by_table(points, units)


def _by_table(points: Reals, units: Reals) -> Beamformer:
    """Rows are padded with zeros to whole blocks, and directions to whole vector registers."""
    patterns, _, rows = points.shape
    blocks, width = math.ceil(rows / _BLOCK), math.ceil(len(units) / _LANES) * _LANES
    table = np.zeros((patterns, blocks * _BLOCK, 2, width), np.float32)
    for pattern, row in np.ndindex(patterns, rows):
        phases = (units * points[pattern, :, row]).sum(axis=1)
        table[pattern, row, :, : len(units)] = np.cos(phases), np.sin(phases)
    table = table.reshape(patterns, blocks, 2 * _BLOCK, width)

    def powers(vectors: Complexes) -> Powers:
        padded = np.zeros((*vectors.shape[:2], blocks * _BLOCK), np.complex64)
        padded[..., :rows] = vectors
        found = np.zeros((len(vectors), width), np.float32)
        _add_powers(padded, table, np.zeros((2, width), np.float32), found)
        return np.ascontiguousarray(found[:, : len(units)])

    return powers


def _by_fft(axes: list[Lattice], units: Reals) -> Beamformer:
    """Each direction takes the nearest bin."""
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


def time_lattice(times: Reals) -> tuple[Lattice, float]:
    """A lattice for the FFT, and the width of the band of frequencies that the times tell apart."""
    if exact := lattice(times):
        return exact, 1 / exact.step
    gaps = np.diff(np.unique(times))
    gap = max(gaps.min(), _LEAST_GAP * np.median(gaps))
    return _rounded(times - times.min(), _TIME_ROUNDING * gap), 1 / gap


def tone_beamformer(coordinates: Reals, units: Reals) -> tuple[Beamformer, Reals]:
    """For ``(4, L)`` coordinates: all directions at each frequency, and those frequencies."""
    times, band = time_lattice(coordinates[3] / TURN)
    positions, element = np.unique(coordinates[:3], axis=1, return_inverse=True)
    spatial = direction_beamformer(positions[None], units)
    count = round(times.size * times.step * band)
    check_size(count * len(units), _LARGEST_GRID, "pairs of a direction and a frequency")
    check_size(times.size * positions.shape[1], _LARGEST_SPECTRA, "frequencies of all elements")
    bins = np.arange(count) - count // 2

    def powers(vectors: Complexes) -> Powers:
        series = np.zeros((*vectors.shape[:2], positions.shape[1], times.size), np.complex128)
        np.add.at(series.T, (times.places, element.ravel()), vectors.T)
        spectra = np.moveaxis(np.fft.fft(series)[..., bins], 3, 1)
        found = spatial(spectra.reshape(-1, *spectra.shape[2:]))
        return found.reshape(len(vectors), -1)

    return powers, bins / (times.size * times.step)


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
