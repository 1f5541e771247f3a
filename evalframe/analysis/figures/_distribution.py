"""The distribution of the errors, as the share of them above each value."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from evalframe.analysis.figures._axes import log_axis
from evalframe.analysis.figures._draw import Legend, add_line, failures
from evalframe.analysis.statistics._intervals import quantile
from evalframe.analysis.statistics._trials import (
    AZIMUTH,
    POOLABLE,
    Piece,
    Statistics,
    joined,
    reduce_trials,
)

POINTS = 240
BULK = 0.95  # the few errors nearest zero would only stretch a logarithmic axis


def exceedance(results: xr.Dataset) -> xr.Dataset:
    """``error_deg`` that each ``fraction`` of errors reach, with recordings and seeds pooled."""

    def curve(piece: Piece) -> Statistics:
        ordered = np.sort(np.abs(joined(piece.errors[AZIMUTH], 3)))[..., None, :]
        size = np.count_nonzero(~np.isnan(ordered), axis=-1)
        # Ranks from the top: evenly spaced in the bulk, and geometrically in the tail.
        steps = np.linspace(0, 1, POINTS // 2)
        ranks = np.concatenate([size**steps, size * BULK * steps], axis=-1)
        ranks = np.sort(np.clip(np.rint(ranks), 1, np.ceil(BULK * size)))
        errors = quantile(ordered, size, (size - ranks) / np.maximum(size - 1, 1))
        return {"error_deg": errors, "fraction": ranks / size, **piece.counts()}

    return reduce_trials(results, curve, pool=[dim for dim in POOLABLE if dim in results.dims])


def draw_distribution(ax: Axes, curves: xr.Dataset, legend: Legend) -> None:
    errors, fractions = (curves[name].values for name in ("error_deg", "fraction"))
    if (errors > 0).any():
        inches = ax.bbox.width / ax.figure.dpi
        log_axis(ax, "x", most=max(4, int(2 * inches)))
    log_axis(ax, "y")
    ax.set(xlabel="Absolute error (deg)", ylabel="Fraction of errors above it")
    for index, (name, failed) in enumerate(failures(curves).items()):
        # Steps, because a slope up to a lone gross error would suggest others on the way.
        steps = {"markevery": (index % 6 * 8, 48), "drawstyle": "steps-post"}
        add_line(ax, errors[index], fractions[index], **legend.line(name, failed), **steps)
    ax.autoscale_view()
