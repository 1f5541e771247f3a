"""The table as CSV and as LaTeX."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from itertools import groupby, pairwise
from math import ceil, isnan
from typing import Any

import numpy as np
import xarray as xr

from evalframe.analysis._words import POOLED, title_of
from evalframe.analysis.statistics._evidence import CONFIDENCE, Evidence, labels_of
from evalframe.analysis.statistics._trials import broadcast
from evalframe.analysis.tables._grids import Entry, Grid, Row, estimator_grids, recording_grids

FIRST_COLUMNS = ("mae_deg", "trials_failed", "trials_done", "trials_missing")
RENAMED = {
    "ratio": "ratio_to_best",
    "ratio_low": "ratio_to_best_low",
    "ratio_high": "ratio_to_best_high",
}
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")

GREEK = {
    "SMALL": "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho "
    "sigma tau upsilon phi chi psi omega",
    "CAPITAL": "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega",
}
LATEX_ESCAPES = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "é": r"\'e",
        "`": r"\textasciigrave{}",
        '"': r'\texttt{"}',
        # pdfLaTeX stops at a Greek letter in text.
        **{
            unicodedata.lookup(f"GREEK {case} LETTER {name.replace('mbda', 'mda')}"): rf"$\{name}$"
            for case, names in GREEK.items()
            for name in names.split()
        },
        # At the start of a row these would be read as arguments of the line break before it.
        "[": "{[}",
        "*": "{*}",
    }
)
# What fits an article's page at \footnotesize.
LINE_CHARACTERS = 84
PAGE_ROWS = 46
FLOATS_IN_WAITING = 12  # LaTeX gives up if too many wait for a page


def records(evidence: Evidence) -> Iterator[dict[str, Any]]:
    """Labels and statistics of each requested cell and estimator, then of pooled recordings."""
    yield from _records(evidence.cells)
    if evidence.pooled:
        pooled = evidence.overall.expand_dims(recording=[POOLED])
        yield from _records(pooled.transpose(*evidence.cells["mae_deg"].dims))


def csv_table(evidence: Evidence) -> str:
    data = {"data": title_of(evidence.results)}
    rows = [record | data for record in records(evidence)]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerows([map(_csv_field, row) for row in rows[:1]])
    writer.writerows(map(_csv_field, row.values()) for row in rows)
    return text.getvalue()


def latex_table(evidence: Evidence) -> str:
    """``table`` environments to ``\\input``. They need no package."""
    caption = (
        f"Mean absolute error in degrees: {_escape(title_of(evidence.results))}. Bold: the lowest, "
        f"or not significantly above it (paired, {CONFIDENCE * 100:.0f}\\%). Failed trials are "
        "counted beside the means, which leave them out."
    )
    grids = [*estimator_grids(evidence), *recording_grids(evidence)]
    lines = []
    for index, page in enumerate(_pages(grids)):
        if index and index % FLOATS_IN_WAITING == 0:
            lines.append(r"\clearpage")
        lines += [r"\begin{table}[htbp]", r"\centering\footnotesize\setlength{\tabcolsep}{4pt}"]
        lines += [rf"\caption{{{caption}}}", r"\smallskip", *_tabular(page), r"\end{table}", ""]
    return "\n".join(lines)


def _records(summary: xr.Dataset) -> Iterator[dict[str, Any]]:
    sizes = dict(summary["mae_deg"].sizes)
    labels = {str(dim): labels_of(summary, dim) for dim in sizes}
    names = dict.fromkeys([*FIRST_COLUMNS, *map(str, summary.data_vars)])
    columns = {
        RENAMED.get(name, name): broadcast(summary.variables[name], sizes)
        for name in names
        if name != "trials"
    }
    for index in map(tuple, np.argwhere(summary["trials"].values)):
        cell = {dim: along[i] for (dim, along), i in zip(labels.items(), index, strict=True)}
        yield cell | {name: values[index].item() for name, values in columns.items()}


def _csv_field(value: Any) -> Any:
    if isinstance(value, str) and (value.lstrip(" ").startswith(FORMULA_STARTS)):
        return "'" + value  # a spreadsheet would run it
    return "" if isinstance(value, float) and isnan(value) else value


def _pages(grids: list[Grid]) -> Iterator[list[Grid]]:
    """Grids cut to the size of a page, and stacked on one where their columns agree."""
    for _, group in groupby(grids, lambda grid: grid.columns):
        alike = list(group)
        rows = [row for grid in alike for row in grid.rows]
        for start, stop in _column_spans(alike[0].columns, rows):
            page: list[Grid] = []
            for grid in (whole.part(start, stop) for whole in alike):
                for first in range(0, len(grid.rows), PAGE_ROWS):
                    part = Grid(grid.title, grid.columns, grid.rows[first : first + PAGE_ROWS])
                    if page and sum(len(g.rows) + 1 for g in (*page, part)) > PAGE_ROWS:
                        yield page
                        page = []
                    page.append(part)
            yield page


def _column_spans(columns: list[str], rows: list[Row]) -> list[tuple[int, int]]:
    """The fewest equal runs of columns that each fit a line."""
    widths = [
        max(len(header), *(len(f"{e.text} {e.caveat}") for e in entries)) + 2
        for header, *entries in zip(columns, *(row.entries for row in rows), strict=True)
    ]
    room = LINE_CHARACTERS - max(len(row.name) for row in rows) - len("  Failed")
    for count in range(1, len(columns) + 1):
        spans = list(pairwise(ceil(k * len(columns) / count) for k in range(count + 1)))
        if all(sum(widths[start:stop]) <= room for start, stop in spans):
            break
    return spans


def _tabular(grids: list[Grid]) -> Iterator[str]:
    columns = grids[0].columns
    header = [grids[0].rows[0].kind.replace("pooled", "recording"), *columns, "failed"]
    yield rf"\begin{{tabular}}{{l{'r' * (len(columns) + 1)}}}"
    yield r"\hline"
    yield " & ".join(map(_escape, header)) + r" \\"
    for grid in grids:
        yield r"\hline"
        if grid.title:
            yield rf"\multicolumn{{{len(header)}}}{{l}}{{\itshape {_escape(grid.title)}}} \\"
        for row in grid.rows:
            yield (r"\hline " if row.kind == "pooled" else "") + _latex_row(row)
    yield r"\hline"
    yield r"\end{tabular}"


def _latex_row(row: Row) -> str:
    return " & ".join([_escape(row.name), *map(_latex_entry, row.entries), row.failed]) + r" \\"


def _latex_entry(entry: Entry) -> str:
    mean = rf"\textbf{{{entry.text}}}" if entry.leading else entry.text
    return f"{mean} ({entry.caveat})" if entry.caveat else mean


def _escape(text: str) -> str:
    text = re.sub(r"(?<== )-(?=\d)", "$-$", text.translate(LATEX_ESCAPES))
    return re.sub("-(?=-)", "-{}", text)  # two would make a dash
