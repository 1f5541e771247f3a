"""The report's plots, one panel at a time, on axes of the user's own."""

from collections.abc import Hashable

import xarray as xr
from matplotlib.axes import Axes

from evalframe._base._spelling import unknown_name
from evalframe.analysis._words import sentence, title_of
from evalframe.analysis.figures import _draw
from evalframe.analysis.figures._axes import literal
from evalframe.analysis.figures._style import styles_of
from evalframe.analysis.statistics._evidence import labels_of
from evalframe.analysis.statistics._summary import METRICS, summarize
from evalframe.analysis.statistics._trials import check_results


def plot_error(
    results: xr.Dataset,
    x: str = "elements",
    *,
    metric: str = "mae",
    ax: Axes | None = None,
    legend: bool = True,
) -> Axes:
    """Error against the dimension ``x``, with intervals and the Cramer-Rao bound.

    ``results`` is a run, a sweep or a summary of one, with every other dimension selected:
    ``plot_error(results.sel(snr_db=0))``. Recordings are pooled unless ``x`` is ``"recording"``.
    ``metric`` is ``"mae"``, ``"rmse"`` or ``"median"``. Without ``ax``, pyplot makes a figure.
    Axes that have a title keep it. ``legend=False`` is for panels that share one legend.
    """
    summary = _summary(results, metric, x)
    ax = ax or _new_axes()
    _draw.draw_error(ax, summary, _styles(summary), x, metric)
    return _finish(ax, summary, legend)


def plot_bars(
    results: xr.Dataset, *, metric: str = "mae", ax: Axes | None = None, legend: bool = True
) -> Axes:
    """A bar with its interval for each estimator, in one cell or over all recordings."""
    summary = _summary(results, metric)
    ax = ax or _new_axes()
    _draw.draw_bars(ax, summary, _styles(summary), metric)
    return _finish(ax, summary, legend)


def plot_time(
    results: xr.Dataset, *, metric: str = "mae", ax: Axes | None = None, legend: bool = True
) -> Axes:
    """Error against time per estimate, in one cell or over all recordings."""
    summary = _summary(results, metric)
    ax = ax or _new_axes()
    _draw.draw_time(ax, summary, _styles(summary), metric)
    return _finish(ax, summary, legend)


def plot_distribution(results: xr.Dataset, *, ax: Axes | None = None, legend: bool = True) -> Axes:
    """The fraction of trials whose error exceeds each value, in one cell or over all recordings.

    It needs the trials, not a summary. Both axes are logarithmic, so that rare errors show.
    """
    check_results(results)
    curves = _draw.exceedance(_panel(results, keep=("trial", "recording")))
    ax = ax or _new_axes()
    _draw.draw_distribution(ax, curves, _styles(curves))
    return _finish(ax, curves, legend)


def _summary(results: xr.Dataset, metric: str, *x: str) -> xr.Dataset:
    if metric not in METRICS:
        raise ValueError(unknown_name("metric", metric, METRICS))
    summarised = isinstance(results, xr.Dataset) and "mae_deg" in results
    if not summarised:
        check_results(results)
    known = {str(name) for name in (*results.dims, *results.coords)} - {"estimator", "trial"}
    for dim in x:
        if dim not in known:
            raise ValueError(unknown_name("dimension", dim, known))
        if dim not in results.dims:
            results = results.expand_dims(dim)
    if summarised:
        return _panel(results, keep=x)
    pool = ["recording"] if "recording" in results.dims and "recording" not in x else []
    return summarize(_panel(results, keep=(*x, *pool, "trial")), pool=pool)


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


def _styles(dataset: xr.Dataset) -> _draw.Styles:
    return styles_of(labels_of(dataset, "estimator"))


def _new_axes() -> Axes:
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _finish(ax: Axes, dataset: xr.Dataset, legend: bool) -> Axes:
    if not ax.get_title():
        ax.set_title(literal(sentence(title_of(dataset))), fontsize="medium", wrap=True)
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax
