"""What the columns of a table mean: a time or an index, values, or their I and Q parts."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.readers._stored import PART_NAMES, LoadedArray, StoredArray
from evalframe.readers._table import TIME_UNITS, Heading, Table, read_table
from evalframe.readers._text import is_label

_TIME_NAME = re.compile(
    r"((elapsed|relative|rel|sample|unix|epoch|utc|date)[ _]?)?(time|timestamp)s?|elapsed|zeit"
    r"|temps|tiempo|tempo"
)
_INDEX_NAME = re.compile(
    r"#|unnamed: 0|(index|idx|id|row|no|nr|n|k|sample|point|frame|step|snapshot|element|antenna)"
    r"s?\.?"
)
_PART_NAME = re.compile(r"(?<![a-z])(real|re)(?![a-z])")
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
    def steps(self) -> NDArray[np.float64] | None:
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
        return bool(_INDEX_NAME.fullmatch(self.heading.name)) and self.steps is not None


def table_columns(table: Table) -> list[Column]:
    columns = []
    for index, heading in enumerate(table.headings):
        kind = table.kind(index)
        read = table.seconds if kind == "clock" else table.numbers
        if index == 0 and not heading.text and table.headings[-1].text:  # as pandas writes it
            heading = Heading(name="index")
        columns.append(Column(index + 1, heading, kind, partial(read, index)))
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


def complex_parts(columns: list[Column]) -> list[Column] | None:
    """Two columns whose names make them a real and an imaginary part, in that order."""
    for real, imaginary in (columns, columns[::-1]) if len(columns) == 2 else ():
        name, other = real.heading.name, imaginary.heading.name
        spellings = {_PART_NAME.sub(word, name) for word in ("im", "imag", "imaginary")} - {name}
        if (name, other) in PART_NAMES or other in spellings:
            return [real, imaginary]
    return None


def open_text(path: Path) -> StoredArray:
    """A table's numbers as a matrix, without its columns of labels, remarks, times or indices."""
    table = read_table(path)
    columns = [column for column in table_columns(table) if _holds_values(table, column)]
    first = columns[0]
    is_counter = (
        first.kind == "numbers" and first.steps is not None and first in named_times(columns)
    )
    columns = [c for c in columns[1 if is_counter else 0 :] if c.kind != "clock"] or columns
    indices = [column.number - 1 for column in columns]
    values = table.numbers(*indices, allow_empty=False).reshape(len(table.rows), -1)
    if len(values) > 2 and columns[0].steps is not None and np.iscomplexobj(values):
        steps = columns[0].steps
        if values[:, 1:].imag.any(axis=0).all() and np.allclose(steps, steps[0], 0.01, 0):
            warnings.warn(
                f"{path}: the first column is real and rises steadily, and is read as data; "
                "if it is an index or a time, delete it or head it 'index'",
                stacklevel=2,
            )
    return LoadedArray(values)


def _holds_values(table: Table, column: Column) -> bool:
    """A column with some words among its numbers counts, so that those words are refused."""
    filled = [field for _, field in table.fields(column.number - 1) if field]
    is_inner = column.number - 1 > 0 and any(table.rows[0].fields[: column.number - 1])
    if not filled and (column.heading.text or is_inner):
        name = repr(column.heading.text[:40]) if column.heading.text else column.number
        warnings.warn(f"{table.path}: the column {name} is empty, and is left out", stacklevel=2)
    return not all(map(is_label, filled))
