"""Time-frequency voting. This variant is evalframe's own, and is from no paper."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple, Self

import numpy as np
import scipy

from evalframe._base import Complexes, Reals
from evalframe.doa._estimator import estimator
from evalframe.doa._needs import WIDEBAND
from evalframe.doa._subspace._peaks import highest_peaks, in_sector, peak_directions
from evalframe.doa._subspace._wideband import (
    TINY,
    BandSpectrum,
    TabledSpectrum,
    by_bin,
    column_energies,
    normalised,
)
from evalframe.model import Directions, Scene

# A vote falls to 1 / e where the response leaves this inverse share of a cell unexplained. It and
# the power of a cell's rise were chosen on simulated rooms with one to three talkers.
SHARPNESS, _ONSET_POWER = 40.0, 4
# The share of white noise beside the diffuse field, which limits the gain of the whitening.
_WHITE_NOISE = 0.1
# Votes are cast in runs that stay in the processor's cache.
_RUN_VOTES = 2**15
# The level at which a peak must exceed the diffuse field, in so many bands.
LEVEL, _BANDS, FEWEST_BANDS = 0.01, 16, 4
# A peak that passes has a source, so the valley only needs to show that it is not another's.
_VALLEY_LEVEL, _VALLEY_POINTS = 0.25, 33
MOST_COUNTED = 8


@dataclass(frozen=True)
class Votes(BandSpectrum):
    whitening: Reals  # (n, bins, M, M)
    cells: Complexes  # (n, bins, frames, M): whitened, normalised and conjugated
    weights: Reals  # (n, bins, frames)
    narrowing = 2
    grid_type = np.complex64  # which makes the exponentials several times cheaper

    def __len__(self) -> int:
        return len(self.cells)

    def terms(self, trials: slice, responses: Complexes) -> Reals:
        kind, real = responses.dtype, responses.real.dtype
        whitened = normalised(self.whitening[trials] @ responses).astype(kind, copy=False)
        count, bins, elements, points = whitened.shape
        cells = self.cells[trials].reshape(count * bins, -1, elements).astype(kind, copy=False)
        weights = self.weights[trials].reshape(count * bins, 1, -1).astype(real, copy=False)
        whitened, sums = whitened.reshape(-1, elements, points), np.zeros((count * bins, 1, points))
        frames = max(1, _RUN_VOTES // points)
        run = max(1, frames // cells.shape[1])
        for first, start in product(range(0, len(cells), run), range(0, cells.shape[1], frames)):
            part, when = slice(first, first + run), slice(start, start + frames)
            parts = (cells[part, when] @ whitened[part]).view(real)
            parts *= parts
            shares = parts[..., ::2] + parts[..., 1::2]
            shares *= SHARPNESS
            sums[part] += weights[part, :, when] @ np.exp(shares, out=shares)
        return np.asarray(sums.reshape(count, bins, points) * np.exp(-SHARPNESS))


def votes(x: Complexes, scene: Scene) -> Votes:
    frequencies, positions = scene.schedule.frequencies, scene.array.positions
    assert frequencies is not None
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1) / (scene.array.speed or 1)
    diffuse = np.sinc(2 * frequencies[:, None, None] * distances)
    live = np.asarray(x.any(axis=(2, 3)))
    pairs = live[:, None, :, None] & live[:, None, None, :]
    factors = np.linalg.cholesky(diffuse * pairs + _WHITE_NOISE * np.eye(len(positions)))
    whitening = np.linalg.inv(factors) * pairs
    powers = column_energies(by_bin(x))
    before = np.concatenate([np.zeros_like(powers[..., :1]), powers[..., :-1]], axis=-1)
    rises = powers / np.maximum(powers + before, TINY)
    cells = normalised(whitening @ by_bin(x)).conj().mT.copy()
    return Votes(scene, whitening, cells, rises**_ONSET_POWER)


@estimator(
    revision=1,
    family="voting",
    wideband=True,
    counts=True,
    standard=True,
    needs=[WIDEBAND],
    spectrum=votes,
)
def tf_vote(x: Complexes, scene: Scene) -> Directions:
    """Peaks of the sum of w exp(40 (|a^H x|^2 - 1)) over all bins and frames; our own variant.

    Both x and a are whitened by the covariance of a diffuse field, sinc(2 f distance / speed) +
    0.1 I, and scaled to a norm of 1. So a cell that one source dominates votes for its direction,
    and one that holds a mixture or reverberation hardly votes. The weight w is (P / (P + Q))^4, P
    being the cell's power and Q that a frame before: sound that has just begun has no echoes yet.
    It needs sources that seldom share a cell, as talkers do.

    If it is not told their number, it keeps the peaks that get more votes than a diffuse field
    would give them, and that a valley parts from all higher ones, consistently over the band.
    """
    if scene.sources_known:
        return peak_directions(votes(x, scene), scene)
    found = []
    for each in x:
        directions, p_values, _ = Ballot.of(votes(each[None], scene)).candidates()
        azimuth, elevation = directions[:, None, p_values < LEVEL]
        found.append(Directions.padded(azimuth, elevation))
    return Directions.joined(found)


class Candidates(NamedTuple):
    directions: Reals  # (2, P): azimuths and elevations
    p_values: Reals  # of the hypothesis that a peak is no source
    shares: Reals  # of the possible votes, in the band where it has the most


@dataclass(frozen=True)
class Ballot:
    """The votes in each of several bands, on a grid. Those of several slices add up."""

    like: Votes
    bands: Reals  # (band, elevation, azimuth)
    weights: Reals  # (band,): the most that one direction could get
    chance: float  # the share of that which a diffuse field gives each direction

    @classmethod
    def of(cls, cast: Votes) -> Self:
        """Of one measurement."""
        heard = cast.weights[0].sum(axis=1)
        bands = min(_BANDS, len(heard))
        firsts = np.arange(bands) * len(heard) // bands
        # In a diffuse field, |a^H x|^2 has the distribution Beta(1, M - 1).
        elements = np.count_nonzero(cast.whitening[0, 0].diagonal())
        chance = scipy.special.hyp1f1(1, elements, SHARPNESS) * np.exp(-SHARPNESS)
        return cls(
            cast, np.add.reduceat(cast.table[0], firsts), np.add.reduceat(heard, firsts), chance
        )

    def __add__(self, other: Self) -> Self:
        return replace(self, bands=self.bands + other.bands, weights=self.weights + other.weights)

    @cached_property
    def total(self) -> TabledSpectrum:
        return TabledSpectrum(self.like, self.bands.sum(axis=0, keepdims=True))

    def candidates(self) -> Candidates:
        """The peaks, highest first.

        Sound from a source arrives at all frequencies, whereas an echo adds at some and cancels at
        others. So each band is one observation in Student's test, of the square root of its votes.
        """
        heard, scene, total = self.weights > 0, self.like.scene, self.total
        if heard.sum() < FEWEST_BANDS:
            raise ValueError(
                f"tf_vote needs at least {FEWEST_BANDS} bins to count the sources; give their "
                "number, or a wider band"
            )
        bands = TabledSpectrum(self.like, self.bands[heard] / self.weights[heard, None, None])
        peaks = np.concatenate(highest_peaks(total, scene, MOST_COUNTED, total.array))
        peaks = peaks[:, ~np.isnan(peaks[0])]

        def roots(directions: Reals) -> Reals:
            return np.asarray(bands.heights(slice(None), *directions[:, None]) ** 0.5)

        heights = roots(peaks)
        p_values = _p_values(heights - self.chance**0.5)
        for lower in range(1, peaks.shape[1]):
            valleys = [_valley(total, peaks[:, lower], higher) for higher in peaks.T[:lower]]
            dips = heights[:, [lower]] - roots(np.transpose(valleys))
            p_values[lower] = max(p_values[lower], _p_values(dips).max() * LEVEL / _VALLEY_LEVEL)
        return Candidates(peaks, p_values, heights.max(axis=0) ** 2)


def _valley(total: TabledSpectrum, start: Reals, end: Reals) -> Reals:
    """The lowest direction on the straight way between two peaks."""
    scene, way = total.like.scene, end - start
    if scene.full_circle:
        way[0] = (way[0] + 180) % 360 - 180
    points = start[:, None] + way[:, None] * np.linspace(0, 1, _VALLEY_POINTS)[1:-1]
    points[0] = in_sector(points[0], scene)
    return np.asarray(points[:, total.heights(slice(None), *points[:, None]).argmin()])


def _p_values(differences: Reals) -> Reals:
    """Of Student's one-sided test that each column's mean is above 0."""
    count = len(differences)
    spread = np.maximum(differences.std(axis=0, ddof=1), np.finfo(np.float64).eps)
    return np.asarray(
        scipy.special.stdtr(count - 1, -differences.mean(axis=0) / spread * count**0.5)
    )
