"""The names and units of a table's columns, from the lines above its numbers."""

import re
from dataclasses import dataclass

from evalframe.readers.text._cells import split_line
from evalframe.readers.text._numerals import is_label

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
_UNIT = re.compile(r"[kMmunc\u00b5\u03bc]?(V|A|m|g|Pa|Hz|W)|[Vv]olts?|a\.?u\.?|dBm?|\u00b0.?|[-%]|")


@dataclass(frozen=True)
class Heading:
    text: str = ""  # as the file has it: "Time (ms)"
    name: str = ""  # in lower case, without the unit: "time"
    unit: str = ""


def find_headings(above: list[str], delimiter: str, width: int) -> list[Heading]:
    """One heading for each column, empty if the file has none. They may stand in a comment."""
    lines = [line for line in above if re.search(r"[^\W\d_]", line)][-HEADER_LINES:]
    rows = [_cells(line, delimiter, width) for line in lines]
    named = [i for i, row in enumerate(rows) if len(row) == width and any(map(is_label, row))]
    if not named:
        return [Heading()] * width
    # Under the names, a row that is shorter or has their width gives the units.
    for index in named:
        below = rows[index + 1 : index + 2]
        if below and len(below[0]) <= width and _are_units(below[0], rows[index]):
            units = [cell.strip("()[] ") for cell in below[0]] + [""] * width
            return list(map(_heading, rows[index], units))
    return [_heading(text, "") for text in rows[named[-1]]]


def _cells(line: str, delimiter: str, width: int) -> list[str]:
    """A heading may hold spaces, and a comment may have a delimiter of its own."""
    bare = re.sub(r"^\s*(#(?![,;\t])|%|//)+", "", line).strip(" ")
    is_comment = bare != line.strip(" ")
    if delimiter != " " and (not is_comment or delimiter in bare):
        return split_line(bare, delimiter)
    bare = re.sub(r"^\w+:\s", "", bare).strip()  # NIST's "Data:  y  x"
    for pattern in (r"\s+", r"\s+(?![\s(\[])", r"\s{2,}|\t", r"\s*[,;]\s*", r'"\s+"'):
        cells = [cell.strip('",') for cell in re.split(pattern, bare)]
        if len(cells) == width:
            return cells
    return bare.split()


def _are_units(cells: list[str], names: list[str]) -> bool:
    is_prose = any(cell and not is_label(cell) and cell not in "iIjJ" for cell in names)
    if is_prose or any(cell.lower() in ("t", "time") for cell in cells):
        return False
    return any(cell.lower() in TIME_UNITS for cell in cells) or all(
        _UNIT.fullmatch(cell) or cell.startswith(("(", "[")) for cell in cells
    )


def _heading(text: str, unit: str) -> Heading:
    name = text
    if parts := _BRACKETED.fullmatch(text):
        name, unit = parts[1], unit or parts[2].strip()
    elif (parts := _SUFFIXED.fullmatch(text)) and parts[2].lower() in TIME_UNITS:
        name, unit = parts[1], unit or parts[2]
    return Heading(text, name.lower(), unit)
