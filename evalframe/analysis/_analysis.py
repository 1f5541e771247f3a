"""The statistics that tables, figures and the report share, and the notes that go with them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtri

from evalframe.analysis._bounds import BoundStatus, bounds_of
from evalframe.analysis._comparison import LEADING_WITHIN, LEAST_RESOLVED, rank
from evalframe.analysis._formatting import counted, heading, label, listed, place
from evalframe.analysis._metrics import GROSS_DEG, METRICS, Metric, metric_named
from evalframe.analysis._results import (
    EstimatorInfo,
    attribute,
    cell_dimensions,
    check_gross,
    check_metric,
    check_results,
    estimators_of,
    has_counts,
    is_ordered,
    labels_of,
    only_counts,
    reasons_for_no_interval,
    selection,
)
from evalframe.analysis._summary import in_doubt, summary_of

CONFIDENCE = 0.95
# Results up to this size are read once; larger ones are read again for each pass.
IN_MEMORY_BYTES = 128 << 20
OWN_DIMENSIONS = ("recording", "elements", "snr_db", "snapshots", "estimator")  # as they are stored
LAST = ("source", "found")
BOUND_LEFT_OUT = {
    BoundStatus.ANGLES_REACH_ENDFIRE: "the true angles reach endfire, at which it is infinite",
    BoundStatus.WIDE_FOR_THE_SECTOR: "it is so wide that the edges of the searched sector hold "
    "errors below it",
}


@dataclass(frozen=True)
class Analysis:
    """Results, the metric to show, and their summaries with ``estimator`` as the last dimension.

    ``cells`` has every cell, with a sweep's seeds pooled. ``overall`` also pools recordings, if
    there are several. Both hold the variables of `summarize` and of `rank`, and in ``trials`` how
    many were requested.
    """

    results: xr.Dataset
    metric: Metric
    gross_deg: float

    @cached_property
    def cells(self) -> xr.Dataset:
        return self.ranked(self.several("seed"))

    @cached_property
    def overall(self) -> xr.Dataset:
        return self.ranked(self.several("seed", "recording")) if self.pooled else self.cells

    @cached_property
    def estimators(self) -> dict[str, EstimatorInfo]:
        return estimators_of(self.results)

    @property
    def ranked_by(self) -> Metric:
        return self.metric if self.metric.ranked else METRICS["mae"]

    @property
    def heading(self) -> str:
        return heading(self.metric, self.gross_deg, has_counts(self.results))

    @property
    def trial_counts(self) -> list[int]:
        """The fewest and the most trials that were requested in a cell, or one number for both."""
        trials = self.cells.variables["trials"].values
        return sorted({int(pick(trials[trials > 0])) for pick in (min, max) if trials.any()})

    @property
    def pooled(self) -> bool:
        return bool(self.several("recording"))

    @property
    def swept(self) -> list[Hashable]:
        return [dim for dim in cell_dimensions(self.cells) if dim not in OWN_DIMENSIONS]

    @property
    def columns(self) -> Hashable | None:
        """The dimension that runs across a table: a swept number first, and a swept name last."""
        summary = self.overall
        numbers = [key for key in self.swept if is_ordered(key, labels_of(summary, key))]
        preferred = [*numbers[::-1], "elements", "snapshots", "snr_db", *self.swept[::-1]]
        return next((dim for dim in preferred if summary.sizes.get(dim, 1) > 1), None)

    def marks(self, summary: xr.Dataset) -> NDArray[Any]:
        """The marks of each value in a part of a summary. A lone estimator leads nothing."""
        marks = np.full(summary.variables["trials"].shape, "", object)
        if self.metric.ranked and summary.sizes["estimator"] > 1:
            marks[summary.variables["leading"].values] = "*"
            marks[summary.variables["too_few_trials"].values] = "?"
        marks[summary.variables["doubtful"].values] += "†"
        return marks

    def several(self, *dims: str) -> list[str]:
        return [dim for dim in dims if self.results.sizes.get(dim, 1) > 1]

    def total(self, variable: str) -> int:
        return int(self.cells.variables[variable].values.sum())

    def ranked(self, pool: Sequence[str]) -> xr.Dataset:
        summary = summary_of(self.results, CONFIDENCE, self.gross_deg, pool)
        done, *others = (summary.variables[f"trials_{n}"] for n in ("done", "failed", "missing"))
        ranked = rank(self.results, summary, self.ranked_by, pool)
        return ranked.assign(trials=sum(others, done), doubtful=in_doubt(summary, self.metric))


def analyze(
    results: xr.Dataset | Analysis,
    metric: str | None = None,
    select: Mapping[str, Any] | None = None,
    gross_deg: float = GROSS_DEG,
) -> Analysis:
    """Pass the result to `print_table`, `write_report` and the others, and they share the work.

    ``select`` maps dimensions to the labels to keep. An `Analysis` is returned as it is.
    """
    if isinstance(results, Analysis):
        return results
    check_results(results)
    check_gross(gross_deg)
    results = selection(results, select or {})
    if metric is None:
        metric = "count_rate" if has_counts(results) else "mae"
    check_metric(results, metric_named(metric))
    if results.nbytes <= IN_MEMORY_BYTES:
        results = results.compute(scheduler="threads")
    selected = [name for name, c in results.coords.items() if c.ndim == 0 and name not in LAST]
    results = results.expand_dims(selected)
    if "estimator" not in results.dims:
        raise ValueError("results has no estimator; select with .sel(estimator=[name])")
    results = results.transpose(..., *OWN_DIMENSIONS, "trial", *LAST, missing_dims="ignore")
    return Analysis(results, metric_named(metric), gross_deg)


def mark_rules(analysis: Analysis) -> dict[str, str]:
    """What each mark means, for those that the tables have."""
    metric = analysis.metric
    side = "below" if metric.higher_is_better else "above"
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
    if analysis.metric.higher_is_better:
        return f"{count}; the shares count each as a miss."
    if len(analysis.estimators) == 1:
        return f"{count}; the values leave them out."
    return (
        f"{count}; the values leave them out, and the marks count each as {worst_case(analysis)}."
    )


def worst_case(analysis: Analysis) -> str:
    metric = analysis.ranked_by
    if metric.unit:
        return f"an error of {metric.worst(analysis.gross_deg):g}°"
    return "a wrong count" if metric.needs == "counts" else "a gross error"


def caveats(analysis: Analysis) -> list[str]:
    """What is absent from the table and why, and what sets some of its numbers apart."""
    notes = (
        _counting,
        _timing,
        _without_interval,
        _without_winner,
        _without_bound,
        _below_bound,
        _set_apart,
    )
    return [sentence for note in notes for sentence in note(analysis)]


def damage(analysis: Analysis) -> list[str]:
    return [
        label(sentence).rstrip(".") + "." for sentence in attribute(analysis.results, "damage", [])
    ]


def _compares(analysis: Analysis) -> bool:
    return len(analysis.estimators) > 1 and analysis.metric.ranked


def _counting(analysis: Analysis) -> list[str]:
    metric, notes = analysis.metric, []
    if has_counts(analysis.results) and metric.needs_right_count:
        notes.append(
            "A percentage is the share of trials in which the estimator found the right number of "
            "sources. The value rests on those alone."
            + f" None wins with under {LEAST_RESOLVED:.0%}."
            * _compares(analysis)
        )
    if not metric.judges_a_count and (flags := only_counts(analysis.results)).any():
        counters = [info.name for info in compress(analysis.estimators.values(), flags.values)]
        notes.append(f"Only a count is given by {listed(counters)}; see the metric count_rate.")
    return notes


def _timing(analysis: Analysis) -> list[str]:
    return [timing_rule(analysis)] if analysis.metric.unit == "s" else []


def timing_rule(analysis: Analysis) -> str:
    timings = [info.timing for info in analysis.estimators.values() if not info.outside]
    if not all(timings):
        return "Unmarked times are by the wall clock, and may be of batches or of single trials."
    others = ", unless marked otherwise" * any("wall" in timing for timing in timings)
    return (
        f"Times are processor time{others}. A batched estimator takes many trials in one call, "
        "and so saves the overhead that one called per trial pays each time."
    )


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
