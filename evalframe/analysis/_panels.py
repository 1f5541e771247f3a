"""Draws one panel from a summary that has been cut down to it."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex, to_rgb
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.typing import ColorType

from evalframe._base import Reals
from evalframe.analysis._axes import TickLabels, dimension_axis, literal, log_axis, shortened
from evalframe.analysis._bounds import bounds_of
from evalframe.analysis._formatting import RIGHT_COUNT, sentence, value_of
from evalframe.analysis._intervals import quantile
from evalframe.analysis._metrics import AZIMUTH, Metric
from evalframe.analysis._results import broadcast, estimators_of, has_counts, is_ordered, labels_of
from evalframe.analysis._style import styles_of
from evalframe.analysis._summary import in_doubt
from evalframe.analysis._trials import POOLABLE, CellTrials, Statistics, joined, reduce_trials

BOUND_LINES: dict[str, dict[str, Any]] = {
    kind: {"color": "black", "linestyle": linestyle, "label": f"{kind.title()} CRB", "zorder": 4}
    for kind, linestyle in (
        ("uncorrelated", (0, (5, 1.5, 1, 1.5))),
        ("stochastic", (0, (4, 2))),
        ("deterministic", ":"),
    )
}
BOUND_MARKS = {
    kind: line | {"marker": "_", "markersize": 14, "linestyle": "none", "color": grey}
    for (kind, line), grey in zip(BOUND_LINES.items(), ("0.7", "0.45", "0"), strict=True)
}
# An interval may reach down to zero, or far up; the axis follows it only this far.
DEEPEST_INTERVAL = 3.0
MOST_MARKERS = 12
POINTS = 240
BULK = 0.95  # the few errors nearest zero would only stretch a logarithmic axis
# The tint of an interval that is mostly the allowance for a gross error that was not seen. It is
# mixed with white, since EPS has no transparency.
FAINT = 0.25
SHORT_TITLES = {"mae": "MAE", "rmse": "RMSE", "median": "Median error"}  # to leave room for more


class Legend:
    """The style and the name, as matplotlib's text, of each estimator of some results."""

    def __init__(
        self,
        results: xr.Dataset,
        colors: Mapping[str, ColorType] | None = None,
        labels: Mapping[str, str] | None = None,
        *,
        timed: bool = False,
    ) -> None:
        """If the plot is ``timed``, names say how, also those that the user has chosen."""
        estimators = estimators_of(results)
        self.styles = styles_of(estimators, colors)
        self.names = {}
        for name, info in estimators.items():
            if labels and name in labels:
                self.names[name] = f"{labels[name]}" + f" ({info.timing})" * bool(
                    timed and info.timing
                )
            else:
                self.names[name] = literal(shortened(info.label) + info.mark(timed))

    def line(self, name: str, failed: int) -> dict[str, Any]:
        """Keyword arguments of its line."""
        return self.styles[name].line | {"label": self.names[name] + _failed(failed)}


def draw_error(ax: Axes, summary: xr.Dataset, legend: Legend, x: Hashable, metric: Metric) -> None:
    labels = labels_of(summary, x)
    positions = dimension_axis(ax, x, labels)
    order = np.argsort(positions)
    positions, ordered = positions[order], is_ordered(x, labels)
    interval = [values[order].T for values in _interval(summary, metric, x)]
    estimate = interval[0]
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
    colors = [legend.styles[name].color for name in counts]
    _interval_bars(ax, positions + shifts[:, None], interval, colors)
    for title, bound in bounds_of(summary, metric, x).items():
        joins = ordered and np.count_nonzero(~np.isnan(bound)) > 1
        add_line(ax, positions, bound[order], **(BOUND_LINES if joins else BOUND_MARKS)[title])
    ax.autoscale_view()


