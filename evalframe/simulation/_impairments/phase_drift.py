"""Phase noise in the receiver's oscillator."""

from dataclasses import dataclass

import numpy as np

from evalframe._base import Complexes, Reals, check_range


@dataclass(frozen=True)
class PhaseDrift:
    """The phase takes a normal step from each window to the next: a random walk.

    ``std_deg`` is that of the shortest step in time; the variance grows with a longer one.
    """

    std_deg: float = 5.0

    def __post_init__(self) -> None:
        check_range("impairments.phase_drift.std_deg", self.std_deg, 0, 360)

    @property
    def strength(self) -> float:
        return self.std_deg

    def __call__(self, rng: np.random.Generator, signal: Complexes, steps: Reals) -> Complexes:
        turns = rng.normal(0, np.radians(self.std_deg), (len(signal), 1, len(steps)))
        turns *= np.sqrt(np.diff(steps, prepend=0))
        return np.asarray(np.multiply(signal, np.exp(1j * turns.cumsum(axis=-1))))
