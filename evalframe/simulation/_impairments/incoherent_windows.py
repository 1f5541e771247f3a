"""A receiver that loses its phase whenever it switches."""

from dataclasses import dataclass

import numpy as np

from evalframe._base import Complexes, check_range


@dataclass(frozen=True)
class IncoherentWindows:
    """Each window has a phase of its own, uniform over an interval ``spread_deg`` wide."""

    spread_deg: float = 360.0

    def __post_init__(self) -> None:
        check_range("impairments.incoherent_windows.spread_deg", self.spread_deg, 0, 360)

    @property
    def strength(self) -> float:
        return self.spread_deg

    def __call__(self, rng: np.random.Generator, signal: Complexes) -> Complexes:
        shares = rng.random((len(signal), 1, signal.shape[-1])) - 0.5
        return np.asarray(np.multiply(signal, np.exp(1j * np.radians(self.spread_deg) * shares)))
