"""A receiver that is tuned beside the carrier."""

from dataclasses import dataclass

import numpy as np

from evalframe._base import Complexes, Reals, check_range


@dataclass(frozen=True)
class FrequencyOffset:
    """The phase advances steadily with time, at a rate that is normal and new in every trial.

    ``std_deg`` is that of the advance over the shortest step from one window to the next.
    """

    std_deg: float = 5.0

    def __post_init__(self) -> None:
        check_range("impairments.frequency_offset.std_deg", self.std_deg, 0, 360)

    @property
    def strength(self) -> float:
        return self.std_deg

    def __call__(self, rng: np.random.Generator, signal: Complexes, steps: Reals) -> Complexes:
        advance = rng.normal(0, np.radians(self.std_deg), (len(signal), 1, 1))
        return np.asarray(np.multiply(signal, np.exp(1j * advance * steps)))
