"""What the columns of a table mean: a time or an index, values, or their I and Q parts."""

import math
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Reals
from evalframe.readers._stored import LoadedArray, StoredArray
from evalframe.readers._streams import warn_of_numeric_order
from evalframe.readers._table import TIME_UNITS, Heading, Table, read_table
from evalframe.readers._text import UNSIGNED, is_label, parse_number

_TIME_NAME = re.compile(
    r"((elapsed|relative|rel|sample|unix|epoch|utc|date)[ _]?)?(time|timestamp)s?|elapsed|zeit"
    r"|temps|tiempo|tempo|x[ _-]?(axis|value)"
)
_INDEX_NAME = re.compile(
    r"#|unnamed: 0|(index|idx|id|row|no|nr|n|k|sample|point|frame|step|snapshot|element|antenna"
    r"|sequence)s?\.?"
)
_WORD = re.compile(r"(?i:in[ _-]?phase)|[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_REAL_WORDS = ("i", "re", "real", "inphase", "r")
_IMAGINARY_WORDS = ("q", "im", "imag", "imaginary", "quad", "quadrature", "i")
# What a header may state about the times. Each name is followed by a value and perhaps a unit.
_STEP = (
    r"(sample|sampling|time|horizontal|[xt])[ _]?(interval|period|step|inc|increment)"
    r"|increment|interval|delta[ _]?[xt]|dt"
)
_RATE = r"(sample|sampling)[ _]?(rate|freq|frequency)|fs"
_START = r"start([ _]time)?|[xt]0|x[ _]?origin"
_TIME_UNIT = r"(horizontal|time|x)[ _]?units?([ _]label)?"
_RATE_UNIT = re.compile(r"([kMG]?)(?i:hz|sa?/s|sps|samples/s)|")
_PREFIXES = {"": 1, "k": 1e3, "M": 1e6, "G": 1e9}
# With fewer rows, a column of a matrix rises too often by chance.
_FEWEST_EVEN, _FEWEST_UNEVEN = 5, 8


@dataclass(frozen=True, eq=False)
class Column:
    number: int  # from 1
    heading: Heading
    kind: str  # "numbers", "text", or "clock", whose values are seconds since the first
    read: Callable[[], NDArray[Any]]

    @cached_property
    def values(self) -> NDArray[Any]:
        return self.read()

    @property
    def label(self) -> str:
        return repr(self.heading.text) if self.heading.text else f"column {self.number}"

    @cached_property
    def steps(self) -> Reals | None:
        """The differences, if the column is real and strictly rises."""
        values = self.values[~np.isnan(self.values)]
        steps = np.diff(values.real.astype(np.float64))
        return steps if len(steps) and not values.imag.any() and (steps > 0).all() else None

    @property
    def is_even(self) -> bool:
        """Whether it rises in equal steps, but for rounding and some gaps."""
        if self.steps is None or len(self.steps) + 1 < _FEWEST_EVEN:
            return False
        multiples = self.steps / np.median(self.steps)
        is_whole = np.abs(multiples - np.maximum(np.rint(multiples), 1)) < 0.02 * multiples
        return bool(is_whole.all() and np.mean(np.rint(multiples) == 1) >= 0.6)

    @property
    def is_index(self) -> bool:
        """Whether its heading says that it counts the rows, and it does."""
        names = self.heading.name, self.heading.unit.lower()
        return any(map(_INDEX_NAME.fullmatch, names)) and self.steps is not None


@dataclass(frozen=True)
class Sampling:
    """Evenly spaced times, as a header or the user states them."""

    step: float
    start: float = 0.0
    unit: str = "s"


def stated_sampling(table: Table) -> Sampling | None:
    """The step or the rate that a table's header states. Without a unit, times are seconds."""
    units = [unit for value, unit in _stated(table, _TIME_UNIT) if unit]
    steps = {(value, unit or "".join(units[:1])) for value, unit in _stated(table, _STEP) if value}
    for rate, unit in () if steps else _stated(table, _RATE):
        if rate and (found := _RATE_UNIT.fullmatch(unit)):
            steps.add((1 / (rate * _PREFIXES[found[1] or ""]), "s"))
    if len(steps) != 1:
        return None
    step, unit = steps.pop()
    if not 0 < step < math.inf or (unit and unit.lower() not in TIME_UNITS):
        return None
    starts = [value for value, own in _stated(table, _START) if value and own in ("", unit)]
    return Sampling(step, starts[0] if starts else 0.0, TIME_UNITS[unit.lower() or "s"])


def _stated(table: Table, names: str) -> list[tuple[float | None, str]]:
    """Each value and unit after one of these names, as in "dt (ms),0.5" or "Interval = 2 s"."""
    number = rf"[+-]?{UNSIGNED}"
    if table.delimiter == ",":
        number = number.replace("[.,]", "[.]")
    unit = r"[^\W\d_][\w/]*"
    statement = re.compile(
        rf"(?:^|[,;\t])[\s#%/\"]*(?i:{names})\s*(?:[(\[](?P<before>{unit})[)\]])?\"?\s*[:=,;\t]"
        rf"[\s\",;]*(?:[A-Za-z]+\d:)?(?P<values>(?:{number}(?![\d.:/-])\"?\t?)*)"
        rf"(?:[ \",;]*(?P<after>{unit})(?=[\s\",;]*$)| *(?P<near>{unit}))?"
    )
    found: list[tuple[float | None, str]] = []
    for match in (match for line in table.header for match in statement.finditer(line)):
        own = match["before"] or match["after"] or match["near"] or ""
        values = [parse_number(text) for text in match["values"].replace('"', "").split()]
        found += [(value.real, own) for value in values if value is not None] or [(None, own)]
    return found


def table_columns(table: Table) -> list[Column]:
    columns = []
    for index, heading in enumerate(table.headings):
        kind = table.kind(index)
        read = table.seconds if kind == "clock" else table.numbers
        column = Column(index + 1, heading, kind, partial(read, index))
        if index == 0 and kind == "numbers" and not heading.text and table.headings[-1].text:
            # pandas leaves its index without a name, whether that counts rows or holds times.
            counts = (column.values == np.rint(column.values)).all()
            if counts or column.steps is not None:
                column = replace(column, heading=Heading(name="index" if counts else "time"))
        columns.append(column)
    return columns


def named_times(columns: list[Column]) -> list[Column]:
    """The columns that say that they are times or an index, the most telling first."""
    numeric = [column for column in columns if column.kind == "numbers"]
    times = [c for c in numeric if _TIME_NAME.fullmatch(c.heading.name)]
    times = times or [c for c in numeric if c.heading.name == "t" and c.heading.text[0] == "t"]
    clocks = [column for column in columns if column.kind == "clock"]
    indices = [c for c in numeric if c.is_index]
    if not times:
        times = [c for c in numeric if _hints_at_time(c.heading) and c.steps is not None][:1]
        times = times if not clocks or len(numeric) - len(indices) > 1 else []
    if not times and not any(column.heading.name == "y" for column in columns):
        times = [c for c in numeric[:1] if c.heading.name == "x" and c.is_even and numeric[1:]]
    return list(dict.fromkeys(times + clocks + indices))


def _hints_at_time(heading: Heading) -> bool:
    words = heading.name, heading.unit.lower()
    return "time" in heading.name or heading.name == "t" or any(w in TIME_UNITS for w in words)


def likely_time(candidates: list[Column], others: list[Column]) -> Column | None:
    """The column that looks like a time, although its heading does not say so."""
    rising = [column for column in candidates if column.steps is not None]
    for column in rising:
        if column.heading.name == "x":
            return column
    even = [column for column in rising if column.is_even]
    if even:
        return even[0]
    is_alone = len(rising) == 1 and all(column.steps is None for column in others)
    return rising[0] if is_alone and len(rising[0].values) >= _FEWEST_UNEVEN else None


def iq_order(names: Sequence[str]) -> list[int]:
    """The places of those names that pair as real and imaginary parts, in the order I, Q, I, Q.

    Two names pair if they differ only in such a word: Q0 and I0, or ch1_re and ch1_im.
    """

    def stems(name: str, words: tuple[str, ...]) -> list[str]:
        parts = [m for m in _WORD.finditer(name) if re.sub(r"[\W_]", "", m[0]).lower() in words]
        return [f"{name[: m.start()]}\0{name[m.end() :]}".lower() for m in parts]

    imaginary: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        for stem in stems(name, _IMAGINARY_WORDS):
            imaginary.setdefault(stem, []).append(place)
    order: list[int] = []
    for place, name in enumerate(names):
        others = (other for stem in stems(name, _REAL_WORDS) for other in imaginary.get(stem, ()))
        free = [other for other in others if names[other] != name and other not in order]
        if free and place not in order:
            order += [place, free[0]]
    return order


class TextArray(LoadedArray):
    """A table's numbers, with the headings of its columns and the labels of its rows."""

    def __init__(self, values: NDArray[Any], path: Path, names: list[list[str]]) -> None:
        super().__init__(values)
        self._path, self._names = path, names

    def interleaved(self) -> StoredArray:
        for axis in (1, 0):
            names = self._names[axis]
            if not (order := iq_order(names)):
                continue
            what = "columns" if axis else "rows"
            if single := [name for place, name in enumerate(names) if place not in order]:
                raise ValueError(
                    f"{self._path}: its {what} are named as I and Q, but {single[0]!r} has no "
                    "partner; delete it, or name both parts alike, such as I0 and Q0"
                )
            warn_of_numeric_order([names[place] for place in order[::2]], f"the {what}")
            values = self.whole().take(order, axis)
            if axis == 0:
                values = np.stack([values[::2], values[1::2]], -1).reshape(len(order) // 2, -1)
            return LoadedArray(values)
        return self


def open_text(path: Path) -> StoredArray:
    """A table's numbers as a matrix, without its columns of labels, remarks, times or indices."""
    table = read_table(path)
    every = table_columns(table)
    columns = [column for column in every if _holds_values(table, column)]
    is_paired = bool(iq_order([column.heading.text for column in columns]))
    # Only a leading column, or one beside pairs of I and Q, is surely no part of the matrix.
    leading = columns[0].heading
    counters = [c for c in named_times(columns) if c.kind == "clock" or c.steps is not None]
    counters = [c for c in counters if is_paired or c.kind == "clock" or c.heading == leading]
    columns = [column for column in columns if column not in counters] or columns
    indices = [column.number - 1 for column in columns]
    values = table.numbers(*indices, allow_empty=False).reshape(len(table.rows), -1)
    if len(values) > 2 and len(columns) > 1 and (steps := columns[0].steps) is not None:
        are_complex = values[:, 1:].imag.any(axis=0).all()
        if are_complex and np.allclose(steps, steps[0], 0.01, 0):
            warnings.warn(
                f"{path}: the first column is real and rises steadily, and is read as data; "
                "if it is an index or a time, delete it or head it 'index'",
                stacklevel=2,
            )
    labels = [field for _, field in table.fields(0)] if every[0].kind == "text" else []
    return TextArray(values, path, [labels, [column.heading.text for column in columns]])


def _holds_values(table: Table, column: Column) -> bool:
    """A column with some words among its numbers counts, so that those words are refused."""
    filled = [field for _, field in table.fields(column.number - 1) if field]
    is_inner = any(table.rows[0].fields[: column.number - 1])
    if not filled and is_inner:
        name = repr(column.heading.text[:40]) if column.heading.text else column.number
        warnings.warn(f"{table.path}: the column {name} is empty, and is left out", stacklevel=2)
    return not all(map(is_label, filled))
