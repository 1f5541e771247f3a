"""Measurements that are each fitted on their own."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from evalframe.model import Scene


@dataclass(frozen=True)
class Measured:
    """Matrices or packets, ``(n, *schedule.shape)``, that are zero where the mask is false."""

    values: NDArray[np.complex128]
    mask: NDArray[np.bool_]
    scene: Scene
    description: str
    positions: NDArray[np.intp] | None = None  # in the recording, if they are a selection

    @property
    def needed_mask(self) -> NDArray[np.bool_] | None:
        return None if self.mask.all() else self.mask
