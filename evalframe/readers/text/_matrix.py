"""CSV and text tables of real or complex numbers, always as a matrix.

Titles, headers and labels are left out only where they cannot be a damaged row of numbers.
"""

import csv
import re
import warnings
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.readers._stored import LoadedArray, StoredArray
from evalframe.readers.text._cells import Row, split_rows
from evalframe.readers.text._decoding import CONTROL_CHARACTERS, decode
from evalframe.readers.text._numerals import parse_number, plain_characters

# About a million complex numbers, which take a few seconds to parse.
LARGEST_TEXT_BYTES = 2**25
INDEX_HEADING = re.compile(
    r"|#|unnamed: 0|(index|idx|id|row|no|nr|sample|snapshot|frame|element|antenna|time|timestamp)s?"
    r"\.?([ _]*\(?(m|u|n)?s\)?)?",
    re.IGNORECASE,
)
_STARTS_LIKE_A_NUMBER = re.compile(r"[(+\-.,\s]*\d|#[A-Z#]")
_GROUPED = re.compile(r"(?<![\d,])[1-9]\d{0,2},\d{3}(?![\deE])")


def open_text(path: Path) -> StoredArray:
    size = path.stat().st_size
    if size > LARGEST_TEXT_BYTES:
        raise ValueError(
            f"{path} has {size / 2**20:,.0f} MiB, and text files are read up to "
            f"{LARGEST_TEXT_BYTES // 2**20} MiB; save it as .npy, HDF5 or a MAT-file"
        )
    try:
        # The code page only decides how titles read, and the dash that may stand for a minus.
        text = decode(path.read_bytes(), fallback="cp1252")
        if CONTROL_CHARACTERS.search(text):
            raise ValueError("it is not text; give its format, and for a raw file its dtype")
        return LoadedArray(_table(plain_characters(text), path))
    except UnicodeDecodeError as error:
        raise ValueError(f"{path} is truncated, or is not {error.encoding} text") from None
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None


def _table(text: str, path: Path) -> NDArray[Any]:
    rows, delimiter = split_rows(text)
    header, rows = _split_header(rows)
    if header is not None and delimiter != " ":
        header, rows = _without_remarks(header, rows, path)
    width = len(rows[0].cells)
    for row in rows:
        if len(row.cells) != width:
            _numbers(row, first=int(_is_label(row.cells[0])))
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells and line {rows[0].line} has {width}; "
                "the file is truncated, lacks values (write NaN for a missing one), or has a "
                "title or note that should begin with #"
            )
    first = _first_data_column(header, rows)
    _check_commas(rows, first, delimiter)
    values = np.array([_numbers(row, first) for row in rows])
    if _has_counter_column(values):
        warnings.warn(
            f"{path}: the first column is real and rises steadily, and is read as data; "
            "if it is an index or a time, delete it or head it 'index'",
            stacklevel=2,
        )
    return values


def _is_label(cell: str) -> bool:
    return bool(cell) and parse_number(cell) is None and not _STARTS_LIKE_A_NUMBER.match(cell)


def _split_header(rows: list[Row]) -> tuple[Row | None, list[Row]]:
    """The row above the numbers, and the rows of numbers."""
    last = next((row for row in reversed(rows) if _count_numbers(row)), None)
    if last is None:
        example = f"; line {rows[-1].line} begins {rows[-1].cells[0][:40]!r}" if rows else ""
        raise ValueError(f"it holds no numbers such as 1.5, 1+2j or 1 - 2i{example}")
    start = next(i for i, row in enumerate(rows) if row is last or not _is_heading(row, last))
    if _numbers_its_columns(rows[start], rows[start + 1 :]):
        start += 1
    return (rows[start - 1] if start else None), rows[start:]


def _count_numbers(row: Row) -> int:
    return sum(parse_number(cell) is not None for cell in row.cells)


