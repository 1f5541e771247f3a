"""The Cramer-Rao bound in each metric, over the true angles that a cell drew.

The bound proper limits the root mean square error of unbiased estimators. Its mean absolute and
median forms are the errors of an estimator that attains it with Gaussian errors.
"""

from collections.abc import Callable, Hashable, Sequence
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import erf, erfc, erfinv

from evalframe._base import Reals
from evalframe.analysis._metrics import Metric
from evalframe.analysis._results import broadcast, by_scene, scene_of
from evalframe.analysis._trials import CellTrials, Statistics, joined, reduce_trials
from evalframe.simulation import stochastic_kind

BROADSIDE = "crb_broadside_deg"  # of one source on the sliding line, for a whole cell
# The stored standard deviation of each trial, by the prefix of the statistics made from it.
DEVIATIONS = {
    "crb": "crb_deg",
    "stochastic_crb": "stochastic_crb_deg",
    "crb_elevation": "crb_elevation_deg",
}
# If the edges of the sector lower an efficient estimator's error by more, the bound is none.
MOST_CLIPPING = 0.05
# Angles this wide have come from a range that reaches endfire: if the config says so, or anyhow.
WIDE_DEG, ENDFIRE_DEG = 70.0, 89.0
ARRAYS_WITHOUT_ENDFIRE = ("circular", "positions")
NEWTON_STEPS = 30
NEWTON_TOLERANCE = 1e-5  # of a step; convergence is quadratic, so the error left is far smaller


class BoundStatus(IntEnum):
    """Why ``crb_mae_deg`` and its kin are given, or left out."""

    GIVEN = 0
    UNKNOWN = 1
    ANGLES_REACH_ENDFIRE = 2
    WIDE_FOR_THE_SECTOR = 3


def bound_by_metric(results: xr.Dataset, pool: str | Sequence[str]) -> xr.Dataset:
    """Empty for results that hold no bound."""
    if not any(name in results for name in (BROADSIDE, *DEVIATIONS.values())):
        return xr.Dataset()
    limits = {"has_endfire": by_scene(results, _has_endfire, float)}
    for key in ("sector", "elevations", "angles"):
        for end, pick in (("low", np.min), ("high", np.max)):
            limits[f"{key}_{end}"] = by_scene(results, partial(_end, pick, key), float)
    bounds = reduce_trials(results.assign(limits), _bounds, pool=pool, per_estimator=False)
    if "stochastic_crb_deg" in results:
        bounds["stochastic_crb_is_uncorrelated"] = by_scene(results, _is_uncorrelated, bool)
    return bounds


def bounds_of(summary: xr.Dataset, metric: Metric, *dims: Hashable) -> dict[str, Reals]:
    """The summary's bounds on a metric along ``dims``, by kind, the one that fits best first."""
    sizes = {dim: summary.sizes[dim] for dim in dims}
    found = {
        kind: broadcast(summary.variables[variable], sizes)
        for kind, variable in metric.bounds.items()
        if variable in summary
    }
    if "stochastic" in found:
        is_told = broadcast(summary.variables["stochastic_crb_is_uncorrelated"], sizes)
        found = {"uncorrelated": np.where(is_told, found["stochastic"], np.nan)} | found
        found["stochastic"] = np.where(is_told, np.nan, found["stochastic"])
    return {kind: values for kind, values in found.items() if not np.isnan(values).all()}


def _bounds(trials: CellTrials) -> Statistics:
    angles = trials.by_source("true_deg")
    stored = {n: trials.by_source(v) for n, v in DEVIATIONS.items() if v in trials.results}
    if BROADSIDE in trials.results:
        cosine = np.where(np.abs(angles) == 90, 0.0, np.abs(np.cos(np.radians(angles))))
        stored["crb"] = np.fmin(trials.by_source(BROADSIDE) / cosine, stored.get("crb", np.nan))
    endfire = _reaches_endfire(trials, angles)

    found: dict[str, NDArray[Any]] = {}
    status = np.full(endfire.shape, BoundStatus.UNKNOWN.value, np.int8)
    for name, values in stored.items():
        deviation = joined(np.where(np.isnan(angles), np.nan, values), 3)
        known = ~np.isnan(deviation).all(-1)
        searched = (
            ("true_elevation_deg", "elevations") if "elevation" in name else ("true_deg", "sector")
        )
        unclipped = _share_unclipped(deviation, _room(trials, *searched))
        own = np.select(
            [~known, endfire, ~(unclipped >= 1 - MOST_CLIPPING)],
            [
                BoundStatus.UNKNOWN,
                BoundStatus.ANGLES_REACH_ENDFIRE,
                BoundStatus.WIDE_FOR_THE_SECTOR,
            ],
            BoundStatus.GIVEN,
        )
        status = np.where(known & (status <= BoundStatus.UNKNOWN), own, status).astype(np.int8)
        for metric, value in _in_each_metric(deviation).items():
            found[f"{name}_{metric}_deg"] = np.where(own == BoundStatus.GIVEN, value, np.nan)
    return found | {"crb_status": status}


