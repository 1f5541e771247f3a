"""Changes of the receiver's phase over time, which all elements and sources share."""

from dataclasses import dataclass

import numpy as np

from evalframe._base import Complexes, Reals, check_range
from evalframe.simulation._impairments import Graded


@dataclass(frozen=True)
class PhaseDrift(Graded):
    """The phase takes a normal step from each window to the next: a random walk.

    ``std_deg`` is that of the shortest step in time; the variance grows with a longer one.
    """

    std_deg: float = 5.0

    def __post_init__(self) -> None:
        check_range("impairments.phase_drift.std_deg", self.std_deg, 0, 360)

    def __call__(self, rng: np.random.Generator, signal: Complexes, steps: Reals) -> Complexes:
        turns = rng.normal(0, np.radians(self.std_deg), (len(signal), 1, len(steps)))
        turns *= np.sqrt(np.diff(steps, prepend=0))
        return np.asarray(np.multiply(signal, np.exp(1j * turns.cumsum(axis=-1))))


@dataclass(frozen=True)
class FrequencyOffset(Graded):
    """The phase advances steadily with time, at a rate that is normal and new in every trial.

    ``std_deg`` is that of the advance over the shortest step from one window to the next.
    """

    std_deg: float = 5.0

    def __post_init__(self) -> None:
        check_range("impairments.frequency_offset.std_deg", self.std_deg, 0, 360)

    def __call__(self, rng: np.random.Generator, signal: Complexes, steps: Reals) -> Complexes:
        advance = rng.normal(0, np.radians(self.std_deg), (len(signal), 1, 1))
        return np.asarray(np.multiply(signal, np.exp(1j * advance * steps)))


@dataclass(frozen=True)
class IncoherentWindows(Graded):
    """Each window has a phase of its own, uniform over an interval ``spread_deg`` wide."""

    spread_deg: float = 360.0

    def __post_init__(self) -> None:
        check_range("impairments.incoherent_windows.spread_deg", self.spread_deg, 0, 360)

    def __call__(self, rng: np.random.Generator, signal: Complexes) -> Complexes:
        shares = rng.random((len(signal), 1, signal.shape[-1])) - 0.5
        return np.asarray(np.multiply(signal, np.exp(1j * np.radians(self.spread_deg) * shares)))
