"""The times at which a series is sampled, and a well-conditioned basis of exponentials on them.

A pole is a ratio z at even times, and a rate at others. A growing exponential is a decaying one
read backwards, so every pole has a local coordinate x in which it decays from 1, starting at the
first or at the last sample that counts. No value on those samples can then overflow.

The exponentials of nearly equal poles are nearly parallel, and a sum of them cancels. Such a
cluster is written as a contour integral instead: with q the monic polynomial that has its poles as
roots, its sums are the integrals of e(s) p(s) / q(s) around them, for polynomials p of lower
degree, e(s) being the exponential of the pole s. The coefficients of p and q are smooth parameters
where poles coincide, and where two real poles become a conjugate pair.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from evalframe._base import Complexes, Indices, Mask, Reals

# A decay of this much in one step, 1e-20, leaves only rounding error after the first sample.
FASTEST_DECAY = 46.0
# A fit may grow into masked ends by e to this power.
_LARGEST_GROWTH = 300.0
# Values below e to this power are held there: their products would be subnormal, which is slow.
_SMALLEST_EXPONENT = -150.0
# Times within this share of a step from whole steps are even, and they may be this sparse.
_WHOLE_STEP, _MOST_STEPS_PER_SAMPLE = 1e-9, 16
_TABLE_LENGTH = 32

# Poles within this many widths of each other form a cluster.
CLUSTER_WIDTHS = 0.2
# The trapezoidal rule. Poles lie within a third of the contour's radius, so its error is 3^-32.
_NODES = np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
# So many samples are worked on at once, which bounds the memory and stays in the cache.
_BLOCK = 4096
# A step moves a pole by at most this many widths: further, its exponential is a different one.
_LONGEST_STEP = 3.0
# Reported poles are parted by this change of q, so that each has a finite amplitude.
_LEAST_PARTING = 1e-11


@dataclass(frozen=True)
class Sampling(ABC):
    """Positions are times in steps, from the first sample that counts."""

    position: NDArray[Any]  # of the samples that count
    everywhere: NDArray[Any]  # of all samples
    origin: float  # the time of position 0
    step: float

    @cached_property
    def span(self) -> float:
        return float(self.position[-1])

    @cached_property
    def _hidden(self) -> Reals:
        """How far masked samples reach before the first that counts, and after the last."""
        return np.array([-self.everywhere[0], self.everywhere[-1] - self.span], np.float64)

    @cached_property
    def _fastest_decay(self) -> Reals:
        """Of an exponential that is largest at the first sample, and of one largest at the last."""
        gaps = np.minimum([self.position[1], self.position[-1] - self.position[-2]], 1)
        return np.minimum(FASTEST_DECAY / gaps, _LARGEST_GROWTH / (self._hidden + 1e-300))

    @abstractmethod
    def local(self, poles: Complexes) -> tuple[Complexes, Mask]:
        """Each pole's coordinate, within the range that is searched, and whether it grows."""

    @abstractmethod
    def reflected(self, x: Complexes, growing: Mask) -> Complexes:
        """Poles from coordinates, or coordinates from poles."""

    @abstractmethod
    def width(self, x: Complexes, growing: Mask) -> Reals:
        """How far a coordinate can move before its exponential looks different."""

    @abstractmethod
    def exponentials(self, x: Complexes, growing: Mask, position: NDArray[Any]) -> Complexes:
        """``(pole, sample)``."""

    @abstractmethod
    def log_derivatives(self, x: Complexes) -> tuple[Complexes, Complexes]:
        """The first two derivatives of the rate by the coordinate."""

    @abstractmethod
    def rates(self, poles: Complexes) -> Complexes:
        """For each step."""

    @abstractmethod
    def from_ratios(self, z: Complexes, steps: float = 1.0) -> Complexes:
        """The poles whose exponentials change by z over so many steps."""


