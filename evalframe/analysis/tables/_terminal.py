"""The table that closes a run."""

import re
import textwrap
from collections.abc import Iterator
from itertools import islice

import xarray as xr
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from evalframe.analysis import _notes
from evalframe.analysis._analysis import CONFIDENCE, Analysis, analyze
from evalframe.analysis._formatting import counted, heading, sentence, title_of
from evalframe.analysis._metrics import GROSS_DEG
from evalframe.analysis.tables._grids import Entry, Grid, estimator_grids, recording_grids

# Enough for the paper's three presets; more would scroll out of sight.
MOST_GRIDS = 12
MOST_RECORDING_ROWS = 60
ROW_STYLES = {"bound": "dim", "pooled": "bold"}

Column = list[Text]  # the header, then a cell for each row, all of one width


def print_table(
    results: xr.Dataset | Analysis, *, metric: str = "mae", gross_deg: float = GROSS_DEG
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
    _say(console, heading(analysis.metric, analysis.gross_deg))

    by_recording = list(recording_grids(analysis, readable=False))
    grids = list(islice(estimator_grids(analysis, readable=False), MOST_GRIDS + 1))
    shown = grids[:MOST_GRIDS]
    if sum(len(grid.rows) for grid in by_recording) <= MOST_RECORDING_ROWS:
        shown = by_recording + shown
    for grid in shown:
        for columns in _parts(grid, console):
            console.print()
            across = grid.across and f"columns: {grid.across}"
            _say(console, "; ".join(filter(None, [grid.title, across])), "bold")
            console.print(Text("\n").join(_lines(grid, columns, console)))

    console.print()
    if len(shown) < len(by_recording) + len(grids):
        _say(console, "Not all cells are shown; `evalframe report --csv` writes them all.")
    for mark, rule in _notes.mark_rules(analysis).items():
        _say(console, f"{mark} {rule}")
    if any(row.kind == "bound" for grid in shown for row in grid.rows):
        _say(console, "CRB: Cramér-Rao bound")
    _say(console, _notes.failure_rule(analysis), "red")
    for note in _notes.caveats(analysis):
        _say(console, note)
    for note in _notes.damage(analysis):
        _say(console, f"Damaged: {note}", "red")
    if missing := analysis.total("trials_missing"):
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
        columns.append(column(header + " ", _values(entries), right=True))
        for entry, cell in zip(entries, columns[-1][1:], strict=True):
            cell.stylize("bold green" if entry.leading else "")
        if any(entry.caveat for entry in entries):
            columns.append(column("", [e.caveat and f"({e.caveat}) " for e in entries]))
            for cell in columns[-1]:
                cell.stylize("red")
        if with_interval and any(entry.interval for entry in entries):
            intervals = [f" {entry.interval} " for entry in entries]
            columns.append(column(f" {CONFIDENCE:.0%} interval ", intervals))
    return [*columns, column("failed", [row.failed for row in grid.rows], right=True)]


def _values(entries: list[Entry]) -> list[str]:
    """Padded so that the decimal points line up, with room for a mark."""
    texts = [entry.text + (entry.marks or " ") for entry in entries]
    if entries[0].metric.unit == "s":
        return texts
    decimals = [len(re.sub(r"^[^.*?† ]*", "", text)) for text in texts]
    return [text + " " * (max(decimals) - n) for text, n in zip(texts, decimals, strict=True)]


def _width(columns: list[Column]) -> int:
    return sum(column[0].cell_len + 1 for column in columns) - 1


def _say(console: Console, words: str, style: str = "") -> None:
    for line in textwrap.wrap(_printable(words, console), console.width, break_long_words=False):
        console.print(Text(line, style))


def _printable(words: str, console: Console) -> str:
    if console.options.ascii_only:
        words = words.replace("°", " deg").replace("µ", "u").replace("†", "!")
    return words.encode(console.encoding, "replace").decode(console.encoding)
