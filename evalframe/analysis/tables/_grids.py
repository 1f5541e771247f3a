"""The table of a metric as plain grids, for the terminal, HTML and LaTeX to lay out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import isnan, nan

import numpy as np
import xarray as xr

from evalframe.analysis._analysis import Analysis
from evalframe.analysis._cells import cell_dimensions, labels_of, sections
from evalframe.analysis._formatting import POOLED, column_headers, label, place, value_of
from evalframe.analysis._metrics import Metric
from evalframe.analysis.statistics._bound import bounds_of


@dataclass(frozen=True)
class Entry:
    metric: Metric
    value: float
    low: float = nan
    high: float = nan
    failed: int = 0
    missing: int = 0
    marks: str = ""

    @property
    def leading(self) -> bool:
        return "*" in self.marks

    @property
    def text(self) -> str:
        return value_of(self.metric, self.value)

    @property
    def interval(self) -> str:
        limits = (value_of(self.metric, limit) for limit in (self.low, self.high))
        return "" if isnan(self.low) else " to ".join(limits)

    @property
    def caveat(self) -> str:
        counts = {"failed": self.failed, "missing": self.missing}
        return ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)


@dataclass(frozen=True)
class Row:
    name: str
    entries: list[Entry]
    kind: str = "estimator"  # or "recording", "pooled", "bound"
    estimator: str | None = None

    @property
    def failed(self) -> str:
        return "" if self.kind == "bound" else f"{sum(entry.failed for entry in self.entries):,}"


@dataclass(frozen=True)
class Grid:
    title: str
    columns: list[str]
    rows: list[Row]
    across: str = ""  # what the columns are values of, unless they say so themselves

    @property
    def started(self) -> bool:
        return any(e.failed or not isnan(e.value) for row in self.rows for e in row.entries)

    def part(self, start: int, stop: int) -> "Grid":
        rows = [replace(row, entries=row.entries[start:stop]) for row in self.rows]
        return replace(self, columns=self.columns[start:stop], rows=rows)


def estimator_grids(analysis: Analysis, *, readable: bool) -> Iterator[Grid]:
    """A row per estimator, with any recordings pooled; ``readable`` names them by their labels."""
    metric, across = analysis.metric, analysis.columns
    others = [dim for dim in cell_dimensions(analysis.overall) if dim != across]
    alone = {"deg": "error", "s": "time", "": "share"}[metric.unit]
    for where, part in sections(analysis.overall, others):
        title = ", ".join(filter(None, [place(where), POOLED[1:-1] * analysis.pooled]))
        key, columns = column_headers(across, labels_of(part, across)) if across else ("", [alone])
        by_estimator = zip(labels_of(part, "estimator"), *_entries(analysis, part), strict=True)
        rows = [
            Row(_name(analysis, name, readable), list(own), estimator=name)
            for name, *own in by_estimator
        ]
        for kind, bound in bounds_of(part, metric, *[across] if across else []).items():
            entries = [Entry(metric, value) for value in bound.flat]
            rows.append(Row(f"{kind.title()} CRB", entries, "bound"))
        yield Grid(title, columns, rows, key)


def recording_grids(analysis: Analysis, *, readable: bool) -> Iterator[Grid]:
    """A row per recording and a pooled one, with a column per estimator."""
    if not analysis.pooled:
        return
    others = cell_dimensions(analysis.overall)
    for (where, part), (_, pooled) in zip(
        sections(analysis.cells, others), sections(analysis.overall, others), strict=True
    ):
        by_recording = zip(labels_of(part, "recording"), _entries(analysis, part), strict=True)
        rows = [Row(label(name), entries, "recording") for name, entries in by_recording]
        rows.append(Row(POOLED, _entries(analysis, pooled)[0], "pooled"))
        names = [_name(analysis, name, readable) for name in labels_of(part, "estimator")]
        yield Grid(place(where), names, rows)


def _name(analysis: Analysis, estimator: str, readable: bool) -> str:
    info = analysis.estimators[estimator]
    return (info.label if readable else info.name) + info.mark


def _entries(analysis: Analysis, part: xr.Dataset) -> list[list[Entry]]:
    """By cell, then by estimator."""
    blank = np.full(part.variables["trials"].shape, nan)
    fields = [
        np.atleast_2d(part.variables[name].values if name in part else blank)
        for name in (*analysis.metric.interval, "trials_failed", "trials_missing")
    ]
    fields.append(np.atleast_2d(analysis.marks(part)))
    return [
        [Entry(analysis.metric, *values) for values in zip(*cell, strict=True)]
        for cell in zip(*(field.tolist() for field in fields), strict=True)
    ]