class EvenTimes(Sampling):
    """Whole positions, with or without gaps. The coordinate is z, or 1 / z."""

    def local(self, poles: Complexes) -> tuple[Complexes, Mask]:
        growing = np.abs(poles) > 1
        x = self.reflected(poles, growing)
        least, size = np.exp(-self._fastest_decay.take(growing)), np.abs(x)
        return x * np.maximum(1, least / size), growing

    def reflected(self, x: Complexes, growing: Mask) -> Complexes:
        x = x + 1e-200  # moves nothing but 0
        return np.where(growing, 1 / x, x)

    def width(self, x: Complexes, growing: Mask) -> Reals:
        size, hidden = np.abs(x), self._hidden.take(growing)
        width = np.abs(1 - size) / 3 + 1 / (self.span + 3)
        return np.asarray(np.where(hidden > 0, np.minimum(width, size / (hidden + 3)), width))

    def exponentials(self, x: Complexes, growing: Mask, position: NDArray[Any]) -> Complexes:
        first, length = position[0], int(position[-1] - position[0]) + 1
        rate = np.log(x)[:, None]
        if length <= 4 * _TABLE_LENGTH:
            return _exp(rate * np.where(growing[:, None], self.span - position, position))
        # The product of two short tables takes a tenth of the time of an exponential each.
        start = np.where(growing, self.span - position[-1], first)[:, None]
        coarse = _exp(rate * (start + np.arange(0, length, _TABLE_LENGTH)))
        fine = _exp(rate * np.arange(_TABLE_LENGTH))
        values = (coarse[:, :, None] * fine[:, None]).reshape(len(x), -1)[:, :length]
        values[growing] = values[growing, ::-1]
        return values if length == len(position) else values[:, position - first]

    def log_derivatives(self, x: Complexes) -> tuple[Complexes, Complexes]:
        return 1 / x, -1 / x**2

    def rates(self, poles: Complexes) -> Complexes:
        return np.log(poles + 0j)  # adding 0j clears a negative zero, which would give -pi

    def from_ratios(self, z: Complexes, steps: float = 1.0) -> Complexes:
        return z


class UnevenTimes(Sampling):
    """Any positions. The coordinate is the rate, or its negative."""

    def local(self, poles: Complexes) -> tuple[Complexes, Mask]:
        growing = poles.real > 0
        x = self.reflected(poles, growing)
        return np.maximum(x.real, -self._fastest_decay.take(growing)) + 1j * x.imag, growing

    def reflected(self, x: Complexes, growing: Mask) -> Complexes:
        return np.where(growing, -x, x)

    def width(self, x: Complexes, growing: Mask) -> Reals:
        return 1 / np.maximum(1 / (np.abs(x.real) / 3 + 1 / self.span), self._hidden.take(growing))

    def exponentials(self, x: Complexes, growing: Mask, position: NDArray[Any]) -> Complexes:
        return _exp(x[:, None] * np.where(growing[:, None], self.span - position, position))

    def log_derivatives(self, x: Complexes) -> tuple[Complexes, Complexes]:
        return np.ones_like(x), np.zeros_like(x)

    def rates(self, poles: Complexes) -> Complexes:
        return poles

    def from_ratios(self, z: Complexes, steps: float = 1.0) -> Complexes:
        # At uneven times, an alternating sign is no real exponential.
        return np.asarray(np.log(np.where(z.imag == 0, np.abs(z), z)) / steps)


def unit_steps(counted: Mask) -> EvenTimes:
    """Unit steps from time 0."""
    position = np.flatnonzero(counted)
    first = position[0]
    return EvenTimes(position - first, np.arange(len(counted)) - first, float(first), 1.0)


def sampling_of(t: Reals, counted: Mask) -> Sampling:
    """The sampling of the rising times ``t``: even, if they are whole steps apart."""
    origin = float(t[counted.argmax()])
    elapsed, longest = t - origin, _MOST_STEPS_PER_SAMPLE * len(t)
    rounding = 4 * np.spacing(np.abs(t).max())
    if (found := whole_steps(t, _WHOLE_STEP, rounding)) and found[0][-1] < longest:
        position, step = found[0] - found[0][counted.argmax()], found[1]
        return EvenTimes(position[counted], position, origin, step)
    # The step sets the highest frequency at which components are looked for.
    step = max(float(np.quantile(np.diff(t[counted]), 0.2)), float(t[-1] - t[0]) / longest)
    return UnevenTimes(elapsed[counted] / step, elapsed / step, origin, step)


