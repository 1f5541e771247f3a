"""Poles from which to descend: subspace estimates, peaks of a residual, splits and random draws.

The subspace estimates are those of ESPRIT: Roy and Kailath, IEEE Trans. ASSP 37 (1989).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from evalframe._base import Complexes, Reals
from evalframe.lowrank._cadzow import Stack
from evalframe.lowrank.rank_k._basis import FASTEST_DECAY, EvenTimes, PoleBasis, Sampling
from evalframe.lowrank.rank_k._descent import SeriesProblem, WeightedSeries

# More rows would sharpen a start that the descent refines anyway, and take memory for each vector.
_MOST_ROWS = 2**16
# Vectors are computed for ten ranks at once, so that a start does not depend on the final rank.
_RANKS_AT_ONCE, _SPARE_VECTORS = 10, 4
# Decays on the polar grid differ by this factor, which loses at most an eighth of a peak.
_DECAY_FACTOR = 4.0
_TIME_CONSTANTS = 4  # an exponential's tail beyond so many is left out of its correlation
_SPLIT_WIDTHS = 0.7

_DENSE_ROWS = 64  # up to here a whole decomposition is faster
_POWER_ROUNDS = 2  # the vectors only start a descent
_VALUES_AT_ONCE = 2**18


class SubspaceStarts:
    """ESPRIT on the series with its gaps interpolated, and on its longest part that has none."""

    def __init__(self, problem: SeriesProblem) -> None:
        self._sampling = sampling = problem.sampling
        self._offset = problem.offset
        position, values = sampling.position, problem.means.values
        versions: list[Stack] = [values]
        if problem.norm == "l1":
            versions.insert(0, problem.cleaned(0 * values).values)
        versions = [v.real for v in versions] if problem.real else versions
        gaps = np.diff(position)
        mean_step = sampling.span / len(gaps)
        self._steps = (
            1.0 if isinstance(sampling, EvenTimes) else max(np.median(gaps), mean_step / 4)
        )
        even = np.arange(0, sampling.span + self._steps / 2, self._steps)
        series = [np.interp(even, position, version) for version in versions]
        if isinstance(sampling, EvenTimes) and len(even) > len(position):
            series.append(max(np.split(versions[0], np.flatnonzero(gaps > 1) + 1), key=len))
        self._matrices = [HankelMatrix(s, min(len(s) // 2 + 1, _MOST_ROWS)) for s in series]
        self._count, self._decompositions = 0, list[tuple[Stack, Reals]]()

    def __call__(self, rank: int) -> Iterator[Complexes]:
        for vectors, _ in self._decomposed(rank):
            highest = min(len(vectors) - 1, vectors.shape[1])
            if rank <= highest:
                yield self._sampling.from_ratios(esprit(vectors[:, :rank]), self._steps)
            if self._offset and rank < highest:  # a constant is one more exponential, of ratio 1
                z = esprit(vectors[:, : rank + 1])
                yield self._sampling.from_ratios(np.delete(z, np.abs(z - 1).argmin()), self._steps)

    def rank_at_largest_gap(self, highest: int) -> int:
        """After which the singular values fall by the largest factor."""
        values = self._decomposed(highest)[0][1][: highest + 1]
        ratios = values[:-1] / (values[1:] + 1e-13 * values[0] + 1e-300)
        return int(np.argmax([0, *ratios]))

    def _decomposed(self, rank: int) -> list[tuple[Stack, Reals]]:
        count = _RANKS_AT_ONCE * math.ceil(rank / _RANKS_AT_ONCE) + _SPARE_VECTORS
        if count != self._count:
            self._count = count
            self._decompositions = [matrix.leading_vectors(count) for matrix in self._matrices]
        return self._decompositions


@dataclass(frozen=True)
class ResidualPeak:
    """One pole, or in a real fit a conjugate pair, and about how much of the cost it removes."""

    gain: float
    poles: Complexes


def residual_peaks(problem: SeriesProblem, series: Complexes, count: int) -> list[ResidualPeak]:
    """The exponentials on a polar grid that best match what ``series`` leaves, the best first."""
    sampling, target = problem.sampling, problem.cleaned(series)
    binned = _binned(sampling, WeightedSeries(target.values - series, target.weights))
    rings = math.ceil(math.log(2 * len(binned.values), _DECAY_FACTOR))
    decays = 2 / _DECAY_FACTOR ** np.arange(rings)
    peaks = []
    for decay in (*decays, *-decays[::-1]):
        gains = _ring_gains(binned, decay)
        half, radius = len(gains) // 2, math.exp(-decay)
        ring = np.concatenate([gains[-1:], gains, gains[:1]])
        tops = np.flatnonzero((gains >= ring[:-2]) & (gains > ring[2:]))
        if problem.real:
            tops = np.append(1, tops[(tops > 1) & (tops < half)])  # a slow oscillation peaks at 0
            peaks.append(ResidualPeak(gains[0], np.array([radius + 0j])))
            if isinstance(sampling, EvenTimes):
                peaks.append(ResidualPeak(gains[half], np.array([-radius + 0j])))
        for top in tops[np.argsort(-gains[tops])[:count]]:
            z = radius * np.exp(1j * np.pi * top / half)
            poles = np.array([z, z.conjugate()] if problem.real else [z])
            peaks.append(ResidualPeak(len(poles) * gains[top], poles))
    peaks.sort(key=lambda peak: -peak.gain)
    return _distinct(sampling, peaks, count, 1 + problem.real)


def _binned(sampling: Sampling, residual: WeightedSeries) -> WeightedSeries:
    """The weighted residual and the weights, summed at the nearest whole position."""
    index, weighted = np.rint(sampling.position).astype(np.intp), residual.weights * residual.values
    sums = np.bincount(index, weighted.real) + 1j * np.bincount(index, weighted.imag)
    return WeightedSeries(sums, np.bincount(index, residual.weights).astype(np.float64))


def _ring_gains(binned: WeightedSeries, decay: float) -> Reals:
    """For equally spaced frequencies from 0, the cost that an exponential of this decay removes."""
    length = min(len(binned.values), math.ceil(_TIME_CONSTANTS / abs(decay)) + 1)
    envelope = np.exp(-abs(decay) * np.arange(length))
    part = slice(length) if decay > 0 else slice(-length, None)
    envelope = envelope if decay > 0 else envelope[::-1]
    spectrum = fft.fft(binned.values[part] * envelope, 2 * fft.next_fast_len(length + 3))
    return np.asarray((spectrum.real**2 + spectrum.imag**2) / (binned.weights[part] @ envelope**2))


def _distinct(
    sampling: Sampling, peaks: list[ResidualPeak], count: int, largest: int
) -> list[ResidualPeak]:
    """Of each size, the first ``count`` that lie over a width and a half from all before them."""
    kept: list[ResidualPeak] = []
    for size in range(1, largest + 1):
        sized = [peak for peak in peaks if len(peak.poles) == size]
        x, growing = sampling.local(sampling.from_ratios(np.array([p.poles[0] for p in sized])))
        poles, width = sampling.reflected(x, growing), sampling.width(x, growing)
        free = np.ones(len(sized), np.bool_)
        for _ in range(count):
            if free.any():
                first = free.argmax()
                kept.append(
                    ResidualPeak(sized[first].gain, sampling.from_ratios(sized[first].poles))
                )
                distances = np.abs(sampling.reflected(poles, growing[first]) - x[first])
                free &= distances > 1.5 * width[first]
    return kept


def components(poles: Complexes, order: Reals, real: bool) -> list[list[int]]:
    """The indices of each pole, or of each conjugate pair of a real fit, by rising ``order``."""
    groups = []
    for index in np.argsort(order):
        if not real or poles[index].imag == 0:
            groups.append([index])
        elif poles[index].imag > 0:
            groups.append([index, np.abs(poles - poles[index].conjugate()).argmin()])
    return groups


def splits(basis: PoleBasis, group: list[int], real: bool) -> Iterator[Complexes]:
    """The poles with one component replaced by two: beside each other in decay, or in frequency."""
    first, others = group[0], np.delete(basis.poles, group)
    for direction in (1, 1j):
        offsets = _SPLIT_WIDTHS * basis.width[first] * np.array([direction, -direction])
        halves = basis.sampling.reflected(basis.x[first] + offsets, basis.growing[first])
        yield np.concatenate([others, halves, halves.conj()][: len(group) + 1])


def random_poles(problem: SeriesProblem, rank: int, count: int) -> Iterator[Complexes]:
    """Seeded draws of any frequency, with decays and growths of any speed that the span shows."""
    rng, span = np.random.default_rng(rank), problem.sampling.span
    for _ in range(count):
        decay = rng.choice([-1, 1], rank) * 2 * (4 * span) ** -rng.random(rank)
        z = np.exp(-decay + 2j * np.pi * rng.random(rank))
        if problem.real:
            pairs = rng.integers(rank // 2 + 1)
            singles = np.sign(z[2 * pairs :].real) * np.abs(z[2 * pairs :])
            z = np.concatenate([z[:pairs], z[:pairs].conj(), singles])
        yield problem.sampling.from_ratios(z)


class HankelMatrix:
    """The matrix with entries ``series[i + j]``, which is never formed."""

    def __init__(self, series: Stack, rows: int) -> None:
        self.series, self.rows, self.columns = series, rows, len(series) - rows + 1
        self._spectrum = fft.fft(series, fft.next_fast_len(len(series)))

    def times(self, vectors: Stack) -> Stack:
        """H v, or H^T v, for each row v of ``vectors``: their length tells which."""
        spectra = fft.ifft(vectors, len(self._spectrum), norm="forward") * self._spectrum
        products: Stack = fft.ifft(spectra)[:, : len(self.series) - vectors.shape[1] + 1]
        return (products if np.iscomplexobj(self.series) else products.real).copy()

    def leading_vectors(self, count: int) -> tuple[Stack, Reals]:
        """Left singular vectors as columns, and their singular values, by subspace iteration."""
        if self.rows <= max(_DENSE_ROWS, count) and self.columns <= _VALUES_AT_ONCE // self.rows:
            matrix = sliding_window_view(self.series, self.columns)
            return np.linalg.svd(matrix, full_matrices=False)[:2]
        vectors = np.random.default_rng(0).normal(size=(min(count, self.rows), self.rows))
        for _ in range(_POWER_ROUNDS):
            batches = min(len(vectors), len(vectors) * len(self.series) // _VALUES_AT_ONCE + 1)
            products = [
                self.times(self.times(v.conj()).conj()) for v in np.array_split(vectors, batches)
            ]
            left, squares, _ = np.linalg.svd(np.concatenate(products).T, full_matrices=False)
            vectors = left.T
        return left, np.sqrt(squares)


def esprit(vectors: Stack, total: bool = True) -> Complexes:
    """The ratios z of the exponentials that the orthonormal columns span most nearly.

    Shifting the columns by one row multiplies each exponential by its z. That equation is solved
    by total least squares, which treats 0 and infinity alike, or by ordinary least squares.
    """
    rank = vectors.shape[1]
    shifted = np.concatenate([vectors[:-1], vectors[1:]], axis=1)
    gram = shifted.conj().T @ shifted
    pencil = np.linalg.eigh(gram)[1][:, rank:].conj().T if total else gram[:rank]
    above, below = scipy.linalg.eigvals(
        pencil[:, rank:], pencil[:, :rank], homogeneous_eigvals=True, check_finite=False
    )
    least = np.exp(-FASTEST_DECAY)
    return np.asarray(np.where(above == 0, least, above) / np.where(below == 0, least, below))
