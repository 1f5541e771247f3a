"""The table that closes a run."""

from collections.abc import Iterator
from itertools import islice

import xarray as xr
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from evalframe.analysis._evidence import CONFIDENCE, Evidence, gather
from evalframe.analysis._grids import Entry, Grid, estimator_grids, recording_grids
from evalframe.analysis._words import counted, title_of

# Enough for the paper's three presets; more would scroll out of sight.
MOST_GRIDS = 12
MOST_RECORDING_ROWS = 60
GAP = 1  # between columns; the place kept for a star makes it look like two

Column = list[Text]


def print_table(results: xr.Dataset | Evidence) -> None:
    """Prints the mean absolute error of every estimator and cell to standard output."""
    evidence = gather(results)
    console = Console(highlight=False)
    heading = f"Mean absolute error in degrees: {title_of(evidence.results)}"
    _say(console, heading, "bold")

    by_recording = list(recording_grids(evidence))
    grids = list(islice(estimator_grids(evidence), MOST_GRIDS + 1))
    shown = grids[:MOST_GRIDS]
    if sum(len(grid.rows) for grid in by_recording) <= MOST_RECORDING_ROWS:
        shown = by_recording + shown
    for grid in shown:
        console.print()
        if grid.title:
            _say(console, grid.title, "bold")
        for table in _tables(grid, console):
            console.print(table, crop=False)

    console.print()
    if len(shown) < len(by_recording) + len(grids):
        _say(console, "Not all cells are shown; `evalframe report --csv` writes them all.")
    if len(evidence.estimators) > 1:
        _say(console, f"* the lowest, or not significantly above it (paired, {CONFIDENCE:.0%})")
    failed, missing = evidence.total("trials_failed"), evidence.total("trials_missing")
    if failed:
        _say(console, f"{counted(failed, 'estimate')} failed; the means leave them out.", "red")
    if missing:
        _say(console, f"Unfinished: {counted(missing, 'estimate')} still to run.", "yellow")


def _tables(grid: Grid, console: Console) -> Iterator[Table]:
    """As many columns at a time as fit, so that no name or number is cut."""
    start = 0
    while start < len(grid.columns):
        stop = start + 1
        whole = len(grid.columns) == 1
        while stop < len(grid.columns) and (
            _width(_columns(grid.part(start, stop + 1), whole, console)) <= console.width
        ):
            stop += 1
        columns = _columns(grid.part(start, stop), whole, console)
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=0, width=_width(columns))
        for index, (header, *_) in enumerate(columns):
            table.add_column(header, justify="right" if index else "left", no_wrap=True)
        for row, *cells in zip(grid.rows, *(column[1:] for column in columns), strict=True):
            table.add_row(*cells, style={"bound": "dim", "pooled": "bold"}.get(row.kind))
        if start:
            console.print()
        yield table
        start = stop


def _columns(grid: Grid, with_interval: bool, console: Console) -> list[Column]:
    """Each with its header first."""

    def text(words: str, style: str = "") -> Text:
        return Text(_printable(words, console), style)

    columns = [[text(grid.rows[0].kind), *(text(row.name) for row in grid.rows)]]
    for index, header in enumerate(grid.columns):
        entries = [row.entries[index] for row in grid.rows]
        columns.append([text(f" {header}"), *map(_mean, entries)])
        if any(entry.caveat for entry in entries):
            caveats = (f"({entry.caveat})" if entry.caveat else "" for entry in entries)
            columns.append([text(""), *(text(caveat, "red") for caveat in caveats)])
        if with_interval:
            intervals = (text(f"  {entry.interval}") for entry in entries)
            columns.append([text(f"  {CONFIDENCE:.0%} interval"), *intervals])
    return [*columns, [text(" failed"), *(text(row.failed) for row in grid.rows)]]


def _mean(entry: Entry) -> Text:
    return Text(f"*{entry.text}", "bold green") if entry.leading else Text(f" {entry.text}")


def _width(columns: list[Column]) -> int:
    return sum(max(cell_len(cell.plain) for cell in column) + GAP for column in columns) - GAP


def _say(console: Console, words: str, style: str = "") -> None:
    console.print(Text(_printable(words, console), style))


def _printable(words: str, console: Console) -> str:
    return words.encode(console.encoding, "replace").decode(console.encoding)
