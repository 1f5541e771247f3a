"""The table as LaTeX."""

import re
import textwrap
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, pairwise
from math import ceil

import xarray as xr

from evalframe.analysis import _formatting, _notes
from evalframe.analysis._analysis import Analysis, analyze
from evalframe.analysis._attributes import synthetic_mark
from evalframe.analysis._metrics import GROSS_DEG
from evalframe.analysis.tables._grids import Entry, Grid, estimator_grids, recording_grids
from evalframe.analysis.tables._latex_text import escape, width

# In points: an article's line, and a column of its two-column form.
PAGE_WIDTH, COLUMN_WIDTH = 340.0, 225.0
COLUMN_GAP = 8.0
BOLD = 1.15  # over the width of upright digits
# Longer names and titles are broken into lines, in characters.
LONGEST_NAME, LONGEST_HEADER, LONGEST_TITLE = 30, 18, 48
PAGE_LINES = 48  # with the caption
CAPTION_LINE = 55  # characters that take the height of one such line
FLOATS_IN_WAITING = 12  # LaTeX gives up if too many wait for a page
LABEL = re.compile(r"[A-Za-z0-9:._/+-]+")


def latex_table(
    results: xr.Dataset | Analysis,
    *,
    metric: str = "mae",
    caption: str | None = None,
    label: str | None = None,
    gross_deg: float = GROSS_DEG,
) -> str:
    r"""A metric for every estimator and cell, as LaTeX to ``\input``. It needs no package.

    The leaders of each cell are bold. Seeds and recordings are pooled. A table too wide for a
    column spans both, and one too large for a page is split.

    Args:
        results: a run, a sweep or a selection of one, such as ``results.sel(snr_db=0)``.
        metric: a statistic of `summarize`, such as ``"rmse"``, ``"success_rate"`` or ``"time"``.
        caption: plain text in place of the first sentence. What the marks mean follows it.
        label: for ``\ref``, by default ``tab:METRIC``. The parts of a split table add ``-2``, ...
        gross_deg: as in `summarize`.

    Example:
        >>> from evalframe.analysis import latex_table
        >>> results = ef.run("elements=8 snr_db=0 estimators=[hankel_l2] cluster=serial")
        >>> text = latex_table(results, metric="rmse", label="tab:small")
        >>> print(text.splitlines()[3])
        \label{tab:small}
    """
    analysis = analyze(results, metric, gross_deg=gross_deg)
    label = f"tab:{analysis.metric.name}" if label is None else label
    if not LABEL.fullmatch(label):
        raise ValueError(f"a LaTeX label takes letters, digits and :._/+- only, not {label!r}")
    caption = _caption(analysis, caption)
    grids = [*estimator_grids(analysis, readable=True), *recording_grids(analysis, readable=True)]
    pages = list(_pages(grids, max(PAGE_LINES - len(caption) // CAPTION_LINE, PAGE_LINES // 2)))
    lines = []
    for index, page in enumerate(pages):
        if index and index % FLOATS_IN_WAITING == 0:
            lines.append(r"\clearpage")
        narrow = _width(page) <= COLUMN_WIDTH and len(pages) == 1
        environment, places = ("table", "htbp") if narrow else ("table*", "tp")
        part = f" Part {index + 1} of {len(pages)}." * (len(pages) > 1)
        lines += [
            rf"\begin{{{environment}}}[{places}]",
            r"\centering\footnotesize\setlength{\tabcolsep}{4pt}\renewcommand{\arraystretch}{1.1}",
            rf"\caption{{{escape(caption + part)}}}",
            rf"\label{{{label}{f'-{index + 1}' * (index > 0)}}}",
            r"\smallskip",
            *_tabular(page),
            rf"\end{{{environment}}}",
            "",
        ]
    return "\n".join(lines)


def _caption(analysis: Analysis, own: str | None) -> str:
    heading = _formatting.heading(analysis.metric, analysis.gross_deg)
    first = _formatting.label(own or f"{heading}: {_formatting.title_of(analysis.results)}").strip()
    mark = synthetic_mark(analysis.results)
    rules = _notes.mark_rules(analysis).items()
    sentences = [
        first + "." * (not first.endswith((".", "?", "!"))),
        f"{mark}." if mark and "synthetic" not in first.lower() else "",
        *(f"{sign.replace('*', 'Bold')}: {rule}." for sign, rule in rules),
        _notes.failure_rule(analysis),
        *_notes.caveats(analysis),
    ]
    return " ".join(filter(None, sentences))


def _pages(grids: list[Grid], most_lines: int) -> Iterator[list[Grid]]:
    """Grids cut to the size of a page, and stacked on one where their columns agree."""
    for _, group in groupby(grids, lambda grid: grid.columns):
        alike = list(group)
        for start, stop in _column_spans(alike):
            page: list[Grid] = []
            for grid in (whole.part(start, stop) for whole in alike):
                if page and _height([*page, grid]) > most_lines:
                    yield page
                    page = []
                page.append(replace(grid, rows=grid.rows[:1]))
                for row in grid.rows[1:]:
                    if _height(page) >= most_lines:
                        yield page
                        page = [replace(grid, rows=[])]
                    page[-1].rows.append(row)
            yield page


def _column_spans(grids: list[Grid]) -> list[tuple[int, int]]:
    """The fewest equal runs of columns that each fit a line."""
    names, *widths = _column_widths(grids)
    for count in range(1, len(widths) + 1):
        spans = list(pairwise(ceil(k * len(widths) / count) for k in range(count + 1)))
        if all(names + sum(widths[start:stop]) <= PAGE_WIDTH for start, stop in spans):
            break
    return spans


def _column_widths(grids: list[Grid]) -> list[float]:
    rows = [row for grid in grids for row in grid.rows]
    widths = [max(_widest_line(row.name, LONGEST_NAME) for row in rows)]
    for header, *entries in zip(grids[0].columns, *(row.entries for row in rows), strict=True):
        own = max(BOLD * width(e.text) + width(e.caveat and f" ({e.caveat})") for e in entries)
        widths.append(max(_widest_line(header, LONGEST_HEADER), own))
    return [each + COLUMN_GAP for each in widths]


def _width(grids: list[Grid]) -> float:
    titles = (BOLD * _widest_line(grid.title, LONGEST_TITLE) + COLUMN_GAP for grid in grids)
    names, *columns = _column_widths(grids)
    across = _widest_line(grids[0].across, LONGEST_NAME) + COLUMN_GAP
    return max(names + max(sum(columns), across), *titles)


def _height(grids: list[Grid]) -> int:
    header = max(len(_lines(column, LONGEST_HEADER)) for column in grids[0].columns)
    header += len(_lines(grids[0].across, LONGEST_NAME))
    titles = sum(len(_lines(grid.title, LONGEST_TITLE)) for grid in grids)
    return header + titles + sum(len(_lines(r.name, LONGEST_NAME)) for g in grids for r in g.rows)


def _tabular(grids: list[Grid]) -> Iterator[str]:
    columns = grids[0].columns
    kind = "Estimator" if grids[0].rows[0].kind in ("estimator", "bound") else "Recording"
    header = [kind, *(_broken(column, LONGEST_HEADER, "r") for column in columns)]
    yield rf"\begin{{tabular}}{{l{'r' * len(columns)}}}"
    yield r"\hline"
    for line in _lines(grids[0].across, LONGEST_NAME):
        yield rf"& \multicolumn{{{len(columns)}}}{{c}}{{{escape(line)}}} \\"
    yield " & ".join(header) + r" \\"
    for grid in grids:
        yield r"\hline"
        for line in _lines(grid.title, LONGEST_TITLE):
            yield rf"\multicolumn{{{len(header)}}}{{l}}{{\itshape {escape(line)}}} \\"
        for row in grid.rows:
            cells = [_broken(row.name, LONGEST_NAME, "l"), *map(_entry, row.entries)]
            yield r"\hline " * (row.kind == "pooled") + " & ".join(cells) + r" \\"
    yield r"\hline"
    yield r"\end{tabular}"


def _entry(entry: Entry) -> str:
    value = rf"\textbf{{{escape(entry.text)}}}" if entry.leading else escape(entry.text)
    if marks := entry.marks.lstrip("*").replace("†", r"\dagger"):
        value += rf"\rlap{{$^{{{marks}}}$}}"
    return f"{value} ({entry.caveat})" if entry.caveat else value


def _broken(text: str, longest: int, align: str) -> str:
    lines = [escape(line) for line in _lines(text, longest)]
    joined = r" \\ ".join(lines)
    return rf"\shortstack[{align}]{{{joined}}}" if len(lines) > 1 else joined


def _lines(text: str, longest: int) -> list[str]:
    return textwrap.wrap(text, longest, break_on_hyphens=False)


def _widest_line(text: str, longest: int) -> float:
    return max(map(width, _lines(text, longest)), default=0.0)
