"""A reflection of each source."""

from dataclasses import dataclass

import numpy as np

from evalframe._base import check_range
from evalframe.simulation._impairments._scene import Arrivals, Distortion


@dataclass(frozen=True)
class SecondPath:
    """A coherent copy from the true angle plus ``offset_deg``, with a new phase in every trial.

    ``amplitude`` is relative to the direct path, which alone sets the SNR.
    """

    amplitude: float = 0.3
    offset_deg: float = 10.0

    def __post_init__(self) -> None:
        check_range("impairments.second_path.amplitude", self.amplitude, 0, 1)
        check_range("impairments.second_path.offset_deg", self.offset_deg, -180, 180)

    @property
    def strength(self) -> float:
        return self.amplitude

    def __call__(self, rng: np.random.Generator, scene: Arrivals) -> Distortion:
        return Distortion(echo=scene.wave(rng, scene.true_deg + self.offset_deg, self.amplitude))
