"""The sentences that must go with a table, wherever it is shown."""

import numpy as np
from scipy.special import ndtri

from evalframe.analysis._analysis import CONFIDENCE, Analysis
from evalframe.analysis._attributes import attribute
from evalframe.analysis._cells import cell_dimensions, labels_of
from evalframe.analysis._formatting import counted, label, listed, place
from evalframe.analysis._metrics import METRICS
from evalframe.analysis.statistics._bound import BoundStatus, bounds_of
from evalframe.analysis.statistics._checks import reasons_for_no_interval
from evalframe.analysis.statistics._ranking import LEADING_WITHIN, LEAST_RESOLVED

BOUND_LEFT_OUT = {
    BoundStatus.ANGLES_REACH_ENDFIRE: "the true angles reach endfire, at which it is infinite",
    BoundStatus.WIDE_FOR_THE_SECTOR: "it is so wide that the edges of the searched sector hold "
    "errors below it",
}


def mark_rules(analysis: Analysis) -> dict[str, str]:
    """What each mark means, for those that the tables have."""
    metric = analysis.metric
    side = "below" if metric.is_success else "above"
    rules = {
        "*": f"the {metric.extreme}, or within {LEADING_WITHIN} times it and not significantly "
        f"{side} it (paired, {CONFIDENCE:.0%} per cell)",
        "?": f"too few trials to tell it from the {metric.extreme}"
        + ", among this many estimators" * (len(analysis.estimators) > 2),
        "†": "gross errors, too rare to be measured by these trials, may change this value greatly",
    }
    used = "".join(
        mark for each in (analysis.cells, analysis.overall) for mark in analysis.marks(each).flat
    )
    return {mark: rule for mark, rule in rules.items() if mark in used}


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
        f"{count}; the values leave them out, and the marks count each as {worst_case(analysis)}."
    )


def worst_case(analysis: Analysis) -> str:
    return "an error of 180°" if analysis.ranked_by.unit else "a gross error"


def caveats(analysis: Analysis) -> list[str]:
    """What is absent from the table and why, and what sets some of its numbers apart."""
    notes = (_without_interval, _without_winner, _without_bound, _below_bound, _set_apart)
    return [sentence for note in notes for sentence in note(analysis)]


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


def _without_winner(analysis: Analysis) -> list[str]:
    unresolved = analysis.overall["unresolved"].values.any(-1)
    if not (unresolved.any() and _compares(analysis)):
        return []
    return [
        f"No winner is named in {counted(int(unresolved.sum()), 'cell')}, where the estimator that "
        f"seems best resolves the sources in under {LEAST_RESOLVED:.0%} of the trials."
    ]


def _below_bound(analysis: Analysis) -> list[str]:
    """The test holds for the whole table at once, since an efficient estimator is on the bound."""
    summary, (variable, _, high) = analysis.overall, analysis.metric.interval
    dims = cell_dimensions(summary)
    bounds = bounds_of(summary, analysis.metric, *dims)
    if not bounds:
        return []
    value, tail = summary[variable].values, (1 - CONFIDENCE) / 2
    limit = value + (summary[high].values - value) * ndtri(tail / value.size) / ndtri(tail)
    notes, is_open = [], np.ones(value.shape[:-1], bool)
    for kind, bound in bounds.items():
        below = (limit < bound[..., None]) & is_open[..., None]
        is_open &= np.isnan(bound)  # each cell is judged by the bound that fits it best
        for info, cells in zip(
            analysis.estimators.values(), np.moveaxis(below, -1, 0), strict=False
        ):
            if cells.any():
                first = zip(dims, np.argwhere(cells)[0], strict=True)
                where = place({dim: labels_of(summary, dim)[i] for dim, i in first})
                more = f", and in {counted(int(cells.sum()) - 1, 'more cell')}" * int(
                    cells.sum() > 1
                )
                notes.append(
                    f"{info.name} is significantly below the {kind} bound at {where}{more}. It is "
                    "biased there, or uses knowledge that this bound does not assume."
                )
    return notes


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
