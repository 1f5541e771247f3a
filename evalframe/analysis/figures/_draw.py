"""Draws one panel from a summary that has been cut down to it."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from evalframe.analysis._words import BOUND, duration, number
from evalframe.analysis.figures._axes import is_ordered, label_axis, literal, log_axis, shortened
from evalframe.analysis.figures._style import Style
from evalframe.analysis.statistics._evidence import labels_of
from evalframe.analysis.statistics._intervals import Floats, quantile
from evalframe.analysis.statistics._summary import METRICS
from evalframe.analysis.statistics._trials import (
    Piece,
    Statistics,
    broadcast,
    joined,
    reduce_trials,
)

Styles = Mapping[str, Style]

BOUND_LINE: dict[str, Any] = {"color": "black", "linestyle": ":", "label": BOUND, "zorder": 4}
BOUND_MARK = BOUND_LINE | {"marker": "_", "markersize": 14, "linestyle": "none"}
# An interval may reach down to zero; the axis follows it only this far below its estimate.
DEEPEST_INTERVAL = 3.0
DISTRIBUTION_POINTS = 240
BULK = 0.95  # the few errors nearest zero would only stretch a logarithmic axis
MOST_MARKERS = 12


def legend_label(name: str, failed: int) -> str:
    return literal(shortened(name)) + (f" ({failed:,} failed)" if failed else "")


def draw_error(ax: Axes, summary: xr.Dataset, styles: Styles, x: Hashable, metric: str) -> None:
    labels = labels_of(summary, x)
    positions = label_axis(ax, x, labels)
    order = np.argsort(positions)
    positions, ordered = positions[order], is_ordered(x, labels)
    estimate, low, high = (values[order].T for values in _interval(summary, metric, x))
    _error_axis(ax, estimate, metric)
    names = labels_of(summary, "estimator")
    # Without lines to follow, markers stand side by side, if that leaves their label plain.
    spread = 0 if ordered or len(labels) > MOST_MARKERS else 0.6
    shifts = (np.arange(len(names)) - (len(names) - 1) / 2) * spread / len(names)
    for name, failed, shift, values in zip(names, failures(summary), shifts, estimate, strict=True):
        has = ~np.isnan(values)
        line = styles[name].line | ({} if ordered else {"linestyle": "none"})
        line["markevery"] = 1 + (has.sum() - 1) // MOST_MARKERS if ordered and has.any() else None
        _line(ax, positions[has] + shift, values[has], label=legend_label(name, failed), **line)
    _bars(ax, positions + shifts[:, None], estimate, low, high, [styles[n] for n in names])
    bound = _bound(summary, metric, x)[order]
    if not np.isnan(bound).all():
        joins = ordered and np.count_nonzero(~np.isnan(bound)) > 1
        _line(ax, positions, bound, **(BOUND_LINE if joins else BOUND_MARK))
    ax.autoscale_view()


def draw_time(ax: Axes, summary: xr.Dataset, styles: Styles, metric: str) -> None:
    estimate, low, high = _interval(summary, metric)
    seconds = summary["seconds_per_estimate"].values
    seconds = np.where(seconds > 0, seconds, np.nan)
    _error_axis(ax, estimate, metric)
    log_axis(ax, "x", most=3)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: duration(value)))
    ax.set_xlabel("Time per estimate")
    larger = 1.4 * rcParams["lines.markersize"]  # no line helps to tell these markers apart
    names = labels_of(summary, "estimator")
    for name, failed, time, error in zip(names, failures(summary), seconds, estimate, strict=True):
        marker = styles[name].line | {"linestyle": "none", "markersize": larger}
        _line(ax, [time], [error], label=legend_label(name, failed), **marker)
    x, estimate, low, high = (values[:, None] for values in (seconds, estimate, low, high))
    _bars(ax, x, estimate, low, high, [styles[name] for name in names])
    if not np.isnan(bound := float(_bound(summary, metric))):
        ax.axhline(bound, **BOUND_LINE)
    ax.margins(0.15)


def draw_bars(ax: Axes, summary: xr.Dataset, styles: Styles, metric: str) -> None:
    estimate, low, high = _interval(summary, metric)
    names = labels_of(summary, "estimator")
    rows = np.arange(len(names))
    edges = [styles[name].color for name in names]
    faces = [styles[name].line["markerfacecolor"] for name in names]
    ax.barh(rows, np.nan_to_num(estimate), 0.7, color=faces, edgecolor=edges, zorder=2)
    ax.hlines(rows, low, high, color="black", zorder=3)
    # The values stand in a column: at the end of an interval they would seem to be its limit.
    counts = failures(summary)
    for row, value, failed in zip(rows.tolist(), estimate, counts, strict=True):
        text = number(value) + (f" ({failed:,} failed)" if failed else "")
        ax.text(1, row, text, transform=ax.get_yaxis_transform(), ha="right", va="center_baseline")
    if not np.isnan(bound := float(_bound(summary, metric))):
        ax.axvline(bound, **BOUND_LINE)
    ax.set_yticks(rows, [literal(shortened(name)) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    reach = float(np.fmax.reduce([*estimate, *high, bound, 0])) or 1.0
    ax.set_xlim(0, reach * (1.8 if any(counts) else 1.25))
    ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, reach)
    ax.set_xticks([tick for tick in ticks if 0 <= tick <= reach])
    ax.set_xlabel(_error_title(metric))


def exceedance(results: xr.Dataset) -> xr.Dataset:
    """``error_deg`` that each ``fraction`` of trials reach or exceed, with recordings pooled."""

    def curve(piece: Piece) -> Statistics:
        counts = piece.counts()
        done = counts["trials_done"][..., None]
        ordered = np.sort(np.abs(joined(piece.errors)))[..., None, :]
        # Ranks from the top: evenly spaced in the bulk, and geometrically in the tail.
        steps = np.linspace(0, 1, DISTRIBUTION_POINTS // 2)
        ranks = np.concatenate([done**steps, done * BULK * steps], axis=-1)
        ranks = np.sort(np.clip(np.rint(ranks), 1, np.ceil(BULK * done)))
        errors = quantile(ordered, done, (done - ranks) / np.maximum(done - 1, 1))
        return {"error_deg": errors, "fraction": ranks / done, **counts}

    return reduce_trials(results, curve, pool=["recording"] * ("recording" in results.dims))


def draw_distribution(ax: Axes, curves: xr.Dataset, styles: Styles) -> None:
    errors, fractions = (curves[name].values for name in ("error_deg", "fraction"))
    if (errors > 0).any():
        inches = ax.bbox.width / ax.figure.dpi
        log_axis(ax, "x", most=max(4, int(2 * inches)))
    log_axis(ax, "y")
    ax.set(xlabel="Absolute error (deg)", ylabel="Fraction of trials above it")
    names = labels_of(curves, "estimator")
    for index, (name, failed) in enumerate(zip(names, failures(curves), strict=True)):
        # Steps, because a slope up to a lone gross error would suggest others on the way.
        line = styles[name].line | {"markevery": (index % 6 * 8, 48), "drawstyle": "steps-post"}
        _line(ax, errors[index], fractions[index], label=legend_label(name, failed), **line)
    ax.autoscale_view()


def _line(ax: Axes, x: Any, y: Any, **style: Any) -> None:
    # Earlier estimators, the paper's own by default, lie on top.
    ax.add_line(Line2D(x, y, **{"zorder": 3 - len(ax.lines) / 1000, **style}))


def _bars(
    ax: Axes, x: Floats, estimate: Floats, low: Floats, high: Floats, styles: list[Style]
) -> None:
    """The intervals, by estimator and position, as one artist."""
    has = np.isfinite(x + low + high) & (estimate > 0)
    ends = np.stack([x, low, x, high], axis=-1)[has].reshape(-1, 2, 2)
    colors = [styles[index].color for index in np.nonzero(has)[0]]
    ax.add_collection(LineCollection(list(ends), colors=colors, zorder=2), autolim=False)
    followed = ends.copy()
    followed[:, 0, 1] = np.maximum(low, estimate / DEEPEST_INTERVAL)[has]
    ax.update_datalim(followed.reshape(-1, 2))


def _error_axis(ax: Axes, estimate: Floats, metric: str) -> None:
    if (estimate > 0).any():
        log_axis(ax, "y")
    ax.set_ylabel(_error_title(metric))


def _error_title(metric: str) -> str:
    return f"{METRICS[metric].capitalize()} (deg)"


def _interval(summary: xr.Dataset, metric: str, *dims: Hashable) -> list[Floats]:
    names = (f"{metric}{part}_deg" for part in ("", "_low", "_high"))
    return [summary.variables[name].transpose(*dims, "estimator").values for name in names]


def _bound(summary: xr.Dataset, metric: str, *dims: Hashable) -> Floats:
    sizes = {dim: summary.sizes[dim] for dim in dims}
    bound = summary.variables.get(f"crb_{metric}_deg", xr.Variable((), np.nan))
    return broadcast(bound, sizes)


def failures(summary: xr.Dataset) -> list[int]:
    counts = summary.variables["trials_failed"].transpose("estimator", ...).values
    totals: list[int] = counts.reshape(len(counts), -1).sum(-1).tolist()
    return totals
