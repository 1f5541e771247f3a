"""Poles from which to descend: subspace estimates, peaks of a residual, splits and random draws."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from evalframe._base import Complexes
from evalframe.lowrank.rank_k.poles._basis import Basis
from evalframe.lowrank.rank_k.poles._problem import SeriesProblem
from evalframe.lowrank.rank_k.poles._projection import Target
from evalframe.lowrank.rank_k.poles._sampling import Floats, Grid, Sampling
from evalframe.lowrank.rank_k.poles._subspace import Array, HankelMatrix, esprit

# More rows would sharpen a start that the descent refines anyway, and take memory for each vector.
_MOST_ROWS = 2**16
# Vectors are computed for ten ranks at once, so that a start does not depend on the final rank.
_RANKS_AT_ONCE, _SPARE_VECTORS = 10, 4
# Decays on the polar grid differ by this factor, which loses at most an eighth of a peak.
_DECAY_FACTOR = 4.0
_TIME_CONSTANTS = 4  # an exponential's tail beyond so many is left out of its correlation
_SPLIT_WIDTHS = 0.7


class SubspaceStarts:
    """ESPRIT on the series with its gaps interpolated, and on its longest part that has none."""

    def __init__(self, problem: SeriesProblem) -> None:
        self._sampling = sampling = problem.sampling
        position, values = sampling.position, problem.means.values
        versions: list[Array] = [values]
        if problem.norm == "l1":
            versions.insert(0, problem.cleaned(0 * values).values)
        versions = [v.real for v in versions] if problem.real else versions
        gaps = np.diff(position)
        mean_step = sampling.span / len(gaps)
        self._steps = 1.0 if isinstance(sampling, Grid) else max(np.median(gaps), mean_step / 4)
        even = np.arange(0, sampling.span + self._steps / 2, self._steps)
        series = [np.interp(even, position, version) for version in versions]
        if isinstance(sampling, Grid) and len(even) > len(position):
            series.append(max(np.split(versions[0], np.flatnonzero(gaps > 1) + 1), key=len))
        self._matrices = [HankelMatrix(s, min(len(s) // 2 + 1, _MOST_ROWS)) for s in series]
        self._count, self._decompositions = 0, list[tuple[Array, Floats]]()

    def __call__(self, rank: int) -> Iterator[Complexes]:
        for vectors, _ in self._decomposed(rank):
            if rank < len(vectors) and rank <= vectors.shape[1]:
                yield self._sampling.from_ratios(esprit(vectors[:, :rank]), self._steps)

    def rank_at_largest_gap(self, highest: int) -> int:
        """After which the singular values fall by the largest factor."""
        values = self._decomposed(highest)[0][1][: highest + 1]
        ratios = values[:-1] / (values[1:] + 1e-13 * values[0] + 1e-300)
        return int(np.argmax([0, *ratios]))

    def _decomposed(self, rank: int) -> list[tuple[Array, Floats]]:
        count = _RANKS_AT_ONCE * math.ceil(rank / _RANKS_AT_ONCE) + _SPARE_VECTORS
        if count != self._count:
            self._count = count
            self._decompositions = [matrix.leading_vectors(count) for matrix in self._matrices]
        return self._decompositions


@dataclass(frozen=True)
class Peak:
    """One pole, or in a real fit a conjugate pair, and about how much of the cost it removes."""

    gain: float
    poles: Complexes


def residual_peaks(problem: SeriesProblem, series: Complexes, count: int) -> list[Peak]:
    """The exponentials on a polar grid that best match what ``series`` leaves, the best first."""
    sampling, target = problem.sampling, problem.cleaned(series)
    binned = _binned(sampling, Target(target.values - series, target.weights))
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
            peaks += [Peak(gains[0], np.array([radius + 0j]))]
            peaks += [Peak(gains[half], np.array([-radius + 0j]))] * isinstance(sampling, Grid)
        for top in tops[np.argsort(-gains[tops])[:count]]:
            z = radius * np.exp(1j * np.pi * top / half)
            poles = np.array([z, z.conjugate()] if problem.real else [z])
            peaks.append(Peak(len(poles) * gains[top], poles))
    peaks.sort(key=lambda peak: -peak.gain)
    return _distinct(sampling, peaks, count, 1 + problem.real)


def _binned(sampling: Sampling, residual: Target) -> Target:
    """The weighted residual and the weights, summed at the nearest whole position."""
    index, weighted = np.rint(sampling.position).astype(np.intp), residual.weights * residual.values
    sums = np.bincount(index, weighted.real) + 1j * np.bincount(index, weighted.imag)
    return Target(sums, np.bincount(index, residual.weights).astype(np.float64))


def _ring_gains(binned: Target, decay: float) -> Floats:
    """For equally spaced frequencies from 0, the cost that an exponential of this decay removes."""
    length = min(len(binned.values), math.ceil(_TIME_CONSTANTS / abs(decay)) + 1)
    envelope = np.exp(-abs(decay) * np.arange(length))
    part = slice(length) if decay > 0 else slice(-length, None)
    envelope = envelope if decay > 0 else envelope[::-1]
    spectrum = fft.fft(binned.values[part] * envelope, 2 * fft.next_fast_len(length + 3))
    return np.asarray((spectrum.real**2 + spectrum.imag**2) / (binned.weights[part] @ envelope**2))


def _distinct(sampling: Sampling, peaks: list[Peak], count: int, largest: int) -> list[Peak]:
    """Of each size, the first ``count`` that lie over a width and a half from all before them."""
    kept: list[Peak] = []
    for size in range(1, largest + 1):
        sized = [peak for peak in peaks if len(peak.poles) == size]
        x, growing = sampling.local(sampling.from_ratios(np.array([p.poles[0] for p in sized])))
        poles, width = sampling.reflected(x, growing), sampling.width(x, growing)
        free = np.ones(len(sized), np.bool_)
        for _ in range(count):
            if free.any():
                first = free.argmax()
                kept.append(Peak(sized[first].gain, sampling.from_ratios(sized[first].poles)))
                free &= (
                    np.abs(sampling.reflected(poles, growing[first]) - x[first])
                    > 1.5 * width[first]
                )
    return kept


def components(poles: Complexes, order: Floats, real: bool) -> list[list[int]]:
    """The indices of each pole, or of each conjugate pair of a real fit, by rising ``order``."""
    groups = []
    for index in np.argsort(order):
        if not real or poles[index].imag == 0:
            groups.append([index])
        elif poles[index].imag > 0:
            groups.append([index, np.abs(poles - poles[index].conjugate()).argmin()])
    return groups


def splits(basis: Basis, group: list[int], real: bool) -> Iterator[Complexes]:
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
