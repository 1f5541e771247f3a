"""Paired comparison of two estimators."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from evalframe._base import Floats, unknown_name
from evalframe.analysis._metrics import METRICS, Metric, metric_named
from evalframe.analysis.statistics._checks import (
    check_confidence,
    check_metric,
    check_results,
    explain_missing_intervals,
)
from evalframe.analysis.statistics._intervals import ratio_interval, widest
from evalframe.analysis.statistics._losses import losses, paired, power_of
from evalframe.analysis.statistics._trials import Piece, Statistics, reduce_trials

COMPARABLE = [name for name, metric in METRICS.items() if metric.ranked and metric.unit == "deg"]
LONG_NAMES = {
    "ratio": "error of a over error of b, a failure counting as 180 degrees",
    "ratio_low": "lower confidence limit of the ratio",
    "ratio_high": "upper confidence limit of the ratio",
    "significant": "whether there is an interval, and it leaves out 1",
    "tied": "whether there is an interval, and it holds 1",
    "trials_paired": "trials that both estimators completed",
    "trials_failed_a": "trials on which a failed",
    "trials_failed_b": "trials on which b failed",
    "trials_independent": "independent observations that the trials are worth",
}


def compare(
    results: xr.Dataset,
    a: str,
    b: str,
    *,
    metric: str = "mae",
    confidence: float = 0.95,
    pool: str | Sequence[str] = (),
) -> xr.Dataset:
    """The error of estimator ``a`` over that of ``b`` in each cell: below 1, ``a`` is better.

    Both saw the same trials, so this test is sharper than asking whether their own intervals
    overlap. The interval holds every r for which that of ``mean(|e_a| - r |e_b|)`` holds 0
    (Fieller, "Some problems in interval estimation", 1954). A failed trial counts as an error of
    180 degrees, so that giving up on hard trials gains nothing.

    Args:
        results: a run, a sweep or a selection of one.
        a: the name of one estimator.
        b: the name of another.
        metric: ``"mae"``, ``"rmse"``, ``"elevation_mae"`` or ``"elevation_rmse"``.
        confidence: that of the interval.
        pool: as in `summarize`.

    Returns:
        A dataset over the cells. ``ratio`` lies between ``ratio_low`` and ``ratio_high``. It is
        ``significant`` where they leave out 1, ``tied`` where they hold it, and neither where no
        interval can be given. ``trials_paired`` counts the trials that both completed, and
        ``trials_failed_a`` and ``trials_failed_b`` the failures.

    Example:
        >>> import evalframe as ef, numpy as np, xarray as xr
        >>> errors = np.random.default_rng(0).normal(size=500) * [[1], [2]]
        >>> dims = ("estimator", "trial")
        >>> results = xr.Dataset(
        ...     {"estimate_deg": (dims, errors), "true_deg": 0.0, "status": (dims, errors * 0 + 1)},
        ...     {"estimator": ["mine", "theirs"]},
        ... )
        >>> versus = ef.compare(results, "mine", "theirs")
        >>> float(versus["ratio"]), bool(versus["significant"])
        (0.5, True)
    """
    check_results(results)
    check_confidence(confidence)
    if str(metric).removesuffix("_deg") not in COMPARABLE:
        known = [
            name for name in COMPARABLE if "estimate_elevation_deg" in results or "_" not in name
        ]
        raise ValueError(unknown_name("metric", metric, known))
    chosen = metric_named(metric)
    check_metric(results, chosen)
    names = np.atleast_1d(results["estimator"].values).tolist() if "estimator" in results else []
    for name in (a, b):
        if name not in names:
            raise ValueError(unknown_name("estimator", name, names))
    if a == b:
        raise ValueError(f"compare needs two different estimators, but both are {a!r}")

    def statistics(piece: Piece) -> Statistics:
        first, second = piece.of_estimator(0), piece.of_estimator(1)
        values = paired(*(losses(each, chosen, np.inf) for each in (first, second)))
        answered = (first.done | second.done).any(axis=(-2, -1), keepdims=True)
        loss_a, loss_b = (np.where(answered, each, np.nan) for each in values)
        ratio = loss_ratio(first, loss_a, loss_b, chosen, confidence)
        low, high = ratio["ratio_low"], ratio["ratio_high"]
        return {
            **ratio,
            "significant": (low > 1) | (high < 1),
            "tied": (low <= 1) & (high >= 1),
            "trials_paired": np.count_nonzero(first.done & second.done, axis=(-2, -1)),
            "trials_failed_a": first.counts()["trials_failed"],
            "trials_failed_b": second.counts()["trials_failed"],
            **first.independent_trials(loss_a),
        }

    pair = results.sel(estimator=[a, b])
    comparison = reduce_trials(pair, statistics, pool=pool, per_estimator=False)
    for variable, values in comparison.data_vars.items():
        values.attrs = {"long_name": LONG_NAMES[str(variable)], "units": "1"}
    comparison = comparison.assign_attrs(a=a, b=b, metric=metric, confidence=confidence)
    return explain_missing_intervals(comparison)


def loss_ratio(piece: Piece, a: Floats, b: Floats, metric: Metric, confidence: float) -> Statistics:
    """The ratio of the metric, with its limits, from paired losses."""
    pairs = zip(piece.samples(a), piece.samples(b), strict=True)
    interval = widest(ratio_interval(*pair, confidence) for pair in pairs)
    ratio, low, high = (limit ** (1 / power_of(metric)) for limit in interval)
    return {"ratio": ratio, "ratio_low": low, "ratio_high": high}
