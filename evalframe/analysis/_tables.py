"""The table of a metric, for the terminal and the report, and every statistic as CSV."""

import csv
import io
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from math import isnan, nan
from typing import Any

import numpy as np
import xarray as xr
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from evalframe.analysis._analysis import (
    CONFIDENCE,
    Analysis,
    analyze,
    caveats,
    damage,
    failure_rule,
    mark_rules,
)
from evalframe.analysis._bounds import bounds_of
from evalframe.analysis._formatting import (
    POOLED,
    column_headers,
    counted,
    credit_of,
    label,
    place,
    sentence,
    title_of,
    value_of,
)
from evalframe.analysis._metrics import GROSS_DEG, Metric
from evalframe.analysis._results import broadcast, cell_dimensions, has_counts, labels_of, sections

# Enough for the paper's three presets; more would scroll out of sight.
MOST_TABLES = 12
MOST_RECORDING_ROWS = 60
ROW_STYLES = {"bound": "dim", "pooled": "bold"}

FIRST_COLUMNS = ("mae_deg", "trials_failed", "trials_done", "trials_missing")
LEFT_OUT = ("trials",)
RENAMED = {
    "ratio": "ratio_to_best",
    "ratio_low": "ratio_to_best_low",
    "ratio_high": "ratio_to_best_high",
}
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


@dataclass(frozen=True)
class Field:
    metric: Metric
    value: float
    low: float = nan
    high: float = nan
    failed: int = 0
    missing: int = 0
    marks: str = ""
    counted_right: float = nan  # the share of trials that the value rests on, if they were counted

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
        words = [f"{count:,} {what}" for what, count in counts.items() if count]
        if self.counted_right < 1:
            # Rounding must not turn some into none or all.
            share = self.counted_right and min(max(self.counted_right, 0.01), 0.99)
            words.insert(0, f"{share:.0%}")
        return ", ".join(words)


@dataclass(frozen=True)
class TableRow:
    name: str
    fields: list[Field]
    kind: str = "estimator"  # or "recording", "pooled", "bound", or the title of a dimension
    estimator: str | None = None

    @property
    def failed(self) -> str:
        return "" if self.kind == "bound" else f"{sum(field.failed for field in self.fields):,}"


@dataclass(frozen=True)
class MetricTable:
    title: str
    columns: list[str]
    rows: list[TableRow]
    across: str = ""  # what the columns are values of, unless they say so themselves

    @property
    def started(self) -> bool:
        return any(
            e.failed or e.counted_right >= 0 or not isnan(e.value)
            for row in self.rows
            for e in row.fields
        )

    def part(self, start: int, stop: int) -> "MetricTable":
        rows = [replace(row, fields=row.fields[start:stop]) for row in self.rows]
        return replace(self, columns=self.columns[start:stop], rows=rows)

    def transposed(self) -> "MetricTable":
        by_column = zip(self.columns, *(row.fields for row in self.rows), strict=True)
        rows = [TableRow(name, fields, self.across) for name, *fields in by_column]
        return MetricTable(self.title, [row.name for row in self.rows], rows)


def estimator_tables(
    analysis: Analysis, *, readable: bool, bare: bool = False
) -> Iterator[MetricTable]:
    """A row per estimator, with any recordings pooled; ``readable`` names them by their labels."""
    metric, across = analysis.metric, analysis.columns
    others = [dim for dim in cell_dimensions(analysis.overall) if dim != across]
    alone = {"deg": "error", "s": "time", "": "share"}[metric.unit]
    for where, part in sections(analysis.overall, others):
        title = ", ".join(filter(None, [place(where), POOLED[1:-1] * analysis.pooled]))
        key, columns = (
            column_headers(across, labels_of(part, across), bare=bare) if across else ("", [alone])
        )
        by_estimator = zip(labels_of(part, "estimator"), *_fields(analysis, part), strict=True)
        rows = [
            TableRow(_name(analysis, name, readable), list(own), estimator=name)
            for name, *own in by_estimator
        ]
        for kind, bound in bounds_of(part, metric, *[across] if across else []).items():
            fields = [Field(metric, value) for value in bound.flat]
            rows.append(TableRow(f"{kind.title()} CRB", fields, "bound"))
        yield MetricTable(title, columns, rows, key)


