"""Phase noise in the receiver's oscillator."""

from dataclasses import dataclass

import numpy as np

from evalframe._base import check_range
from evalframe.simulation._impairments._scene import Arrivals, Distortion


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

    def __call__(self, rng: np.random.Generator, scene: Arrivals) -> Distortion:
        steps = rng.normal(0, np.radians(self.std_deg), (scene.trials, 1, scene.windows))
        steps *= np.sqrt(np.diff(scene.steps, prepend=0))
        return Distortion(gain=np.exp(1j * steps.cumsum(axis=-1)))
