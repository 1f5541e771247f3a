"""Elements that are not where the estimators believe them to be."""

from dataclasses import dataclass

import numpy as np

from evalframe._base import Reals, check_range
from evalframe.simulation._impairments import Graded


@dataclass(frozen=True)
class PositionError(Graded):
    """Each element moves along x, y and z by normal amounts, which are new in every trial.

    ``std`` is that along one axis, in wavelengths.
    """

    std: float = 0.02

    def __post_init__(self) -> None:
        check_range("impairments.position_error.std", self.std, 0, 10)

    def __call__(self, rng: np.random.Generator, positions: Reals) -> Reals:
        return positions + rng.normal(0, self.std, positions.shape)
