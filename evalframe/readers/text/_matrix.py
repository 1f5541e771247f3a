"""CSV and text tables of real or complex numbers, as a matrix."""

import re
import warnings
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.readers._stored import LoadedArray, StoredArray
from evalframe.readers.text._cells import Row, split_rows
from evalframe.readers.text._decoding import text_of
from evalframe.readers.text._header import split_header
from evalframe.readers.text._numerals import check_commas, fault_of, is_label, parse_number

INDEX_HEADING = re.compile(
    r"|#|unnamed: 0|(index|idx|id|row|no|nr|sample|snapshot|frame|element|antenna|time|timestamp)s?"
    r"\.?([ _]*\(?(m|u|n)?s\)?)?",
    re.IGNORECASE,
)


def open_text(path: Path) -> StoredArray:
    with text_of(path) as text:
        return LoadedArray(_matrix(text, path))


def _matrix(text: str, path: Path) -> NDArray[Any]:
    rows, delimiter = split_rows(text)
    header, rows = split_header(rows)
    if header is not None and delimiter != " ":
        header, rows = _without_remarks(header, rows, path)
    width = len(rows[0].cells)
    for row in rows:
        if len(row.cells) != width:
            _numbers(row, first=int(is_label(row.cells[0])))
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells and line {rows[0].line} has {width}; "
                "the file is truncated, lacks values (write NaN for a missing one), or has a "
                "title or note that should begin with #"
            )
    first = _first_data_column(header, rows)
    check_commas([(row.line, cell) for row in rows for cell in row.cells[first:]], delimiter)
    values = np.array([_numbers(row, first) for row in rows])
    if _has_counter_column(values):
        warnings.warn(
            f"{path}: the first column is real and rises steadily, and is read as data; "
            "if it is an index or a time, delete it or head it 'index'",
            stacklevel=2,
        )
    return values


def _without_remarks(header: Row, rows: list[Row], path: Path) -> tuple[Row, list[Row]]:
    """Cuts off the last columns, where the header names them and they hold words or nothing."""
    width = len(header.cells)
    if any(len(row.cells) > width for row in rows):
        return header, rows
    while True:
        filled = [cell for row in rows for cell in row.cells[width - 1 : width] if cell]
        if not all(map(is_label, filled)):
            break
        if not filled and header.cells[width - 1]:
            name = header.cells[width - 1][:40]
            warnings.warn(f"{path}: the column {name!r} is empty, and is left out", stacklevel=2)
        width -= 1
    header, *rows = [Row(row.line, row.cells[:width]) for row in (header, *rows)]
    return header, rows


def _first_data_column(header: Row | None, rows: list[Row]) -> int:
    """Columns before it are empty, or hold labels or an index."""
    width = len(rows[0].cells)
    first = next(column for column in range(width) if any(row.cells[column] for row in rows))
    if first == width - 1:
        return first
    column = [row.cells[first] for row in rows]
    if all(map(is_label, column)):
        return first + 1
    if header is None or len(header.cells) != width:
        return first
    heading = header.cells[first]
    is_index = INDEX_HEADING.fullmatch(heading) and header.cells[first + 1] not in (heading, "")
    return first + 1 if is_index and _rises(column) else first


def _rises(column: list[str]) -> bool:
    numbers = [parse_number(cell) for cell in column]
    reals = [number for number in numbers if isinstance(number, float)]
    is_clock = all(":" in cell for cell in column)
    return is_clock or (len(reals) == len(column) and all(a < b for a, b in pairwise(reals)))


def _numbers(row: Row, first: int) -> list[float | complex]:
    numbers = []
    for column, cell in enumerate(row.cells[first:], start=first + 1):
        number = parse_number(cell)
        if number is None:
            raise ValueError(f"line {row.line}, column {column}: {fault_of(cell)}")
        numbers.append(number)
    return numbers


def _has_counter_column(values: NDArray[Any]) -> bool:
    if len(values) < 3 or values[:, 0].imag.any() or not values[:, 1:].imag.any(axis=0).all():
        return False
    if values.shape[1] < 2 or not np.isfinite(values[:, 0]).all():
        return False
    steps = np.diff(values[:, 0].real)
    return bool(steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.01, atol=0))
