"""Elements whose gains and phases are not calibrated."""

from dataclasses import dataclass

import numpy as np

from evalframe._base import Complexes, Indices, check_range
from evalframe.model import Array
from evalframe.simulation._impairments import Graded

_WIDEST_DB = 40  # a wider spread is one live element among dead ones


@dataclass(frozen=True)
class GainError(Graded):
    """Each element's gain is normal in decibels: the same in every window, new in every trial."""

    std_db: float = 1.0

    def __post_init__(self) -> None:
        check_range("impairments.gain_error.std_db", self.std_db, 0, _WIDEST_DB)

    def __call__(
        self, rng: np.random.Generator, signal: Complexes, array: Array, element: Indices
    ) -> Complexes:
        gains = 10 ** (rng.normal(0, self.std_db, (len(signal), len(array))) / 20)
        return np.asarray(np.multiply(signal, gains[:, element]))


@dataclass(frozen=True)
class PhaseError(Graded):
    """Each element's phase is normal: the same in every window, new in every trial."""

    std_deg: float = 10.0

    def __post_init__(self) -> None:
        check_range("impairments.phase_error.std_deg", self.std_deg, 0, 360)

    def __call__(
        self, rng: np.random.Generator, signal: Complexes, array: Array, element: Indices
    ) -> Complexes:
        errors = rng.normal(0, np.radians(self.std_deg), (len(signal), len(array)))
        return np.asarray(np.multiply(signal, np.exp(1j * errors)[:, element]))