def draw_time(ax: Axes, summary: xr.Dataset, legend: Legend, metric: Metric) -> None:
    interval = _interval(summary, metric)
    seconds = summary["seconds_per_estimate"].values
    seconds = np.where(seconds > 0, seconds, np.nan)
    _metric_axis(ax, summary, interval[0], metric)
    log_axis(ax, "x", is_time=True)
    ax.set_xlabel("Time per estimate")
    counts = failures(summary)
    for (name, failed), time, value in zip(counts.items(), seconds, interval[0], strict=True):
        marker = legend.line(name, failed)
        marker["markersize"] *= 1.3  # no line helps to tell these markers apart
        add_line(ax, [time], [value], **marker | {"linestyle": "none"})
    colors = [legend.styles[name].color for name in counts]
    _interval_bars(ax, seconds[:, None], [values[:, None] for values in interval], colors)
    for title, bound in bounds_of(summary, metric).items():
        ax.axhline(float(bound), **BOUND_LINES[title])
    ax.margins(0.15)


def draw_bars(ax: Axes, summary: xr.Dataset, legend: Legend, metric: Metric) -> None:
    estimate, low, high, tint = _interval(summary, metric)
    counts = failures(summary)
    rows = np.arange(len(counts))
    edges = [legend.styles[name].color for name in counts]
    faces = [legend.styles[name].line["markerfacecolor"] for name in counts]
    ax.barh(rows, np.nan_to_num(estimate), 0.7, color=faces, edgecolor=edges, zorder=2)
    ax.hlines(rows, low, high, colors=[_tinted("black", each) for each in tint], zorder=3)
    # The values stand in a column: at the end of an interval they would seem to be its limit.
    for row, value, failed in zip(rows.tolist(), estimate, counts.values(), strict=True):
        text = ax.text(1, row, value_of(metric, value) + _failed(failed), backgroundcolor="white")
        text.set(transform=ax.get_yaxis_transform(), ha="right", va="center_baseline", zorder=4)
    limits = bounds_of(summary, metric)
    for title, bound in limits.items():
        ax.axvline(float(bound), **BOUND_LINES[title])
    ax.set_yticks(rows, [legend.names[name] for name in counts])
    ax.grid(False, axis="y")
    ax.set_ylim(len(counts) - 0.4, -0.6)
    least = float(np.fmin.reduce([*estimate, *low, 0]))
    followed = np.where(tint == FAINT, np.fmin(high, estimate * DEEPEST_INTERVAL), high)
    reach = float(np.fmax.reduce([*estimate, *followed, *map(float, limits.values()), 0]))
    reach = reach or float(least == 0)
    ax.set_xlim(least, least + (reach - least) * (1.8 if any(counts.values()) else 1.25))
    ticks = MaxNLocator(3 if metric.unit == "s" else 5, steps=[1, 2, 5, 10]).tick_values(
        least, reach
    )
    ax.set_xticks([tick for tick in ticks if least <= tick <= reach])
    if metric.unit == "s":
        ax.xaxis.set_major_formatter(TickLabels(is_time=True))
    ax.set_xlabel(_axis_title(summary, metric))


def add_line(ax: Axes, x: Any, y: Any, **style: Any) -> None:
    # Earlier estimators, the paper's own by default, lie on top.
    ax.add_line(Line2D(x, y, **{"zorder": 3 - len(ax.lines) / 1000, **style}))


def failures(summary: xr.Dataset) -> dict[str, int]:
    """By estimator, in order."""
    counts = summary.variables["trials_failed"].transpose("estimator", ...).values
    totals = counts.reshape(len(counts), -1).sum(-1).tolist()
    return dict(zip(labels_of(summary, "estimator"), totals, strict=True))


def _interval_bars(ax: Axes, x: Reals, interval: list[Reals], colors: list[str]) -> None:
    """The intervals, by estimator and position, as one artist."""
    estimate, low, high, tint = interval
    logarithmic = ax.get_yscale() == "log"
    has = np.isfinite(x + low + high) & ((estimate > 0) | (not logarithmic))
    ends = np.stack([x, low, x, high], axis=-1)[has].reshape(-1, 2, 2)
    shades = [_tinted(colors[row], tint[row, column]) for row, column in np.argwhere(has)]
    order = np.argsort(tint[has], kind="stable")  # a faint one hides no other
    bars = LineCollection(list(ends[order]), colors=[shades[at] for at in order], zorder=2)
    ax.add_collection(bars, autolim=False)
    followed = ends.copy()
    if logarithmic:
        followed[:, 0, 1] = np.maximum(low, estimate / DEEPEST_INTERVAL)[has]
        followed[:, 1, 1] = np.minimum(high, estimate * DEEPEST_INTERVAL)[has]
    ax.update_datalim(followed.reshape(-1, 2))


