"""Draws one panel from a summary that has been cut down to it."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from evalframe._base import Floats
from evalframe.analysis._attributes import estimators_of
from evalframe.analysis._cells import broadcast, is_ordered, labels_of
from evalframe.analysis._formatting import duration, sentence, value_of
from evalframe.analysis._metrics import Metric
from evalframe.analysis.figures._axes import label_axis, literal, log_axis, shortened
from evalframe.analysis.figures._style import Style, styles_of
from evalframe.analysis.statistics._bound import bounds_of

BOUND_LINES: dict[str, dict[str, Any]] = {
    kind: {"color": "black", "linestyle": linestyle, "label": f"{kind.title()} CRB", "zorder": 4}
    for kind, linestyle in (
        ("uncorrelated", (0, (5, 1.5, 1, 1.5))),
        ("stochastic", (0, (4, 2))),
        ("deterministic", ":"),
    )
}
BOUND_MARKS = {
    kind: line | {"marker": "_", "markersize": 14, "linestyle": "none", "alpha": alpha}
    for (kind, line), alpha in zip(BOUND_LINES.items(), (0.3, 0.55, 1), strict=True)
}
# An interval may reach down to zero, or far up; the axis follows it only this far.
DEEPEST_INTERVAL = 3.0
MOST_MARKERS = 12


class Legend:
    """The style and the readable name of each estimator of some results."""

    def __init__(self, results: xr.Dataset) -> None:
        estimators = estimators_of(results)
        self.styles = styles_of(estimators)
        self.names = {name: shortened(info.label) + info.mark for name, info in estimators.items()}

    def line(self, name: str, failed: int) -> dict[str, Any]:
        """Keyword arguments of its line."""
        return self.styles[name].line | {"label": literal(self.names[name]) + _failed(failed)}


def draw_error(ax: Axes, summary: xr.Dataset, legend: Legend, x: Hashable, metric: Metric) -> None:
    labels = labels_of(summary, x)
    positions = label_axis(ax, x, labels)
    order = np.argsort(positions)
    positions, ordered = positions[order], is_ordered(x, labels)
    estimate, low, high = (values[order].T for values in _interval(summary, metric, x))
    _metric_axis(ax, summary, estimate, metric)
    counts = failures(summary)
    # Without lines to follow, markers stand side by side, if that leaves their label plain.
    spread = 0 if ordered or len(labels) > MOST_MARKERS else 0.6
    shifts = (np.arange(len(counts)) - (len(counts) - 1) / 2) * spread / len(counts)
    for (name, failed), shift, values in zip(counts.items(), shifts, estimate, strict=True):
        has = ~np.isnan(values)
        line = legend.line(name, failed) | ({} if ordered else {"linestyle": "none"})
        line["markevery"] = 1 + (has.sum() - 1) // MOST_MARKERS if ordered and has.any() else None
        add_line(ax, positions[has] + shift, values[has], **line)
    styles = [legend.styles[name] for name in counts]
    _interval_bars(ax, positions + shifts[:, None], [estimate, low, high], styles)
    for title, bound in bounds_of(summary, metric, x).items():
        joins = ordered and np.count_nonzero(~np.isnan(bound)) > 1
        add_line(ax, positions, bound[order], **(BOUND_LINES if joins else BOUND_MARKS)[title])
    ax.autoscale_view()


def draw_time(ax: Axes, summary: xr.Dataset, legend: Legend, metric: Metric) -> None:
    interval = _interval(summary, metric)
    seconds = summary["seconds_per_estimate"].values
    seconds = np.where(seconds > 0, seconds, np.nan)
    _metric_axis(ax, summary, interval[0], metric)
    log_axis(ax, "x", most=3)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: duration(value)))
    ax.set_xlabel("Time per estimate")
    larger = 1.4 * rcParams["lines.markersize"]  # no line helps to tell these markers apart
    counts = failures(summary)
    for (name, failed), time, value in zip(counts.items(), seconds, interval[0], strict=True):
        marker = legend.line(name, failed) | {"linestyle": "none", "markersize": larger}
        add_line(ax, [time], [value], **marker)
    styles = [legend.styles[name] for name in counts]
    _interval_bars(ax, seconds[:, None], [values[:, None] for values in interval], styles)
    for title, bound in bounds_of(summary, metric).items():
        ax.axhline(float(bound), **BOUND_LINES[title])
    ax.margins(0.15)


def draw_bars(ax: Axes, summary: xr.Dataset, legend: Legend, metric: Metric) -> None:
    estimate, low, high = _interval(summary, metric)
    counts = failures(summary)
    rows = np.arange(len(counts))
    edges = [legend.styles[name].color for name in counts]
    faces = [legend.styles[name].line["markerfacecolor"] for name in counts]
    ax.barh(rows, np.nan_to_num(estimate), 0.7, color=faces, edgecolor=edges, zorder=2)
    ax.hlines(rows, low, high, color="black", zorder=3)
    # The values stand in a column: at the end of an interval they would seem to be its limit.
    for row, value, failed in zip(rows.tolist(), estimate, counts.values(), strict=True):
        text = value_of(metric, value) + _failed(failed)
        ax.text(1, row, text, transform=ax.get_yaxis_transform(), ha="right", va="center_baseline")
    limits = bounds_of(summary, metric)
    for title, bound in limits.items():
        ax.axvline(float(bound), **BOUND_LINES[title])
    ax.set_yticks(rows, [literal(legend.names[name]) for name in counts])
    ax.set_ylim(len(counts) - 0.4, -0.6)
    least = float(np.fmin.reduce([*estimate, *low, 0]))
    reach = float(np.fmax.reduce([*estimate, *high, *map(float, limits.values()), 0])) or float(
        least == 0
    )
    ax.set_xlim(least, least + (reach - least) * (1.8 if any(counts.values()) else 1.25))
    ticks = MaxNLocator(3 if metric.unit == "s" else 5, steps=[1, 2, 5, 10]).tick_values(
        least, reach
    )
    ax.set_xticks([tick for tick in ticks if least <= tick <= reach])
    if metric.unit == "s":
        ax.xaxis.set_major_formatter(FuncFormatter(lambda v, _: duration(v) if v else "0"))
    ax.set_xlabel(_axis_title(summary, metric))


def add_line(ax: Axes, x: Any, y: Any, **style: Any) -> None:
    # Earlier estimators, the paper's own by default, lie on top.
    ax.add_line(Line2D(x, y, **{"zorder": 3 - len(ax.lines) / 1000, **style}))


def failures(summary: xr.Dataset) -> dict[str, int]:
    """By estimator, in order."""
    counts = summary.variables["trials_failed"].transpose("estimator", ...).values
    totals = counts.reshape(len(counts), -1).sum(-1).tolist()
    return dict(zip(labels_of(summary, "estimator"), totals, strict=True))


def _interval_bars(ax: Axes, x: Floats, interval: list[Floats], styles: list[Style]) -> None:
    """The intervals, by estimator and position, as one artist."""
    estimate, low, high = interval
    logarithmic = ax.get_yscale() == "log"
    has = np.isfinite(x + low + high) & ((estimate > 0) | (not logarithmic))
    ends = np.stack([x, low, x, high], axis=-1)[has].reshape(-1, 2, 2)
    colors = [styles[index].color for index in np.nonzero(has)[0]]
    ax.add_collection(LineCollection(list(ends), colors=colors, zorder=2), autolim=False)
    followed = ends.copy()
    if logarithmic:
        followed[:, 0, 1] = np.maximum(low, estimate / DEEPEST_INTERVAL)[has]
        followed[:, 1, 1] = np.minimum(high, estimate * DEEPEST_INTERVAL)[has]
    ax.update_datalim(followed.reshape(-1, 2))


def _metric_axis(ax: Axes, summary: xr.Dataset, estimate: Floats, metric: Metric) -> None:
    if metric.is_success:
        ax.set_ylim(-0.04, 1.04)
    elif metric.unit and not metric.is_signed and (estimate > 0).any():
        log_axis(ax, "y")
    if metric.unit == "s":
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: duration(value)))
    ax.set_ylabel(_axis_title(summary, metric))


def _axis_title(summary: xr.Dataset, metric: Metric) -> str:
    words = metric.abbreviation or sentence(metric.title(summary.attrs.get("gross_deg", np.nan)))
    return words + " (deg)" * (metric.unit == "deg")


def _interval(summary: xr.Dataset, metric: Metric, *dims: Hashable) -> list[Floats]:
    sizes = {dim: summary.sizes[dim] for dim in (*dims, "estimator")}
    blank = xr.Variable((), np.nan)
    return [broadcast(summary.variables.get(name, blank), sizes) for name in metric.interval]


def _failed(count: int) -> str:
    return f" ({count:,} failed)" if count else ""
