"""The fits of K plane waves to ``(n, *schedule.shape)`` measurements of any scene."""

import numpy as np

from evalframe.doa._directions import Directions
from evalframe.doa._fits._assessment import assessed
from evalframe.doa._fits.least_squares._model import Reals, model_of
from evalframe.doa._fits.least_squares._search import search
from evalframe.doa._measurements import Mask, Measurements
from evalframe.doa._scene import Scene


def least_squares_fit(
    x: Measurements, scene: Scene, mask: Mask | None, angle_deg: Reals | None = None
) -> Directions:
    """Given ``(n, K)`` angles that were found otherwise, it only describes them."""
    model, (x, mask) = model_of(scene), _flattened(x, mask)
    problem = model.pooled(x, mask)
    if angle_deg is None:
        return assessed(model, x, mask, search(model, problem, scene.sources).waves[:, 0], problem)
    return _with_angles(
        assessed(model, x, mask, _waves(scene, angle_deg), problem), scene, angle_deg
    )


def _flattened(x: Measurements, mask: Mask | None) -> tuple[Measurements, Mask | None]:
    return x.reshape(len(x), -1), None if mask is None else mask.reshape(len(x), -1)


def _waves(scene: Scene, angle_deg: Reals) -> Reals:
    return np.radians(np.stack(np.broadcast_arrays(angle_deg, scene.elevations[0], 0.0), axis=-1))


def _with_angles(found: Directions, scene: Scene, angle_deg: Reals) -> Directions:
    """The angles keep their bits, which a round trip through radians would not."""
    described = {"stderr_deg": found.stderr_deg, "power_db": found.power_db}
    return Directions.of(angle_deg, scene.elevations[0], explained=found.explained, **described)
