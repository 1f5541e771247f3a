"""The table that closes a run."""

import re
import textwrap
from collections.abc import Iterator
from itertools import islice

import xarray as xr
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from evalframe.analysis._words import counted, sentence, title_of
from evalframe.analysis.statistics._evidence import CONFIDENCE, Evidence, gather
from evalframe.analysis.tables._grids import Entry, Grid, estimator_grids, recording_grids

# Enough for the paper's three presets; more would scroll out of sight.
MOST_GRIDS = 12
MOST_RECORDING_ROWS = 60
ROW_STYLES = {"bound": "dim", "pooled": "bold"}

Column = list[Text]  # the header, then a cell for each row, all of one width


def print_table(results: xr.Dataset | Evidence) -> None:
    """Prints the mean absolute error of every estimator and cell to standard output."""
    evidence = gather(results)
    console = Console(highlight=False, soft_wrap=True)
    _say(console, sentence(title_of(evidence.results)), "bold")
    _say(console, "Mean absolute error in degrees")

    by_recording = list(recording_grids(evidence))
    grids = list(islice(estimator_grids(evidence), MOST_GRIDS + 1))
    shown = grids[:MOST_GRIDS]
    if sum(len(grid.rows) for grid in by_recording) <= MOST_RECORDING_ROWS:
        shown = by_recording + shown
    for grid in shown:
        for columns in _parts(grid, console):
            console.print()
            _say(console, grid.title, "bold")
            console.print(Text("\n").join(_lines(grid, columns, console)))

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


def _parts(grid: Grid, console: Console) -> Iterator[list[Column]]:
    """As many columns at a time as fit, so that no name or number is cut."""
    start = 0
    while start < len(grid.columns):
        stop = start + 1
        whole = len(grid.columns) == 1
        while stop < len(grid.columns) and (
            _width(_columns(grid.part(start, stop + 1), whole, console)) <= console.width
        ):
            stop += 1
        yield _columns(grid.part(start, stop), whole, console)
        start = stop


def _lines(grid: Grid, columns: list[Column], console: Console) -> Iterator[Text]:
    styles = ["bold", *(ROW_STYLES.get(row.kind, "") for row in grid.rows)]
    for index, (style, *cells) in enumerate(zip(styles, *columns, strict=True)):
        line = Text(" ", style).join(cells)
        line.rstrip()
        yield line
        if index == 0:
            yield Text(("-" if console.options.ascii_only else "─") * _width(columns))


def _columns(grid: Grid, with_interval: bool, console: Console) -> list[Column]:
    def column(header: str, cells: list[str], right: bool = False) -> Column:
        texts = [_printable(words, console) for words in (header, *cells)]
        width = max(map(cell_len, texts))
        pads = [" " * (width - cell_len(text)) for text in texts]
        return [Text(p + t if right else t + p) for t, p in zip(texts, pads, strict=True)]

    columns = [column(grid.rows[0].kind + " ", [row.name + " " for row in grid.rows])]
    for index, header in enumerate(grid.columns):
        entries = [row.entries[index] for row in grid.rows]
        columns.append(column(header + " ", _means(entries), right=True))
        for entry, cell in zip(entries, columns[-1][1:], strict=True):
            cell.stylize("bold green" if entry.leading else "")
        if any(entry.caveat for entry in entries):
            columns.append(column("", [e.caveat and f"({e.caveat}) " for e in entries]))
            for cell in columns[-1]:
                cell.stylize("red")
        if with_interval:
            intervals = [f" {entry.interval} " for entry in entries]
            columns.append(column(f" {CONFIDENCE:.0%} interval ", intervals))
    return [*columns, column("failed", [row.failed for row in grid.rows], right=True)]


def _means(entries: list[Entry]) -> list[str]:
    """Padded so that the decimal points line up, with room for a star."""
    texts = [entry.text + ("*" if entry.leading else " ") for entry in entries]
    decimals = [len(re.sub(r"^[^.* ]*", "", text)) for text in texts]
    return [text + " " * (max(decimals) - n) for text, n in zip(texts, decimals, strict=True)]


def _width(columns: list[Column]) -> int:
    return sum(column[0].cell_len + 1 for column in columns) - 1


def _say(console: Console, words: str, style: str = "") -> None:
    for line in textwrap.wrap(_printable(words, console), console.width, break_long_words=False):
        console.print(Text(line, style))


def _printable(words: str, console: Console) -> str:
    return words.encode(console.encoding, "replace").decode(console.encoding)
