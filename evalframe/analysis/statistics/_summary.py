"""Error statistics of every cell and estimator."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from evalframe.analysis.statistics._bound import bound_by_metric
from evalframe.analysis.statistics._intervals import (
    Floats,
    Interval,
    Moments,
    cluster_interval,
    mean_interval,
    median_interval,
    quantile,
    rate_interval,
    student_score,
    widest,
)
from evalframe.analysis.statistics._trials import (
    Piece,
    Statistics,
    check_confidence,
    check_results,
    joined,
    reduce_trials,
)

LARGEST_ERROR_DEG = 180.0

METRICS = {
    "mae": "mean absolute error",
    "rmse": "root mean square error",
    "median": "median absolute error",
}
LONG_NAMES = {
    **METRICS,
    "bias": "mean of estimate minus truth",
    "gross_rate": "fraction of errors above gross_deg",
    "mae_stderr": "standard error of the mean absolute error",
    "mae_ceiling": "upper limit of the mean absolute error that allows for unseen gross errors",
    "trials_done": "trials that the statistics rest on",
    "trials_failed": "trials on which the estimator failed",
    "trials_missing": "trials requested and not yet run",
    "seconds_per_estimate": "time per estimate",
    **{f"crb_{metric}": f"Cramer-Rao bound as a {words}" for metric, words in METRICS.items()},
}


def summarize(
    results: xr.Dataset,
    *,
    confidence: float = 0.95,
    gross_deg: float = 10.0,
    pool: str | Sequence[str] = (),
) -> xr.Dataset:
    """Statistics over the done trials of each cell and estimator of a run or sweep.

    ``mae_deg``, ``rmse_deg``, ``median_deg``, ``bias_deg`` and ``gross_rate`` (the fraction of
    errors above ``gross_deg``) each come with an interval, such as ``mae_low_deg`` to
    ``mae_high_deg``. Beside them stand ``trials_done``, ``trials_failed``, ``trials_missing``,
    ``seconds_per_estimate`` and, for a simulation, the Cramer-Rao bound in each metric:
    ``crb_mae_deg``, ``crb_rmse_deg`` and ``crb_median_deg``.

    No interval knows of gross errors too rare to have occurred. ``mae_ceiling_deg`` is an upper
    limit that allows for them.

    ``pool="seed"`` joins the trials of a sweep's seeds. ``pool="recording"`` joins recordings,
    and widens the intervals by how much the recordings differ.

    Trials are read about a million at a time, so the results may be larger than memory.
    """
    check_results(results)
    check_confidence(confidence)
    if not gross_deg > 0:
        raise ValueError(f"gross_deg must be a positive number of degrees, not {gross_deg}")
    statistics = partial(_statistics, confidence=confidence, gross_deg=gross_deg)
    summary = reduce_trials(results, statistics, pool=pool)
    if "crb_broadside_deg" in results:
        summary = summary.assign(bound_by_metric(results, pool).data_vars)
    for name, variable in summary.data_vars.items():
        variable.attrs = _attributes(str(name))
    return summary.assign_attrs(confidence=confidence, gross_deg=gross_deg)


def _statistics(piece: Piece, confidence: float, gross_deg: float) -> Statistics:
    counts = piece.counts()
    done = counts["trials_done"]
    errors = piece.errors
    absolute = np.abs(errors)
    ordered = np.sort(joined(absolute))
    moments = Moments.of(ordered)

    mae = mean_interval(ordered, confidence, moments)
    square = mean_interval(ordered**2, confidence)
    bias = mean_interval(joined(errors), confidence)
    gross = rate_interval(np.count_nonzero(ordered > gross_deg, axis=-1), done, confidence)
    median = median_interval(ordered, done, confidence)
    standard_error = moments.standard_error
    largest = np.fmax(np.fmax.reduce(ordered, axis=-1), LARGEST_ERROR_DEG)
    ceiling = np.minimum(moments.limit(largest, student_score(done, confidence)), largest)

    if errors.shape[-2] > 1:
        sizes = np.count_nonzero(~np.isnan(errors), axis=-1)

        def between(values: Floats) -> tuple[Interval, Floats]:
            return cluster_interval(np.nansum(values, axis=-1), sizes, confidence)

        spread, spread_error = between(absolute)
        mae, standard_error = widest(mae, spread), np.fmax(standard_error, spread_error)
        square = widest(square, between(absolute**2)[0])
        bias = widest(bias, between(errors)[0])
        gross = widest(gross, between((absolute > gross_deg).astype(float))[0])
        # Woodruff's interval: that of the fraction below the median, read off the sorted errors.
        below, _ = between((absolute <= median.estimate[..., None, None]).astype(float))
        limits = (np.where(np.isnan(q), np.nan, quantile(ordered, done, q)) for q in below)
        median = widest(median, Interval(*limits))

    seconds = np.full(done.shape, np.nan)
    if "seconds" in piece.results:
        timed = np.where(np.isnan(errors), np.nan, piece.read("seconds").astype(float))
        seconds = np.nansum(timed, axis=(-2, -1)) / np.count_nonzero(timed >= 0, axis=(-2, -1))
    return {
        **_named("mae", "_deg", np.maximum(mae, 0)),
        "mae_stderr_deg": standard_error,
        "mae_ceiling_deg": np.maximum(ceiling, mae.high),
        **_named("rmse", "_deg", np.sqrt(np.maximum(square, 0))),
        **_named("median", "_deg", median),
        **_named("bias", "_deg", bias),
        **_named("gross_rate", "", np.clip(gross, 0, 1)),
        **counts,
        "seconds_per_estimate": seconds,
    }


def _named(stem: str, unit: str, interval: Interval | Floats) -> Statistics:
    estimate, low, high = interval
    return {stem + unit: estimate, f"{stem}_low{unit}": low, f"{stem}_high{unit}": high}


def _attributes(name: str) -> dict[str, str]:
    stem = name.removesuffix("_deg")
    units = "degree" if stem != name else "s" if name == "seconds_per_estimate" else "1"
    for suffix, words in (("_low", "lower"), ("_high", "upper")):
        if stem.endswith(suffix):
            limited = LONG_NAMES[stem.removesuffix(suffix)]
            return {"long_name": f"{words} confidence limit of the {limited}", "units": units}
    return {"long_name": LONG_NAMES[stem], "units": units}
