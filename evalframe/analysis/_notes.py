"""The sentences that must go with a table, wherever it is shown."""

import numpy as np

from evalframe.analysis._analysis import CONFIDENCE, Analysis
from evalframe.analysis._attributes import attribute
from evalframe.analysis._cells import labels_of
from evalframe.analysis._formatting import counted, label, listed
from evalframe.analysis._metrics import METRICS
from evalframe.analysis.statistics._bound import BoundStatus
from evalframe.analysis.statistics._checks import reasons_for_no_interval

BOUND_LEFT_OUT = {
    BoundStatus.ANGLES_REACH_ENDFIRE: "the true angles reach endfire, at which it is infinite",
    BoundStatus.WIDE_FOR_THE_SECTOR: "it is so wide that the edges of the searched sector hold "
    "errors below it",
}


def lead_rule(analysis: Analysis) -> str:
    """What the mark on a leading estimator means; empty if there are no such marks."""
    metric = analysis.metric
    marked = analysis.cells["leading"].values.any() or analysis.overall["leading"].values.any()
    if not (marked and _compares(analysis)):
        return ""
    side = "below" if metric.is_success else "above"
    return (
        f"the {metric.extreme}, or not significantly {side} it (paired, {CONFIDENCE:.0%} per cell)"
    )


def failure_rule(analysis: Analysis) -> str:
    failed = analysis.total("trials_failed")
    if not failed:
        return ""
    count = f"{counted(failed, 'estimate')} failed"
    if analysis.metric.is_success:
        return f"{count}; the shares count each as a miss."
    if len(analysis.estimators) == 1:
        return f"{count}; the values leave them out."
    return (
        f"{count}; the values leave them out. Estimators that never failed are ranked among "
        f"themselves; one that failed leads only if it wins with each failure counted as "
        f"{worst_case(analysis)}."
    )


def worst_case(analysis: Analysis) -> str:
    return "an error of 180°" if analysis.ranked_by.unit else "a gross error"


def caveats(analysis: Analysis) -> list[str]:
    """What is absent from the table and why, and what sets some of its numbers apart."""
    return [*_without_interval(analysis), *_without_bound(analysis), *_set_apart(analysis)]


def damage(analysis: Analysis) -> list[str]:
    return [
        label(sentence).rstrip(".") + "." for sentence in attribute(analysis.results, "damage", [])
    ]


def _compares(analysis: Analysis) -> bool:
    return len(analysis.estimators) > 1 and analysis.metric.ranked


def _without_interval(analysis: Analysis) -> list[str]:
    summaries = (analysis.cells, analysis.overall)
    reasons = [reason for each in summaries for reason in reasons_for_no_interval(each)]
    if not reasons and _compares(analysis) and analysis.overall["undecided"].values.any():
        reasons = ["No interval or verdict can be given where fewer than two trials are paired."]
    return list(dict.fromkeys(reasons))


def _without_bound(analysis: Analysis) -> list[str]:
    cells = analysis.cells
    if not any(variable in cells for variable in analysis.metric.bounds.values()):
        return []
    azimuth = [cells[name].values for name in METRICS["mae"].bounds.values() if name in cells]
    absent = np.isnan(azimuth).any(0)
    notes = []
    for status, reason in BOUND_LEFT_OUT.items():
        if (applies := cells["crb_status"].values == status).any():
            angle = "" if (applies & absent).any() else " in elevation"
            notes.append(f"The Cramér-Rao bound{angle} is left out where {reason}.")
    return notes


def _set_apart(analysis: Analysis) -> list[str]:
    results, estimators = analysis.results, analysis.estimators.values()
    notes = []
    if analysis.several("seed"):
        notes.append(f"The trials of {counted(results.sizes['seed'], 'seed')} are pooled.")
    for key in analysis.swept:
        for name, coordinate in results.coords.items():
            if coordinate.dims == (key,) and name != key:
                values = listed(map(label, labels_of(results, name)))
                notes.append(f"In step with {label(key)}, {label(name)} is {values}.")
    if any(info.told for info in estimators):
        notes.append("An estimator marked as told was given the true value; the others were not.")
    if any(info.outside for info in estimators):
        notes.append("Estimates marked as outside were made by other code, from the same trials.")
    return notes
