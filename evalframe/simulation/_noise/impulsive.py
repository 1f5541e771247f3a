"""The paper's impulsive noise."""

from dataclasses import dataclass

import numpy as np

from evalframe._base import Complexes
from evalframe.simulation._noise._mixtures import Impulses
from evalframe.simulation._streams import complex_normal


@dataclass(frozen=True)
class Impulsive(Impulses):
    """Gaussian entries, each with ``probability`` of ``impulse_variance`` times the variance.

    The SNR is taken against the total variance, impulses included.
    """

    def __call__(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
        return complex_normal(rng, shape, self._deviations(rng, shape))

    def fisher_information(self) -> float:
        return self._information(entries=1)
