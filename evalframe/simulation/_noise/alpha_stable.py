"""The limit of sums of many heavy-tailed interferers."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from evalframe._base import Complexes, Reals, check_range
from evalframe.simulation._noise._mixtures import mixture_information
from evalframe.simulation._streams import complex_normal

# Below this, the largest sample of a long run can leave the range of floating point.
_LEAST_ALPHA = 0.5
# Quadrature over Kanter's two variables. Finer nodes move the information by less than 1e-4.
_ANGLE_NODES = 48
_LOG_WAITS = np.arange(-14, 4, 0.25)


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
        return _information(self.alpha)


def _positive_stable(index: float, angle: Reals, wait: Reals) -> Reals:
    """Kanter's map of a uniform angle and an exponential to E exp(-s A) = exp(-s^index)."""
    tail = (np.sin((1 - index) * angle) / wait) ** (1 / index - 1)
    return np.asarray(tail * np.sin(index * angle) / np.sin(angle) ** (1 / index))


@cache
def _information(alpha: float) -> float:
    nodes, weights = np.polynomial.legendre.leggauss(_ANGLE_NODES)
    waits = np.exp(_LOG_WAITS)
    variances = _positive_stable(alpha / 2, np.pi * (nodes[:, None] + 1) / 2, waits)
    shares = np.outer(weights, waits * np.exp(-waits))
    return mixture_information(variances, shares / shares.sum())
