"""The noise under which the L1 fit is the maximum-likelihood estimate."""

from dataclasses import dataclass

import numpy as np

from evalframe._base import Complexes
from evalframe.simulation._streams import complex_normal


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
