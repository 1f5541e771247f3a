"""The report's plots, one panel at a time, in a figure of their own or on the user's axes."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation, blended_transform_factory
from matplotlib.typing import ColorType

from evalframe._base import unknown_name
from evalframe.analysis._metrics import metric_named
from evalframe.analysis._panels import (
    Legend,
    draw_bars,
    draw_distribution,
    draw_error,
    draw_time,
    exceedance,
)
from evalframe.analysis._results import (
    check_metric,
    check_results,
    estimators_of_run,
    labels_of,
    synthetic_mark,
    without_counters,
)
from evalframe.analysis._style import WIDTH, JournalAxes, journal_style
from evalframe.analysis._summary import summarize
from evalframe.analysis._trials import POOLABLE, SEPARATION, by_separation

WITHIN_A_CELL = ("trial", "source", "found", *POOLABLE)
MARGIN = 0.05  # inches


def plot_error(
    results: xr.Dataset,
    x: str | None = None,
    *,
    metric: str = "mae",
    ax: Axes | None = None,
    legend: bool = True,
    colors: Mapping[str, ColorType] | None = None,
    labels: Mapping[str, str] | None = None,
) -> Axes:
    """A metric against the dimension ``x``, with intervals and the Cramer-Rao bound.

    Args:
        results: a run, a sweep or a summary of one, with every other dimension selected.
            Recordings and seeds are pooled, unless they are ``x``.
        x: a dimension; by default the one that varies. ``"separation_deg"`` bins the trials of
            several sources by their least separation.
        metric: a statistic of `summarize`, such as ``"rmse"``, ``"resolved_rate"`` or ``"time"``.
        ax: where to draw. By default pyplot makes a figure in the `journal_style`, which it keeps
            when it is saved. No title is set.
        legend: false for panels that share one legend.
        colors: by estimator, such as ``{"mine": "crimson"}``. The others get different ones.
        labels: by estimator, such as ``{"mine": "Proposed"}``. They may hold ``$mathematics$``.

    Example:
        >>> from evalframe.analysis import plot_error
        >>> results = ef.run("elements=8 snr_db=0 estimators=[hankel_l2] cluster=serial")
        >>> ax = plot_error(results, metric="rmse", labels={"hankel_l2": "Proposed"})
        >>> ax.get_ylabel()
        'Root mean square error (deg)'
    """
    x = _varying(results) if x is None else x
    draw = partial(draw_error, x=x, metric=metric_named(metric))
    return _plot(draw, _summary(results, metric, x), ax, legend, colors, labels, _is_time(metric))


def plot_bars(
    results: xr.Dataset,
    *,
    metric: str = "mae",
    ax: Axes | None = None,
    legend: bool = True,
    colors: Mapping[str, ColorType] | None = None,
    labels: Mapping[str, str] | None = None,
) -> Axes:
    """A bar with its interval for each estimator, in one cell or over all recordings.

    The arguments are those of `plot_error`.

    Example:
        >>> from evalframe.analysis import plot_bars
        >>> results = ef.run("elements=8 snr_db=0 estimators=[hankel_l2] cluster=serial")
        >>> len(plot_bars(results).patches)
        1
    """
    draw = partial(draw_bars, metric=metric_named(metric))
    return _plot(draw, _summary(results, metric), ax, legend, colors, labels, _is_time(metric))


def plot_time(
    results: xr.Dataset,
    *,
    metric: str = "mae",
    ax: Axes | None = None,
    legend: bool = True,
    colors: Mapping[str, ColorType] | None = None,
    labels: Mapping[str, str] | None = None,
) -> Axes:
    """A metric against time per estimate, in one cell or over all recordings.

    The arguments are those of `plot_error`.

    Example:
        >>> from evalframe.analysis import plot_time
        >>> results = ef.run("elements=8 snr_db=0 estimators=[hankel_l2] cluster=serial")
        >>> plot_time(results).get_xlabel()
        'Time per estimate'
    """
    draw = partial(draw_time, metric=metric_named(metric))
    return _plot(draw, _summary(results, metric), ax, legend, colors, labels, timed=True)


def plot_distribution(
    results: xr.Dataset,
    *,
    ax: Axes | None = None,
    legend: bool = True,
    colors: Mapping[str, ColorType] | None = None,
    labels: Mapping[str, str] | None = None,
) -> Axes:
    """The fraction of errors that exceed each value, in one cell or over all recordings.

    It needs the trials, not a summary. Both axes are logarithmic, so that rare errors show. The
    arguments are those of `plot_error`.

    Example:
        >>> from evalframe.analysis import plot_distribution
        >>> results = ef.run("elements=8 snr_db=0 estimators=[hankel_l2] cluster=serial")
        >>> plot_distribution(results).get_yscale()
        'log'
    """
    check_results(results)
    results = without_counters(results, results, metric_named("mae"))
    curves = exceedance(_panel(results, keep=WITHIN_A_CELL))
    return _plot(draw_distribution, curves, ax, legend, colors, labels)


def _is_time(metric: str) -> bool:
    return metric_named(metric).unit == "s"


def _is_summary(results: object) -> bool:
    return isinstance(results, xr.Dataset) and "mae_deg" in results


def _varying(results: xr.Dataset) -> str:
    """The dimension with several labels, or else the recordings, or else the array's size."""
    if not _is_summary(results):
        check_results(results)
    varying = {
        str(dim): labels_of(results, dim)[0]
        for dim, size in results.sizes.items()
        if size > 1 and dim not in (*WITHIN_A_CELL, "estimator")
    }
    if len(varying) > 1:
        first, *others = varying
        raise ValueError(
            f"{' and '.join(varying)} vary, and a plot shows one; choose a value of the rest, as "
            f"in .sel({ {dim: varying[dim] for dim in others} }) for a plot against {first}"
        )
    return next(iter(varying), "recording" if "recording" in results.coords else "elements")


