"""The report's plots, one panel at a time, on axes of the user's own."""

from collections.abc import Callable, Hashable
from functools import partial

import xarray as xr
from matplotlib.axes import Axes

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
from evalframe.analysis._results import check_metric, check_results, labels_of, synthetic_mark
from evalframe.analysis._summary import summarize
from evalframe.analysis._trials import POOLABLE, SEPARATION, by_separation

WITHIN_A_CELL = ("trial", "source", *POOLABLE)


def plot_error(
    results: xr.Dataset,
    x: str = "elements",
    *,
    metric: str = "mae",
    ax: Axes | None = None,
    legend: bool = True,
) -> Axes:
    """A metric against the dimension ``x``, with intervals and the Cramer-Rao bound.

    Args:
        results: a run, a sweep or a summary of one, with every other dimension selected.
            Recordings and seeds are pooled, unless they are ``x``.
        x: a dimension. ``"separation_deg"`` bins the trials of several sources by their least
            separation.
        metric: a statistic of `summarize`, such as ``"rmse"``, ``"resolved_rate"`` or ``"time"``.
        ax: where to draw; by default pyplot makes a figure. No title is set.
        legend: false for panels that share one legend.

    Example:
        >>> from evalframe.analysis import plot_error
        >>> results = ef.run("elements=8 snr_db=0 estimators=[hankel_l2] cluster=serial")
        >>> ax = plot_error(results.sel(snr_db=0), x="elements", metric="rmse")
        >>> ax.get_ylabel()
        'Root mean square error (deg)'
    """
    draw = partial(draw_error, x=x, metric=metric_named(metric))
    return _plot(draw, _summary(results, metric, x), ax, legend)


def plot_bars(
    results: xr.Dataset, *, metric: str = "mae", ax: Axes | None = None, legend: bool = True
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
    return _plot(draw, _summary(results, metric), ax, legend)


def plot_time(
    results: xr.Dataset, *, metric: str = "mae", ax: Axes | None = None, legend: bool = True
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
    return _plot(draw, _summary(results, metric), ax, legend)


def plot_distribution(results: xr.Dataset, *, ax: Axes | None = None, legend: bool = True) -> Axes:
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
    return _plot(draw_distribution, exceedance(_panel(results, keep=WITHIN_A_CELL)), ax, legend)


def _summary(results: xr.Dataset, metric: str, *x: str) -> xr.Dataset:
    chosen = metric_named(metric)
    summarised = isinstance(results, xr.Dataset) and "mae_deg" in results
    if not summarised:
        check_results(results)
        if SEPARATION in x:
            results = _binned(_panel(results, keep=WITHIN_A_CELL))
    check_metric(results, chosen)
    known = {str(name) for name in (*results.dims, *results.coords)}
    known -= {"estimator", "trial", "source"}
    for dim in x:
        if dim not in known:
            raise ValueError(unknown_name("dimension", dim, known))
        if dim not in results.dims:
            # A key swept in step with another, or one that has been selected.
            along = results[dim].dims
            results = results.swap_dims({along[0]: dim}) if along else results.expand_dims(dim)
    if summarised:
        return _panel(results, keep=x)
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


def _plot(draw: Callable[..., None], summary: xr.Dataset, ax: Axes | None, legend: bool) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    draw(ax, summary, Legend(summary))
    if mark := synthetic_mark(summary):
        ax.text(1, 1.01, mark, transform=ax.transAxes, ha="right", va="bottom", fontsize="small")
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax
