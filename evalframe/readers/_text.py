"""From the bytes of a text file to rows of fields, and from a field to a number or a time."""

import codecs
import csv
import math
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np

from evalframe._base import Reals

# About a million complex numbers, which take a few seconds to parse.
LARGEST_TEXT_BYTES = 2**25
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CONTROL_CHARACTERS = re.compile("[\0-\x08\x0e-\x19\x1b-\x1f]")


@contextmanager
def text_of(path: Path) -> Iterator[str]:
    """The text of a table. An error in parsing it is given the file's name."""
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
        yield plain_characters(text)
    except UnicodeDecodeError as error:
        raise ValueError(f"{path} is truncated, or is not {error.encoding} text") from None
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None


def encoding_of(data: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = data[0:512:2], data[1:512:2]
    if odd.count(0) > len(odd) // 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) // 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"


def decode(data: bytes, fallback: str | None = None) -> str:
    """Text with plain newlines. Without a ``fallback`` code page, may raise UnicodeDecodeError."""
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError:
        if fallback is None or encoding_of(data) != "utf-8":
            raise
        text = data.decode(fallback, errors="replace")
    # Joined files have marks in the middle, and DOS programs end a file with Ctrl-Z.
    return re.sub("\r*\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a\0"))


def looks_like_text(head: bytes) -> bool:
    text = head.decode(encoding_of(head), errors="replace")
    return not CONTROL_CHARACTERS.search(text) and any(digit in text for digit in "0123456789")


UNSIGNED = r"(?:(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][+-]?\d+)?|(?i:nan|inf(?:inity)?))"
_IMAGINARY = rf"(?:(?P<imaginary>{UNSIGNED})\s*\*?\s*(?:[ijIJ]|im)|[ij])"
# Old NumPy writes a negative imaginary part as "+-2j".
_COMPLEX = re.compile(
    rf"(?:(?P<real>[+-]?\s*{UNSIGNED})\s*(?=[+-]|$))?"
    rf"(?:(?P<sign>\+\s*-|[+-]?)\s*{_IMAGINARY})?"
)
MISSING = {"na", "n/a", "#n/a", "<na>", "null", "none"}
_STARTS_LIKE_A_NUMBER = re.compile(r"[(+\-.,\s]*\d|#[A-Z#]")
_GROUPED = re.compile(r"(?<![\d,])[1-9]\d{0,2},\d{3}(?![\deE])")
# Dashes that word processors put for a minus sign, and characters that have no width.
_LOOKALIKES = {
    **dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013\u2014"), "-"),
    **dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060"), ""),
    **dict.fromkeys(map(ord, "\u201c\u201d"), '"'),
}


def plain_characters(text: str) -> str:
    if text.isascii():
        return text
    # Only spaces and full-width forms: NFKC as a whole would turn a superscript into a digit.
    wide = re.compile("[\xa0\u2000-\u200a\u202f\u3000\uff01-\uff5e]")
    return wide.sub(lambda c: unicodedata.normalize("NFKC", c[0]), text).translate(_LOOKALIKES)


def parse_number(field: str) -> float | complex | None:
    """None for a field that is no number. A comma is a decimal mark."""
    if "_" in field:  # Python would read 1_0 as 10
        return None
    try:
        return complex(field) if "j" in field else float(field)
    except ValueError:
        pass
    if field.lower() in MISSING:
        return float("nan")
    if field.startswith("(") and field.endswith(")"):
        field = field[1:-1].strip()
        if not field.lower().endswith(("i", "j", "im")):  # C++'s (re,im), or a spreadsheet's minus
            return None
    match = _COMPLEX.fullmatch(field) if field else None
    if match is None:
        return None
    real = _float(match["real"] or "0")
    if match["sign"] is None:
        return real
    imaginary = _float(match["imaginary"] or "1")
    return complex(real, -imaginary if "-" in match["sign"] else imaginary)


def _float(numeral: str) -> float:
    return float("".join(numeral.split()).lower().replace(",", ".").replace("d", "e"))


def is_label(field: str) -> bool:
    return bool(field) and parse_number(field) is None and not _STARTS_LIKE_A_NUMBER.match(field)


def fault_of(field: str) -> str:
    if not field:
        return "the field is empty; write NaN for a missing value"
    if re.fullmatch(r"\(\s*[\d.]+\s*\)", field):
        return (
            f"{field[:40]!r} is negative in accounting's notation only; write it without brackets"
        )
    return f"{field[:40]!r} is not a number such as 1.5, 1+2j or 1 - 2i"


def check_commas(fields: list[tuple[int, str]], delimiter: str) -> None:
    """Refuse commas that may group thousands. Each field comes with its line."""
    commas = [(line, field) for line, field in fields if "," in field]
    if not commas:
        return
    has_points = any("." in field for _, field in fields)
    all_grouped = all(len(_GROUPED.findall(field)) == field.count(",") for _, field in commas)
    if has_points or (all_grouped and delimiter != ";"):
        line, field = commas[0]
        raise ValueError(
            f"line {line}: the comma in {field[:40]!r} could be a decimal mark or a separator; "
            "save the file with one kind of decimal mark and no thousands separators"
        )


_DATE = (
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[- ][a-z]{3,9}\.?[- ]\d{2,4}"
    r"|[a-z]{3,9}\.? \d{1,2},? \d{4}|\d+ days?"
)
_TIME = (
    r"(?P<fields>\d+(?::\d\d){1,2})(?P<fraction>[.,]\d+)? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt)?(?P<zone>[+-]\d\d(?::?\d\d)?)?"
)
_CLOCK = re.compile(rf"(?P<date>{_DATE})?(?:(?(date)(?:t|,? +|_)){_TIME})?", re.IGNORECASE)
_DAY_FIRST = ("%d %m %Y", "%d %m %y")
_MONTH_FIRST = ("%m %d %Y", "%m %d %y")
_UNAMBIGUOUS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%d %b %y", "%b %d %Y", "%B %d %Y")
DAY = 86_400


def is_clock(field: str) -> bool:
    return bool(field) and _CLOCK.fullmatch(field) is not None


def join_clock_fields(fields: list[str]) -> list[str]:
    """Where spaces separate the columns, they also split a date from its time of day."""
    joined = fields[:1]
    for field in fields[1:]:
        if (":" in field or field.lower() in ("am", "pm")) and is_clock(f"{joined[-1]} {field}"):
            joined[-1] += f" {field}"
        else:
            joined.append(field)
    return joined


def elapsed_seconds(fields: list[tuple[int, str]]) -> Reals:
    """Each field comes with its line. A date such as 01/02/2024 is read only if its order shows."""
    matches = []
    for line, field in fields:
        if not field or not (match := _CLOCK.fullmatch(field)):
            raise ValueError(
                f"line {line}: {field[:40]!r} is no time such as 2024-01-31 12:00:00.5"
            )
        matches.append(match)
    whole = np.array([_time_of_day(match) for match in matches])
    fraction = np.array([float((m["fraction"] or "0").replace(",", ".")) for m in matches])
    readings = []
    for order in (_DAY_FIRST, _MONTH_FIRST):
        seconds = whole + DAY * np.array([_day(match["date"], order) for match in matches])
        readings.append(seconds - seconds[0] + (fraction - fraction[0]))
    valid = [seconds for seconds in readings if not np.isnan(seconds).any()]
    if not valid:
        line, field = fields[max(int(np.isnan(seconds).argmax()) for seconds in readings)]
        raise ValueError(f"line {line}: {field[:40]!r} is no valid date")
    rising = [seconds for seconds in valid if (np.diff(seconds) > 0).all()] or valid[:1]
    if not np.array_equal(rising[0], rising[-1]):
        raise ValueError(
            f"line {fields[0][0]}: {fields[0][1][:40]!r} could have the day or the month first; "
            "write dates as year-month-day"
        )
    return np.asarray(rising[0], np.float64)


@cache
def _day(date: str | None, order: tuple[str, ...]) -> float:
    if date is None:
        return 0
    if date.lower().endswith(("day", "days")):  # a duration, as pandas writes it
        return int(date.split()[0])
    order = _DAY_FIRST if "." in date else order  # no custom puts the month first with points
    for layout in (*_UNAMBIGUOUS, *order):
        try:
            return datetime.strptime(re.sub(r"[-/., ]+", " ", date), layout).toordinal()
        except ValueError:
            continue
    return math.nan


def _time_of_day(match: re.Match[str]) -> int:
    """Whole seconds since midnight, in UTC if the field has a zone."""
    if not match["fields"]:
        return 0
    fields = [int(field) for field in match["fields"].split(":")]
    if len(fields) == 2 and not (match["date"] or match["half"] or match["fraction"]):
        raise ValueError(
            f"{match[0]!r} could be hours and minutes, or minutes and seconds; write all three"
        )
    hours, minutes, seconds = [0, *fields][-3:] if match["fraction"] else [*fields, 0][:3]
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "pm")
    if zone := match["zone"]:
        ahead = 60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0)
        minutes -= ahead if zone[0] == "+" else -ahead
    return 3600 * hours + 60 * minutes + seconds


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
    fields: list[str]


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
    rows = [row for row in rows if row.fields]
    return (_join_padded_parts(rows) if delimiter == " " else rows), delimiter


def is_value(field: str) -> bool:
    return parse_number(field) is not None or is_clock(field)


def _is_comment(line: str) -> bool:
    """Excel's #N/A, #NUM! and ##### are fields, and so is the heading "#" of a column."""
    line = line.lstrip(' \t"')
    return line.startswith(COMMENT_MARKS) and not re.match(r"#(N/A|[A-Z/0]+[!?]|#*[,;\t])", line)


def _find_delimiter(lines: list[str]) -> str:
    """The one under which the fewest fields fail to be numbers; of equals, the least ambiguous."""
    numeric = (line for line in lines if not _WORD.search(line) and re.search(r"\d", line))
    sample = list(islice(numeric, SAMPLED_LINES)) or lines[-SAMPLED_LINES:]

    def failures(delimiter: str) -> float:
        fields = [field for line in sample for field in split_line(line, delimiter) if field]
        return sum(not is_value(field) for field in fields) / max(len(fields), 1)

    present = [mark for mark in ";\t|," if any(mark in line for line in sample)]
    return min([*present, " "], key=failures)


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter != ";":
        line = line.rstrip().removesuffix(";")  # ends a row in MATLAB's notation
    if delimiter == " ":
        line = _PARENTHESISED.sub(lambda found: "".join(found[0].split()), line)
        fields = _LONE_SIGN.sub(r"\1\2", line).replace('"', " ").split()
    elif '"' in line:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        fields = line.split(delimiter)
    fields = [field.strip().strip("'") for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _join_padded_parts(rows: list[Row]) -> list[Row]:
    """NumPy prints ``1.  +2.j``. That is one number if the file has no other real ones."""
    joined, doubtful, has_real = [], None, False
    for row in rows:
        fields: list[str] = []
        for field in row.fields:
            if fields and _SIGNED_IMAGINARY.fullmatch(field) and _is_real(fields[-1]):
                doubtful = doubtful or f"line {row.line}: '{fields[-1]} {field}'"
                fields[-1] += field
            else:
                fields.append(field)
        has_real = has_real or (doubtful is not None and any(map(_is_real, fields)))
        joined.append(Row(row.line, fields))
    if doubtful and has_real:
        raise ValueError(f"{doubtful} could be one number or two; separate the numbers by commas")
    return joined


def _is_real(field: str) -> bool:
    return isinstance(parse_number(field), float)