def _summary(results: xr.Dataset, metric: str, *x: str) -> xr.Dataset:
    chosen, summarised = metric_named(metric), _is_summary(results)
    if not summarised:
        check_results(results)
        if SEPARATION in x:
            results = _binned(_panel(results, keep=WITHIN_A_CELL))
    check_metric(results, chosen)
    known = {str(name) for name in (*results.dims, *results.coords)}
    known -= {"estimator", "trial", "source", "found"}
    for dim in x:
        if dim not in known:
            raise ValueError(unknown_name("dimension", dim, known))
        if dim not in results.dims:
            # A key swept in step with another, or one that has been selected.
            along = results[dim].dims
            results = results.swap_dims({along[0]: dim}) if along else results.expand_dims(dim)
    if summarised:
        return _panel(results, keep=x)
    results = without_counters(results, results, chosen)
    pool = [dim for dim in POOLABLE if dim in results.dims and dim not in x]
    return summarize(_panel(results, keep=(*x, *WITHIN_A_CELL)), pool=pool)


def _binned(cell: xr.Dataset) -> xr.Dataset:
    binned = by_separation(cell)
    if binned is None:
        raise ValueError(
            f"{SEPARATION} needs some 50 trials of several sources whose separation varies; for a "
            "sweep over it, use x='sources.separation_deg'"
        )
    return binned


def _panel(dataset: xr.Dataset, keep: tuple[Hashable, ...]) -> xr.Dataset:
    """The dataset with an ``estimator`` dimension, and no other but those in ``keep``."""
    if "estimator" not in dataset.dims:
        dataset = dataset.expand_dims("estimator")
    others = [dim for dim in dataset.dims if dim not in (*keep, "estimator")]
    if several := {dim: labels_of(dataset, dim)[0] for dim in others if dataset.sizes[dim] > 1}:
        raise ValueError(
            f"a plot shows one value of {' and '.join(map(str, several))}; choose it first, "
            f"as in .sel({several})"
        )
    return dataset.squeeze(others)


def _plot(
    draw: Callable[..., None],
    summary: xr.Dataset,
    ax: Axes | None,
    legend: bool,
    colors: Mapping[str, ColorType] | None,
    labels: Mapping[str, str] | None,
    timed: bool = False,
) -> Axes:
    known = estimators_of_run(summary)
    for argument, chosen in {"colors": colors, "labels": labels}.items():
        if not isinstance(chosen, Mapping | None):
            raise ValueError(f"{argument} is a dict by estimator, such as {{{known[0]!r}: ...}}")
        if unknown := [name for name in chosen or () if name not in known]:
            raise ValueError(f"in {argument}: {unknown_name('estimator', unknown[0], known)}")
    looks = Legend(summary, colors, labels, timed=timed)

    def fill(ax: Axes) -> bool:
        """Draws, and says whether there is a legend to add."""
        draw(ax, summary, looks)
        if mark := synthetic_mark(summary):
            ax.text(1, 1.01, mark, transform=ax.transAxes, ha="right", va="bottom", size="small")
        return legend and bool(ax.get_legend_handles_labels()[0])

    if ax is not None:
        if fill(ax):
            ax.legend(fontsize="small")
        return ax

    from matplotlib import pyplot

    with journal_style():
        ax = pyplot.figure().add_subplot(axes_class=JournalAxes)
        if fill(ax):
            _legend_below(ax)
    return ax


def _legend_below(ax: Axes) -> None:
    """In as many columns as fit. There it hides no line, and leaves room for a title."""
    figure, labelled = ax.get_figure(root=True), ax.xaxis.get_tightbbox()
    assert figure is not None
    assert labelled is not None
    depth = (ax.bbox.y0 - labelled.y0) / figure.dpi + MARGIN
    below = ax.transAxes + ScaledTranslation(0, -depth, figure.dpi_scale_trans)
    anchor = blended_transform_factory(figure.transFigure, below)
    for columns in (3, 2, 1):
        legend = ax.legend(loc="upper center", ncols=columns, borderaxespad=0, frameon=False)
        legend.set_bbox_to_anchor((0.5, 0), anchor)
        box = legend.get_window_extent()
        if box.width / figure.dpi <= WIDTH - 2 * MARGIN:
            break
    figure.set_figheight(figure.get_figheight() + box.height / figure.dpi + max(depth - 0.4, 0))
