"""What the results show, in words: which estimator is best where, and by how much."""

from collections.abc import Hashable
from dataclasses import dataclass
from math import isnan

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from evalframe.analysis._words import counted, label, listed, number, place, setting
from evalframe.analysis.statistics._evidence import Evidence, cell_dimensions, labels_of, sections
from evalframe.analysis.tables._grids import column_dimension

MOST_PARAGRAPHS = 8


@dataclass(frozen=True)
class Verdict:
    """One cell. ``margin`` is the paired error of ``runner_up`` over that of ``best``."""

    best: str
    error: float
    failed: int
    lowest: bool  # false if another has a lower mean, on fewer trials
    tied: list[str]
    runner_up: str | None
    margin: float
    margin_low: float
    margin_high: float

    @property
    def clear(self) -> bool:
        """The best is significantly better than every other."""
        return self.runner_up is not None and not self.tied


@dataclass(frozen=True)
class WinnerMap:
    columns: list[str]
    rows: list[tuple[str, list[Verdict | None]]]


def paragraphs(evidence: Evidence) -> list[tuple[str, str]]:
    """A heading and some sentences for each job of a sweep, or for the whole."""
    summary = evidence.overall
    jobs = list(sections(summary, evidence.swept))
    if len(jobs) > MOST_PARAGRAPHS:
        jobs = [({}, summary)]
    return [(place(where), _sentences(part, evidence.pooled)) for where, part in jobs]


def winner_map(evidence: Evidence) -> WinnerMap | None:
    summary = evidence.overall
    across = column_dimension(summary)
    if across is None or len(evidence.estimators) == 1:
        return None
    labels = labels_of(summary, across)
    rows = []
    for where, part in sections(summary, [d for d in cell_dimensions(summary) if d != across]):
        found = dict(zip(labels_of(part, across), _verdicts(part), strict=True))
        rows.append((place(where), [found.get(value) for value in labels]))
    return WinnerMap([setting(across, value) for value in labels], rows)


def _verdicts(summary: xr.Dataset) -> list[Verdict | None]:
    """One for each cell in order; None where nothing is done."""
    names = [label(name) for name in labels_of(summary, "estimator")]
    fields = ("best", "leading", "mae_deg", "trials_failed", "ratio", "ratio_low", "ratio_high")
    arrays = [summary.variables[field].values.reshape(-1, len(names)) for field in fields]
    verdicts: list[Verdict | None] = []
    for best, leading, error, failed, *margins in zip(*arrays, strict=True):
        if not best.any():
            verdicts.append(None)
            continue
        first = best.argmax()
        others = [i for i in np.argsort(margins[0]) if i != first and not isnan(error[i])]
        tied = [names[i] for i in others if leading[i]]
        runner_up = names[others[0]] if others else None
        margin = (values[others[0]] if others else np.nan for values in margins)
        lowest = error[first] == np.nanmin(error)
        verdicts.append(
            Verdict(names[first], error[first], failed[first], lowest, tied, runner_up, *margin)
        )
    return verdicts


def _sentences(summary: xr.Dataset, pooled: bool) -> str:
    verdicts = _verdicts(summary)
    judged = [verdict for verdict in verdicts if verdict]
    if not judged:
        return "No estimate is done, so there is nothing to compare."
    if len(verdicts) == 1:
        return ("Over all recordings, " if pooled else "") + _one_cell(judged[0])
    contested = [verdict for verdict in judged if verdict.runner_up]
    if not contested:
        names = listed(dict.fromkeys(verdict.best for verdict in judged))
        errors = _span([verdict.error for verdict in judged])
        return f"No cell compares two estimators. The mean absolute error of {names} is {errors}°."

    def share(count: int) -> str:
        cells = counted(len(judged), "cell") + " with results" * (len(judged) < len(verdicts))
        return f"all {cells}" if count == len(judged) > 2 else f"{count} of {cells}"

    sentences = []
    winners = [verdict.best for verdict in contested if verdict.clear]
    for name in sorted(dict.fromkeys(winners), key=winners.count, reverse=True):
        won = np.array([bool(v and v.clear and v.best == name) for v in verdicts])
        wins = [verdict for verdict in contested if verdict.clear and verdict.best == name]
        sentences.append(
            f"{name} is best in {share(len(wins))}{_where(summary, won)}: the next best has "
            f"{_span([verdict.margin for verdict in wins])} times its error."
        )
        if failed := sum(verdict.failed for verdict in wins):
            sentences.append(f"That leaves out {counted(failed, 'trial')} on which it failed.")
    if ties := [verdict for verdict in contested if verdict.tied]:
        tied = np.array([bool(verdict and verdict.tied) for verdict in verdicts])
        leaders = [{verdict.best, *verdict.tied} for verdict in ties]
        always = sorted(set.intersection(*leaders))
        sentences.append(
            f"In {share(len(ties))}{_where(summary, tied)} the difference at the top is not "
            "significant"
            + (
                f"; nothing there is significantly better than {listed(always, 'or')}."
                if always
                else "."
            )
        )
    return " ".join(sentences)


def _one_cell(verdict: Verdict) -> str:
    failed = f" (leaving out {counted(verdict.failed, 'failed trial')})" if verdict.failed else ""
    error = f"{number(verdict.error)}°{failed}"
    if verdict.runner_up is None:
        return f"{verdict.best} has a mean absolute error of {error}."
    lowest = f"{verdict.best} has the lowest mean absolute error, {error}"
    if not verdict.lowest:
        lowest = f"On the trials that they share, {verdict.best} has the lowest error"
    if verdict.tied:
        return f"{lowest}, but its lead over {listed(verdict.tied)} is not significant."
    return (
        f"{lowest}, significantly below all others. The next best, {verdict.runner_up}, has "
        f"{number(verdict.margin)} times its error ({number(verdict.margin_low)} to "
        f"{number(verdict.margin_high)})."
    )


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