def _tinted(color: str, tint: float) -> str:
    red, green, blue = 1 - tint * (1 - np.array(to_rgb(color)))
    return to_hex((red, green, blue))


def _metric_axis(ax: Axes, summary: xr.Dataset, estimate: Reals, metric: Metric) -> None:
    if metric.higher_is_better:
        ax.set_ylim(-0.04, 1.04)
    elif metric.unit and metric.power and (estimate > 0).any():
        log_axis(ax, "y", is_time=metric.unit == "s")
    ax.set_ylabel(_axis_title(summary, metric))


def _axis_title(summary: xr.Dataset, metric: Metric) -> str:
    words = sentence(metric.title(summary.attrs.get("gross_deg", np.nan), short=True))
    if has_counts(summary) and metric.needs_right_count:
        words = SHORT_TITLES.get(metric.name, words) + RIGHT_COUNT
    return words + " (deg)" * (metric.unit == "deg")


def _interval(summary: xr.Dataset, metric: Metric, *dims: Hashable) -> list[Reals]:
    """The estimate, its limits, and the tint to draw them with."""
    sizes = {dim: summary.sizes[dim] for dim in (*dims, "estimator")}
    blank = xr.Variable((), np.nan)
    limits = [broadcast(summary.variables.get(name, blank), sizes) for name in metric.interval]
    return [*limits, np.where(broadcast(in_doubt(summary, metric), sizes), FAINT, 1.0)]


def _failed(count: int) -> str:
    return f" ({count:,} failed)" if count else ""


def exceedance(results: xr.Dataset) -> xr.Dataset:
    """``error_deg`` that each ``fraction`` of errors reach, with recordings and seeds pooled."""

    def curve(trials: CellTrials) -> Statistics:
        ordered = np.sort(np.abs(joined(trials.errors[AZIMUTH], 3)))[..., None, :]
        size = np.count_nonzero(~np.isnan(ordered), axis=-1)
        # Ranks from the top: evenly spaced in the bulk, and geometrically in the tail.
        steps = np.linspace(0, 1, POINTS // 2)
        ranks = np.concatenate([size**steps, size * BULK * steps], axis=-1)
        ranks = np.sort(np.clip(np.rint(ranks), 1, np.ceil(BULK * size)))
        errors = quantile(ordered, size, (size - ranks) / np.maximum(size - 1, 1))
        counts = {**trials.counts(), **trials.independent_trials(trials.errors[AZIMUTH][..., 0])}
        return {"error_deg": errors, "fraction": ranks / size, **counts}

    curves = reduce_trials(results, curve, pool=[dim for dim in POOLABLE if dim in results.dims])
    return curves.assign_attrs(errors="Absolute error" + RIGHT_COUNT * has_counts(results))


def draw_distribution(ax: Axes, curves: xr.Dataset, legend: Legend) -> None:
    errors, fractions = (curves[name].values for name in ("error_deg", "fraction"))
    if (errors > 0).any():
        log_axis(ax, "x")
    log_axis(ax, "y")
    ax.set(xlabel=f"{curves.attrs['errors']} (deg)", ylabel="Fraction of errors above it")
    for index, (name, failed) in enumerate(failures(curves).items()):
        # Steps, because a slope up to a lone gross error would suggest others on the way.
        steps = {"markevery": (index % 6 * 8, 48), "drawstyle": "steps-post"}
        add_line(ax, errors[index], fractions[index], **legend.line(name, failed), **steps)
    ax.autoscale_view()
