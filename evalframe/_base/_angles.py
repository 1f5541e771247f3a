"""The angle between two directions."""

import numpy as np

from evalframe._base._types import Reals


def angle_between(turn: Reals, first: Reals, second: Reals) -> Reals:
    """Of directions at two elevations, ``turn`` apart in azimuth, by the haversine formula."""
    turn, first, second = np.radians(turn), np.radians(first), np.radians(second)
    haversine = np.sin((first - second) / 2) ** 2
    haversine = haversine + np.cos(first) * np.cos(second) * np.sin(turn / 2) ** 2
    return np.asarray(2 * np.degrees(np.arcsin(np.sqrt(np.clip(haversine, 0, 1)))))
