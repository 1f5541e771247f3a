"""Error statistics of every cell and estimator."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from evalframe._base import ConfidenceInterval, Mask, Moments, Reals, mean_interval, student_score
from evalframe.analysis._bounds import BoundStatus, bound_by_metric
from evalframe.analysis._formatting import RIGHT_COUNT
from evalframe.analysis._intervals import median_interval, quantile, rate_interval, widest
from evalframe.analysis._metrics import (
    AZIMUTH,
    BOUNDS,
    GROSS_DEG,
    LARGEST_ERROR_DEG,
    METRICS,
    Metric,
    source_mean,
)
from evalframe.analysis._results import (
    check_confidence,
    check_gross,
    check_results,
    explain_missing_intervals,
    has_counts,
    offered,
)
from evalframe.analysis._trials import CellTrials, Statistics, joined, reduce_trials

# A mean is in doubt if its interval reaches this many times as far up as down, unless its upper
# limit is still within this share of it.
LOPSIDED, NARROW = 2.0, 0.1
# It escapes that narrowly if it is this lopsided, or if errors 2 dB larger would be near the
# threshold. The tail of its interval is then made smaller by this factor.
ALMOST_LOPSIDED, ALMOST_NEAR, SMALLER_TAIL = 1.35, 1.25, 10
LONG_NAMES = {
    **{name: metric.words.format(gross="gross_deg") for name, metric in METRICS.items()},
    **{
        f"{prefix}_{name}": f"{kind} Cramér-Rao bound as a {metric.words}"
        for prefix, kind in BOUNDS.items()
        for name, metric in METRICS.items()
    },
    **{
        metric.doubt: f"whether gross errors, too rare to measure, may change the {metric.words}"
        for metric in METRICS.values()
        if metric.doubt
    },
    "bias": "mean of estimate minus truth",
    "mae_ceiling": "upper limit of the mean absolute error that allows for unseen gross errors",
    "near_threshold": "whether gross errors were seen, or are to be expected",
    "stochastic_crb_is_uncorrelated": "whether the stochastic bound assumes uncorrelated sources",
    "trials_done": "trials that the estimator answered",
    "trials_failed": "trials on which the estimator failed",
    "trials_missing": "trials requested and not yet run",
    "trials_independent": "independent observations that the done trials are worth",
    "seconds_per_estimate": "time per estimate",
    "crb_status": "whether the bound is given, or why it is left out",
}


def summarize(
    results: xr.Dataset,
    *,
    confidence: float = 0.95,
    gross_deg: float = GROSS_DEG,
    pool: str | Sequence[str] = (),
) -> xr.Dataset:
    """Statistics over the done trials of each cell and estimator of a run or sweep.

    The errors of several sources are averaged within their trial. Trials are read about a million
    at a time, so the results may be larger than memory.

    Args:
        results: a run, a sweep or a selection of one.
        confidence: that of every interval. Those of means are quantiles of the Bayesian bootstrap
            (Rubin, 1981) with one unfavourable trial added.
        gross_deg: the error above which an estimate is gross, and no success.
        pool: ``"seed"`` joins the trials of a sweep's seeds. ``"recording"`` joins recordings, and
            counts each as one observation.

    Returns:
        A dataset over the cells and estimators. ``mae_deg``, ``rmse_deg``, ``median_deg``,
        ``bias_deg``, ``gross_rate`` and ``success_rate`` each come with an interval, such as
        ``mae_low_deg`` to ``mae_high_deg``. So do ``resolved_rate``, with several sources, and
        ``elevation_mae_deg`` and its kin. Beside them stand ``trials_done``, ``trials_failed``,
        ``trials_missing`` and ``seconds_per_estimate``. ``mae_ceiling_deg`` is an upper limit that
        allows for gross errors too rare to have occurred. Where an estimator is ``near_threshold``,
        the intervals of its means allow for them too, and ``mae_in_doubt`` and ``rmse_in_doubt``
        say where that allowance is most of the interval.

        With ``sources.known=false`` there are also ``count_rate``, ``miss_rate`` and
        ``false_alarm_rate``, the shares of trials with the right number of sources, too few and too
        many, and ``ospa_deg``, which is cut off at ``gross_deg``. The errors are then those of the
        trials with the right count.

        A simulation has the Cramer-Rao bound in each metric, such as ``crb_rmse_deg``; it is NaN
        where it bounds nothing, and ``crb_status`` says why. Recordings have
        ``trials_independent``; where that allows no interval, the limits are NaN and the attribute
        ``no_interval`` says why.

    Example:
        >>> import evalframe as ef, xarray as xr
        >>> estimates, done = ("trial", [21.0, 19.0, 23.0, 17.0]), ("trial", [1, 1, 1, 1])
        >>> results = xr.Dataset({"estimate_deg": estimates, "true_deg": 20.0, "status": done})
        >>> summary = ef.summarize(results, gross_deg=2)
        >>> float(summary["mae_deg"]), float(summary["success_rate"])
        (2.0, 0.5)
    """
    return explain_missing_intervals(summary_of(results, confidence, gross_deg, pool))


def summary_of(
    results: xr.Dataset, confidence: float, gross_deg: float, pool: str | Sequence[str]
) -> xr.Dataset:
    """`summarize`, for callers that say themselves where intervals are missing."""
    check_results(results)
    check_confidence(confidence)
    check_gross(gross_deg)
    statistics = partial(_statistics, confidence=confidence, gross_deg=gross_deg)
    summary = reduce_trials(results, statistics, pool=pool)
    summary = summary.assign(bound_by_metric(results, pool).data_vars.variables)
    for name in summary.data_vars:
        summary.variables[name].attrs = _attributes(str(name))
    for metric in METRICS.values():
        if has_counts(results) and metric.needs_right_count:
            for name in set(metric.interval) & set(summary.data_vars):
                summary.variables[name].attrs["long_name"] += RIGHT_COUNT
    return summary.assign_attrs(confidence=confidence, gross_deg=gross_deg)


def in_doubt(summary: xr.Dataset, metric: Metric) -> xr.Variable:
    """Where the metric has the mark for gross errors; nowhere if it cannot have it."""
    return summary.variables.get(metric.doubt, summary.variables["near_threshold"] & False)


def _statistics(trials: CellTrials, confidence: float, gross_deg: float) -> Statistics:
    found: dict[str, Any] = {}
    almost_near = trials.threshold_at(ALMOST_NEAR)[0]
    for metric in METRICS.values():
        if metric.statistic and not metric.objection(**offered(trials.results)):
            values = metric.values(trials, gross_deg)
            if metric.statistic == "rate":
                interval = _rate(trials, source_mean(values), confidence)
            elif metric.statistic == "median":
                interval = _median(trials, values, confidence)
            elif metric.doubt:
                interval, found[metric.doubt] = _error(
                    trials, values, confidence, metric.power, almost_near
                )
            else:
                unseen = metric.unseen(trials, gross_deg)
                interval = _mean(trials, values, confidence, metric.power, unseen)
                if metric.power:  # OSPA has its cut-off
                    interval = interval._replace(
                        high=np.minimum(interval.high, metric.worst(gross_deg))
                    )
            found |= zip(metric.interval, interval, strict=True)

    absolute = source_mean(np.abs(trials.errors[AZIMUTH]))
    *_, by_trial = moments = [Moments.of(*sample) for sample in trials.samples(absolute)]
    largest = np.fmax(np.fmax.reduce(joined(absolute), axis=-1), LARGEST_ERROR_DEG)
    ceiling = by_trial.limit(largest, student_score(by_trial.count, confidence))
    standard_error = np.fmax.reduce([each.standard_error for each in moments])
    return {
        **found,
        "mae_stderr_deg": np.where(np.isnan(found["mae_high_deg"]), np.nan, standard_error),
        "mae_ceiling_deg": np.maximum(np.minimum(ceiling, largest), found["mae_high_deg"]),
        "near_threshold": trials.threshold[0],
        **trials.counts(),
        **trials.independent_trials(absolute),
        "seconds_per_estimate": _seconds(trials),
    }


def _error(
    trials: CellTrials, values: Reals, confidence: float, power: int, almost_near: Mask
) -> tuple[ConfidenceInterval, Mask]:
    """A mean's interval, and whether it is mostly the allowance for one more gross error.

    Readers trust the intervals without that mark, so those must cover among themselves. But a run
    that narrowly escapes it may have done so by luck: with more gross errors than usual, or with
    smaller fine ones. Its interval is therefore made longer on the side where the truth then lies.
    """
    near, unseen = trials.threshold
    value, low, high = _mean(trials, values, confidence, power, unseen)
    lopsided = (high**power - value**power) / (value**power - low**power)
    is_doubtful = near & (lopsided > LOPSIDED) & (high - value > NARROW * value)
    may_be_high = near & ~is_doubtful & (lopsided > ALMOST_LOPSIDED)
    may_be_low = almost_near & ~near
    if (may_be_high | may_be_low).any():
        wider = _mean(trials, values, 1 - (1 - confidence) / SMALLER_TAIL, power, unseen)
        low, high = np.where(may_be_high, wider.low, low), np.where(may_be_low, wider.high, high)
    return ConfidenceInterval(value, low, high), is_doubtful


def _mean(
    trials: CellTrials, values: Reals, confidence: float, power: int, unseen: Reals | float = 0.0
) -> ConfidenceInterval:
    samples = trials.samples(source_mean(values**power if power else values))
    mean = widest(mean_interval(v, confidence, n, power=power, unseen=unseen) for v, n in samples)
    return ConfidenceInterval(*np.maximum(mean, 0) ** (1 / power)) if power else mean


def _rate(trials: CellTrials, hits: Reals, confidence: float) -> ConfidenceInterval:
    rate = np.nansum(hits, axis=(-2, -1)) / np.count_nonzero(~np.isnan(hits), axis=(-2, -1))
    return widest(rate_interval(rate, s.observations, confidence) for s in trials.samples(hits))


def _median(trials: CellTrials, absolute: Reals, confidence: float) -> ConfidenceInterval:
    ordered = np.sort(joined(absolute, 3))
    *clusters, by_trial = trials.samples(source_mean(absolute))
    median = median_interval(ordered, by_trial.observations, confidence)
    if not clusters:
        return median
    # Woodruff's interval: that of the share below the median, read off the sorted errors.
    below = np.heaviside(median.estimate[..., None, None, None] - absolute, 1)
    _, *shares = _mean(trials, below, confidence, 0)
    size = np.count_nonzero(~np.isnan(ordered), axis=-1)
    low, high = (np.where(np.isnan(q), np.nan, quantile(ordered, size, q)) for q in shares)
    return widest([ConfidenceInterval(median.estimate, low, high), median])


def _seconds(trials: CellTrials) -> Reals:
    seconds = trials.read("seconds").astype(float) if "seconds" in trials.results else np.nan
    timed = np.where(trials.done, seconds, np.nan)
    return np.asarray(np.nansum(timed, axis=(-2, -1)) / np.count_nonzero(timed >= 0, axis=(-2, -1)))


def _attributes(name: str) -> dict[str, Any]:
    stem = name.removesuffix("_deg")
    units = "degree" if stem != name else "s" if name == "seconds_per_estimate" else "1"
    for suffix, words in (("_low", "lower"), ("_high", "upper")):
        if stem.endswith(suffix):
            limited = LONG_NAMES[stem.removesuffix(suffix)]
            return {"long_name": f"{words} confidence limit of the {limited}", "units": units}
    attributes: dict[str, Any] = {"long_name": LONG_NAMES[stem], "units": units}
    if name == "crb_status":
        attributes["flag_values"] = [status.value for status in BoundStatus]
        attributes["flag_meanings"] = " ".join(status.name.lower() for status in BoundStatus)
    return attributes
