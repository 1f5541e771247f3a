"""A receiver that is tuned beside the carrier."""

from dataclasses import dataclass

import numpy as np

from evalframe._base import check_range
from evalframe.simulation._impairments._scene import Arrivals, Distortion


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

    def __call__(self, rng: np.random.Generator, scene: Arrivals) -> Distortion:
        advance = rng.normal(0, np.radians(self.std_deg), (scene.trials, 1, 1))
        return Distortion(gain=np.exp(1j * advance * scene.steps))
