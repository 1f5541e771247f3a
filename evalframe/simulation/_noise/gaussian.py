"""White Gaussian noise."""

from dataclasses import dataclass

import numpy as np

from evalframe.simulation._noise._sampling import Samples, Shape, complex_normal


@dataclass(frozen=True)
class Gaussian:
    """Independent circular Gaussian entries of variance 1."""

    def __call__(self, rng: np.random.Generator, shape: Shape) -> Samples:
        return complex_normal(rng, shape)

    def fisher_information(self) -> float:
        return 2.0
