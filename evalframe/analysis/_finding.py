"""What the results show, in words: which estimator is best where, and by how much."""

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from evalframe.analysis._analysis import Analysis, worst_case
from evalframe.analysis._formatting import (
    RIGHT_COUNT,
    column_headers,
    counted,
    label,
    listed,
    number,
    place,
    setting,
)
from evalframe.analysis._results import cell_dimensions, has_counts, is_ordered, labels_of, sections

MOST_PARAGRAPHS = 4
WITHOUT_WINNER = {
    "tied": "the difference at the top is not significant",
    "too_few": "there are too few trials to tell which is best",
    "unresolved": "the estimator that seems best hardly ever resolves the sources, so none wins",
    "undecided": "no interval can be given, so there is no verdict",
    "alone": "only one estimator has results",
}
FLAGS = ("best", "leading", "too_few_trials", "undecided", "unresolved")
COUNTS = ("trials_done", "trials_failed")
MARGIN = ("ratio", "ratio_low", "ratio_high")


@dataclass(frozen=True)
class Verdict:
    """One cell. ``margin`` is the paired error of ``runner_up`` over that of ``best``."""

    best: str
    value: float
    failed: int
    tied: list[str]
    too_few: list[str]  # there are too few trials to tell them from the best
    undecided: list[str]  # there is no interval to judge them by
    unresolved: bool  # the best by its error does not resolve the sources, and is no winner
    runner_up: str | None
    margin: tuple[float, ...]  # with its limits; empty for a rate, or without a runner-up

    @property
    def kind(self) -> str:
        """ "clear" if the best is significantly better than every other."""
        if self.runner_up is None:
            return "alone"
        kinds = ("unresolved", "too_few", "tied", "undecided")
        return next((kind for kind in kinds if getattr(self, kind)), "clear")


@dataclass(frozen=True)
class WinnerMap:
    across: str
    columns: list[str]
    rows: list[tuple[str, list[Verdict | None]]]


def winner_map(analysis: Analysis) -> WinnerMap | None:
    summary, across = analysis.overall, analysis.columns
    if across is None or len(analysis.estimators) == 1:
        return None
    key, columns = column_headers(across, labels_of(summary, across))
    rows = []
    for where, part in sections(summary, [d for d in cell_dimensions(summary) if d != across]):
        _, own = column_headers(across, labels_of(part, across))
        found = dict(zip(own, verdicts_of(analysis, part), strict=True))
        rows.append((place(where), [found.get(column) for column in columns]))
    return WinnerMap(key, columns, rows)


def verdicts_of(analysis: Analysis, summary: xr.Dataset) -> list[Verdict | None]:
    """One for each cell in order; None where nothing is done."""
    infos = [analysis.estimators[name] for name in labels_of(summary, "estimator")]
    names = np.array([info.name + info.mark() for info in infos], object)
    variables = (*FLAGS, *COUNTS, analysis.ranked_by.variable, *MARGIN)
    arrays = [summary.variables[name].values.reshape(-1, len(names)) for name in variables]
    has_margin = analysis.ranked_by.unit == "deg"
    return [_verdict(names, cell, has_margin) for cell in zip(*arrays, strict=True)]


def _verdict(
    names: NDArray[np.object_], cell: tuple[NDArray[Any], ...], has_margin: bool
) -> Verdict | None:
    order = np.argsort(cell[-len(MARGIN)], kind="stable")
    best, leading, too_few, undecided, unresolved, done, failed, value, *margins = (
        each[order] for each in cell
    )
    if not (best | unresolved).any():
        return None
    names, first = names[order], int((best | unresolved).argmax())
    rivals = (done > 0) & ~np.isnan(value) & (np.arange(len(names)) != first)
    return Verdict(
        best=names[first],
        value=value[first],
        failed=failed[first],
        tied=names[rivals & leading].tolist(),
        too_few=names[too_few].tolist(),
        undecided=names[rivals & (undecided | undecided[first])].tolist(),
        unresolved=unresolved[first],
        runner_up=next(iter(names[rivals]), None),
        margin=tuple(each[rivals][0] for each in margins) if rivals.any() and has_margin else (),
    )


def paragraphs(analysis: Analysis) -> list[tuple[str, str]]:
    """A heading and some sentences for each of a few swept names, or for the whole."""
    summary = analysis.overall
    named = [
        key
        for key in analysis.swept
        if key != analysis.columns and not is_ordered(key, labels_of(summary, key))
    ]
    few = prod(summary.sizes[key] for key in named) <= MOST_PARAGRAPHS
    jobs = sections(summary, named if few else [])
    return [(place(where), _sentences(analysis, part)) for where, part in jobs]


def _sentences(analysis: Analysis, summary: xr.Dataset) -> str:
    verdicts = verdicts_of(analysis, summary)
    judged = [verdict for verdict in verdicts if verdict]
    if not judged:
        if summary["trials_done"].any():
            return f"No estimator has a {_measure(analysis)} to be judged by."
        return "No estimate is done, so there is nothing to compare."
    if len(verdicts) == 1:
        return "Over all recordings, " * analysis.pooled + _one_cell(analysis, judged[0])
    if summary.sizes["estimator"] == 1:
        values = _span([verdict.value for verdict in judged]) + _unit(analysis)
        return (
            f"No cell compares two estimators. The {_measure(analysis)} of {judged[0].best} is "
            f"{values}."
        )
    return " ".join(_many_cells(analysis, summary, verdicts))


