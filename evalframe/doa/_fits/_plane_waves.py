"""The fits of K plane waves to ``(n, *schedule.shape)`` measurements of any scene.

Given ``(n, K)`` angles that a tuned solver found, they only add standard errors and powers.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from evalframe._base import Reals
from evalframe.doa._fits._assessment import assessed
from evalframe.doa._fits._irls import Rounds
from evalframe.doa._fits._limits import check_masked_tones
from evalframe.doa._fits._robust import L1, LEARNT, robust_directions
from evalframe.doa._fits.least_squares._model import model_of
from evalframe.doa._fits.least_squares._search import search
from evalframe.model import Directions, Mask, Measurements, Scene


def _fit(
    rounds: Rounds | None,
    x: Measurements,
    scene: Scene,
    mask: Mask | None,
    angle_deg: Reals | None = None,
) -> Directions:
    check_masked_tones(scene, mask)
    model, waves = model_of(scene), None
    x, mask = x.reshape(len(x), -1), None if mask is None else mask.reshape(len(x), -1)
    if angle_deg is not None:
        waves = np.radians(np.stack(np.broadcast_arrays(angle_deg, scene.elevations[0], 0), -1))
    if rounds is None:
        problem = model.pooled(x, mask)
        waves = search(model, problem, scene.sources).waves[:, 0] if waves is None else waves
        found = assessed(model, x, mask, waves, problem)
    else:
        found = robust_directions(model, x, mask, rounds, waves)
    if angle_deg is None:
        return found
    elevation_deg = np.full_like(angle_deg, scene.elevations[0])
    return replace(found, angle_deg=angle_deg, elevation_deg=elevation_deg)


least_squares_fit, l1_fit, learnt_fit = (partial(_fit, rounds) for rounds in (None, L1, LEARNT))
