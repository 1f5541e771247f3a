"""Paired comparisons: of two estimators, and of each with the best of its cell."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from evalframe._base import Counts, Mask, Reals, centre, unknown_name
from evalframe.analysis._intervals import Sample, least_ratio, quantile
from evalframe.analysis._metrics import GROSS_DEG, METRICS, Metric, metric_named
from evalframe.analysis._results import (
    check_confidence,
    check_gross,
    check_metric,
    check_results,
    explain_missing_intervals,
    has_counts,
    offered,
    only_counts,
)
from evalframe.analysis._trials import CellTrials, Statistics, joined, reduce_trials

# The best of k has also been the luckiest with its worst error. Under a power law of this index,
# the worst of k estimators is (k / 2) ** (1 / TAIL_INDEX) times that of a pair.
TAIL_INDEX = 3.0
# One Gaussian error in 140 is above this many times the median.
GROSS_OVER_MEDIAN = 4.0
PAIR = np.array([2])
RATIO_LONG_NAMES = {
    "ratio": "loss of a over loss of b, a failure counting as the worst trial",
    "ratio_low": "lower confidence limit of the ratio",
    "ratio_high": "upper confidence limit of the ratio",
    "significant": "whether there is an interval, and it leaves out 1",
    "tied": "whether there is an interval, and it holds 1",
    "trials_paired": "trials that both estimators completed, and on which the metric exists",
    "trials_failed_a": "trials on which a failed",
    "trials_failed_b": "trials on which b failed",
    "trials_independent": "independent observations that the trials are worth",
}
# An estimator does not lead if its value is worse than the best by more than this factor.
LEADING_WITHIN = 1.25
# One angle between two close sources has a small error, but is no answer. So a cell has no winner
# if the estimator with the least error resolves less than this share of the trials. Likewise, an
# estimator that counts right in fewer has the error of the easy ones alone, and does not compete.
LEAST_RESOLVED = 0.1


def compare(
    results: xr.Dataset,
    a: str,
    b: str,
    *,
    metric: str = "mae",
    confidence: float = 0.95,
    pool: str | Sequence[str] = (),
    gross_deg: float = GROSS_DEG,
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
        metric: ``"mae"``, ``"rmse"``, their kin in elevation, ``"ospa"`` or a rate. Rates are
            compared by their bad trials, such as those with a wrong count for ``"count_rate"``.
            With an unknown number of sources, errors are compared where both counted right.
        confidence: that of the interval.
        pool: as in `summarize`.
        gross_deg: as in `summarize`.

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
    check_gross(gross_deg)
    comparable = [each for each in METRICS.values() if each.ranked]
    if metric not in (name for each in comparable for name in (each.name, each.variable)):
        known = [each.name for each in comparable if not each.objection(**offered(results))]
        raise ValueError(f"{metric!r} cannot be compared in pairs; choose from {', '.join(known)}")
    chosen = metric_named(metric)
    check_metric(results, chosen)
    names = np.atleast_1d(results["estimator"].values).tolist() if "estimator" in results else []
    for name in (a, b):
        if name not in names:
            raise ValueError(unknown_name("estimator", name, names))
        if not chosen.judges_a_count and only_counts(results.sel(estimator=name)):
            raise ValueError(
                f"{name} only counts the sources, so it has no {chosen.name}; compare it with "
                'metric="count_rate", "miss_rate" or "false_alarm_rate"'
            )
    if a == b:
        raise ValueError(f"compare needs two different estimators, but both are {a!r}")

    def statistics(trials: CellTrials) -> Statistics:
        first, second = trials.of_estimator(0), trials.of_estimator(1)
        values = paired(*(chosen.losses(each, gross_deg) for each in (first, second)))
        answered = (first.done | second.done).any(axis=(-2, -1), keepdims=True)
        loss_a, loss_b = (np.where(answered, each, np.nan) for each in values)
        unseen_a, unseen_b = (chosen.unseen(each, gross_deg) for each in (first, second))
        low = ratio_limit(first, loss_a, loss_b, unseen_b, chosen, confidence)[..., 0]
        high = 1 / ratio_limit(first, loss_b, loss_a, unseen_a, chosen, confidence)[..., 0]
        both = first.done & second.done & ~np.isnan(loss_a)
        return {
            "ratio": loss_ratio(loss_a, loss_b, chosen),
            "ratio_low": low,
            "ratio_high": high,
            "significant": (low > 1) | (high < 1),
            "tied": (low <= 1) & (high >= 1),
            "trials_paired": np.count_nonzero(both, axis=(-2, -1)),
            "trials_failed_a": first.counts()["trials_failed"],
            "trials_failed_b": second.counts()["trials_failed"],
            **first.independent_trials(loss_a),
        }

    pair = results.sel(estimator=[a, b])
    comparison = reduce_trials(pair, statistics, pool=pool, per_estimator=False)
    for variable, values in comparison.data_vars.items():
        values.attrs = {"long_name": RATIO_LONG_NAMES[str(variable)], "units": "1"}
    comparison = comparison.assign_attrs(a=a, b=b, metric=metric, confidence=confidence)
    return explain_missing_intervals(comparison)


def paired(a: Reals, b: Reals) -> tuple[Reals, Reals]:
    """Both losses, on the trials that both estimators have run."""
    absent = np.isnan(a) | np.isnan(b)
    return np.where(absent, np.nan, a), np.where(absent, np.nan, b)


def loss_ratio(a: Reals, b: Reals, metric: Metric) -> Reals:
    """The ratio of the metric, from paired losses."""
    mean_a, mean_b = (centre(joined(each))[1] for each in (a, b))
    return np.asarray(np.where(mean_a == mean_b, 1.0, mean_a / mean_b) ** (1 / metric.power))


def ratio_limit(
    trials: CellTrials,
    a: Reals,
    b: Reals,
    unseen: Reals,
    metric: Metric,
    confidence: float,
    among: Reals = PAIR,
) -> Reals:
    """The lower limit of `loss_ratio`, where b may make a gross error of ``unseen`` degrees.

    Along a new last axis, the limit holds for all pairs ``among`` that many estimators at once.
    """
    confidences = 1 - (1 - confidence) / np.maximum(among * (among - 1) / 2, 1)
    power = metric.power
    luck = np.maximum(among / 2, 1) ** (power / TAIL_INDEX)
    limits = [
        _least_error_ratio(own, other, confidences, unseen**power, luck, power)
        if metric.unit
        else least_ratio(own, other, confidences, (np.zeros(1), np.ones(1)))  # a hit and a miss
        for own, other in zip(trials.samples(a), trials.samples(b), strict=True)
    ]
    return np.where(np.isnan(limits[0]), np.nan, np.fmin.reduce(limits)) ** (1 / power)


def _least_error_ratio(
    a: Sample, b: Sample, confidences: Reals, unseen: Reals, luck: Reals, power: int
) -> Reals:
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


def rank(
    results: xr.Dataset, summary: xr.Dataset, metric: Metric, pool: Sequence[str]
) -> xr.Dataset:
    """The ``summary`` of ``results``, whose last dimension is ``estimator``, with the verdict.

    Each estimator is tested against the cell's best, as by `compare`. Among k estimators each test
    is at Bonferroni's level for all k (k - 1) / 2 pairs, since any of them might have come first.
    Those found worse are dropped and the rest tested again with the smaller k, as in the model
    confidence set of Hansen, Lunde and Nason (2011). So all that are truly the best remain, with
    the stated confidence.

    - ``best``: it has the least loss, each failure counting as the worst error.
    - ``ratio``, ``ratio_low``, ``ratio_high``: its loss over the best one's, as `compare` gives it.
    - ``leading``: it is within `LEADING_WITHIN` of the best, and `compare` finds none better.
    - ``too_few_trials``: it does not lead, but is not significantly worse than the best either.
    - ``undecided``: there is no interval to judge it by.
    - ``unresolved``: the cell has no winner, by the rule of `LEAST_RESOLVED`.
    """
    *cells, _ = dims = summary["trials_done"].dims
    done, failed = summary["trials_done"].values, summary["trials_failed"].values
    gross_deg, confidence = summary.attrs["gross_deg"], summary.attrs["confidence"]

    def mean_loss(trials: CellTrials) -> Statistics:
        loss = centre(joined(metric.losses(trials, gross_deg)))[1]
        return {"loss": loss, "unseen": metric.unseen(trials, gross_deg)}

    def against(reference: Counts, both_limits: bool) -> dict[str, Reals]:
        statistics = partial(_against, metric, gross_deg, confidence, both_limits)
        found = reduce_trials(results.assign(reference=(cells, reference)), statistics, pool=pool)
        return {str(name): each.values for name, each in found.data_vars.items()}

    means = reduce_trials(results, mean_loss, pool=pool)
    results, loss = results.assign(unseen=means["unseen"].variable), means["loss"].values
    value = summary[metric.variable].values
    competes = (done > 0) & ~np.isnan(loss + value)
    if has_counts(summary) and metric.needs_right_count:
        competes &= ~(summary["count_rate"].values < LEAST_RESOLVED)
    # In an unfinished run a few lucky trials must not make the best: start from the most trials.
    tried = np.where(competes, done + failed, 0)
    first = np.where(competes & (tried == tried.max(-1, keepdims=True)), loss, np.inf).argmin(-1)
    for attempt in range(count := loss.shape[-1]):
        versus = against(first, both_limits=True)
        upper = np.where(competes, np.nan_to_num(versus["ratio_high"], nan=1.0), 1.0)
        if not (upper < 1).any() or attempt == count - 1:
            break
        first = np.where(upper.min(-1) < 1, upper.argmin(-1), first)

    def of_best(values: Reals) -> Reals:
        return np.take_along_axis(values, first[..., None], -1)

    best = (np.arange(count) == first[..., None]) & competes
    limits = versus.pop("limits")
    judged, others = ~np.isnan(versus["ratio_low"]), (competes | (failed > 0)) & ~best
    judged &= ~best | (judged & others).any(-1, keepdims=True) | ~others.any(-1, keepdims=True)
    resolved = summary.get("resolved_rate", xr.ones_like(summary["trials_done"])).values
    unresolved = competes & (of_best(resolved) < LEAST_RESOLVED) & (metric.needs != "counts")
    remaining = _not_worse(competes & judged & ~unresolved, limits > 1)

    if metric.higher_is_better:
        is_close = LEADING_WITHIN * value >= of_best(value)
    else:
        is_close = (value <= LEADING_WITHIN * of_best(value)) & (failed <= of_best(failed))
    leading = remaining & is_close & ~(versus["ratio_low"] > 1)
    # Two estimators that resemble each other can differ although neither differs from the best.
    order = np.where(best, -np.inf, np.where(competes, versus["ratio"], np.inf)).argsort(-1)
    for place in range(1, count - 1):
        if np.take_along_axis(leading, order[..., place + 1 :], -1).any():
            leading &= best | ~(against(order[..., place], both_limits=False)["ratio_low"] > 1)

    verdict = {name: np.where(best, 1.0, values) for name, values in versus.items()} | {
        "best": best & ~unresolved,
        "leading": leading,
        "too_few_trials": remaining & ~leading,
        "undecided": competes & ~judged,
        "unresolved": unresolved,
    }
    return summary.assign({name: (dims, values) for name, values in verdict.items()})


def _against(
    metric: Metric, gross_deg: float, confidence: float, both_limits: bool, trials: CellTrials
) -> Statistics:
    """Each loss over that of the cell's ``reference``. ``limits[..., k - 1]`` holds among k."""
    own, chosen = metric.losses(trials, gross_deg), trials.read("reference")
    other = np.full(np.broadcast_shapes(chosen.shape, own.shape[-2:]), np.nan)
    unseen = np.zeros(other.shape[:-2])
    for index in np.unique(chosen):
        candidate = trials.of_estimator(int(index))
        np.copyto(other, metric.losses(candidate, gross_deg), where=chosen == index)
        np.copyto(unseen, candidate.read("unseen")[..., 0, 0], where=chosen[..., 0, 0] == index)
    own, other = paired(own, other)
    among = np.arange(trials.results.sizes["estimator"] if both_limits else 1, dtype=float) + 1
    limits = ratio_limit(trials, own, other, unseen, metric, confidence, among)
    if not both_limits:
        return {"ratio_low": limits[..., 0]}
    inverse = ratio_limit(trials, other, own, trials.read("unseen")[..., 0, 0], metric, confidence)
    return {
        "ratio": loss_ratio(own, other, metric),
        "ratio_low": limits[..., 0],
        "ratio_high": 1 / inverse[..., 0],
        "limits": limits,
    }


def _not_worse(remaining: Mask, worse: Mask) -> Mask:
    for _ in range(remaining.shape[-1]):
        level = np.maximum(remaining.sum(-1) - 1, 0)[..., None, None]
        remaining = remaining & ~np.take_along_axis(worse, level, -1)[..., 0]
    return remaining