def recording_tables(analysis: Analysis, *, readable: bool) -> Iterator[MetricTable]:
    """A row per recording and a pooled one, with a column per estimator."""
    if not analysis.pooled:
        return
    others = cell_dimensions(analysis.overall)
    for (where, part), (_, pooled) in zip(
        sections(analysis.cells, others), sections(analysis.overall, others), strict=True
    ):
        by_recording = zip(labels_of(part, "recording"), _fields(analysis, part), strict=True)
        rows = [TableRow(label(name), fields, "recording") for name, fields in by_recording]
        rows.append(TableRow(POOLED, _fields(analysis, pooled)[0], "pooled"))
        names = [_name(analysis, name, readable) for name in labels_of(part, "estimator")]
        yield MetricTable(place(where), names, rows)


def _name(analysis: Analysis, estimator: str, readable: bool) -> str:
    info = analysis.estimators[estimator]
    return (info.label if readable else info.name) + info.mark(analysis.metric.unit == "s")


def _fields(analysis: Analysis, part: xr.Dataset) -> list[list[Field]]:
    """By cell, then by estimator."""
    blank = np.full(part.variables["trials"].shape, nan)
    arrays = [
        np.atleast_2d(part.variables[name].values if name in part else blank)
        for name in (*analysis.metric.interval, "trials_failed", "trials_missing")
    ]
    arrays.append(np.atleast_2d(analysis.marks(part)))
    if has_counts(part) and analysis.metric.needs_right_count:
        arrays.append(np.atleast_2d(part.variables["count_rate"].values))
    return [
        [Field(analysis.metric, *values) for values in zip(*cell, strict=True)]
        for cell in zip(*(each.tolist() for each in arrays), strict=True)
    ]


def print_table(
    results: xr.Dataset | Analysis, *, metric: str | None = None, gross_deg: float = GROSS_DEG
) -> None:
    """Prints a metric for every estimator and cell, as at the end of ``evalframe run``.

    The leaders of each cell have a star. The arguments are those of `latex_table`.

    Example:
        >>> from evalframe.analysis import print_table
        >>> results = ef.run("elements=8 snr_db=0 estimators=[hankel_l2] cluster=serial")
        >>> print_table(results, metric="rmse")
        Synthetic data, ...
        Root mean square error in degrees
        ...
    """
    analysis = analyze(results, metric, gross_deg=gross_deg)
    console = Console(highlight=False, soft_wrap=True, force_jupyter=False)
    _say(console, sentence(title_of(analysis.results)), "bold")
    _say(console, analysis.heading)

    by_recording = list(recording_tables(analysis, readable=False))
    tables = list(islice(estimator_tables(analysis, readable=False), MOST_TABLES + 1))
    if not _fit(tables, console):
        tables = list(islice(estimator_tables(analysis, readable=False, bare=True), len(tables)))
    shown = tables[:MOST_TABLES]
    is_short = sum(len(table.rows) for table in by_recording) <= MOST_RECORDING_ROWS
    if is_short and _fit(by_recording, console):
        shown = by_recording + shown
    for table in shown:
        for header, *lines in _parts(table, console.width):
            console.print()
            across = table.across and f"columns: {table.across}"
            _say(console, "; ".join(filter(None, [table.title, across])), "bold")
            console.print(Text(_printable(header, console), "bold"))
            console.print(("-" if console.options.ascii_only else "─") * cell_len(header))
            for row, line in zip(table.rows, lines, strict=True):
                text = Text(_printable(line, console), ROW_STYLES.get(row.kind, ""))
                text.highlight_regex(r"\d\S*( \w?s)?\*", "bold green")
                text.highlight_regex(r"\(\d[^()]* (failed|missing)\)", "red")
                console.print(text)

    console.print()
    if len(shown) < len(by_recording) + len(tables):
        _say(console, "Not all cells are shown; the report and `evalframe report --csv` have all.")
    for mark, rule in mark_rules(analysis).items():
        _say(console, f"{mark} {rule}")
    if any(row.kind == "bound" for table in shown for row in table.rows):
        _say(console, "CRB: Cramér-Rao bound")
    _say(console, failure_rule(analysis), "red")
    for note in (*caveats(analysis), credit_of(analysis.results)):
        _say(console, note)
    for note in damage(analysis):
        _say(console, f"Damaged: {note}", "red")
    if missing := analysis.total("trials_missing"):
        _say(console, f"Unfinished: {counted(missing, 'estimate')} still to run.", "yellow")


def _fit(tables: list[MetricTable], console: Console) -> bool:
    return all(cell_len(_lines(table)[0]) <= console.width for table in tables)


