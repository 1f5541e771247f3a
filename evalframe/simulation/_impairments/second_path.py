"""A reflection of each source."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from evalframe._base import Complexes, Reals, check_range
from evalframe.simulation._impairments import Graded


@dataclass(frozen=True)
class SecondPath(Graded):
    """A coherent copy from the true angle plus ``offset_deg``, with a new phase in every trial.

    ``amplitude`` is relative to the direct path, which alone sets the SNR.
    """

    amplitude: float = 0.3
    offset_deg: float = 10.0

    def __post_init__(self) -> None:
        check_range("impairments.second_path.amplitude", self.amplitude, 0, 1)
        check_range("impairments.second_path.offset_deg", self.offset_deg, -180, 180)

    def __call__(
        self,
        rng: np.random.Generator,
        echo: Complexes,
        angle_deg: Reals,
        other_path: Callable[[np.random.Generator, Reals, float], Complexes],
    ) -> Complexes:
        return echo + other_path(rng, angle_deg + self.offset_deg, self.amplitude)
