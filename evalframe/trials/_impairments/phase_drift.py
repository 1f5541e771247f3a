"""Windows that are not coherent with each other."""

from dataclasses import dataclass

import numpy as np

from evalframe.trials._impairments._scene import Distortion, Scene
from evalframe.trials._ranges import check_range


@dataclass(frozen=True)
class PhaseDrift:
    """The source's phase takes a normal step from each window to the next: a random walk."""

    std_deg: float = 5.0

    def __post_init__(self) -> None:
        check_range("impairments.phase_drift.std_deg", self.std_deg, 0, 360)

    @property
    def strength(self) -> float:
        return self.std_deg

    def __call__(self, rng: np.random.Generator, scene: Scene) -> Distortion:
        steps = rng.normal(0, np.radians(self.std_deg), (scene.trials, 1, scene.windows))
        steps[..., 0] = 0
        return Distortion(gain=np.exp(1j * steps.cumsum(axis=-1)))
