"""The z of least L1 error, anywhere in the plane.

1. Cover the plane with points a fraction of a lobe apart.
2. Rule most out. By convexity a fit a p(z) gains at most |a| times the correlation,
   |sum sign(x) conj(p)|, which is one FFT for a circle; and the moduli of the entries limit |a|.
3. Fit the rest exactly, the highest correlations first, as far as a budget of work allows.
4. Descend from the local maxima of the gain, and again from around the best minimum found.
5. Descend from the L2 fit, and from the best minimum's grating lobes if a mask leaves gaps.

Only step 2 rests on a proof. That the result is the global minimum is tested, not proven.

The points cover the plane as finely as a fit can tell them apart. A fit changes when log z moves
by about a lobe: the inverse of the deviation of k under the weights |z|^k. That is 1 / M on the
unit circle and far more away from it, in radius and phase alike, so about 2 pi M / spacing^2 points
cover the whole plane.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from evalframe._base import Complexes, Indices, Mask, Reals
from evalframe._jit import kernel
from evalframe.lowrank.plane._l1_descent import (
    IM,
    MODULUS,
    RE,
    ROUNDING,
    TINY,
    Entries,
    fits_at,
    l1_descent,
    sort_entries,
    workspace,
)
from evalframe.lowrank.plane._l2 import LeastSquares
from evalframe.lowrank.plane._model import MatrixProblem, fill_powers, moments

# Work is counted in entries. Each fit also has a fixed cost, worth this many.
_OVERHEAD = 50
# Small matrices have the sharpest minima, and get points as close as this much work pays for.
_FINE_WORK, _FINEST, _COARSEST = 6e5, 0.1, 0.5
# On the real line, points are so few that they can be this many times closer.
_REAL_REFINEMENT = 5
# The point nearest a minimum keeps well over this share of the minimum's bound.
_KEPT = 0.6
# The work for the points of one circle, and for the descents of one kind, and their least number.
_CIRCLE_WORK, _FEWEST_POINTS = 5e5, 12
_MAXIMA_WORK, _FEWEST_MAXIMA, _MOST_MAXIMA = 2e5, 6, 60
_OTHERS_WORK, _MOST_OTHERS = 2e3, 12
# Minima that lie within a lobe of each other differ ever less as matrices grow: below 1e-7 of the
# error from this many entries. Until then, descents start again from these distances, in spacings.
_SMOOTH_ENTRIES = 20_000
_RESTARTS = np.array([1.0, 0.3, 0.1])
_AMPLITUDE_STEPS = 4
# Descents from the best grating lobes, whose fits before the descent rank them only roughly.
_LOBE_DESCENTS = 4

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
    counts: Indices
    starts: Indices  # the number of each circle's first point
    circle: Indices  # for each point
    real: bool

    def points(self, chosen: Indices) -> Complexes:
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

    def local_maxima(self, values: Reals, chosen: Indices) -> Mask:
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


class LeastAbsolute:
    """The L1 problem."""

    def __init__(self, problem: MatrixProblem) -> None:
        self.problem, self.entries = problem, sort_entries(problem)
        self.work = workspace(self.entries)
        self.best, self.gain = 1 + 0j, 0.0

    def fit_at(self, z: complex) -> tuple[complex, float, float]:
        """The best amplitude at z, a cost that orders fits as their errors do, and its scale."""
        (amplitude,), (gain,) = fits_at(self.entries, np.array([z]))
        return complex(amplitude), -float(gain), abs(amplitude) * self._moments(z)[0]

    def search(self) -> complex:
        """The best z within the problem's radii."""
        size, real = self.entries.table.shape[1], self.problem.real
        work = size + _OVERHEAD
        spacing = math.sqrt(2 * math.pi * len(self.entries.lengths) * work / _FINE_WORK)
        spacing = min(max(spacing, _FINEST), _COARSEST) / (_REAL_REFINEMENT if real else 1)
        circles = cover_plane(self.entries.lengths, self.problem.radii, spacing, real)
        points, amplitudes, limits, local_maxima = self._coarse_search(circles, spacing)

        count = min(max(int(_MAXIMA_WORK / work), _FEWEST_MAXIMA), _MOST_MAXIMA)
        others = np.flatnonzero(~local_maxima)[: min(int(_OTHERS_WORK / work), _MOST_OTHERS)]
        for index in (*np.flatnonzero(local_maxima)[:count], *others):
            if limits[index] > self.gain:
                self._descend(amplitudes[index], points[index], self.gain)
        while size < _SMOOTH_ENTRIES and self.gain > 0 and self._restart(spacing):
            pass
        # The budget above can miss one lobe among thousands that are nearly as good.
        z = LeastSquares(self.problem).search()
        self._descend(self.fit_at(z)[0], z, -math.inf)
        if self.problem.mask is not None and not real:
            lobes = np.exp(1j * grating_lobes(self.entries.lengths))
            while self._descend_from(self.best * lobes, _LOBE_DESCENTS):
                pass
        return self.best

    def _descend_from(self, points: Complexes, most: int | None = None) -> bool:
        """Descend from each point, or the ``most`` best; tell whether that found a better fit."""
        before, (amplitudes, gains) = self.gain, fits_at(self.entries, points)
        for index in range(len(points)) if most is None else np.argsort(-gains)[:most]:
            self._descend(amplitudes[index], points[index], self.gain)
        return self.gain > before * (1 + 1e-9)

    def _coarse_search(
        self, circles: Circles, spacing: float
    ) -> tuple[Complexes, Complexes, Reals, Mask]:
        """The points worth fitting, best first, with their amplitudes.

        Also the most that a minimum beside each could gain, and whether it is a local maximum.
        """
        table = self.entries.table
        correlations = circles.spectra(
            self._sums((table[RE] + 1j * table[IM]) / (table[MODULUS] + TINY))
        )
        # Points stay within their circle, so this lists each circle by falling correlation.
        order = np.lexsort((-correlations, circles.circle))
        rank = np.arange(len(order)) - circles.starts[circles.circle]
        gains, amplitudes = np.full(len(order), -np.inf), np.zeros(len(order), np.complex128)

        def fit(chosen: Indices) -> None:
            amplitudes[chosen], gains[chosen] = fits_at(self.entries, circles.points(chosen))

        strongest = order[circles.starts]
        fit(strongest[:: _REAL_REFINEMENT if circles.real else 1])
        level = _KEPT * max(gains.max(), 0.0)
        largest, sizes = np.empty((2, len(circles.radii)))
        _limit_amplitudes(self.entries, circles.radii, level, self.work.powers, largest, sizes)
        allowed = np.maximum(_CIRCLE_WORK / (sizes + _OVERHEAD), _FEWEST_POINTS)
        wanted = np.zeros(len(order), np.bool_)
        wanted[order[rank < allowed[circles.circle]]] = True
        wanted[circles.starts] = wanted[circles.starts + circles.counts // 2] = True
        bounds = largest[circles.circle] * correlations
        fit(np.flatnonzero(wanted & (bounds > level) & (gains == -np.inf)))

        chosen = np.flatnonzero(gains > -np.inf)
        norms = circles.norms[circles.circle[chosen]]
        # Within a spacing, a fit moves by less than that share of its L1 norm.
        limits = gains[chosen] + spacing * largest[circles.circle[chosen]] * norms
        limits = np.minimum(limits, bounds[chosen] / _KEPT)
        # Where zero entries hold the fit at zero, the correlation tells how near it is to moving.
        gains[chosen] = np.where(
            amplitudes[chosen] == 0, correlations[chosen] / norms - 2, gains[chosen]
        )
        ranking = np.argsort(-gains[chosen], kind="stable")
        chosen = chosen[ranking]
        local_maxima = circles.local_maxima(gains, chosen)
        return circles.points(chosen), amplitudes[chosen], limits[ranking], local_maxima

    def _restart(self, spacing: float) -> bool:
        """Descend from around the best minimum, and tell whether that found a better one."""
        spread = self._moments(self.best)[2]
        directions = [1, -1] if self.problem.real else [1, 1j, -1, -1j]
        steps = np.outer(_RESTARTS * spacing / max(spread, spacing), directions).ravel()
        points = self.best * np.exp(steps + 0j)
        points *= np.clip(np.abs(points), *self.problem.radii) / np.abs(points)
        return self._descend_from(points)

    def _descend(self, amplitude: complex, z: complex, incumbent: float) -> None:
        """Keep the local minimum if it is the best; give up where it cannot gain ``incumbent``."""
        if amplitude == 0:
            norm, table = self._moments(z)[0], self.entries.table
            sums = self._sums(table[RE] + 1j * table[IM])
            amplitude = complex(np.vdot(self.work.powers, sums)) / norm
        z = l1_descent(self.entries, self.work, self.problem.radii, amplitude, z, incumbent)
        _, cost, size = self.fit_at(z)
        if -cost > self.gain + ROUNDING * size:
            self.best, self.gain = z, -cost

    def _moments(self, z: complex) -> tuple[float, float, float]:
        fill_powers(z, self.work.powers)
        return moments(self.work.powers, self.entries.lengths)

    def _sums(self, values: Complexes) -> Complexes:
        """The sum of a value for each entry over each anti-diagonal."""
        sums = np.add.reduceat(values, self.entries.starts[:-1].astype(np.intp))
        return np.where(self.entries.lengths > 0, sums, 0)


@kernel(fastmath=True, allocates=False)
def _limit_amplitudes(
    entries: Entries, radii: Reals, level: float, powers: Complexes, largest: Reals, sizes: Reals
) -> None:
    """For each circle: an |a| beyond which no fit gains ``level``, and how many entries it meets.

    With every phase right, the gain would be sum 2 min(|x|, |a p|) - |a p|. That is concave in
    |a|, so Newton's method from above never passes its last crossing of the level.
    """
    table, starts = entries.table, entries.starts
    for index in range(len(radii)):
        low, high = fill_powers(complex(radii[index]), powers)
        limit = math.inf
        for _ in range(_AMPLITUDE_STEPS):
            covered = slope = 0.0
            for k in range(low, high):
                weight = powers[k].real
                for e in range(starts[k], starts[k + 1]):
                    below = table[MODULUS, e] < limit * weight
                    covered += 2 * table[MODULUS, e] if below else 0.0
                    slope += weight if below else -weight
            if not (slope > 0 and covered > level):
                limit = 0.0
                break
            limit = (covered - level) / slope
        largest[index], sizes[index] = limit, starts[high] - starts[low]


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
        attempt = math.copysign(min(abs(t) + stride, abs(last)), last)
        fill_powers(complex(math.exp(attempt)), powers)
        norm, mean, spread = moments(powers, lengths)
        # Under a mask with gaps, the weight can shift much faster than the last spread suggests.
        if stride * abs(mean - previous) > 2 * spacing * spacing:
            stride /= 2
            continue
        found[count, 0], found[count, 1], found[count, 2] = math.exp(attempt), norm, spread
        t, previous, stride, count = attempt, mean, min(spacing / spread, 1.0), count + 1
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
