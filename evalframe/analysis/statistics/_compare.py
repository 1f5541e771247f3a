"""Paired comparison of estimators."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from evalframe._base._spelling import unknown_name
from evalframe.analysis.statistics._intervals import Floats, ratio_interval, widest
from evalframe.analysis.statistics._trials import (
    Piece,
    Statistics,
    check_confidence,
    check_results,
    joined,
    reduce_trials,
)

POWERS = {"mae": 1, "rmse": 2}
LONG_NAMES = {
    "ratio": "error of a over error of b",
    "ratio_low": "lower confidence limit of the ratio",
    "ratio_high": "upper confidence limit of the ratio",
    "significant": "whether the interval leaves out 1",
    "trials_paired": "trials that both estimators completed",
    "trials_failed_a": "trials on which a failed",
    "trials_failed_b": "trials on which b failed",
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

    ``ratio`` lies between ``ratio_low`` and ``ratio_high``, and is ``significant`` where they
    leave out 1. It rests on the ``trials_paired`` that both completed; ``trials_failed_a`` and
    ``trials_failed_b`` count the failures. Both saw the same data, so this test is sharper than
    asking whether their own intervals overlap.

    ``metric`` is ``"mae"`` or ``"rmse"``; ``pool`` is as in `summarize`.
    """
    check_results(results)
    check_confidence(confidence)
    if metric not in POWERS:
        raise ValueError(unknown_name("metric", metric, POWERS))
    names = np.atleast_1d(results["estimator"].values).tolist() if "estimator" in results else []
    for name in (a, b):
        if name not in names:
            raise ValueError(unknown_name("estimator", name, names))
    if a == b:
        raise ValueError(f"compare needs two different estimators, but both are {a!r}")

    def statistics(piece: Piece) -> Statistics:
        first, second = piece.of_estimator(0), piece.of_estimator(1)
        return {
            **paired_ratio(first.errors, second.errors, POWERS[metric], confidence),
            "trials_failed_a": first.counts()["trials_failed"],
            "trials_failed_b": second.counts()["trials_failed"],
        }

    pair = results.sel(estimator=[a, b])
    comparison = reduce_trials(pair, statistics, pool=pool, per_estimator=False)
    for variable, long_name in LONG_NAMES.items():
        comparison[variable].attrs = {"long_name": long_name, "units": "1"}
    return comparison.assign_attrs(a=a, b=b, metric=metric, confidence=confidence)


def compare_with(
    results: xr.Dataset, reference: xr.DataArray, confidence: float, pool: Sequence[str]
) -> xr.Dataset:
    """Every estimator's mean absolute error over that of each cell's ``reference``, an index."""

    def statistics(piece: Piece) -> Statistics:
        chosen = piece.read("reference")
        errors = np.full(np.broadcast_shapes(chosen.shape, piece.errors.shape[-2:]), np.nan)
        for index in np.unique(chosen):
            np.copyto(errors, piece.of_estimator(int(index)).errors, where=chosen == index)
        return paired_ratio(piece.errors, errors, 1, confidence)

    return reduce_trials(results.assign(reference=reference), statistics, pool=pool)


def paired_ratio(errors_a: Floats, errors_b: Floats, power: int, confidence: float) -> Statistics:
    paired = ~np.isnan(errors_a) & ~np.isnan(errors_b)
    a, b = (np.where(paired, np.abs(e) ** power, np.nan) for e in (errors_a, errors_b))
    interval = ratio_interval(joined(a), joined(b), confidence)
    if paired.shape[-2] > 1:
        sums_a, sums_b = (np.where(paired.any(-1), np.nansum(v, -1), np.nan) for v in (a, b))
        interval = widest(interval, ratio_interval(sums_a, sums_b, confidence))
    ratio, low, high = (limit ** (1 / power) for limit in interval)
    return {
        "ratio": ratio,
        "ratio_low": low,
        "ratio_high": high,
        "significant": (low > 1) | (high < 1),
        "trials_paired": np.count_nonzero(paired, axis=(-2, -1)),
    }
