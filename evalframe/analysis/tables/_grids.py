"""The table of mean absolute error as plain grids, for the terminal, HTML and LaTeX to lay out."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from math import isnan, nan

import numpy as np
import xarray as xr

from evalframe.analysis._words import BOUND, POOLED, label, number, place, setting
from evalframe.analysis.statistics._evidence import Evidence, cell_dimensions, labels_of, sections

FIELDS = ("mae_deg", "mae_low_deg", "mae_high_deg", "trials_failed", "trials_missing", "leading")


@dataclass(frozen=True)
class Entry:
    mean: float
    low: float = nan
    high: float = nan
    failed: int = 0
    missing: int = 0
    leading: bool = False

    @property
    def text(self) -> str:
        return number(self.mean)

    @property
    def interval(self) -> str:
        return "" if isnan(self.low) else f"{number(self.low)} to {number(self.high)}"

    @property
    def caveat(self) -> str:
        counts = {"failed": self.failed, "missing": self.missing}
        return ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)


@dataclass(frozen=True)
class Row:
    name: str
    entries: list[Entry]
    kind: str = "estimator"  # or "recording", "pooled", "bound"

    @property
    def failed(self) -> str:
        return "" if self.kind == "bound" else f"{sum(entry.failed for entry in self.entries):,}"


@dataclass(frozen=True)
class Grid:
    title: str
    columns: list[str]
    rows: list[Row]

    @property
    def started(self) -> bool:
        return any(e.failed or not isnan(e.mean) for row in self.rows for e in row.entries)

    def part(self, start: int, stop: int) -> "Grid":
        rows = [replace(row, entries=row.entries[start:stop]) for row in self.rows]
        return Grid(self.title, self.columns[start:stop], rows)


def column_dimension(summary: xr.Dataset) -> Hashable | None:
    """Array size if it varies, else SNR, else the last swept key that does."""
    varying = [dim for dim in cell_dimensions(summary) if summary.sizes[dim] > 1]
    preferred = [dim for dim in ("elements", "snr_db") if dim in varying]
    return next(iter(preferred + varying[::-1]), None)


def estimator_grids(evidence: Evidence) -> Iterator[Grid]:
    """A row per estimator, with any recordings pooled."""
    across = column_dimension(evidence.overall)
    others = [dim for dim in cell_dimensions(evidence.overall) if dim != across]
    for where, part in sections(evidence.overall, others):
        title = ", ".join(filter(None, [place(where), POOLED[1:-1] * evidence.pooled]))
        columns = [setting(across, v) for v in labels_of(part, across)] if across else ["error"]
        by_estimator = zip(labels_of(part, "estimator"), *_entries(part), strict=True)
        rows = [Row(label(name), list(entries)) for name, *entries in by_estimator]
        if "crb_mae_deg" in part and not np.isnan(part["crb_mae_deg"].values).all():
            rows.append(Row(BOUND, [Entry(v) for v in labels_of(part, "crb_mae_deg")], "bound"))
        yield Grid(title, columns, rows)


def recording_grids(evidence: Evidence) -> Iterator[Grid]:
    """A row per recording and a pooled one, with a column per estimator."""
    if not evidence.pooled:
        return
    overall = sections(evidence.overall, evidence.swept)
    for (where, part), (_, pooled) in zip(
        sections(evidence.cells, evidence.swept), overall, strict=True
    ):
        by_recording = zip(labels_of(part, "recording"), _entries(part), strict=True)
        rows = [Row(label(name), entries, "recording") for name, entries in by_recording]
        rows.append(Row(POOLED, _entries(pooled)[0], "pooled"))
        yield Grid(place(where), [label(name) for name in labels_of(part, "estimator")], rows)


def _entries(part: xr.Dataset) -> list[list[Entry]]:
    """By cell, then by estimator. A lone estimator leads nothing."""
    fields = [np.atleast_2d(part.variables[name].values) for name in FIELDS]
    fields[-1] = fields[-1] & (part.sizes["estimator"] > 1)
    return [
        [Entry(*values) for values in zip(*cell, strict=True)]
        for cell in zip(*(field.tolist() for field in fields), strict=True)
    ]
