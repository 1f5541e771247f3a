"""Splits a text file into rows of cells, finding its delimiter from the lines that hold numbers."""

import csv
import re
from dataclasses import dataclass
from itertools import islice

from evalframe.readers.text._clock import is_clock
from evalframe.readers.text._numerals import UNSIGNED, parse_number

COMMENT_MARKS = ("#", "%", "//", "```")
SAMPLED_LINES = 200
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;]*', re.IGNORECASE)  # Excel's first line
_REMARK = re.compile(r"(?<=[\d.ij)\]]) +# .*")
_WORD = re.compile(r"[^\W\d_]{2}")
# "1 - 2i" is one number: a sign that stands alone joins its neighbours.
_LONE_SIGN = re.compile(r"(?<=\S)\s+([+-])\s+|(?<=[\d.])([+-])\s+")
_PARENTHESISED = re.compile(r"\([^()]*\)")
_SIGNED_IMAGINARY = re.compile(rf"[+-]{UNSIGNED}[ij]")


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


def split_rows(text: str) -> tuple[list[Row], str]:
    """The rows that are neither empty nor comments, and the delimiter: " " for white space."""
    lines = [
        (number, _REMARK.sub("", line).translate({ord("["): None, ord("]"): None}))
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip() and not _is_comment(line)
    ]
    if lines and (declared := _DECLARED_DELIMITER.fullmatch(lines[0][1].strip(" "))):
        delimiter, lines = declared[1], lines[1:]
    else:
        delimiter = _find_delimiter([line for _, line in lines])
    rows = [Row(number, split_line(line, delimiter)) for number, line in lines]
    rows = [row for row in rows if row.cells]
    return (_join_padded_parts(rows) if delimiter == " " else rows), delimiter


def is_value(cell: str) -> bool:
    return parse_number(cell) is not None or is_clock(cell)


def _is_comment(line: str) -> bool:
    """Excel's #N/A, #NUM! and ##### are cells, and so is the heading "#" of a column."""
    line = line.lstrip(' \t"')
    return line.startswith(COMMENT_MARKS) and not re.match(r"#(N/A|[A-Z/0]+[!?]|#*[,;\t])", line)


def _find_delimiter(lines: list[str]) -> str:
    """The one under which the fewest cells fail to be numbers; of equals, the least ambiguous."""
    numeric = (line for line in lines if not _WORD.search(line) and re.search(r"\d", line))
    sample = list(islice(numeric, SAMPLED_LINES)) or lines[-SAMPLED_LINES:]

    def failures(delimiter: str) -> float:
        cells = [cell for line in sample for cell in split_line(line, delimiter) if cell]
        return sum(not is_value(cell) for cell in cells) / max(len(cells), 1)

    present = [mark for mark in ";\t|," if any(mark in line for line in sample)]
    return min([*present, " "], key=failures)


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter != ";":
        line = line.rstrip().removesuffix(";")  # ends a row in MATLAB's notation
    if delimiter == " ":
        line = _PARENTHESISED.sub(lambda found: "".join(found[0].split()), line)
        cells = _LONE_SIGN.sub(r"\1\2", line).replace('"', " ").split()
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _join_padded_parts(rows: list[Row]) -> list[Row]:
    """NumPy prints ``1.  +2.j``. That is one number if the file has no other real ones."""
    joined, doubtful, has_real = [], None, False
    for row in rows:
        cells: list[str] = []
        for cell in row.cells:
            if cells and _SIGNED_IMAGINARY.fullmatch(cell) and _is_real(cells[-1]):
                doubtful = doubtful or f"line {row.line}: '{cells[-1]} {cell}'"
                cells[-1] += cell
            else:
                cells.append(cell)
        has_real = has_real or (doubtful is not None and any(map(_is_real, cells)))
        joined.append(Row(row.line, cells))
    if doubtful and has_real:
        raise ValueError(f"{doubtful} could be one number or two; separate the numbers by commas")
    return joined


def _is_real(cell: str) -> bool:
    return isinstance(parse_number(cell), float)
