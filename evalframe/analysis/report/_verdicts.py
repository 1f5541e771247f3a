"""The ranking of each cell by name, for the finding and for the map of winners."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from evalframe.analysis._analysis import Analysis
from evalframe.analysis._cells import cell_dimensions, labels_of, sections
from evalframe.analysis._formatting import column_headers, place

FIELDS = ("best", "leading", "competes", "undecided", "trials_failed")
MARGIN = ("ratio", "ratio_low", "ratio_high")


@dataclass(frozen=True)
class Verdict:
    """One cell. ``margin`` is the paired error of ``runner_up`` over that of ``best``."""

    best: str
    value: float
    failed: int
    tied: list[str]
    undecided: list[str]  # there is no interval to judge them by
    lower_with_failures: list[str]
    runner_up: str | None
    margin: tuple[float, ...]  # with its limits; empty for a rate, or without a runner-up
    excludes_failing: bool  # some have failures, and so do not compete

    @property
    def alone(self) -> bool:
        return self.runner_up is None and not self.excludes_failing

    @property
    def clear(self) -> bool:
        """The best is significantly better than every other that competes."""
        return not (self.alone or self.tied or self.undecided)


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
    best, leading, competes, undecided, failed, value, *margins = (each[order] for each in cell)
    if not best.any():
        return None
    names, rivals = names[order], competes & ~best
    return Verdict(
        best=names[best][0],
        value=value[best][0],
        failed=failed[best][0],
        tied=names[rivals & leading].tolist(),
        undecided=names[~best & (undecided | (undecided[best] & (failed > 0)))].tolist(),
        lower_with_failures=names[leading & ~competes].tolist(),
        runner_up=next(iter(names[rivals]), None),
        margin=tuple(each[rivals][0] for each in margins) if rivals.any() and has_margin else (),
        excludes_failing=bool((~competes & (failed > 0)).any()),
    )
