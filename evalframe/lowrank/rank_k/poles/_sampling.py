"""The times at which a series is sampled, and the exponentials on them.

A pole is a ratio z on a grid, and a rate at uneven times. A growing exponential is a decaying one
read backwards, so every pole has a local coordinate x in which it decays from 1, starting at the
first or at the last sample that counts. No value on those samples can then overflow.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Complexes

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]

# A decay of this much in one step, 1e-20, leaves only rounding error after the first sample.
FASTEST_DECAY = 46.0
# A fit may grow into masked ends by e to this power.
_LARGEST_GROWTH = 300.0
# Values below e to this power are held there: their products would be subnormal, which is slow.
_SMALLEST_EXPONENT = -150.0
# Times within this share of a step from a grid lie on it, and a grid may be this sparse.
_ON_GRID, _MOST_STEPS_PER_SAMPLE = 1e-9, 16
_TABLE_LENGTH = 32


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
    def _hidden(self) -> Floats:
        """How far masked samples reach before the first that counts, and after the last."""
        return np.array([-self.everywhere[0], self.everywhere[-1] - self.span], np.float64)

    @cached_property
    def _fastest_decay(self) -> Floats:
        """Of an exponential that is largest at the first sample, and of one largest at the last."""
        gaps = np.minimum([self.position[1], self.position[-1] - self.position[-2]], 1)
        return np.minimum(FASTEST_DECAY / gaps, _LARGEST_GROWTH / (self._hidden + 1e-300))

    @abstractmethod
    def local(self, poles: Complexes) -> tuple[Complexes, Flags]:
        """Each pole's coordinate, within the range that is searched, and whether it grows."""

    @abstractmethod
    def reflected(self, x: Complexes, growing: Flags) -> Complexes:
        """Poles from coordinates, or coordinates from poles."""

    @abstractmethod
    def width(self, x: Complexes, growing: Flags) -> Floats:
        """How far a coordinate can move before its exponential looks different."""

    @abstractmethod
    def exponentials(self, x: Complexes, growing: Flags, position: NDArray[Any]) -> Complexes:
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


class Grid(Sampling):
    """Whole positions, with or without gaps. The coordinate is z, or 1 / z."""

    def local(self, poles: Complexes) -> tuple[Complexes, Flags]:
        growing = np.abs(poles) > 1
        x = self.reflected(poles, growing)
        least, size = np.exp(-self._fastest_decay.take(growing)), np.abs(x)
        return x * np.maximum(1, least / size), growing

    def reflected(self, x: Complexes, growing: Flags) -> Complexes:
        x = x + 1e-200  # moves nothing but 0
        return np.where(growing, 1 / x, x)

    def width(self, x: Complexes, growing: Flags) -> Floats:
        size, hidden = np.abs(x), self._hidden.take(growing)
        width = np.abs(1 - size) / 3 + 1 / (self.span + 3)
        return np.asarray(np.where(hidden > 0, np.minimum(width, size / (hidden + 3)), width))

    def exponentials(self, x: Complexes, growing: Flags, position: NDArray[Any]) -> Complexes:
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

    def local(self, poles: Complexes) -> tuple[Complexes, Flags]:
        growing = poles.real > 0
        x = self.reflected(poles, growing)
        return np.maximum(x.real, -self._fastest_decay.take(growing)) + 1j * x.imag, growing

    def reflected(self, x: Complexes, growing: Flags) -> Complexes:
        return np.where(growing, -x, x)

    def width(self, x: Complexes, growing: Flags) -> Floats:
        return 1 / np.maximum(1 / (np.abs(x.real) / 3 + 1 / self.span), self._hidden.take(growing))

    def exponentials(self, x: Complexes, growing: Flags, position: NDArray[Any]) -> Complexes:
        return _exp(x[:, None] * np.where(growing[:, None], self.span - position, position))

    def log_derivatives(self, x: Complexes) -> tuple[Complexes, Complexes]:
        return np.ones_like(x), np.zeros_like(x)

    def rates(self, poles: Complexes) -> Complexes:
        return poles

    def from_ratios(self, z: Complexes, steps: float = 1.0) -> Complexes:
        # Off a grid, an alternating sign is no real exponential.
        return np.asarray(np.log(np.where(z.imag == 0, np.abs(z), z)) / steps)


def grid_of(counted: Flags) -> Grid:
    """Unit steps from time 0."""
    position = np.flatnonzero(counted)
    first = position[0]
    return Grid(position - first, np.arange(len(counted)) - first, float(first), 1.0)


def sampling_of(t: Floats, counted: Flags) -> Sampling:
    """A grid if the rising times ``t`` lie on one."""
    origin = float(t[counted.argmax()])
    elapsed, longest = t - origin, _MOST_STEPS_PER_SAMPLE * len(t)
    rounding = 4 * np.spacing(np.abs(t).max())
    if (found := nearest_grid(t, _ON_GRID, rounding)) and found[0][-1] < longest:
        position, step = found[0] - found[0][counted.argmax()], found[1]
        return Grid(position[counted], position, origin, step)
    # The step sets the highest frequency at which components are looked for.
    step = max(float(np.quantile(np.diff(t[counted]), 0.2)), float(t[-1] - t[0]) / longest)
    return UnevenTimes(elapsed[counted] / step, elapsed / step, origin, step)


def nearest_grid(
    t: Floats, tolerance: float, rounding: float = 0.0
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