def _is_heading(row: Row, data: Row) -> bool:
    """Whether ``row``, which stands above the numbers, is a title or a header."""
    filled = [cell for cell in row.cells if cell]
    if filled[-1].endswith("*") and parse_number("".join(filled)[:-1]) is not None:
        raise ValueError(f"line {row.line} is a scale factor; save the matrix with writematrix")
    if len(row.cells) == len(data.cells):
        labels = sum(map(_is_label, filled))
        if labels:  # beside a word, a lone i or j is a name too
            labels += sum(cell in ("i", "j") for cell in filled)
        # One word among numbers is a damaged row, or a label; several make a sentence.
        return labels == len(filled) or labels > max(1, len(filled) / 2)
    numbers, labels = _count_numbers(row), sum(map(_is_label, filled))
    if parse_number(filled[0]) is not None and numbers >= min(_count_numbers(data), labels):
        return False  # numbers with a remark, or cut short
    is_labelled_data = labels == 1 and numbers >= max(2, _count_numbers(data))
    return not numbers or (labels > 0 and not is_labelled_data)


def _numbers_its_columns(row: Row, below: list[Row]) -> bool:
    """Whether ``row`` is the header 0, 1, 2 that pandas writes."""
    names = row.cells[1:] if not row.cells[0] else row.cells
    if not below or names != [str(index) for index in range(len(names))]:
        return False
    if not row.cells[0]:
        return all(other.cells[0] for other in below)
    cells = [cell for other in below for cell in other.cells]
    if all(cell.endswith(("j)", "j")) for cell in cells):
        return True
    if len(names) > 1 and all("." in cell for cell in cells):
        raise ValueError(
            f"line {row.line} could be column numbers or data; delete it, or write its 0 as 0.0"
        )
    return False


def _without_remarks(header: Row, rows: list[Row], path: Path) -> tuple[Row, list[Row]]:
    """Cuts off the last columns, where the header names them and they hold words or nothing."""
    width = len(header.cells)
    if any(len(row.cells) > width for row in rows):
        return header, rows
    while True:
        filled = [cell for row in rows for cell in row.cells[width - 1 : width] if cell]
        if not all(map(_is_label, filled)):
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
    if all(map(_is_label, column)):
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


def _check_commas(rows: list[Row], first: int, delimiter: str) -> None:
    """Refuse commas that may group thousands."""
    cells = [(row.line, cell) for row in rows for cell in row.cells[first:] if "," in cell]
    if not cells:
        return
    has_points = any("." in cell for row in rows for cell in row.cells[first:])
    all_grouped = all(len(_GROUPED.findall(cell)) == cell.count(",") for _, cell in cells)
    if has_points or (all_grouped and delimiter != ";"):
        line, cell = cells[0]
        raise ValueError(
            f"line {line}: the comma in {cell[:40]!r} could be a decimal mark or a separator; "
            "save the file with one kind of decimal mark and no thousands separators"
        )


def _numbers(row: Row, first: int) -> list[float | complex]:
    numbers = []
    for column, cell in enumerate(row.cells[first:], start=first + 1):
        number = parse_number(cell)
        if number is None:
            raise ValueError(f"line {row.line}, column {column}: {_fault_of(cell)}")
        numbers.append(number)
    return numbers


def _fault_of(cell: str) -> str:
    if not cell:
        return "the cell is empty; write NaN for a missing value"
    if re.fullmatch(r"\(\s*[\d.]+\s*\)", cell):
        return f"{cell[:40]!r} is negative in accounting's notation only; write it without brackets"
    return f"{cell[:40]!r} is not a number such as 1.5, 1+2j or 1 - 2i"


def _has_counter_column(values: NDArray[Any]) -> bool:
    if len(values) < 3 or values[:, 0].imag.any() or not values[:, 1:].imag.any(axis=0).all():
        return False
    if values.shape[1] < 2 or not np.isfinite(values[:, 0]).all():
        return False
    steps = np.diff(values[:, 0].real)
    return bool(steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.01, atol=0))
