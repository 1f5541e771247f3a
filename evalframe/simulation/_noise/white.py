"""White noise models. Each is a circular Gaussian whose variance may itself be random."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from evalframe._base import Complexes, Reals, check_range
from evalframe.simulation._streams import complex_normal

_STRONGEST_IMPULSE = 1e12  # 120 dB, beyond the range of any converter
# With heavier tails, the largest sample of a long run can leave the range of floating point.
_FEWEST_DEGREES, _LEAST_ALPHA = 0.5, 0.5
_MOST_DEGREES = 1e9
# Quadrature over Kanter's two variables. Finer nodes move the information by less than 1e-4.
_ANGLE_NODES = 48
_LOG_WAITS = np.arange(-14, 4, 0.25)
# The integrand of a mixture's information is a sum of smooth bumps in log energy, about
# 1 / sqrt(entries) wide. The trapezoidal rule converges exponentially there, and this step gives
# six digits or more.
_STEP = 0.1
# A component's bump has fallen to nothing this many widths below and above its centre.
_WIDTHS_BELOW, _WIDTHS_ABOVE = 14, 8


@dataclass(frozen=True)
class Gaussian:
    """Independent circular Gaussian entries of variance 1."""

    def __call__(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
        return complex_normal(rng, shape)

    def fisher_information(self) -> float:
        return 2.0


@dataclass(frozen=True)
class _Impulses:
    """The paper's Bernoulli-Gaussian mixture, whether an impulse hits an entry or a window."""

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


@cache  # every cell asks for it
def _impulse_information(noise: _Impulses, entries: int) -> float:
    shares = [1 - noise.probability, noise.probability]
    return mixture_information(noise._variances(), shares, entries)


@dataclass(frozen=True)
class Impulsive(_Impulses):
    """Gaussian entries, each with ``probability`` of ``impulse_variance`` times the variance.

    The SNR is taken against the total variance, impulses included.
    """

    def __call__(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
        return complex_normal(rng, shape, self._deviations(rng, shape))

    def fisher_information(self) -> float:
        return _impulse_information(self, entries=1)


@dataclass(frozen=True)
class ImpulsiveWindows(_Impulses):
    """The mixture of `Impulsive`, with one choice of variance for each whole window."""

    def __call__(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
        return complex_normal(rng, shape, self._deviations(rng, (*shape[:-2], 1, shape[-1])))

    def fisher_information(self, rf_chains: int) -> float:
        """It grows with the window, as more entries tell more surely whether it was hit."""
        return _impulse_information(self, entries=rf_chains)


@dataclass(frozen=True)
class Laplace:
    """Density proportional to exp(-|n| / b), with variance 6 b^2 = 1.

    The modulus is Gamma(2, b) and the phase uniform: the real and imaginary parts are neither
    independent nor Laplace.
    """

    def __call__(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
        # A Gaussian with a Gamma(3/2) variance has that density, and needs no sines.
        return complex_normal(rng, shape, np.sqrt(rng.gamma(3 / 2, 2 / 3, shape)))

    def fisher_information(self) -> float:
        """1 / (2 b^2)."""
        return 3.0


@dataclass(frozen=True)
class StudentT:
    """Density proportional to (1 + 2 |n|^2 / (v s^2))^(-1 - v / 2), v being the degrees of freedom.

    For v > 2 the variance, s^2 v / (v - 2), is 1. For v <= 2 there is no variance, and the SNR is
    taken against the squared scale instead: s = 1.
    """

    degrees_of_freedom: float = 3.0

    def __post_init__(self) -> None:
        check_range(
            "noise.degrees_of_freedom", self.degrees_of_freedom, _FEWEST_DEGREES, _MOST_DEGREES
        )

    def __call__(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
        v = self.degrees_of_freedom
        return complex_normal(
            rng, shape, np.sqrt(self._squared_scale * v / rng.chisquare(v, shape))
        )

    def fisher_information(self) -> float:
        v = self.degrees_of_freedom
        return 2 * (v + 2) / (v + 4) / self._squared_scale

    @property
    def _squared_scale(self) -> float:
        return 1 - 2 / self.degrees_of_freedom if self.degrees_of_freedom > 2 else 1.0


@dataclass(frozen=True)
class AlphaStable:
    """Isotropic stable noise, with characteristic function exp(-(|k| / 2)^alpha).

    At alpha = 2 that is Gaussian noise of variance 1. Below 2 there is no variance, and the SNR
    is taken against the Gaussian noise of the same scale.
    """

    alpha: float = 1.5

    def __post_init__(self) -> None:
        check_range("noise.alpha", self.alpha, _LEAST_ALPHA, 2)

    def __call__(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
        angle = np.pi * (1 - rng.random(shape))  # never 0, where the formula is 0 / 0
        variance = _positive_stable(self.alpha / 2, angle, rng.standard_exponential(shape))
        return complex_normal(rng, shape, np.sqrt(variance))

    def fisher_information(self) -> float:
        return _stable_information(self.alpha)


def _positive_stable(index: float, angle: Reals, wait: Reals) -> Reals:
    """Kanter's map of a uniform angle and an exponential to E exp(-s A) = exp(-s^index)."""
    tail = (np.sin((1 - index) * angle) / wait) ** (1 / index - 1)
    return np.asarray(tail * np.sin(index * angle) / np.sin(angle) ** (1 / index))


@cache
def _stable_information(alpha: float) -> float:
    nodes, weights = np.polynomial.legendre.leggauss(_ANGLE_NODES)
    waits = np.exp(_LOG_WAITS)
    variances = _positive_stable(alpha / 2, np.pi * (nodes[:, None] + 1) / 2, waits)
    shares = np.outer(weights, waits * np.exp(-waits))
    return mixture_information(variances, shares / shares.sum())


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
