"""Mixtures of circular Gaussians: their Fisher information, and the paper's mixture of two."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from evalframe._base import Reals, check_range

_STRONGEST_IMPULSE = 1e12  # 120 dB, beyond the range of any converter
# The integrand is a sum of smooth bumps in log energy, about 1 / sqrt(entries) wide. On such a
# function the trapezoidal rule converges exponentially, and this step gives six digits or more.
_STEP = 0.1
# A component's bump has fallen to nothing this many widths below and above its centre.
_WIDTHS_BELOW, _WIDTHS_ABOVE = 14, 8


def mixture_information(variances: ArrayLike, shares: ArrayLike, entries: int = 1) -> float:
    """Information on location, per real axis, where ``entries`` samples share one variance.

    With t the energy of those samples, the score is 2 n E[1 / variance | t], so the information
    is 2 E[t E[1 / variance | t]^2] / entries.
    """
    present = np.asarray(shares) > 0
    variance, share = np.asarray(variances)[present], np.asarray(shares)[present]
    centres, width = np.log(entries * variance), entries**-0.5
    low, high = centres.min() - _WIDTHS_BELOW * width, centres.max() + _WIDTHS_ABOVE * width
    total = 0.0
    for log_energy in np.arange(low, high, _STEP * width):
        ratio = math.exp(log_energy) / variance
        density = share * np.exp(entries * np.log(ratio) - ratio - math.lgamma(entries))
        if (mass := density.sum()) > 0:
            total += (density @ ratio) * (density @ (1 / variance) / mass)
    return float(2 * total * _STEP * width / entries)


@dataclass(frozen=True)
class Impulses:
    """The Bernoulli-Gaussian mixture, whether an impulse hits an entry or a window."""

    probability: float = 0.1
    impulse_variance: float = 200.0

    def __post_init__(self) -> None:
        check_range("noise.probability", self.probability, 0, 1)
        check_range("noise.impulse_variance", self.impulse_variance, 1, _STRONGEST_IMPULSE)

    def _variances(self) -> Reals:
        """The variances of the background and of an impulse, at a total variance of 1."""
        total = 1 - self.probability + self.probability * self.impulse_variance
        return np.array([1 / total, self.impulse_variance / total])

    def _deviations(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Reals:
        hit = rng.random(shape) < self.probability
        return np.sqrt(self._variances()).take(hit.view(np.uint8))

    def _information(self, entries: int) -> float:
        background, impulse = self._variances()
        return _information(background, impulse, self.probability, entries)


@cache  # every cell asks for it
def _information(background: float, impulse: float, probability: float, entries: int) -> float:
    return mixture_information([background, impulse], [1 - probability, probability], entries)
