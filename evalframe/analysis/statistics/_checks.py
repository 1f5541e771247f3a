"""Checks of what a user passes to the analysis, and of what the trials can tell."""

import warnings

import numpy as np
import xarray as xr

from evalframe._base import LEAST_OBSERVATIONS, sufficient
from evalframe.analysis._metrics import Metric

REQUIRED = ("estimate_deg", "true_deg", "status")
OLDER_STORE = (
    "No interval or verdict can be given for a recording: this older store does not say how many "
    "snapshots its trials were drawn from. Run the same command again to add that."
)
TOO_FEW = (
    "No interval or verdict can be given where the trials rest on fewer than "
    f"{LEAST_OBSERVATIONS} independent snapshots, or pool fewer than "
    f"{LEAST_OBSERVATIONS} recordings."
)


def check_results(results: object) -> None:
    if not isinstance(results, xr.Dataset):
        raise ValueError(
            f"results must be the dataset that evalframe.run or evalframe.load returns, not a "
            f"{type(results).__name__}; for a folder, use evalframe.load(path)"
        )
    if absent := [name for name in REQUIRED if name not in results]:
        raise ValueError(
            f"results has no {', '.join(absent)}; pass the trials that evalframe.run or "
            f"evalframe.load returns, not a summary of them"
        )
    if empty := [str(dim) for dim, size in results.sizes.items() if size == 0]:
        raise ValueError(f"the selection is empty along {', '.join(empty)}")


def check_confidence(confidence: float) -> None:
    if not 0.5 <= confidence < 1:
        raise ValueError(f"confidence must be from 0.5 to below 1, such as 0.95, not {confidence}")


def check_gross(gross_deg: float) -> None:
    if not (isinstance(gross_deg, int | float | np.number) and gross_deg > 0):
        raise ValueError(f"gross_deg must be a positive number of degrees, not {gross_deg}")


def check_metric(results: xr.Dataset, metric: Metric) -> None:
    """Refuses a metric that these trials, or this summary of them, cannot give."""
    if metric.variable not in results:
        elevation = "estimate_elevation_deg" in results
        metric.check(sources=results.sizes.get("source", 1), elevation=elevation)


def reasons_for_no_interval(summary: xr.Dataset) -> list[str]:
    if "trials_independent" not in summary:
        return []
    count = summary["trials_independent"].values
    flags = {OLDER_STORE: np.isnan(count), TOO_FEW: (count > 0) & np.isnan(sufficient(count))}
    return [reason for reason, applies in flags.items() if applies.any()]


def explain_missing_intervals(summary: xr.Dataset) -> xr.Dataset:
    """Adds the attribute ``no_interval`` if some are missing, and warns of an older store."""
    reasons = reasons_for_no_interval(summary)
    if OLDER_STORE in reasons:
        warnings.warn(OLDER_STORE, stacklevel=3)
    return summary.assign_attrs(no_interval=" ".join(reasons)) if reasons else summary