def whole_steps(
    t: Reals, tolerance: float, rounding: float = 0.0
) -> tuple[NDArray[np.int64], float] | None:
    """Whole positions and their step, if no time is over ``tolerance`` steps from its position."""
    gaps = np.diff(t)
    if not t[-1] - t[0] < 2**40 * gaps.min():
        return None
    single = gaps[gaps < 1.5 * gaps.min()].mean()
    position = np.append(0, np.cumsum(np.rint(gaps / single))).astype(np.int64)
    step = float((t[-1] - t[0]) / position[-1])
    off = np.abs(t - t[0] - step * position).max()
    return (position, step) if off <= tolerance * step + min(rounding, 0.01 * step) else None


def _exp(exponent: NDArray[Any]) -> Complexes:
    np.maximum(exponent.real, _SMALLEST_EXPONENT, out=exponent.real)
    np.exp(exponent, out=exponent)
    return exponent


@dataclass(frozen=True)
class Cluster:
    """Its poles have the coordinates ``centre + radius * s``, s being a root of ``q``."""

    members: Indices
    centre: complex
    radius: float
    growing: bool
    q: Complexes  # lowest power first

    def coordinates(self, q: Complexes, real: bool) -> Complexes:
        if real and abs(self.centre.imag) < 1e-9 * self.radius:
            return np.asarray(self.centre.real + self.radius * polynomial.polyroots(q.real) + 0j)
        return np.asarray(self.centre + self.radius * polynomial.polyroots(q))

    def quadrature(self) -> Complexes:
        """The nodes' weights in the integrals of s^l / q, and then of s^l / q^2."""
        q = polynomial.polyval(_NODES, self.q)
        powers = _NODES ** np.arange(1, len(self.members) + 1)[:, None] / len(_NODES)
        return np.concatenate([powers / q, powers / q**2])

    def multiplication(self, p: Complexes) -> Complexes:
        """Column l is the remainder of p s^l after division by q."""
        columns = [p]
        for _ in p[1:]:
            columns.append(np.append(0, columns[-1][:-1]) - columns[-1][-1] * self.q[:-1])
        return np.transpose(columns)


