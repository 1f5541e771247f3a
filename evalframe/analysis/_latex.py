"""The table as LaTeX that needs no package."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, pairwise
from math import ceil

import xarray as xr

from evalframe.analysis import _formatting
from evalframe.analysis._analysis import Analysis, analyze, caveats, failure_rule, mark_rules
from evalframe.analysis._metrics import GROSS_DEG
from evalframe.analysis._results import synthetic_mark
from evalframe.analysis._tables import Field, MetricTable, estimator_tables, recording_tables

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
GREEK = {
    "SMALL": "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho "
    "sigma tau upsilon phi chi psi omega",
    "CAPITAL": "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega",
}
ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r'\texttt{"}',
    "é": r"\'e",
    "°": r"$^\circ$",
    "\N{MICRO SIGN}": r"$\mu$",
    "\N{SCRIPT SMALL L}": r"$\ell$",
    "\N{MINUS SIGN}": "$-$",
    "†": r"$\dagger$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    **{chr(ord("\N{SUBSCRIPT ZERO}") + digit): f"$_{digit}$" for digit in range(10)},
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
# Beyond ASCII, the default fonts have these, and the Latin letters with any accent but an ogonek.
SYMBOLS = "±×²³ßøØæÆłŁ–—‘’“”…"  # noqa: RUF001
LAST_LATIN, OGONEK = "\u017f", "\u0328"
# Widths at \footnotesize, in points, a little above those of Computer Modern.
NARROW, USUAL, WIDE = 2.9, 4.5, 7.1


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
    tables = [
        *estimator_tables(analysis, readable=True),
        *recording_tables(analysis, readable=True),
    ]
    pages = list(_pages(tables, max(PAGE_LINES - len(caption) // CAPTION_LINE, PAGE_LINES // 2)))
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
    rules = mark_rules(analysis).items()
    sentences = [
        first + "." * (not first.endswith((".", "?", "!"))),
        f"{mark}." if mark and "synthetic" not in first.lower() else "",
        *(f"{sign.replace('*', 'Bold')}: {rule}." for sign, rule in rules),
        failure_rule(analysis),
        *caveats(analysis),
    ]
    return " ".join(filter(None, sentences))


def _pages(tables: list[MetricTable], most_lines: int) -> Iterator[list[MetricTable]]:
    """Tables cut to the size of a page, and stacked on one where their columns agree."""
    for _, group in groupby(tables, lambda table: table.columns):
        alike = list(group)
        for start, stop in _column_spans(alike):
            page: list[MetricTable] = []
            for table in (whole.part(start, stop) for whole in alike):
                if page and _height([*page, table]) > most_lines:
                    yield page
                    page = []
                page.append(replace(table, rows=table.rows[:1]))
                for row in table.rows[1:]:
                    if _height(page) >= most_lines:
                        yield page
                        page = [replace(table, rows=[])]
                    page[-1].rows.append(row)
            yield page


def _column_spans(tables: list[MetricTable]) -> list[tuple[int, int]]:
    """The fewest equal runs of columns that each fit a line."""
    names, *widths = _column_widths(tables)
    for count in range(1, len(widths) + 1):
        spans = list(pairwise(ceil(k * len(widths) / count) for k in range(count + 1)))
        if all(names + sum(widths[start:stop]) <= PAGE_WIDTH for start, stop in spans):
            break
    return spans


def _column_widths(tables: list[MetricTable]) -> list[float]:
    rows = [row for table in tables for row in table.rows]
    widths = [max(_widest_line(row.name, LONGEST_NAME) for row in rows)]
    for header, *fields in zip(tables[0].columns, *(row.fields for row in rows), strict=True):
        own = max(BOLD * width(e.text) + width(e.caveat and f" ({e.caveat})") for e in fields)
        widths.append(max(_widest_line(header, LONGEST_HEADER), own))
    return [each + COLUMN_GAP for each in widths]


def _width(tables: list[MetricTable]) -> float:
    titles = (BOLD * _widest_line(table.title, LONGEST_TITLE) + COLUMN_GAP for table in tables)
    names, *columns = _column_widths(tables)
    across = _widest_line(tables[0].across, LONGEST_NAME) + COLUMN_GAP
    return max(names + max(sum(columns), across), *titles)


def _height(tables: list[MetricTable]) -> int:
    header = max(len(_lines(column, LONGEST_HEADER)) for column in tables[0].columns)
    header += len(_lines(tables[0].across, LONGEST_NAME))
    titles = sum(len(_lines(table.title, LONGEST_TITLE)) for table in tables)
    return header + titles + sum(len(_lines(r.name, LONGEST_NAME)) for g in tables for r in g.rows)


def _tabular(tables: list[MetricTable]) -> Iterator[str]:
    columns = tables[0].columns
    kind = "Estimator" if tables[0].rows[0].kind in ("estimator", "bound") else "Recording"
    header = [kind, *(_broken(column, LONGEST_HEADER, "r") for column in columns)]
    yield rf"\begin{{tabular}}{{l{'r' * len(columns)}}}"
    yield r"\hline"
    for line in _lines(tables[0].across, LONGEST_NAME):
        yield rf"& \multicolumn{{{len(columns)}}}{{c}}{{{escape(line)}}} \\"
    yield " & ".join(header) + r" \\"
    for table in tables:
        yield r"\hline"
        for line in _lines(table.title, LONGEST_TITLE):
            yield rf"\multicolumn{{{len(header)}}}{{l}}{{\itshape {escape(line)}}} \\"
        for row in table.rows:
            cells = [_broken(row.name, LONGEST_NAME, "l"), *map(_field_text, row.fields)]
            yield r"\hline " * (row.kind == "pooled") + " & ".join(cells) + r" \\"
    yield r"\hline"
    yield r"\end{tabular}"


def _field_text(field: Field) -> str:
    value = rf"\textbf{{{escape(field.text)}}}" if field.leading else escape(field.text)
    if marks := field.marks.lstrip("*").replace("†", r"\dagger"):
        value += rf"\rlap{{$^{{{marks}}}$}}"
    return f"{value} ({field.caveat})" if field.caveat else value


def _broken(text: str, longest: int, align: str) -> str:
    lines = [escape(line) for line in _lines(text, longest)]
    joined = r" \\ ".join(lines)
    return rf"\shortstack[{align}]{{{joined}}}" if len(lines) > 1 else joined


def _lines(text: str, longest: int) -> list[str]:
    return textwrap.wrap(text, longest, break_on_hyphens=False)


def _widest_line(text: str, longest: int) -> float:
    return max(map(width, _lines(text, longest)), default=0.0)


def escape(text: str) -> str:
    text = "".join(ESCAPES.get(character) or _printable(character) for character in text)
    text = re.sub(r"(?:(?<== )|^)-(?=\d)", "$-$", text)
    return re.sub("-(?=-)", "-{}", text)  # two would make a dash


def width(text: str) -> float:
    """In points."""
    return sum(map(_character_width, text))


def _character_width(character: str) -> float:
    if character in " .,:;()-il":
        return NARROW
    if re.match("[0-9_a-ln-vx-z]", character):
        return USUAL
    return WIDE * (1 if character in ESCAPES else len(_printable(character)))


def _printable(character: str) -> str:
    parts = unicodedata.normalize("NFD", character)
    latin = parts[0].isascii() and character <= LAST_LATIN and OGONEK not in parts
    return character if latin or character in SYMBOLS else f"{{[}}U+{ord(character):04X}]"
