"""Where the numbers of a text file begin.

Titles and headers are left out only where they cannot be a damaged row of numbers.
"""

import re
from itertools import zip_longest

from evalframe.readers.text._cells import Row, is_value
from evalframe.readers.text._clock import is_clock
from evalframe.readers.text._numerals import is_label, parse_number

_DIGIT = re.compile(r"\d")


def split_header(rows: list[Row]) -> tuple[Row | None, list[Row]]:
    """The row above the numbers, and the rows of numbers."""
    last = next((row for row in reversed(rows) if _count_numbers(row)), None)
    if last is None:
        example = f"; line {rows[-1].line} begins {rows[-1].cells[0][:40]!r}" if rows else ""
        raise ValueError(f"it holds no numbers such as 1.5, 1+2j or 1 - 2i{example}")
    rows = _without_preamble(rows)
    start = next(i for i, row in enumerate(rows) if row is last or not _is_heading(row, last))
    if _numbers_its_columns(rows[start], rows[start + 1 :]):
        start += 1
    return (rows[start - 1] if start else None), rows[start:]


def _without_preamble(rows: list[Row]) -> list[Row]:
    """From the last line of words above the table. The free text before it may hold numbers."""
    typical = next(filter(any, map(_numeric_columns, reversed(rows))), ())
    first = next((i for i, row in enumerate(rows) if _covers(row, typical)), 0)
    for start in reversed(range(first)):
        if not any(_numeric_columns(rows[start])) and any(map(is_label, rows[start].cells)):
            return rows[start:]
    return rows


def _covers(row: Row, typical: tuple[bool, ...]) -> bool:
    """Whether ``row`` has a number wherever the last row, which may lack values, has one."""
    found = _numeric_columns(row)
    return all(a >= b for a, b in zip_longest(found, typical, fillvalue=False))


def _numeric_columns(row: Row) -> tuple[bool, ...]:
    return tuple(bool(_DIGIT.search(cell)) and is_value(cell) for cell in row.cells)


def _count_numbers(row: Row) -> int:
    return sum(parse_number(cell) is not None for cell in row.cells)


def _is_heading(row: Row, data: Row) -> bool:
    """Whether ``row``, which stands above the numbers, is a title or a header."""
    filled = [cell for cell in row.cells if cell]
    if filled[-1].endswith("*") and parse_number("".join(filled)[:-1]) is not None:
        raise ValueError(f"line {row.line} is a scale factor; save the matrix with writematrix")
    if is_clock(row.cells[0]) and is_clock(data.cells[0]):
        return False
    if len(row.cells) == len(data.cells):
        if any(numeric := _numeric_columns(row)) and numeric == _numeric_columns(data):
            return False
        labels = sum(map(is_label, filled))
        if labels:  # beside a word, a lone i or j is a name too
            labels += sum(cell in ("i", "j") for cell in filled)
        # One word among numbers is a damaged row, or a label; several make a sentence.
        return labels == len(filled) or labels > max(1, len(filled) / 2)
    numbers, labels = _count_numbers(row), sum(map(is_label, filled))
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
