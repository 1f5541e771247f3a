"""A series and its times, from a table, an array or a recording."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe._base import unknown_name
from evalframe.lowrank import time_order_fault
from evalframe.readers._columns import (
    Column,
    complex_parts,
    likely_time,
    named_times,
    table_columns,
)
from evalframe.readers._open import find_format, load, open_array, read_array
from evalframe.readers._table import TIME_UNITS, Heading, Table, find_column, read_table

SAMPLE = "sample"


@dataclass(frozen=True)
class SeriesFile:
    """A file, and what the user says about reading it. A column is a name, or a number from 1."""

    path: Path
    variable: str | None = None
    format: str | None = None
    dtype: str | None = None
    columns: Sequence[str] = ()  # the values, or their real and imaginary parts
    time: str | None = None  # a column, or another variable of the file
    sample_rate: float | None = None


@dataclass(frozen=True)
class Series:
    values: NDArray[Any]  # NaN where one is missing
    time: NDArray[np.float64]  # strictly rising
    unit: str  # of time: SAMPLE, "s", "ms" and so on, or empty if the file does not say
    origin: str = ""  # says where values and time came from


def read_series(file: SeriesFile) -> Series | None:
    """None if the file holds a matrix."""
    if file.sample_rate is not None and not 0 < file.sample_rate < math.inf:
        raise ValueError(f"--sample-rate must be a positive number, got {file.sample_rate:g}")
    table = _table(file)
    columns, rate = (table_columns(table), None) if table else _array_columns(file)
    time, parts = _choose(file, columns)
    if not parts:
        return None
    values = parts[0].values
    if len(parts) == 2:
        if any(np.iscomplexobj(part.values) for part in parts):
            raise ValueError(f"{file.path}: a complex column cannot be a real or an imaginary part")
        values = values + 1j * parts[1].values
    elif np.iscomplexobj(values) and len(columns) > 1 and not values.imag.any():
        values = values.real  # complex only because its array is
    origin = " and ".join(part.label for part in parts) if len(columns) > 1 else ""
    if time is not None:
        series = _timed(file, values, time, table)
        return replace(series, origin=f"{origin} against {time.label}".strip())
    steps, rate = _row_numbers(table) if table else np.arange(len(values)), file.sample_rate or rate
    return Series(values, steps / (rate or 1), "s" if rate else SAMPLE, origin)


def _table(file: SeriesFile) -> Table | None:
    """None where the array reader must judge: a series in one row, or pairs of I and Q."""
    if file.variable is not None or find_format(file.path, file.format, file.dtype) != "csv":
        return None
    table = read_table(file.path)
    if file.dtype is not None and not named_times(table_columns(table)):
        return None
    return table if len(table.rows) > 2 or len(table.headings) <= 2 else None


def _array_columns(file: SeriesFile) -> tuple[list[Column], float | None]:
    """The longer axis of a matrix is taken for time. Also gives the file's own sample rate."""
    stored = open_array(file.path, file.variable, format=file.format, dtype=file.dtype)
    if len(stored.shape) > 2:
        raise ValueError(
            f"{file.path} has {len(stored.shape)} dimensions, {stored.shape}; "
            "save one matrix or one series"
        )
    array = np.atleast_2d(load(stored, file.path))
    vectors = array if array.shape[0] < array.shape[1] else array.T
    columns = [Column(n, Heading(), "numbers", v.view) for n, v in enumerate(vectors, start=1)]
    if stored.sample_rate and len(columns) > 1 and not file.columns:
        raise ValueError(
            f"{file.path} has {len(columns)} channels; choose one with --column 1, take two as the "
            "real and imaginary part with --column 1,2, or fit them all with --matrix"
        )
    if file.time is not None and len(columns) == 1:
        time = read_array(file.path, file.time, format=file.format).ravel()
        if len(time) != vectors.shape[1]:
            raise ValueError(f"{file.path} has {len(time)} times for {vectors.shape[1]} values")
        columns.append(Column(2, Heading(file.time, file.time.lower()), "numbers", time.view))
    return columns, stored.sample_rate


