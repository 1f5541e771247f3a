"""How far apart a trial's sources are, and whether an estimator told them apart."""

from itertools import combinations

import numpy as np
import xarray as xr

from evalframe._base import Floats, angle_between
from evalframe.analysis.statistics._trials import AZIMUTH, ELEVATION, Piece

SEPARATION = "separation_deg"
MOST_BINS = 8
LEAST_TRIALS_IN_A_BIN = 25
LEAST_RANGE = 1.05  # separations within this factor of each other count as one


def resolved(piece: Piece) -> Floats:
    """1 where every error is under half the least separation, and 0 where not or on a failure.

    It is NaN for trials that have not run, or have one source.
    """
    azimuth, turn = piece.by_source("true_deg"), piece.errors[AZIMUTH]
    elevation, rise = np.zeros_like(azimuth), np.zeros(())
    if ELEVATION in piece.errors:
        elevation = np.nan_to_num(piece.by_source("true_elevation_deg"))
        rise = np.nan_to_num(piece.errors[ELEVATION])
    least = least_separation(azimuth, elevation)
    worst = np.fmax.reduce(angle_between(turn, elevation, elevation + rise), axis=-1)
    return np.where(piece.ran & ~np.isnan(least), worst < least / 2, np.nan)


def least_separation(azimuth: Floats, elevation: Floats) -> Floats:
    """The least angle between two sources, which lie along the last axis; NaN with fewer."""
    least = np.full(azimuth.shape[:-1], np.nan)
    for i, j in combinations(range(azimuth.shape[-1]), 2):
        turn = azimuth[..., i] - azimuth[..., j]
        least = np.fmin(least, angle_between(turn, elevation[..., i], elevation[..., j]))
    return least


def by_separation(results: xr.Dataset) -> xr.Dataset | None:
    """The trials in bins of equal size along a new dimension, labelled by median separation.

    None if the separation does not vary, or there are too few trials.
    """
    if results.sizes.get("source", 1) < 2:
        return None
    azimuth = results["true_deg"].transpose(..., "source").compute(scheduler="threads")
    elevation = results.get("true_elevation_deg", xr.zeros_like(azimuth)).fillna(0)
    elevation = elevation.transpose(*azimuth.dims).compute(scheduler="threads")
    least = xr.Variable(azimuth.dims[:-1], least_separation(azimuth.values, elevation.values))
    drawn = least.values[~np.isnan(least.values)]
    bins = min(MOST_BINS, drawn.size // LEAST_TRIALS_IN_A_BIN)
    if bins < 2 or drawn.max() < LEAST_RANGE * drawn.min():
        return None
    # Rounding keeps equal separations in one bin.
    least, drawn = least.round(6), drawn.round(6)
    edges = np.quantile(drawn, np.arange(1, bins) / bins, method="lower")
    index = np.searchsorted(edges, drawn)
    filled = np.unique(index)
    medians = [np.median(drawn[index == each]) for each in filled]
    own = least.copy(data=np.searchsorted(edges, least.values))
    inside = (xr.Variable(SEPARATION, filled) == own) & least.notnull()
    binned = {name: results[name].where(xr.DataArray(inside)) for name in ("status", "true_deg")}
    return results.assign(binned).assign_coords({SEPARATION: medians})
