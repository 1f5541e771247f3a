"""Points that cover the plane of z as finely as a fit can tell them apart.

A fit changes when log z moves by about a lobe: the inverse of the deviation of k under the weights
|z|^k. That is 1 / M on the unit circle and far more away from it, in radius and phase alike, so
about 2 pi M / spacing^2 points cover the whole plane.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from evalframe._base import Complexes, Mask, Reals
from evalframe._jit import kernel
from evalframe.lowrank.plane._model import fill_powers, moments

_FEWEST_PHASES = 8
# The plane is about 3 log M + 8 lobes across, so this many leave room for any matrix.
_MOST_LOBES = 200
# A side lobe of this relative height is a grating lobe. Its peak is interpolated between samples.
_GRATING_HEIGHT, _OVERSAMPLING = 0.7, 16


@dataclass(frozen=True)
class Circles:
    """Circles of evenly spaced points, which are numbered circle by circle from phase 0."""

    radii: Reals
    norms: Reals  # the sum of |p(z)| over the entries
    counts: NDArray[np.intp]
    starts: NDArray[np.intp]  # the number of each circle's first point
    circle: NDArray[np.intp]  # for each point
    real: bool

    def points(self, chosen: NDArray[np.intp]) -> Complexes:
        circle = self.circle[chosen]
        phases = 2 * np.pi * (chosen - self.starts[circle]) / self.counts[circle]
        phasors = np.cos(phases) + 0j if self.real else np.exp(1j * phases)
        return np.asarray(self.radii[circle] * phasors)

    def spectra(self, series: Complexes) -> Reals:
        """|sum series conj(p(z))| at every point."""
        powers, found = np.empty_like(series), np.empty(len(self.circle), np.complex128)
        for radius, start, count in zip(self.radii, self.starts, self.counts, strict=True):
            folded = found[start : start + count]
            _fold(series, radius, powers, folded)
            folded[:] = scipy.fft.fft(folded)
        return np.abs(found)

    def local_maxima(self, values: Reals, chosen: NDArray[np.intp]) -> Mask:
        """Which of the chosen points have no higher neighbour."""
        circle = self.circle[chosen]
        place, count = chosen - self.starts[circle], self.counts[circle]
        highest = np.ones(len(chosen), np.bool_)
        for side in (-1, 1):
            other = np.clip(circle + side, 0, len(self.radii) - 1)
            scaled = place * self.counts[other]
            for beside in (scaled // count, -(-scaled // count) % self.counts[other]):
                highest &= values[chosen] >= values[self.starts[other] + beside]
        for shift in () if self.real else (-1, 1):
            beside = ((place + shift) % count).astype(np.intp)
            highest &= values[chosen] >= values[self.starts[circle] + beside]
        return highest


def cover_plane(lengths: Reals, limits: tuple[float, float], spacing: float, real: bool) -> Circles:
    """Points ``spacing`` lobes apart, with radii within the limits; if real, on that line only."""
    powers = np.empty(len(lengths), np.complex128)
    inner, outer = np.empty((2, int(_MOST_LOBES / spacing), 3))
    inner = inner[: _space_radii(lengths, limits[0], spacing, powers, inner)]
    outer = outer[: _space_radii(lengths, limits[1], spacing, powers, outer)]
    radii, norms, spreads = np.concatenate([inner[:0:-1], outer]).T.copy()
    # An even count puts points on both halves of the real line, where real data has sharp minima.
    halves = np.maximum(np.ceil(np.pi * spreads / spacing), _FEWEST_PHASES / 2).astype(np.intp)
    counts = np.array([2 if real else 2 * scipy.fft.next_fast_len(n) for n in halves.tolist()])
    circle = np.repeat(np.arange(len(radii)), counts)
    return Circles(radii, norms, counts, np.cumsum(counts) - counts, circle, real)


def grating_lobes(lengths: Reals) -> Reals:
    """Rotations of z that change a fit little, as where two distant groups of entries count."""
    count = scipy.fft.next_fast_len(_OVERSAMPLING * len(lengths))
    heights = np.abs(scipy.fft.fft(lengths, count))
    before, after = np.roll(heights, 1), np.roll(heights, -1)
    peaks = (heights > before) & (heights >= after) & (heights > _GRATING_HEIGHT * heights[0])
    peaks[0] = False
    before, heights, after = before[peaks], heights[peaks], after[peaks]
    shifts = (after - before) / (2 * ((heights - before) + (heights - after)))
    return np.asarray((np.flatnonzero(peaks) + shifts) * (2 * np.pi / count))


@kernel(allocates=False)
def _space_radii(
    lengths: Reals, limit: float, spacing: float, powers: Complexes, found: Reals
) -> int:
    """Radius, L1 norm and spread of circles from 1 towards the limit; returns their number."""
    end = 0.0 if limit < 1 else len(lengths) - 1.0
    t, last, stride, previous, count = 0.0, math.log(limit), 0.0, 0.0, 0
    while count < len(found):
        trial = math.copysign(min(abs(t) + stride, abs(last)), last)
        fill_powers(complex(math.exp(trial)), powers)
        norm, mean, spread = moments(powers, lengths)
        # Under a mask with gaps, the weight can shift much faster than the last spread suggests.
        if stride * abs(mean - previous) > 2 * spacing * spacing:
            stride /= 2
            continue
        found[count, 0], found[count, 1], found[count, 2] = math.exp(trial), norm, spread
        t, previous, stride, count = trial, mean, min(spacing / spread, 1.0), count + 1
        if t == last or abs(mean - end) < spacing * spacing / 8:
            break
    return count


@kernel(allocates=False)
def _fold(series: Complexes, radius: float, powers: Complexes, folded: Complexes) -> None:
    """Wrap the weighted series around, so that a short transform samples its whole spectrum."""
    low, high = fill_powers(complex(radius), powers)
    for k in range(len(folded)):
        folded[k] = 0
    for k in range(low, high):
        folded[k % len(folded)] += series[k] * powers[k].real
