"""Which estimate belongs to which true source, and how an answer is stored."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Indices, Reals
from evalframe.model import Directions, angle_between

# Estimates that all lie to one side of the sources have the same total error in any order. A
# little of the squared error then decides, which keeps them in the order of the sources.
_TIE_BREAK = 1e-9


def stored_answers(
    found: Directions,
    truth: Mapping[str, NDArray[Any]],
    *,
    full_circle: bool,
    sources_known: bool,
) -> dict[str, NDArray[Any]]:
    """The answers to some trials, under the names of the store's variables."""
    values: dict[str, NDArray[Any]] = {**paired_estimates(found, truth, full_circle=full_circle)}
    if not sources_known:
        longest = np.count_nonzero(np.isfinite(found.angle_deg).any(axis=0))
        values |= {"estimate_count": found.count, "found_deg": found.angle_deg[:, :longest]}
        if "true_elevation_deg" in truth:
            values["found_elevation_deg"] = found.elevation_deg[:, :longest]
    return values


def paired_estimates(
    found: Directions, truth: Mapping[str, NDArray[Any]], *, full_circle: bool
) -> dict[str, Reals]:
    """Each trial's estimates in the order of its true sources, by least total angular error.

    Args:
        found: the answer to each trial, of any length.
        truth: ``true_deg`` and, where the elevation is estimated, ``true_elevation_deg``, each
            ``(trial,)`` or ``(trial, K)``, and NaN in the place of an absent source. Without the
            latter, elevations are not read.
        full_circle: azimuths are moved by whole turns to within 180 degrees of their source.

    Returns:
        ``estimate_deg`` and, where estimated, ``estimate_elevation_deg``, shaped like
        ``true_deg``. A source that is left without an estimate has NaN.
    """
    shape = np.shape(truth["true_deg"])
    names = ["deg", "elevation_deg"] if "true_elevation_deg" in truth else ["deg"]
    true = np.stack([truth[f"true_{name}"] for name in names], axis=-1)
    true = true if len(shape) > 1 else true[:, None]
    found = found.widened(true.shape[1])
    estimates = np.stack([found.angle_deg, found.elevation_deg][: len(names)], axis=-1)
    if estimates.shape[1] > 1:
        # On a line, the k-th smallest with the k-th smallest is best for any convex error.
        order = true[..., 0].argsort(axis=1).argsort(axis=1)
        on_a_line = len(names) == 1 and not full_circle
        given, present = (np.isfinite(each[..., 0]).sum(axis=1) for each in (estimates, true))
        others = (given > 0) & (present > 0) & ~(on_a_line & (given == present))
        if others.any():
            order[others] = _assignment(estimates[others], true[others])
        estimates = np.take_along_axis(estimates, order[..., None], axis=1)
    estimates = np.where(np.isnan(true), np.nan, estimates[:, : true.shape[1]])
    if full_circle:
        estimates[..., 0] -= 360 * np.round((estimates[..., 0] - true[..., 0]) / 360)
    return {f"estimate_{name}": estimates[..., at].reshape(shape) for at, name in enumerate(names)}


def _assignment(estimates: Reals, true: Reals) -> Indices:
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    source, estimate = true[:, :, None], estimates[:, None, :]
    elevations = (source[..., 1], estimate[..., 1]) if true.shape[-1] == 2 else np.zeros(2)
    errors = np.radians(angle_between(source[..., 0] - estimate[..., 0], *elevations))
    errors[np.isnan(errors)] = 2 * np.pi  # padding is chosen only when no estimate is left
    orders = [linear_sum_assignment(each)[1] for each in errors + _TIE_BREAK * errors**2]
    return np.array(orders, np.intp)
