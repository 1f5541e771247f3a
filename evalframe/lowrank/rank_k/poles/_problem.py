"""What is to be fitted: the entries that count, each at a sample, and the norm."""

import math
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Complexes
from evalframe.lowrank._rank1 import Norm
from evalframe.lowrank.rank_k.poles._basis import Basis
from evalframe.lowrank.rank_k.poles._projection import Target
from evalframe.lowrank.rank_k.poles._sampling import Floats, Sampling

# A value is a spike if it exceeds the median modulus of so many neighbours by this factor.
_NEIGHBOURS, _SPIKE = 15, 3.0
_SCORED_SPIKE = 8.0  # high enough to leave the score of ordinary noise alone
_MEDIAN_ROUNDS = 10  # of Weiszfeld's iteration; the medians only guide the starts
_LARGEST_EXPONENT = 690.0
# An error of this share of the data's norm is rounding.
EXACT = 1e-14


@dataclass(frozen=True)
class SeriesProblem:
    """A matrix has several entries at a sample, those of an anti-diagonal; a series has one."""

    sampling: Sampling
    entries: Complexes  # scaled to a largest part of about 1
    sample: NDArray[np.intp] | slice  # of each entry, among the samples that count
    norm: str
    real: bool  # whether the fit must be real

    @property
    def deviation_over_median(self) -> float:
        """Of Gaussian noise: its standard deviation over the median of its modulus."""
        return 1 / (NormalDist().inv_cdf(0.75) if self.real else math.sqrt(math.log(2)))

    def moduli(self, series: Complexes) -> Floats:
        """Of each entry's residual."""
        return np.abs(self.entries - series[self.sample])

    def error(self, series: Complexes) -> float:
        moduli = self.moduli(series)
        return float(moduli.sum() if self.norm == "l1" else np.linalg.norm(moduli))

    def score(self, basis: Basis, series: Complexes) -> float:
        """What ranks local minima: the error, which for a series discounts two kinds of term.

        Under L1, a term that dies at once can fit a spike at either end. That gains its whole
        height and would displace a true component, so spikes are clipped. And a term whose
        amplitude at time 0 is beyond the range of floats must gain more than noise could give it.
        """
        if not isinstance(self.sample, slice):
            return self.error(series)
        sampling, count = self.sampling, len(series)
        end = sampling.origin / sampling.step + sampling.span * basis.growing
        is_beyond = (np.abs(sampling.rates(basis.poles).real * end) > _LARGEST_EXPONENT).any()
        handicap = 1 + is_beyond * 2 * math.log(count) / count
        if self.norm == "l2":
            return float(handicap * self.error(series))
        return float(handicap * _clipped(self.moduli(series), _SCORED_SPIKE).sum())

    def weighted(self, weights: Floats) -> Target:
        """Least squares with these weights on the entries is least squares on their means."""
        if isinstance(self.sample, slice):
            return Target(self.entries, weights)
        totals = np.bincount(self.sample, weights)
        sums = np.bincount(self.sample, weights * self.entries.real) + 0j
        if not self.real:
            sums += 1j * np.bincount(self.sample, weights * self.entries.imag)
        return Target(sums / totals, totals.astype(np.float64))

    @cached_property
    def means(self) -> Target:
        return self.weighted(np.ones(len(self.entries)))

    @cached_property
    def size(self) -> float:
        """The error of a fit that is zero."""
        return self.error(np.zeros_like(self.means.values))

    def cleaned(self, series: Complexes) -> Target:
        """The data as a start should see them: under L1, with spikes around ``series`` clipped."""
        if self.norm == "l2":
            return self.means
        residual = self._medians - series
        moduli = np.abs(residual)
        kept = _clipped(moduli, _SPIKE) / np.maximum(moduli, 1e-300)
        return Target(series + kept * residual, self.means.weights)

    @cached_property
    def _medians(self) -> Complexes:
        medians = self.means.values
        for _ in range(0 if isinstance(self.sample, slice) else _MEDIAN_ROUNDS):
            medians = self.weighted(1 / (self.moduli(medians) + EXACT)).values
        return medians


def running_median(moduli: Floats) -> Floats:
    from scipy.ndimage import median_filter  # takes longer to import than a small fit takes

    return np.asarray(median_filter(moduli, min(_NEIGHBOURS, len(moduli) | 1), mode="mirror"))


def _clipped(moduli: Floats, factor: float) -> Floats:
    return np.minimum(moduli, factor * running_median(moduli))


def binary_exponent(values: Complexes) -> int:
    """Of the largest real or imaginary part. Scaling by a power of two is exact."""
    return math.frexp(max(np.abs(values.real).max(), np.abs(values.imag).max()))[1]


def times_power_of_two(values: Complexes, exponent: int) -> Complexes:
    return np.ldexp(np.ascontiguousarray(values).view(np.float64), exponent).view(np.complex128)


def checked_norm(norm: object) -> Norm:
    if not isinstance(norm, str) or norm.lower() not in ("l1", "l2"):
        raise ValueError(f"unknown norm {norm!r}; choose from 'l1', 'l2'")
    return "l1" if norm.lower() == "l1" else "l2"


def checked_rank(rank: object, highest: int, reason: str) -> int:
    if isinstance(rank, bool) or not isinstance(rank, int | np.integer) or rank < 1:
        raise ValueError(f"rank must be a whole number of at least 1, got {rank!r}")
    if rank > highest:
        raise ValueError(f"rank {rank} is too high: {reason}, so the rank can be at most {highest}")
    return int(rank)