def _choose(file: SeriesFile, columns: list[Column]) -> tuple[Column | None, list[Column]]:
    """The time, and the values or their two parts. There are no values in a matrix."""
    parts = [_find(file.path, columns, name) for name in file.columns]
    if len(parts) > 2:
        raise ValueError("--column takes one column, or a real and an imaginary one")
    times = [_find(file.path, columns, file.time)] if file.time else []
    if set(times) & set(parts):
        raise ValueError(f"{times[0].label} cannot be both the time and the values")
    times += [column for column in named_times(columns) if column not in parts]
    rest = [c for c in columns if c.kind == "numbers" and c not in times + parts]
    time = times[0] if times else None
    has_only_index = time is None or time.is_index
    is_pair = len(rest) == 2 and (file.dtype is not None or complex_parts(rest) is not None)
    may_guess = has_only_index and not file.time and (parts or (len(rest) == 2 and not is_pair))
    if may_guess and not _is_hankel(rest) and (guess := likely_time(rest, parts)):
        warnings.warn(
            f"{file.path}: {guess.label} rises, and is taken for the time; say otherwise with "
            "--time, or with --matrix",
            stacklevel=2,
        )
        time, rest = guess, [column for column in rest if column is not guess]
    if parts:
        return time, parts
    if is_pair:
        return time, complex_parts(rest) or rest
    if not rest:
        found = f"only a time, {time.label}, and no values" if time else "no values"
        raise ValueError(f"{file.path} holds {found}")
    if len(rest) == 1 and time is None and rest[0].heading.name in ("", "x") and rest[0].is_even:
        raise ValueError(
            f"{file.path} seems to hold only a time: its values rise in equal steps; to fit them "
            f"all the same, give --column {rest[0].number}"
        )
    if len(rest) > 1:
        _explain_matrix(file, rest, None if has_only_index else time)
    return time, rest if len(rest) == 1 else []


def _is_hankel(columns: list[Column]) -> bool:
    """Whether two columns are one series laid out, as a Hankel or as a Toeplitz matrix."""
    if len(columns) != 2:
        return False
    a, b = (column.values for column in columns)
    return bool(np.allclose(a[1:], b[:-1], 1e-6, 0) or np.allclose(b[1:], a[:-1], 1e-6, 0))


def _explain_matrix(file: SeriesFile, columns: list[Column], time: Column | None) -> None:
    names = ", ".join(column.label for column in columns[:6]) + ", ..." * (len(columns) > 6)
    if file.time or file.sample_rate:
        raise ValueError(
            f"{file.path} has several columns of values, {names}; choose with --column"
        )
    if time is not None or (len(columns) == 2 and len(columns[0].values) > 2):
        warnings.warn(
            f"{file.path}: {names} are taken for a matrix. For a series, choose the values with "
            "--column and the time with --time; --matrix says that a matrix is meant",
            stacklevel=2,
        )


def _find(path: Path, columns: list[Column], name: str) -> Column:
    index = find_column(path, [column.heading for column in columns], (name,))
    if index is None and name.strip().isdecimal() and 1 <= int(name) <= len(columns):
        index = int(name) - 1
    if index is None:
        known = [column.heading.text or str(column.number) for column in columns]
        raise ValueError(f"{path}: {unknown_name('column', name, known)}")
    return columns[index]


def _timed(file: SeriesFile, values: NDArray[Any], column: Column, table: Table | None) -> Series:
    def place(row: int) -> str:
        return f"line {table.rows[row].line}" if table else f"row {row + 1}"

    if column.values.imag.any():
        raise ValueError(f"{file.path}: {column.label} is complex, so it cannot be the time")
    time = column.values.real.astype(np.float64)
    if (untimed := ~np.isfinite(time) & ~np.isnan(values)).any():
        raise ValueError(f"{file.path}: {place(int(untimed.argmax()))} has a value but no time")
    rows = np.flatnonzero(np.isfinite(time))
    if fault := time_order_fault(time[rows]):
        before, row = rows[fault[0] - 1 : fault[0] + 1]
        raise ValueError(
            f"{file.path}: the times are {fault[1]}: {time[row]:.12g} in {place(row)} follows "
            f"{time[before]:.12g}; {column.label} must be strictly increasing"
        )
    time, heading = time[rows], column.heading
    unit = TIME_UNITS.get(heading.unit.lower() or heading.name, heading.unit)
    counts = not unit and column.kind != "clock" and (time == np.rint(time)).all()
    if file.sample_rate and counts:
        return Series(values[rows], time / file.sample_rate, "s")
    unit = "s" if column.kind == "clock" else SAMPLE if column.is_index and not unit else unit
    if file.sample_rate and len(time) > 1:
        step = float(np.median(np.diff(time)))
        if unit not in ("", "s") or abs(step * file.sample_rate - 1) > 0.01:
            raise ValueError(
                f"{file.path} has its own times, {column.label}, in steps of {step:g} {unit}; "
                "leave out --sample-rate"
            )
        unit = "s"
    return Series(values[rows], time, unit)


def _row_numbers(table: Table) -> NDArray[np.float64]:
    """Without a time, an empty line is a missing value: so a spreadsheet saves an empty cell."""
    before = np.searchsorted(table.empty_lines, [row.line for row in table.rows])
    steps = np.arange(len(before), dtype=np.float64)
    if not table.empty_lines or (np.diff(before) == 1).all():  # or every line is followed by one
        return steps
    warnings.warn(
        f"{table.path}: each empty line between the values, first line {table.empty_lines[0]}, is "
        "taken for a missing value; if none is missing, delete them",
        stacklevel=2,
    )
    return steps + before
