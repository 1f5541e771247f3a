"""Elements whose phases are not calibrated."""

from dataclasses import dataclass

import numpy as np

from evalframe._base import check_range
from evalframe.simulation._impairments._scene import Arrivals, Distortion


@dataclass(frozen=True)
class PhaseError:
    """Each element's phase is normal: the same in every window, new in every trial."""

    std_deg: float = 10.0

    def __post_init__(self) -> None:
        check_range("impairments.phase_error.std_deg", self.std_deg, 0, 360)

    @property
    def strength(self) -> float:
        return self.std_deg

    def __call__(self, rng: np.random.Generator, scene: Arrivals) -> Distortion:
        errors = rng.normal(0, np.radians(self.std_deg), (scene.trials, scene.elements))
        return Distortion(gain=scene.by_window(np.exp(1j * errors)))