def _reaches_endfire(trials: CellTrials, angles: Reals) -> NDArray[np.bool_]:
    """There the mean of the bound diverges, and a sample of it is that of its widest angle."""
    asked = np.maximum(-trials.by_source("angles_low"), trials.by_source("angles_high"))
    wide = np.where(asked >= 90, WIDE_DEG, np.where(np.isnan(asked), ENDFIRE_DEG, np.inf))
    reached = ((np.abs(angles) > wide) | (np.abs(angles) == 90)) & (
        trials.by_source("has_endfire") > 0
    )
    beyond = np.abs(angles) > 90
    return np.asarray(joined(reached, 3).any(-1) & ~joined(beyond, 3).any(-1))


def _room(trials: CellTrials, true: str, searched: str) -> list[Reals]:
    """How far each true angle lies from either edge of the range that estimators search."""
    low, high = (trials.by_source(f"{searched}_{end}") for end in ("low", "high"))
    has_edges = high - low < 360
    distances = (trials.by_source(true) - low, high - trials.by_source(true))
    return [joined(np.where(has_edges, np.abs(each), 180.0), 3) for each in distances]


def _share_unclipped(deviation: Reals, room: Sequence[Reals]) -> Reals:
    """The root mean square of Gaussian errors cut off at both edges, over that without edges."""
    kept = np.zeros_like(deviation)
    for distance in room:
        d = np.minimum(distance / deviation, 40.0)  # no error reaches farther
        tail = erfc(d / np.sqrt(2)) / 2
        kept += 0.5 - tail - d * np.exp(-d * d / 2) / np.sqrt(2 * np.pi) + d * d * tail
    squares = deviation**2
    lost = np.sum((1 - kept) * squares, axis=-1, where=squares > 0)
    return np.asarray(np.sqrt(1 - lost / np.maximum(np.nansum(squares, axis=-1), 1e-300)))


def _in_each_metric(deviation: Reals) -> dict[str, Reals]:
    drawn = ~np.isnan(deviation)
    count = drawn.sum(-1)
    return {
        "mae": np.sqrt(2 / np.pi) * deviation.sum(-1, where=drawn) / count,
        "rmse": np.sqrt(np.square(deviation).sum(-1, where=drawn) / count),
        "median": _mixture_median(np.where(drawn, 1 / deviation, 0.0) / np.sqrt(2), count),
    }


def _mixture_median(scales: Reals, count: Reals) -> Reals:
    """The m with ``mean(erf(m * scales)) = 1/2``; the left side is concave, so Newton is safe."""
    median: Reals = erfinv(0.5) * count / scales.sum(-1)
    for _ in range(NEWTON_STEPS):
        z = median[..., None] * scales
        slope = 2 / np.sqrt(np.pi) * np.vecdot(scales, np.exp(-z * z))
        step = (count / 2 - erf(z).sum(-1)) / slope
        median = median + step
        if not np.any(np.abs(step) > NEWTON_TOLERANCE * median):
            break
    return median


def _end(pick: Callable[[Any], Any], key: str, settings: dict[str, Any]) -> float:
    return np.nan if settings.get(key) is None else float(pick(settings[key]))


def _has_endfire(settings: dict[str, Any]) -> bool:
    return settings.get("array.kind") not in ARRAYS_WITHOUT_ENDFIRE


def _is_uncorrelated(settings: dict[str, Any]) -> bool:
    """Whether a simulation stores the bound for sources that are known to be uncorrelated."""
    scene = scene_of(settings)
    count, correlation = settings.get("sources.count", 1), settings.get("sources.correlation", 0)
    kind = scene and stochastic_kind(
        scene.array, count, correlation, bool(settings.get("bandwidth"))
    )
    return kind == "uncorrelated"
