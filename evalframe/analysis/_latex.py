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
PAGE_WIDTH, COLUMN_WIDTH = 345.0, 229.0
COLUMN_GAP, TIGHT_GAP = 8.0, 3.0
BOLD = 1.15  # over the width of upright digits
# Longer names and titles are broken into lines, in characters.
LONGEST_NAME, LONGEST_HEADER, LONGEST_TITLE = 30, 8, 48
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
# Widths at \footnotesize, in points, no less than those of Computer Modern.
WIDTHS = {
    character: points
    for characters, points in {
        ".,:;il": 2.37,
        " -fj": 2.85,
        "()rstI": 3.4,
        "acez": 3.8,
        "0123456789_go": 4.26,
        "bdhknpquvxyJS": 4.75,
        "wBCEFLPTZ": 6.15,
        "ADGHKNOQRUVXY": 6.7,
        "W": 8.75,
    }.items()
    for character in characters
}
WIDE = 7.8

Block = list[MetricTable]  # one tabular: tables with the same columns, one below the other


def latex_table(
    results: xr.Dataset | Analysis,
    *,
    metric: str | None = None,
    caption: str | None = None,
    label: str | None = None,
    gross_deg: float = GROSS_DEG,
) -> str:
    r"""A metric for every estimator and cell, as LaTeX to ``\input``. It needs no package.

    The leaders of each cell are bold. Seeds and recordings are pooled. The table is transposed if
    it then fits better. One too wide for a column spans both; one too large for a page is split.

    Args:
        results: a run, a sweep or a selection of one, such as ``results.sel(snr_db=0)``.
        metric: a statistic of `summarize`, such as ``"rmse"``, ``"success_rate"`` or ``"time"``.
            The default is ``"mae"``, or ``"count_rate"`` where the sources had to be counted.
        caption: plain text in place of the first sentence. The number of trials follows it.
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
    caption, notes = _caption(analysis, caption), _notes(analysis)
    most_lines = max(PAGE_LINES - len(caption + notes) // CAPTION_LINE, PAGE_LINES // 2)
    upright = list(estimator_tables(analysis, readable=True, bare=True))
    by_recording = list(recording_tables(analysis, readable=True))
    forms = [upright] + [[table.transposed() for table in upright]] * bool(analysis.columns)
    pages = min((_pages([*form, *by_recording], most_lines) for form in forms), key=_bulk)
    lines = []
    for index, page in enumerate(pages):
        if index and index % FLOATS_IN_WAITING == 0:
            lines.append(r"\clearpage")
        room = _room(pages)
        environment, places = ("table", "htbp") if room == COLUMN_WIDTH else ("table*", "tp")
        part = f" Part {index + 1} of {len(pages)}." * (len(pages) > 1)
        lines += [
            rf"\begin{{{environment}}}[{places}]",
            r"\centering\footnotesize\setlength{\tabcolsep}{4pt}\renewcommand{\arraystretch}{1.1}",
            rf"\caption{{{escape(caption + part)}}}",
            rf"\label{{{label}{f'-{index + 1}' * (index > 0)}}}",
            *(line for block in page for line in (r"\par\smallskip", *_tabular(block, room))),
            *[rf"\par\smallskip\parbox{{\linewidth}}{{\scriptsize {escape(notes)}}}"] * bool(notes),
            rf"\end{{{environment}}}",
            "",
        ]
    return "\n".join(lines)


def _caption(analysis: Analysis, own: str | None) -> str:
    # The swept keys head the rows and columns, in words.
    title, _, _ = _formatting.title_of(analysis.results).partition(", a sweep over ")
    first = _formatting.label(own or f"{analysis.heading}: {title}").strip()
    mark = synthetic_mark(analysis.results)
    trials = " to ".join(f"{count:,}" for count in analysis.trial_counts)
    each = "recording" if "recording" in analysis.cells.dims else "cell"
    sentences = [
        first + "." * (not first.endswith((".", "?", "!"))),
        f"{mark}." if mark and "synthetic" not in first.lower() else "",
        f"{trials} trial{'s' * (trials != '1')} per {each}." * bool(trials),
    ]
    return " ".join(filter(None, sentences))


def _notes(analysis: Analysis) -> str:
    """They stand below the table, since some journals set a caption in capitals."""
    rules = mark_rules(analysis).items()
    sentences = [
        *(f"{sign.replace('*', 'Bold')}: {rule}." for sign, rule in rules),
        failure_rule(analysis),
        *caveats(analysis),
        _formatting.credit_of(analysis.results),
    ]
    return " ".join(filter(None, sentences))


def _bulk(pages: list[list[Block]]) -> tuple[float, ...]:
    """Less is better: few floats, of few blocks, in one column, and not squeezed."""
    blocks, room = [block for page in pages for block in page], _room(pages)
    return len(pages), len(blocks), room, any(_width(block, COLUMN_GAP) > room for block in blocks)


def _room(pages: list[list[Block]]) -> float:
    is_narrow = len(pages) == 1 and all(_width(b, TIGHT_GAP) <= COLUMN_WIDTH for b in pages[0])
    return COLUMN_WIDTH if is_narrow else PAGE_WIDTH


def _pages(tables: list[MetricTable], most_lines: int) -> list[list[Block]]:
    """Each float has as many blocks as fit."""
    pages: list[list[Block]] = []
    for block in _blocks(tables, most_lines):
        if not pages or sum(_height(each) + 1 for each in pages[-1]) + _height(block) > most_lines:
            pages.append([])
        pages[-1].append(block)
    return pages


def _blocks(tables: list[MetricTable], most_lines: int) -> Iterator[Block]:
    """Tables cut to the size of a page, and joined where their columns agree."""
    for _, group in groupby(tables, lambda table: table.columns):
        alike = list(group)
        for start, stop in _column_spans(alike):
            block: Block = []
            for table in (whole.part(start, stop) for whole in alike):
                if block and _height([*block, table]) > most_lines:
                    yield block
                    block = []
                block.append(replace(table, rows=table.rows[:1]))
                for row in table.rows[1:]:
                    if _height(block) >= most_lines:
                        yield block
                        block = [replace(table, rows=[])]
                    block[-1].rows.append(row)
            yield block


def _column_spans(tables: list[MetricTable]) -> list[tuple[int, int]]:
    """The fewest equal runs of columns that each fit a line."""
    names, *widths = _column_widths(tables, TIGHT_GAP)
    for count in range(1, len(widths) + 1):
        spans = list(pairwise(ceil(k * len(widths) / count) for k in range(count + 1)))
        if all(names + sum(widths[start:stop]) <= PAGE_WIDTH for start, stop in spans):
            break
    return spans


def _column_widths(tables: Block, gap: float) -> list[float]:
    rows = [row for table in tables for row in table.rows]
    names = [line for row in rows for line in _lines(row.name, LONGEST_NAME)]
    widths = [_widest([*names, *_header_lines(_corner(tables))])]
    for header, *fields in zip(tables[0].columns, *(row.fields for row in rows), strict=True):
        own = max(
            BOLD**e.leading * width(e.text) + width(e.caveat and f"? ({e.caveat})") for e in fields
        )
        widths.append(max(_widest(_header_lines(header)), own))
    return [each + gap for each in widths]


def _width(tables: Block, gap: float) -> float:
    titles = (BOLD * _widest(_lines(table.title, LONGEST_TITLE)) + gap for table in tables)
    names, *columns = _column_widths(tables, gap)
    across = _widest(_lines(tables[0].across, LONGEST_NAME)) + gap
    return max(names + max(sum(columns), across), *titles)


def _height(tables: Block) -> int:
    header = max(len(_header_lines(column)) for column in tables[0].columns)
    header += len(_lines(tables[0].across, LONGEST_NAME))
    titles = sum(len(_lines(table.title, LONGEST_TITLE)) for table in tables)
    return header + titles + sum(len(_lines(r.name, LONGEST_NAME)) for g in tables for r in g.rows)


def _corner(tables: Block) -> str:
    kind = tables[0].rows[0].kind
    return {"bound": "Estimator", "pooled": "Recording"}.get(kind, _formatting.sentence(kind))


def _tabular(tables: Block, room: float) -> Iterator[str]:
    """If it might not fit with the usual gaps, they are left to LaTeX, and fill the line."""
    columns = tables[0].columns
    header = [_stacked(_header_lines(_corner(tables)), "l")]
    header += [_stacked(_header_lines(column), "r") for column in columns]
    kinds = "l" + "r" * len(columns)
    if is_tight := _width(tables, COLUMN_GAP) > room:
        yield rf"\setlength{{\tabcolsep}}{{{TIGHT_GAP / 2}pt}}"
        yield rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{kinds}}}"
    else:
        yield rf"\begin{{tabular}}{{{kinds}}}"
    yield r"\hline"
    for line in _lines(tables[0].across, LONGEST_NAME):
        yield rf"& \multicolumn{{{len(columns)}}}{{c}}{{{escape(line)}}} \\"
    yield " & ".join(header) + r" \\"
    for table in tables:
        yield r"\hline"
        for line in _lines(table.title, LONGEST_TITLE):
            yield rf"\multicolumn{{{len(header)}}}{{l}}{{\itshape {escape(line)}}} \\"
        for row in table.rows:
            cells = [_stacked(_lines(row.name, LONGEST_NAME), "l"), *map(_field_text, row.fields)]
            yield r"\hline " * (row.kind == "pooled") + " & ".join(cells) + r" \\"
    yield r"\hline"
    yield rf"\end{{tabular{'*' * is_tight}}}"


def _field_text(field: Field) -> str:
    value = rf"\textbf{{{escape(field.text)}}}" if field.leading else escape(field.text)
    if marks := field.marks.lstrip("*").replace("†", r"\dagger"):
        value += rf"$^{{{marks}}}$" if field.caveat else rf"\rlap{{$^{{{marks}}}$}}"
    return f"{value} ({escape(field.caveat)})" if field.caveat else value


def _stacked(lines: list[str], align: str) -> str:
    joined = r" \\ ".join(map(escape, lines))
    return (
        rf"\begin{{tabular}}[b]{{@{{}}{align}@{{}}}}{joined}\end{{tabular}}"
        if lines[1:]
        else joined
    )


def _lines(text: str, longest: int) -> list[str]:
    return textwrap.wrap(text, longest, break_on_hyphens=False)


def _header_lines(text: str) -> list[str]:
    """As narrow as its words allow, in a few lines."""
    longest_word = max(map(len, re.split(r"[ -]", text)))
    return textwrap.wrap(text, min(max(LONGEST_HEADER, longest_word, len(text) // 3), LONGEST_NAME))


def _widest(lines: list[str]) -> float:
    return max(map(width, lines), default=0.0)


def escape(text: str) -> str:
    text = "".join(ESCAPES.get(character) or _printable(character) for character in text)
    text = re.sub(r"(?:(?<== )|^)-(?=\d)", "$-$", text)
    return re.sub("-(?=-)", "-{}", text)  # two would make a dash


def width(text: str) -> float:
    """In points."""
    return sum(map(_character_width, text))


def _character_width(character: str) -> float:
    if character in WIDTHS:
        return WIDTHS[character]
    return WIDE * (1 if character in ESCAPES else len(_printable(character)))


def _printable(character: str) -> str:
    parts = unicodedata.normalize("NFD", character)
    latin = parts[0].isascii() and character <= LAST_LATIN and OGONEK not in parts
    return character if latin or character in SYMBOLS else f"{{[}}U+{ord(character):04X}]"