def _parts(table: MetricTable, room: int) -> Iterator[list[str]]:
    """The lines of as many columns at a time as fit, so that no name or number is cut."""
    start, count = 0, len(table.columns)
    while start < count:
        stop = start + 1
        while stop < count and cell_len(_lines(table.part(start, stop + 1))[0]) <= room:
            stop += 1
        yield _lines(table.part(start, stop), with_interval=count == 1)
        start = stop


def _lines(table: MetricTable, *, with_interval: bool = False) -> list[str]:
    """The header and the rows."""

    def column(*texts: str, right: bool = False) -> list[str]:
        pads = [" " * (max(map(cell_len, texts)) - cell_len(text)) for text in texts]
        return [pad + text if right else text + pad for text, pad in zip(texts, pads, strict=True)]

    columns = [column(table.rows[0].kind, *(row.name + " " for row in table.rows))]
    for header, *fields in zip(table.columns, *(row.fields for row in table.rows), strict=True):
        # The values are padded so that their decimal points line up, with room for a mark.
        texts = [field.text + (field.marks or " ") for field in fields]
        if fields[0].metric.unit != "s":
            decimals = [len(re.sub(r"^[^.*?† ]*", "", text)) for text in texts]
            texts = [t + " " * (max(decimals) - n) for t, n in zip(texts, decimals, strict=True)]
        columns.append(column(header + " ", *texts, right=True))
        if any(field.caveat for field in fields):
            columns.append(column("", *(f.caveat and f"({f.caveat}) " for f in fields)))
        if with_interval and any(field.interval for field in fields):
            intervals = (f" {field.interval} " for field in fields)
            columns.append(column(f" {CONFIDENCE:.0%} interval ", *intervals))
    columns.append(column("failed", *(row.failed for row in table.rows), right=True))
    return [" ".join(line).rstrip() for line in zip(*columns, strict=True)]


def _say(console: Console, words: str, style: str = "") -> None:
    for line in textwrap.wrap(_printable(words, console), console.width, break_long_words=False):
        console.print(Text(line, style))


def _printable(words: str, console: Console) -> str:
    if console.options.ascii_only:
        words = words.replace("°", " deg").replace("µ", "u").replace("†", "!")
    return words.encode(console.encoding, "replace").decode(console.encoding)


def records(cells: xr.Dataset, overall: xr.Dataset) -> Iterator[dict[str, Any]]:
    """Labels and statistics of each requested cell and estimator, then of pooled recordings."""
    yield from _records(cells)
    if overall is not cells:
        pooled = overall.expand_dims(recording=[POOLED])
        yield from _records(pooled.transpose(*cells["mae_deg"].dims))


def csv_table(analysis: Analysis) -> str:
    """Unlike the other tables, it keeps a sweep's seeds apart."""
    if analysis.several("seed"):
        cells = analysis.ranked(())
        overall = analysis.ranked(["recording"]) if analysis.pooled else cells
    else:
        cells, overall = analysis.cells, analysis.overall
    data = {"data": title_of(analysis.results)}
    infos = analysis.estimators.items()
    words = {
        "marked": {name: info.mark().strip(" ()") for name, info in infos},
        "timed": {name: info.timing for name, info in infos},
    }
    words = {column: each for column, each in words.items() if any(each.values())}
    rows = [
        record | data | {column: each[record["estimator"]] for column, each in words.items()}
        for record in records(cells, overall)
    ]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerows([map(_csv_text, row) for row in rows[:1]])
    writer.writerows(map(_csv_text, row.values()) for row in rows)
    return text.getvalue()


def _records(summary: xr.Dataset) -> Iterator[dict[str, Any]]:
    sizes = dict(summary["mae_deg"].sizes)
    in_step = [name for name, c in summary.coords.items() if c.ndim == 1 and name not in sizes]
    labels = {str(dim): labels_of(summary, dim) for dim in sizes}
    names = dict.fromkeys(map(str, [*in_step, *FIRST_COLUMNS, *summary.data_vars]))
    columns = {
        RENAMED.get(name, name): broadcast(summary.variables[name], sizes)
        for name in names
        if name not in LEFT_OUT
    }
    for index in map(tuple, np.argwhere(summary["trials"].values)):
        cell = {dim: along[i] for (dim, along), i in zip(labels.items(), index, strict=True)}
        yield cell | {name: values.item(index) for name, values in columns.items()}


def _csv_text(value: Any) -> Any:
    if isinstance(value, str) and (value.lstrip(" ").startswith(FORMULA_STARTS)):
        return "'" + value  # a spreadsheet would run it
    return "" if isinstance(value, float) and isnan(value) else value
