"""The paper's Bernoulli-Gaussian mixture, whatever an impulse hits."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from evalframe._base import check_range
from evalframe.simulation._noise._information import mixture_information
from evalframe.simulation._noise._sampling import Shape

_STRONGEST_IMPULSE = 1e12  # 120 dB, beyond the range of any converter


@dataclass(frozen=True)
class Impulses:
    probability: float = 0.1
    impulse_variance: float = 200.0

    def __post_init__(self) -> None:
        check_range("noise.probability", self.probability, 0, 1)
        check_range("noise.impulse_variance", self.impulse_variance, 1, _STRONGEST_IMPULSE)

    def _variances(self) -> NDArray[np.float64]:
        """Of the background and of an impulse, at a total variance of 1."""
        total = 1 - self.probability + self.probability * self.impulse_variance
        return np.array([1 / total, self.impulse_variance / total])

    def _deviations(self, rng: np.random.Generator, shape: Shape) -> NDArray[np.float64]:
        hit = rng.random(shape) < self.probability
        return np.sqrt(self._variances()).take(hit.view(np.uint8))

    def _information(self, entries: int) -> float:
        background, impulse = self._variances()
        return _information(background, impulse, self.probability, entries)


@cache  # every cell asks for it
def _information(background: float, impulse: float, probability: float, entries: int) -> float:
    return mixture_information([background, impulse], [1 - probability, probability], entries)
