"""Paired comparison of two estimators."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from evalframe._base import Floats, centre, unknown_name
from evalframe.analysis._metrics import METRICS, Metric, metric_named
from evalframe.analysis.statistics._checks import (
    check_confidence,
    check_metric,
    check_results,
    explain_missing_intervals,
)
from evalframe.analysis.statistics._intervals import Sample, least_ratio, quantile
from evalframe.analysis.statistics._losses import losses, paired, power_of
from evalframe.analysis.statistics._trials import Piece, Statistics, joined, reduce_trials

COMPARABLE = [name for name, metric in METRICS.items() if metric.ranked and metric.unit == "deg"]
# The best of k has also been the luckiest with its worst error. Under a power law of this index,
# the worst of k estimators is (k / 2) ** (1 / TAIL_INDEX) times that of a pair.
TAIL_INDEX = 3.0
# One Gaussian error in 140 is above this many times the median.
GROSS_OVER_MEDIAN = 4.0
PAIR = np.array([2])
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
    180 degrees, so that giving up on hard trials gains nothing. A few gross errors alone prove no
    difference, since they might as well have struck the other. The marks in tables use this test.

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
        unseen_a, unseen_b = (each.threshold[1] for each in (first, second))
        low = ratio_limit(first, loss_a, loss_b, unseen_b, chosen, confidence)[..., 0]
        high = 1 / ratio_limit(first, loss_b, loss_a, unseen_a, chosen, confidence)[..., 0]
        return {
            "ratio": loss_ratio(loss_a, loss_b, chosen),
            "ratio_low": low,
            "ratio_high": high,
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


def loss_ratio(a: Floats, b: Floats, metric: Metric) -> Floats:
    """The ratio of the metric, from paired losses."""
    mean_a, mean_b = (centre(joined(each))[1] for each in (a, b))
    return np.asarray(np.where(mean_a == mean_b, 1.0, mean_a / mean_b) ** (1 / power_of(metric)))


def ratio_limit(
    piece: Piece,
    a: Floats,
    b: Floats,
    unseen: Floats,
    metric: Metric,
    confidence: float,
    among: Floats = PAIR,
) -> Floats:
    """The lower limit of `loss_ratio`, where b may make a gross error of ``unseen`` degrees.

    Along a new last axis, the limit holds for all pairs ``among`` that many estimators at once.
    """
    confidences = 1 - (1 - confidence) / np.maximum(among * (among - 1) / 2, 1)
    power = power_of(metric)
    luck = np.maximum(among / 2, 1) ** (power / TAIL_INDEX)
    limits = [
        _least_error_ratio(own, other, confidences, unseen**power, luck, power)
        if metric.unit
        else least_ratio(own, other, confidences, (np.zeros(1), np.ones(1)))  # a hit and a miss
        for own, other in zip(piece.samples(a), piece.samples(b), strict=True)
    ]
    return np.where(np.isnan(limits[0]), np.nan, np.fmin.reduce(limits)) ** (1 / power)


def _least_error_ratio(
    a: Sample, b: Sample, confidences: Floats, unseen: Floats, luck: Floats, power: int
) -> Floats:
    """The larger of two lower limits, of which neither rests on a few gross errors of a.

    For the first, b has the worst error of either in the added trial. For the second, the errors
    of a are capped at the worst of b, or at `GROSS_OVER_MEDIAN` medians if that is more.
    """
    worst_a, worst_b = (np.fmax.reduce(s.values, axis=-1, keepdims=True) for s in (a, b))
    median = quantile(np.sort(a.values), np.count_nonzero(~np.isnan(a.values), axis=-1), 0.5)
    cap = np.maximum(worst_b, GROSS_OVER_MEDIAN**power * median[..., None])
    capped = Sample(np.minimum(a.values, cap), a.worth)
    worst_b = np.maximum(luck * worst_b, unseen[..., None])
    limits = (
        least_ratio(sample, b, confidences, (centre(sample.values)[1][..., None], worst))
        for sample, worst in ((a, np.maximum(worst_a, worst_b)), (capped, worst_b))
    )
    return np.asarray(np.maximum(*limits))
