"""Which estimate belongs to which true source."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe._base import angle_between

Floats = NDArray[np.float64]

# Estimates that all lie to one side of the sources have the same total error in any order. A
# little of the squared error then decides, which keeps them in the order of the sources.
_TIE_BREAK = 1e-9


def paired_estimates(
    found: Floats, truth: Mapping[str, NDArray[Any]], *, full_circle: bool
) -> dict[str, Floats]:
    """Each trial's estimates in the order of its true sources, by least total angular error.

    Args:
        found: ``(trial, K, 2)`` azimuths and elevations in degrees, in any order.
        truth: ``true_deg`` and, where the elevation is estimated, ``true_elevation_deg``, each
            ``(trial,)`` or ``(trial, K)``. Without the latter, elevations are not read.
        full_circle: azimuths are moved by whole turns to within 180 degrees of their source.

    Returns:
        ``estimate_deg`` and, where estimated, ``estimate_elevation_deg``, shaped like
        ``true_deg``. A trial with fewer than K finite directions is NaN throughout.
    """
    names = ["deg", "elevation_deg"][: 1 + ("true_elevation_deg" in truth)]
    found = found[..., : len(names)].astype(np.float64)
    true = np.stack([truth[f"true_{name}"] for name in names], axis=-1).reshape(found.shape)
    found[~np.isfinite(found).all(axis=(1, 2))] = np.nan
    if found.shape[1] > 1:
        on_a_line = len(names) == 1 and not full_circle
        order = _by_rank(found, true) if on_a_line else _by_assignment(found, true)
        found = np.take_along_axis(found, order[..., None], axis=1)
    if full_circle:
        found[..., 0] -= 360 * np.round((found[..., 0] - true[..., 0]) / 360)
    shape = np.shape(truth["true_deg"])
    return {f"estimate_{name}": found[..., at].reshape(shape) for at, name in enumerate(names)}


def _by_rank(found: Floats, true: Floats) -> NDArray[np.intp]:
    """On a line, pairing the k-th smallest with the k-th smallest is best for any convex error."""
    ranks = true[..., 0].argsort(axis=1).argsort(axis=1)
    return np.take_along_axis(found[..., 0].argsort(axis=1), ranks, axis=1)


def _by_assignment(found: Floats, true: Floats) -> NDArray[np.intp]:
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    source, estimate = true[:, :, None], found[:, None, :]
    elevations = (source[..., 1], estimate[..., 1]) if true.shape[-1] == 2 else np.zeros(2)
    turn = source[..., 0] - estimate[..., 0]
    errors = np.radians(np.nan_to_num(angle_between(turn, *elevations)))
    orders = [linear_sum_assignment(each)[1] for each in errors + _TIE_BREAK * errors**2]
    return np.array(orders, np.intp).reshape(found.shape[:2])