def _many_cells(
    analysis: Analysis, summary: xr.Dataset, verdicts: list[Verdict | None]
) -> Iterator[str]:
    judged = [verdict for verdict in verdicts if verdict]

    def cells(chosen: list[Verdict]) -> str:
        total = counted(len(judged), "cell") + " with results" * (len(judged) < len(verdicts))
        share = f"all {total}" if len(chosen) == len(judged) > 2 else f"{len(chosen)} of {total}"
        among = set(map(id, chosen))
        return share + _where(summary, np.array([id(verdict) in among for verdict in verdicts]))

    clear = [verdict for verdict in judged if verdict.kind == "clear"]
    for name, _ in Counter(verdict.best for verdict in clear).most_common():
        wins = [verdict for verdict in clear if verdict.best == name]
        margins = [verdict.margin[0] for verdict in wins if verdict.margin]
        lead = f": the next best has {_span(margins)} times its error." if margins else "."
        yield f"{name} is best in {cells(wins)}{lead}"
        if failed := sum(verdict.failed for verdict in wins):
            yield f"That counts each of its {counted(failed, 'failed trial')} against it."
    for kind, words in WITHOUT_WINNER.items():
        if chosen := [verdict for verdict in judged if verdict.kind == kind]:
            always = sorted(set.intersection(*({each.best, *each.tied} for each in chosen)))
            if always and kind in ("tied", "too_few"):
                words += f"; nothing there is significantly better than {listed(always, 'or')}"
            yield f"In {cells(chosen)} {words}."


def _one_cell(analysis: Analysis, verdict: Verdict) -> str:
    metric = analysis.ranked_by
    value = number(verdict.value) + _unit(analysis)
    scope = ""
    if verdict.failed and not metric.higher_is_better:
        value += f" (leaving out {counted(verdict.failed, 'failed trial')})"
        scope = f" with each failure counted as {worst_case(analysis)}"
    if verdict.kind == "alone":
        return f"{verdict.best} has a {_measure(analysis)} of {value}."
    if verdict.kind == "unresolved":
        return f"In this cell {WITHOUT_WINNER['unresolved']}."
    text = f"{verdict.best} has the {metric.extreme} {_measure(analysis)}{scope}, {value}"
    if verdict.kind == "clear":
        text += f", significantly {'above' if metric.higher_is_better else 'below'} all others"
        if verdict.margin:
            ratio, low, high = map(number, verdict.margin)
            text += f". The next best, {verdict.runner_up}, has {ratio} times its error"
            text += f" ({low} to {high})"
    if verdict.tied:
        text += f", but its lead over {listed(verdict.tied)} is not significant"
    if verdict.too_few:
        text += f". There are too few trials to tell it from {listed(verdict.too_few)}"
    if verdict.undecided:
        text += f". No interval can be given, so there is no verdict on {listed(verdict.undecided)}"
    return text + "."


def _measure(analysis: Analysis) -> str:
    metric = analysis.ranked_by
    is_partial = has_counts(analysis.results) and metric.needs_right_count
    return metric.title(analysis.gross_deg) + RIGHT_COUNT.lstrip(",") * is_partial


def _unit(analysis: Analysis) -> str:
    return "°" * (analysis.ranked_by.unit == "deg")


def _where(summary: xr.Dataset, chosen: NDArray[np.bool_]) -> str:
    """Names the rows or columns of cells that are wholly chosen, if there are any."""
    dims = cell_dimensions(summary)
    chosen = chosen.reshape([summary.sizes[dim] for dim in dims])
    if chosen.all():
        return ""
    if chosen.sum() == 1:
        index = zip(dims, np.argwhere(chosen)[0], strict=True)
        return f" ({place({dim: labels_of(summary, dim)[i] for dim, i in index})})"
    whole = {
        dim: np.asarray(np.moveaxis(chosen, axis, 0).reshape(chosen.shape[axis], -1).all(-1))
        for axis, dim in enumerate(dims)
    }
    dim = max(whole, key=lambda dim: whole[dim].mean())
    if not whole[dim].any():
        return ""
    more = chosen.sum() - whole[dim].sum() * chosen.size // whole[dim].size
    rest = f", and in {counted(int(more), 'other')}" if more else ""
    return f" (wherever {_labels(summary, dim, whole[dim])}{rest})"


def _labels(summary: xr.Dataset, dim: Hashable, chosen: NDArray[np.bool_]) -> str:
    at = np.flatnonzero(chosen)
    values = [label(labels_of(summary, dim)[i]) for i in at]
    if len(at) > 2 and at[-1] - at[0] == len(at) - 1 and summary[dim].dtype.kind in "iuf":
        return setting(dim, f"{values[0]} to {values[-1]}")
    return setting(dim, listed(values, "or"))


def _span(values: list[float]) -> str:
    return " to ".join(dict.fromkeys([number(min(values)), number(max(values))]))
