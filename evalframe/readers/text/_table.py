"""CSV and text tables whose columns are chosen by name, and may have empty cells."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe._base import unknown_name
from evalframe.readers.text._cells import SAMPLED_LINES, Row, split_rows
from evalframe.readers.text._clock import elapsed_seconds, is_clock, join_clock_cells
from evalframe.readers.text._decoding import text_of
from evalframe.readers.text._header import split_header
from evalframe.readers.text._headings import Heading, find_headings
from evalframe.readers.text._numerals import check_commas, fault_of, is_label, parse_number

# Besides the spellings of NaN, what people type for a value that they do not have.
NO_VALUE = {"", "-", "--", "?", "."}


@dataclass(frozen=True)
class Table:
    """Cells are parsed only when their column is asked for, so other columns may hold anything."""

    path: Path
    headings: list[Heading]
    rows: list[Row]  # each with a cell for every heading
    delimiter: str
    empty_lines: list[int]  # between the first and the last row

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

    def cells(self, index: int) -> list[tuple[int, str]]:
        """Each cell of a column, with its line."""
        return [(row.line, row.cells[index]) for row in self.rows]

    def numbers(self, index: int) -> NDArray[Any]:
        """A column as real or complex numbers, NaN where a cell is empty."""
        cells, values = self.cells(index), []
        for line, cell in cells:
            value = math.nan if cell in NO_VALUE else parse_number(cell)
            if value is None:
                raise ValueError(f"{self.path}: line {line}, column {index + 1}: {fault_of(cell)}")
            values.append(value)
        try:
            check_commas(cells, self.delimiter)
        except ValueError as error:
            raise ValueError(f"{self.path}: {error}") from None
        return np.array(values)

    def seconds(self, index: int) -> NDArray[np.float64]:
        """A column of dates or times since its first; with its neighbour, if that completes it."""
        cells = self.cells(index)
        for first in range(max(index - 1, 0), min(index + 1, len(self.headings) - 1)):
            joined = [(row.line, " ".join(row.cells[first : first + 2])) for row in self.rows]
            cells = (
                joined
                if all(self.rows[0].cells[first : first + 2]) and is_clock(joined[0][1])
                else cells
            )
        try:
            return elapsed_seconds(cells)
        except ValueError as error:
            raise ValueError(f"{self.path}: {error}") from None

    def kind(self, index: int) -> str:
        """What most of its first cells hold: ``numbers``, ``text``, or ``clock`` for dates."""
        cells = (row.cells[index] for row in self.rows)
        kinds = Counter(islice(filter(None, map(_kind_of, cells)), SAMPLED_LINES))
        return max(("numbers", "clock", "text"), key=kinds.__getitem__) if kinds else "text"


def _kind_of(cell: str) -> str | None:
    """None for a missing value."""
    if is_clock(cell):
        return "clock"
    if is_label(cell):
        return None if cell in NO_VALUE else "text"
    return "numbers" if any(map(str.isdigit, cell)) else None


def read_table(path: Path) -> Table:
    """The table in a text file, under any title or free text, with its names and units."""
    with text_of(path) as text:
        lines = text.split("\n")
        rows, delimiter = split_rows(text)
        header, rows = split_header(rows)
        if header is not None:  # joined files repeat it
            rows = [row for row in rows if row.cells != header.cells]
        if delimiter == " ":
            rows = [Row(row.line, join_clock_cells(row.cells)) for row in rows]
        width = _width(header, rows, delimiter)
        rows = [_fitted(row, width, lines[row.line - 1], delimiter) for row in rows]
        headings = find_headings(lines[: rows[0].line - 1], delimiter, width)
    between = range(rows[0].line, rows[-1].line)
    empty = [number + 1 for number in between if not lines[number].strip(' \t,;"')]
    return Table(path, headings, rows, delimiter, empty)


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


def _width(header: Row | None, rows: list[Row], delimiter: str) -> int:
    """That of most rows, or of the header: the last columns may be mostly empty."""
    usual = int(np.bincount([len(row.cells) for row in rows]).argmax())
    if delimiter == " " or header is None:
        return usual
    is_title = not all(map(is_label, filter(None, header.cells[usual:])))
    return usual if is_title else max(usual, len(header.cells))


def _fitted(row: Row, width: int, line: str, delimiter: str) -> Row:
    """A short row must show which of its cells are empty, and a long one may end in a remark."""
    if len(row.cells) == width:
        return row
    is_cut = len(row.cells) < width and (delimiter == " " or (width > 1 and delimiter not in line))
    if is_cut or (len(row.cells) > width and not is_label(row.cells[width])):
        raise ValueError(
            f"line {row.line} has {len(row.cells)} cells and the table has {width} columns; the "
            "file is truncated, lacks values (write NaN for a missing one), or has a note that "
            "should begin with #"
        )
    return Row(row.line, (row.cells + [""] * width)[:width])
