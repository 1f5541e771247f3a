"""Draws one panel from a summary that has been cut down to it, with its scales and ticks."""

import re
from collections.abc import Hashable, Sequence
from math import ceil, floor, log10
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter, Locator, MaxNLocator, NullLocator

from evalframe._base import Reals
from evalframe.analysis._bounds import bounds_of
from evalframe.analysis._formatting import AXIS_TITLES, duration, label, sentence, value_of
from evalframe.analysis._intervals import quantile
from evalframe.analysis._metrics import AZIMUTH, Metric
from evalframe.analysis._results import broadcast, estimators_of, is_ordered, labels_of
from evalframe.analysis._style import Style, styles_of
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
    kind: line | {"marker": "_", "markersize": 14, "linestyle": "none", "alpha": alpha}
    for (kind, line), alpha in zip(BOUND_LINES.items(), (0.3, 0.55, 1), strict=True)
}
# An interval may reach down to zero, or far up; the axis follows it only this far.
DEEPEST_INTERVAL = 3.0
MOST_MARKERS = 12
POINTS = 240
BULK = 0.95  # the few errors nearest zero would only stretch a logarithmic axis
MOST_TICKS = 6
ROOMY_NAMES, MOST_NAMES = 22, 30
LONGEST_NAME = 40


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


def _interval_bars(ax: Axes, x: Reals, interval: list[Reals], styles: list[Style]) -> None:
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


def _metric_axis(ax: Axes, summary: xr.Dataset, estimate: Reals, metric: Metric) -> None:
    if metric.higher_is_better:
        ax.set_ylim(-0.04, 1.04)
    elif metric.unit and metric.power and (estimate > 0).any():
        log_axis(ax, "y")
    if metric.unit == "s":
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: duration(value)))
    ax.set_ylabel(_axis_title(summary, metric))


def _axis_title(summary: xr.Dataset, metric: Metric) -> str:
    words = metric.abbreviation or sentence(metric.title(summary.attrs.get("gross_deg", np.nan)))
    return words + " (deg)" * (metric.unit == "deg")


def _interval(summary: xr.Dataset, metric: Metric, *dims: Hashable) -> list[Reals]:
    sizes = {dim: summary.sizes[dim] for dim in (*dims, "estimator")}
    blank = xr.Variable((), np.nan)
    return [broadcast(summary.variables.get(name, blank), sizes) for name in metric.interval]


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


class RoundLogLocator(Locator):
    """Powers of ten, with 1-2-5 or even steps where the axis spans few of them."""

    def __init__(self, most: int) -> None:
        self.most = most

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        powers = range(floor(log10(vmin)), ceil(log10(vmax)) + 1)
        for steps in ((1, 2, 5), (1, 3), (1,)):
            ticks = [s * 10.0**p for p in powers for s in steps if vmin <= s * 10.0**p <= vmax]
            if len(ticks) <= self.most:
                break
        if len(ticks) < 2:
            even = MaxNLocator(self.most, steps=[1, 2, 5, 10])
            return [tick for tick in even.tick_values(vmin, vmax) if tick > 0]
        return ticks[:: ceil(len(ticks) / self.most)]

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        if not (0 < v0 < np.inf and 0 < v1 < np.inf):
            return (v1 / 10, v1) if 0 < v1 < np.inf else (1.0, 10.0)
        return (v0 / 2, v1 * 2) if np.isclose(v0, v1, atol=0) else (v0, v1)


def literal(value: Any) -> str:
    """Text that matplotlib neither reads as mathematics nor hides from a legend."""
    text = label(value).replace("$", r"\$")
    text = re.sub(r"(?<== )-(?=\d)", "\N{MINUS SIGN}", text)
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def shortened(name: Any) -> str:
    """A name that leaves room for the plot, cut in the middle if need be."""
    text, half = label(name), LONGEST_NAME // 2
    return text if len(text) <= LONGEST_NAME else f"{text[: half - 1]}…{text[-half:]}"


def log_axis(ax: Axes, which: str, most: int = MOST_TICKS) -> None:
    axis: Axis = getattr(ax, f"{which}axis")
    getattr(ax, f"set_{which}scale")("log")
    axis.set_major_locator(RoundLogLocator(most))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value)))
    axis.set_minor_locator(NullLocator())


def label_axis(ax: Axes, dim: Hashable, labels: Sequence[Any]) -> Reals:
    """Sets up the x axis for a dimension, and returns where its labels lie."""
    ax.set_xlabel(AXIS_TITLES.get(dim) or literal(dim))
    if not is_ordered(dim, labels):
        positions = np.arange(len(labels), dtype=float)
        step = ceil(len(labels) / MOST_NAMES)
        names = [literal(shortened(name)) for name in labels[::step]]
        ax.set_xticks(positions[::step], names, rotation=90 if names_stand_up(labels) else 0)
        if len(names) > ROOMY_NAMES:
            ax.tick_params(axis="x", labelsize="small")
        ax.set_xlim(-0.6, len(labels) - 0.4)
        return positions

    positions = np.array(labels, float)
    ordered = np.sort(positions)
    geometric = ordered[0] > 0 and _crowding(np.log(ordered)) < _crowding(ordered)
    if geometric:
        log_axis(ax, "x", most=4)
    # Ticks at the values themselves, if those leave each other room.
    room = 1 / _crowding(np.log(ordered) if geometric else ordered)
    if room >= (max(len(_tick(value)) for value in ordered) + 1) / 24:
        ax.xaxis.set_major_locator(FixedLocator(ordered.tolist()))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value)))
    elif not geometric:
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=all(type(v) is int for v in labels)))
    return positions


def names_stand_up(labels: Sequence[Any]) -> bool:
    return len(labels) * (max(len(label(name)) for name in labels) + 1) > 22


def _crowding(ordered: Reals) -> float:
    """The whole range over the smallest step."""
    return float(np.ptp(ordered) / np.diff(ordered).min()) if len(ordered) > 1 else 1.0


def _tick(value: float) -> str:
    return f"{value:g}".replace("e-0", "e-").replace("-", "\N{MINUS SIGN}")
