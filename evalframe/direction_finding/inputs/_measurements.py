"""Measurements that are each fitted on their own, and the scene that a request gives them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from evalframe.direction_finding.inputs._request import Request
from evalframe.model import Array, ArrayFamily, LineArray, Scene, Schedule, dimensions, named_array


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


def family_of(request: Request) -> ArrayFamily:
    return named_array(request.array or "line")


def spacing_of(request: Request) -> float:
    return LineArray(LineArray.spacing if request.spacing is None else request.spacing).spacing


def scene_of(request: Request, schedule: Schedule, array: Array) -> Scene:
    """Any array but a line searches elevation by default, as a wrong one biases the azimuth."""
    if schedule.name is None and request.signal is None:
        raise ValueError(
            "--schedule needs --signal: tone for a carrier with a frequency offset, as in "
            "Bluetooth, or constant for one without"
        )
    elevations = request.elevations
    if elevations is None and dimensions(array.positions) > 1:
        elevations = (-90, 90) if np.ptp(array.positions[:, 2]) else (0, 90)
    return Scene.of(
        schedule, array, signal=request.signal, sector=request.sector, elevations=elevations
    )
