"""The ranking of each cell by name, for the finding and for the map of winners."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from evalframe.analysis._analysis import Analysis
from evalframe.analysis._cells import cell_dimensions, labels_of, sections
from evalframe.analysis._formatting import column_headers, place

FIELDS = ("best", "leading", "too_few_trials", "undecided", "unresolved")
FIELDS += ("trials_done", "trials_failed")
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
    names = np.array([info.name + info.mark for info in infos], object)
    variables = (*FIELDS, analysis.ranked_by.variable, *MARGIN)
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
    rivals = (done > 0) & (np.arange(len(names)) != first)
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
