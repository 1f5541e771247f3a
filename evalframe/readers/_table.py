"""Finds the table in a text file, the names and units of its columns, and what its header states.

One rule serves all files. Rows at the end that begin with a word, under rows that begin with a
value, are a summary. The last row before them shows how a row of the table is laid out, and the
table reaches up to the line of words above the first such row. All that stands above the table, or
in columns of its own to the left, is the header. A line is left out only where it cannot be a
damaged row, or with a warning that names it.
"""

import math
import re
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Reals, unknown_name
from evalframe.readers._text import (
    SAMPLED_LINES,
    Row,
    check_commas,
    elapsed_seconds,
    fault_of,
    is_clock,
    is_label,
    is_value,
    join_clock_fields,
    parse_number,
    split_line,
    split_rows,
    text_of,
)

# Besides the spellings of NaN, what people type for a value that they do not have.
NO_VALUE = {"", "-", "--", "?", "."}
# Loggers write a line of names, a line of units, and up to two more.
HEADER_LINES = 4
TIME_UNITS = {
    **{f"{prefix}{s}": f"{prefix}s" for prefix in ("", *"munpf") for s in ("s", "sec", "secs")},
    **{
        f"{prefix}second{s}": f"{prefix[:1]}s"
        for prefix in ("", "milli", "nano")
        for s in ("", "s")
    },
    **dict.fromkeys(("\N{MICRO SIGN}s", "\N{GREEK SMALL LETTER MU}s", "microseconds"), "us"),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), "min"),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), "h"),
    **dict.fromkeys(("d", "day", "days"), "d"),
    **dict.fromkeys(("yr", "year", "years"), "yr"),
}
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+?)(?:\s+in\s+|\s*[_/,]\s*|\s+)(\w+)")
_UNIT = re.compile(
    r"[kMmunc\u00b5\u03bc]?(V|A|m|g|Pa|Hz|W)|(?i:volts?|amperes?|sequence)|"
    r"a\.?u\.?|dBm?|\u00b0.?|[-%]|"
)
_DIGIT = re.compile(r"\d")
_CHANNEL_NUMBER = re.compile(r"\d{1,3}")
_STATISTIC = re.compile(
    r"(mean|average|avg|median|min|minimum|max|maximum|sum|total|count|n|rms|range|var|variance"
    r"|s\.?d\.?|sem|std.*|stdev|standard .*)\W*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Heading:
    text: str = ""  # as the file has it: "Time (ms)"
    name: str = ""  # in lower case, without the unit: "time"
    unit: str = ""


@dataclass(frozen=True)
class Table:
    """A column is parsed only when it is asked for, so the others may hold anything."""

    path: Path
    headings: list[Heading]
    rows: list[Row]  # each with a field for every heading
    delimiter: str
    empty_lines: list[int]  # between the first and the last row
    repeated_header: list[int]  # the lines between the rows that repeat one of the header
    header: list[str]  # its lines, in which a name comes before its value

    def find(self, *names: str) -> int | None:
        """The column with one of these names, whatever its case and unit."""
        return find_column(self.path, self.headings, names)

    def column(self, name: str) -> NDArray[Any]:
        """The numbers under ``name``, none of which may be missing."""
        index = self.find(name)
        if index is None:
            known = [heading.text for heading in self.headings if heading.text]
            fault = unknown_name("column", name, known) if known else "its columns have no names"
            raise ValueError(f"{self.path} needs a column {name!r}: {fault}")
        values = self.numbers(index)
        if not (finite := np.isfinite(values)).all():
            raise ValueError(f"{self.path}: line {self.rows[finite.argmin()].line} has no {name}")
        return values

    def fields(self, index: int) -> list[tuple[int, str]]:
        """Each field of a column, with its line."""
        return [(row.line, row.fields[index]) for row in self.rows]

    def numbers(self, *indices: int, allow_empty: bool = True) -> NDArray[Any]:
        """The real or complex numbers of these columns, row after row. An empty field is NaN."""
        values = []
        for row in self.rows:
            for index in indices:
                field = row.fields[index]
                value = math.nan if allow_empty and field in NO_VALUE else parse_number(field)
                if value is None:
                    place = f"line {row.line}, column {index + 1}"
                    raise ValueError(f"{self.path}: {place}: {fault_of(field)}")
                values.append(value)
        try:
            check_commas([each for index in indices for each in self.fields(index)], self.delimiter)
        except ValueError as error:
            raise ValueError(f"{self.path}: {error}") from None
        return np.array(values)

    def seconds(self, index: int) -> Reals:
        """A column of dates or times, since its first. A date and a time may be in two columns."""
        fields = self.fields(index)
        for first in range(max(index - 1, 0), min(index + 1, len(self.headings) - 1)):
            joined = [(row.line, " ".join(row.fields[first : first + 2])) for row in self.rows]
            if all(self.rows[0].fields[first : first + 2]) and is_clock(joined[0][1]):
                fields = joined
        try:
            return elapsed_seconds(fields)
        except ValueError as error:
            raise ValueError(f"{self.path}: {error}") from None

    def kind(self, index: int) -> str:
        """What most of a column's first fields hold: ``numbers``, ``text``, or ``clock``."""
        fields = (row.fields[index] for row in self.rows)
        kinds = Counter(islice(filter(None, map(_kind_of, fields)), SAMPLED_LINES))
        return max(("numbers", "clock", "text"), key=kinds.__getitem__) if kinds else "text"


def read_table(path: Path) -> Table:
    """The table in a text file, under any title or free text, with its names and units."""
    with text_of(path) as text:
        lines = text.split("\n")
        rows, delimiter = split_rows(text)
        rows, summary = _split_summary(rows)
        above, rows = _split_header(rows)
        rows, repeated = _split_repeats(above, rows)
        if delimiter == " ":
            rows = [Row(row.line, join_clock_fields(row.fields)) for row in rows]
        header = above[-1] if above else None
        width = _width(header, rows, delimiter)
        rows = [_fitted(row, width, lines[row.line - 1], delimiter) for row in rows]
        preamble = lines[: rows[0].line - 1]
        headings, stated = _find_headings(preamble, delimiter, width)
        if header and len(header.fields) == width and "".join(header.fields).isdecimal():
            headings = [Heading(number, number) for number in header.fields]
        if not any(heading.text for heading in headings):
            rows, beside = _split_margin(rows)
            stated += beside
    if summary:
        names = ", ".join(repr((_statistic(row) or _first_field(row))[:20]) for row in summary[:4])
        warnings.warn(
            f"{path}: the rows from line {summary[0].line} on ({names}) are taken for a summary, "
            "and are left out",
            stacklevel=2,
        )
    between = range(rows[0].line, rows[-1].line)
    empty = [number + 1 for number in between if not lines[number].strip(' \t,;"')]
    return Table(path, headings, rows, delimiter, empty, repeated, preamble + stated)


def find_column(path: Path, headings: list[Heading], names: tuple[str, ...]) -> int | None:
    """A heading as it is written comes before one that differs in case or unit."""
    for name in map(str.strip, names):
        found = [i for i, heading in enumerate(headings) if heading.text == name] or [
            i
            for i, heading in enumerate(headings)
            if name.lower() in (heading.text.lower(), heading.name)
        ]
        if len(found) > 1:
            raise ValueError(f"{path} has {len(found)} columns named {name!r}")
        if found:
            return found[0]
    return None


def _kind_of(field: str) -> str | None:
    """None for a missing value."""
    if is_clock(field):
        return "clock"
    if is_label(field):
        return None if field in NO_VALUE else "text"
    return "numbers" if _DIGIT.search(field) else None


def _value_columns(row: Row) -> set[int]:
    return {i for i, field in enumerate(row.fields) if _DIGIT.search(field) and is_value(field)}


def _count_numbers(row: Row) -> int:
    return sum(parse_number(field) is not None for field in row.fields)


def _first_field(row: Row) -> str:
    return next(filter(None, row.fields))


def _begins_with_word(row: Row) -> bool:
    return _kind_of(_first_field(row)) == "text"


def _statistic(row: Row) -> str:
    """The field that names one. A lone n may as well be an answer."""
    return next((each for each in row.fields if len(each) > 1 and _STATISTIC.fullmatch(each)), "")


def _split_summary(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows before a summary, and the summary's.

    Rows that begin with a word may also be the table, with labels. They are a summary if they are
    fewer than the rows of values just above them, or if they name statistics. The name of a
    statistic may stand in any column, if no row further up has one.
    """
    end = len(rows) - len(list(takewhile(_statistic, reversed(rows))))
    if 1 < end < len(rows) and not _begins_with_word(rows[end]):
        is_table = all(map(_count_numbers, rows[end - 2 : end]))
        if is_table and not any(map(_statistic, filter(_count_numbers, rows[:end]))):
            return rows[:end], rows[end:]
    labelled = len(list(takewhile(_begins_with_word, reversed(rows))))
    end = len(rows) - labelled
    figures = [row for row in rows[end:] if _count_numbers(row)]
    above = takewhile(lambda row: not _begins_with_word(row), reversed(rows[:end]))
    count = len(list(islice(above, len(figures) + 2)))
    if count > max(len(figures), 1):
        return rows[:end], rows[end:]
    named = [i for i in range(end, len(rows)) if _STATISTIC.fullmatch(_first_field(rows[i]))]
    if named and count > 1:
        return rows[:end], rows[end:]
    # Under a table with labels, only the names of statistics tell a summary.
    is_summary = len(named) > 1 and named[0] > end + 1 and len(rows) - named[0] == len(named)
    return (rows[: named[0]], rows[named[0] :]) if is_summary else (rows, [])


def _split_repeats(above: list[Row], rows: list[Row]) -> tuple[list[Row], list[int]]:
    """Joined files and a logger's segments repeat the header's lines, some with other values."""
    names = set() if _begins_with_word(rows[-1]) else {_first_field(row) for row in above}

    def repeats(row: Row) -> bool:
        is_names = bool(above) and row.fields == above[-1].fields
        return is_names or (_first_field(row) in names and _begins_with_word(row))

    return [row for row in rows if not repeats(row)], [row.line for row in rows if repeats(row)]


def _split_margin(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """Empties the columns in which settings stand beside the first rows, and gives their lines."""
    margin = rows[-1].fields.index(_first_field(rows[-1]))
    if margin < 2 or not is_label(rows[0].fields[0]):
        return rows, []
    settings = [",".join(row.fields[:margin]) for row in rows if row.fields[0]]
    return [Row(row.line, [""] * margin + row.fields[margin:]) for row in rows], settings


def _split_header(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows above the table, and the table's. Its last row shows how a row is laid out."""
    last = next((row for row in reversed(rows) if _count_numbers(row)), None)
    if last is None:
        example = f"; line {rows[-1].line} begins {rows[-1].fields[0][:40]!r}" if rows else ""
        raise ValueError(f"it holds no numbers such as 1.5, 1+2j or 1 - 2i{example}")
    # Free text may hold numbers too, so all is skipped up to the last line of words above the
    # first row that is laid out like the table's.
    columns = next(filter(None, map(_value_columns, reversed(rows))), set())
    blank = [index for index, field in enumerate(last.fields) if not field]
    first = next(
        (
            i
            for i, row in enumerate(rows)
            if _value_columns(row) >= columns and not any(map(is_label, _at(row, blank)))
        ),
        0,
    )
    start = next((i for i in reversed(range(first)) if _is_words(rows[i])), 0)
    while rows[start] is not last and _is_heading(rows[start], last):
        start += 1
    if _numbers_its_columns(rows[start], rows[start + 1 :]):
        start += 1
    return rows[:start], rows[start:]


def _at(row: Row, columns: Iterable[int]) -> list[str]:
    return [row.fields[index] for index in columns if index < len(row.fields)]


def _is_words(row: Row) -> bool:
    return not _value_columns(row) and any(map(is_label, row.fields))


def _is_heading(row: Row, data: Row) -> bool:
    """Whether ``row``, which stands above the row ``data``, is a title or a header."""
    filled = [field for field in row.fields if field]
    if filled[-1].endswith("*") and parse_number("".join(filled)[:-1]) is not None:
        raise ValueError(f"line {row.line} is a scale factor; save the matrix with writematrix")
    if is_clock(row.fields[0]) and is_clock(data.fields[0]):
        return False
    numbers, labels = _count_numbers(row), sum(map(is_label, filled))
    columns = _value_columns(data)
    if columns and sum(map(is_label, _at(row, columns))) == len(columns):
        return True  # whatever stands further right
    if len(row.fields) == len(data.fields):
        if _names_channels_by_number(row, data):
            return True
        if columns and _value_columns(row) == columns:
            return False
        if labels:  # beside a word, a lone i or j is a name too
            labels += sum(field in ("i", "j") for field in filled)
        # One word among numbers is a damaged row, or a label; several make a sentence.
        return labels == len(filled) or labels > max(1, len(filled) / 2)
    if parse_number(filled[0]) is not None and numbers >= min(_count_numbers(data), labels):
        return False  # numbers with a remark, or cut short
    is_labelled_data = labels == 1 and numbers >= max(2, _count_numbers(data))
    return not numbers or (labels > 0 and not is_labelled_data)


def _names_channels_by_number(row: Row, data: Row) -> bool:
    """Whether ``row`` is a header such as time,1,2, over numbers that are written otherwise."""
    first, *others = row.fields
    is_numbered = all(map(_CHANNEL_NUMBER.fullmatch, others)) and len(set(others)) == len(others)
    is_unlike = not any(map(_CHANNEL_NUMBER.fullmatch, data.fields[1:]))
    return is_label(first) and is_value(data.fields[0]) and is_numbered and is_unlike


def _numbers_its_columns(row: Row, below: list[Row]) -> bool:
    """Whether ``row`` is the header 0, 1, 2 that pandas writes."""
    names = row.fields[1:] if not row.fields[0] else row.fields
    if not below or names != [str(index) for index in range(len(names))]:
        return False
    if not row.fields[0]:
        return all(other.fields[0] for other in below)
    fields = [field for other in below for field in other.fields]
    if all(field.endswith(("j)", "j")) for field in fields):
        return True
    if len(names) > 1 and all("." in field for field in fields):
        raise ValueError(
            f"line {row.line} could be column numbers or data; delete it, or write its 0 as 0.0"
        )
    return False


def _width(header: Row | None, rows: list[Row], delimiter: str) -> int:
    """The width of most rows, or that of the header, as the last columns may be mostly empty."""
    [(usual, _)] = Counter(len(row.fields) for row in rows).most_common(1)
    if delimiter == " " or header is None:
        return usual
    is_title = not all(map(is_label, filter(None, header.fields[usual:])))
    return usual if is_title else max(usual, len(header.fields))


def _fitted(row: Row, width: int, line: str, delimiter: str) -> Row:
    """A short row must show which of its fields are empty, and a long one may end in a remark."""
    count = len(row.fields)
    if count == width:
        return row
    is_cut = count < width and (delimiter == " " or (width > 1 and delimiter not in line))
    if is_cut or (count > width and not is_label(row.fields[width])):
        raise ValueError(
            f"line {row.line} has {count} fields and the table has {width} columns; the file is "
            "truncated, lacks values (write NaN for a missing one), or has a title or note that "
            "should begin with #"
        )
    return Row(row.line, (row.fields + [""] * width)[:width])


def _find_headings(above: list[str], delimiter: str, width: int) -> tuple[list[Heading], list[str]]:
    """One heading for each column, empty if the file has none. They may stand in a comment.

    A name among them may stand above its value, also beside the table. Those are given as lines.
    """
    lines = [line for line in above if re.search(r"[^\W\d_]", line)][-HEADER_LINES:]
    rows = [_header_fields(line, delimiter, width) for line in lines]
    is_stacked = len(rows) > 1 and len(rows[-2]) == len(rows[-1])
    pairs = zip(rows[-2], rows[-1], strict=True) if is_stacked else ()
    stated = [f"{name},{value}" for name, value in pairs if is_value(value)]
    if is_wider := is_stacked and len(rows[-1]) > width and is_value(rows[-1][-1]):
        rows = [row[:width] for row in rows[-2:]]
    named = [i for i, row in enumerate(rows) if len(row) == width and any(map(is_label, row))]
    if not named:
        return [Heading()] * width, stated
    # Under the names, a row that is shorter or has their width gives the units.
    for index in named:
        below = rows[index + 1 : index + 2]
        if below and len(below[0]) <= width and (is_wider or _are_units(below[0], rows[index])):
            units = [field.strip("()[] ") for field in below[0]] + [""] * width
            return list(map(_heading, rows[index], units)), stated
    return [_heading(text, "") for text in rows[named[-1]]], stated


def _header_fields(line: str, delimiter: str, width: int) -> list[str]:
    """A heading may hold spaces, and a comment may have a delimiter of its own."""
    bare = re.sub(r"^\s*(#(?![,;\t])|%|//)+", "", line).strip(" ")
    is_comment = bare != line.strip(" ")
    if delimiter != " " and (not is_comment or delimiter in bare):
        return split_line(bare, delimiter)
    bare = re.sub(r"^\w+:\s", "", bare).strip()  # NIST's "Data:  y  x"
    for pattern in (r"\s+", r"\s+(?![\s(\[])", r"\s{2,}|\t", r"\s*[,;]\s*", r'"\s+"'):
        fields = [field.strip('",') for field in re.split(pattern, bare)]
        if len(fields) == width:
            return fields
    return bare.split()


def _are_units(fields: list[str], names: list[str]) -> bool:
    is_prose = not all(
        name in "iIjJ" or is_label(name) or _CHANNEL_NUMBER.fullmatch(name) for name in names
    )
    if is_prose or any(field.lower() in ("t", "time") for field in fields):
        return False
    return any(field.lower() in TIME_UNITS for field in fields) or all(
        _UNIT.fullmatch(field) or field.startswith(("(", "[")) for field in fields
    )


def _heading(text: str, unit: str) -> Heading:
    name = text
    if parts := _BRACKETED.fullmatch(text):
        name, unit = parts[1], unit or parts[2].strip()
    elif (parts := _SUFFIXED.fullmatch(text)) and parts[2].lower() in TIME_UNITS:
        name, unit = parts[1], unit or parts[2]
    return Heading(text, name.lower(), unit)
