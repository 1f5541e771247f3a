"""Noise whose tails fall as a power."""

from dataclasses import dataclass

import numpy as np

from evalframe._base import Complexes, check_range
from evalframe.simulation._streams import complex_normal

# With fewer, the largest sample of a long run can leave the range of floating point.
_FEWEST_DEGREES = 0.5
_MOST_DEGREES = 1e9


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