class PoleBasis:
    """k functions that span the sums, and k that span what a move of the poles adds to them."""

    def __init__(self, sampling: Sampling, poles: Complexes, link: float = CLUSTER_WIDTHS) -> None:
        self.sampling, self.rank = sampling, len(poles)
        self.x, self.growing = sampling.local(poles)
        self.poles = sampling.reflected(self.x, self.growing)
        self.width = sampling.width(self.x, self.growing)
        self.clusters = list(self._find_clusters(link))
        self.single: Mask = np.ones(self.rank, np.bool_)
        for cluster in self.clusters:
            self.single[cluster.members] = False

    def _find_clusters(self, link: float) -> Iterator[Cluster]:
        seen = self.sampling.reflected(self.poles[None], self.growing[:, None])
        near = np.abs(seen - self.x[:, None]) < link * np.minimum(self.width, self.width[:, None])
        if np.count_nonzero(near) <= self.rank:
            return
        near |= near.T
        for _ in range(self.rank.bit_length()):
            near = near @ near
        for first in sorted(set(near.argmax(axis=1)[near.sum(axis=1) > 1])):
            members = np.flatnonzero(near[first])
            growing = np.array([self.growing[members].all()])
            x = self.sampling.reflected(self.poles[members], growing)
            centre = x.mean(keepdims=True)
            radius = max(self.sampling.width(centre, growing)[0], 3 * np.abs(x - centre).max())
            q = np.poly((x - centre) / radius)[::-1] + 0j
            yield Cluster(members, centre[0], radius, growing[0], q)

    def blocks(self) -> Iterator[tuple[slice, Complexes]]:
        """The 2k functions, as rows, on one block of the samples that count after another."""
        position = self.sampling.position
        if len(position) <= _BLOCK:
            yield slice(None), self._only_block
            return
        for start in range(0, len(position), _BLOCK):
            block = slice(start, start + _BLOCK)
            yield block, self._functions(position[block])

    @cached_property
    def _only_block(self) -> Complexes:
        return self._functions(self.sampling.position)

    def _functions(self, position: NDArray[Any]) -> Complexes:
        sampling, rank = self.sampling, self.rank
        rows = np.empty((2 * rank, len(position)), np.complex128)
        rows[:rank] = sampling.exponentials(self.x, self.growing, position)
        np.multiply(rows[:rank], position + 0j, out=rows[rank:])
        rows[rank:][self.growing] = rows[:rank][self.growing] * (sampling.span - position)
        rows[rank:] *= (self.width * sampling.log_derivatives(self.x)[0])[:, None]
        for cluster in self.clusters:
            nodes = np.asarray(cluster.centre + cluster.radius * _NODES, np.complex128)
            values = sampling.exponentials(nodes, np.full(len(nodes), cluster.growing), position)
            rows[np.append(cluster.members, cluster.members + rank)] = cluster.quadrature() @ values
        return rows

    def series(self, coefficients: Complexes) -> Complexes:
        """The sum at all samples, the masked ones too."""
        blocks = np.array_split(
            self.sampling.everywhere, len(self.sampling.everywhere) // _BLOCK + 1
        )
        return np.concatenate([coefficients @ self._functions(at)[: self.rank] for at in blocks])

    def jacobian(self, coefficients: Complexes) -> Complexes:
        """Takes a step of the poles to the coefficients that it gives the last k functions."""
        jacobian = np.diag(coefficients)
        for cluster in self.clusters:
            members = cluster.members
            jacobian[members[:, None], members] = cluster.multiplication(coefficients[members])
        return jacobian

    def moved(self, step: Complexes, real: bool) -> Complexes:
        """The poles after a step, which is in widths, or in a cluster comes off q."""
        step = step / np.maximum(1, np.abs(step) / np.where(self.single, _LONGEST_STEP, 1))
        if real:
            step = np.where(self.single & (self.x.imag == 0), step.real, step)
        x, growing = self.x + self.width * step, self.growing.copy()
        for cluster in self.clusters:
            q = cluster.q - np.append(step[cluster.members], 0)
            x[cluster.members] = cluster.coordinates(q, real)
            growing[cluster.members] = cluster.growing
        return self.sampling.reflected(x, growing)

    def components(self, coefficients: Complexes, real: bool) -> tuple[Complexes, Complexes, Mask]:
        """Distinct poles, their amplitudes at one end, and whether that end is the last."""
        x, amplitudes, growing = self.x.copy(), coefficients.copy(), self.growing.copy()
        for cluster in self.clusters:
            members, q = cluster.members, cluster.q.copy()
            roots = (cluster.coordinates(q, real) - cluster.centre) / cluster.radius
            if np.abs(_products_of_gaps(roots)).min() < _LEAST_PARTING ** (1 - 1 / len(roots)):
                q[0] -= _LEAST_PARTING
            x[members], growing[members] = cluster.coordinates(q, real), cluster.growing
            roots = (x[members] - cluster.centre) / cluster.radius
            residues = polynomial.polyval(roots, coefficients[members]) / _products_of_gaps(roots)
            amplitudes[members] = residues
        return self.sampling.reflected(x, growing), amplitudes, growing


def _products_of_gaps(roots: Complexes) -> Complexes:
    """The derivative of their monic polynomial at each root."""
    return np.asarray((roots[:, None] - roots + np.eye(len(roots))).prod(axis=1))


def conjugate_partners(poles: Complexes) -> Indices | None:
    """The index of each pole's conjugate; None if the poles are not those of a real series."""
    upper, lower = np.flatnonzero(poles.imag > 0), list(np.flatnonzero(poles.imag < 0))
    if len(upper) != len(lower):
        return None
    partners = np.arange(len(poles))
    for index in upper:
        partner = lower.pop(int(np.abs(poles[lower] - poles[index].conjugate()).argmin()))
        partners[[index, partner]] = partner, index
    return partners
