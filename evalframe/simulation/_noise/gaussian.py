"""White Gaussian noise."""

from dataclasses import dataclass

import numpy as np

from evalframe._base import Complexes
from evalframe.simulation._streams import complex_normal


@dataclass(frozen=True)
class Gaussian:
    """Independent circular Gaussian entries of variance 1."""

    def __call__(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
        return complex_normal(rng, shape)

    def fisher_information(self) -> float:
        return 2.0
