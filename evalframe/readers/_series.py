"""A series and its times, from a table, an array or a recording."""

import math
import shlex
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Reals, unknown_name
from evalframe.lowrank import time_order_fault
from evalframe.readers._columns import (
    Column,
    Sampling,
    iq_order,
    likely_time,
    named_times,
    stated_sampling,
    table_columns,
)
from evalframe.readers._open import find_format, load, open_array, read_array
from evalframe.readers._stored import StoredArray
from evalframe.readers._table import TIME_UNITS, Heading, Table, find_column, read_table

SAMPLE = "sample"
_CHANNEL = Heading(name="channel")  # of a recording, and so never a time
_STEP_TOLERANCE = 0.01  # a stated step may differ by this share from that of the times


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
    time: Reals  # strictly rising
    unit: str  # of time: SAMPLE, "s", "ms" and so on, or empty if the file does not say
    origin: str = ""  # says where values and time came from


def read_series(file: SeriesFile) -> Series | None:
    """None if the file holds a matrix."""
    if file.sample_rate is not None and not 0 < file.sample_rate < math.inf:
        raise ValueError(f"--sample-rate must be a positive number, got {file.sample_rate:g}")
    runs: Sequence[tuple[int, int]]
    if table := _table(file):
        columns, sampling, runs = table_columns(table), stated_sampling(table), ()
    else:
        stored = open_array(file.path, file.variable, format=file.format, dtype=file.dtype)
        columns, runs = _array_columns(file, stored), stored.runs
        sampling = Sampling(1 / stored.sample_rate) if stored.sample_rate else None
    if file.sample_rate:
        sampling = Sampling(1 / file.sample_rate)
    time, parts = _choose(file, columns, sampling)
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
        series = _timed(file, values, time, table, sampling)
        return replace(series, origin=f"{origin} against {time.label}".strip())
    steps = _row_numbers(table) if table else _sample_numbers(file.path, len(values), runs)
    if sampling is None:
        return Series(values, steps, SAMPLE, origin)
    if table and not file.sample_rate:
        origin = f"{origin} in the header's steps of {sampling.step:g} {sampling.unit}".strip()
    return Series(values, sampling.start + sampling.step * steps, sampling.unit, origin)


def _table(file: SeriesFile) -> Table | None:
    """None where the array reader must judge: a series in one row, or pairs of I and Q."""
    if file.variable is not None or find_format(file.path, file.format, file.dtype) != "csv":
        return None
    table = read_table(file.path)
    if file.dtype is not None and not named_times(table_columns(table)):
        return None
    return table if len(table.rows) > 2 or len(table.headings) <= 2 else None


def _array_columns(file: SeriesFile, stored: StoredArray) -> list[Column]:
    """The longer axis of a matrix is taken for time."""
    if len(stored.shape) > 2:
        raise ValueError(
            f"{file.path} has {len(stored.shape)} dimensions, {stored.shape}; "
            "save one matrix or one series"
        )
    array = np.atleast_2d(load(stored, file.path))
    vectors = array if array.shape[0] < array.shape[1] else array.T
    heading = _CHANNEL if stored.sample_rate else Heading()
    columns = [Column(n, heading, "numbers", v.view) for n, v in enumerate(vectors, start=1)]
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
    return columns


def _choose(
    file: SeriesFile, columns: list[Column], sampling: Sampling | None
) -> tuple[Column | None, list[Column]]:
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
    order = iq_order([column.heading.text for column in rest])
    is_pair = len(rest) == 2 and (file.dtype is not None or bool(order))
    needs_time = not file.time and (time is None or time.is_index)
    if (
        needs_time
        and (parts or not is_pair)
        and (guess := _unnamed_time(file, rest, parts, sampling))
    ):
        time, rest = guess, [column for column in rest if column is not guess]
    if parts:
        return time if file.time else _own_time(parts[0], time, times), parts
    if is_pair:
        return time, [rest[place] for place in order] or rest
    if not rest:
        found = f"only a time, {time.label}, and no values" if time else "no values"
        raise ValueError(f"{file.path} holds {found}")
    if len(rest) == 1 and time is None and rest[0].heading.name in ("", "x") and rest[0].is_even:
        raise ValueError(
            f"{file.path} seems to hold only a time: its values rise in equal steps; to fit them "
            f"all the same, give --column {rest[0].number}"
        )
    if len(rest) > 1:
        has_times = file.time or sampling or (time is not None and not time.is_index)
        _explain_several(file.path, rest, bool(has_times))
    return time, rest if len(rest) == 1 else []


def _unnamed_time(
    file: SeriesFile, rest: list[Column], parts: list[Column], sampling: Sampling | None
) -> Column | None:
    """The column that holds the times although no heading says so."""
    if len(rest) < (1 if parts else 2) or _is_hankel(rest) or rest[0].heading is _CHANNEL:
        return None
    if sampling and _has_step(rest[0].values, sampling.step):
        return rest[0]
    if parts or len(rest) == 2:
        guess = likely_time(rest, parts)
    else:  # a matrix's column rises evenly by chance only if the others do too
        guess = rest[0] if rest[0].is_even and not rest[-1].is_even else None
    if guess:
        warnings.warn(
            f"{file.path}: {guess.label} rises, and is taken for the time; say otherwise with "
            "--time, or with --matrix",
            stacklevel=2,
        )
    return guess


def _has_step(time: NDArray[Any], step: float) -> bool:
    """Whether these are times in such steps, however coarsely they were rounded."""
    if np.iscomplexobj(time) or len(time) < 2 or not (np.diff(time) >= 0).all():
        return False
    return bool(abs((time[-1] - time[0]) / (len(time) - 1) / step - 1) < _STEP_TOLERANCE)


def _own_time(values: Column, time: Column | None, times: list[Column]) -> Column | None:
    """Where each channel has a time column of the same name, its own is the last to its left."""
    alike = [c for c in times if time and c.heading == time.heading and c.number < values.number]
    return alike[-1] if alike else time


def _is_hankel(columns: list[Column]) -> bool:
    """Whether the first two columns are one series, laid out as a Hankel or a Toeplitz matrix."""
    if len(columns) < 2:
        return False
    a, b = columns[0].values, columns[1].values
    return bool(np.allclose(a[1:], b[:-1], 1e-6, 0) or np.allclose(b[1:], a[:-1], 1e-6, 0))


def _explain_several(path: Path, columns: list[Column], has_times: bool) -> None:
    """Several columns beside a time are channels. Without one they are a matrix."""
    names = ", ".join(column.label for column in columns[:6])
    names += ", ..." if len(columns) > 6 else ""
    if has_times:
        first = columns[0].heading.text or str(columns[0].number)
        raise ValueError(
            f"{path} has several columns of values, {names}; choose one with --column "
            f"{shlex.quote(first)}, or fit them all as a matrix with --matrix"
        )
    if len(columns) == 2 and len(columns[0].values) > 2:
        warnings.warn(
            f"{path}: {names} are taken for a matrix. For a series, choose the values with "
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


def _timed(
    file: SeriesFile,
    values: NDArray[Any],
    column: Column,
    table: Table | None,
    sampling: Sampling | None,
) -> Series:
    def place(row: int) -> str:
        return f"line {table.rows[row].line}" if table else f"row {row + 1}"

    if column.values.imag.any():
        raise ValueError(f"{file.path}: {column.label} is complex, so it cannot be the time")
    time = column.values.real.astype(np.float64)
    if (untimed := ~np.isfinite(time) & ~np.isnan(values)).any():
        raise ValueError(f"{file.path}: {place(int(untimed.argmax()))} has a value but no time")
    rows = np.flatnonzero(np.isfinite(time))
    time, heading = time[rows], column.heading
    unit = TIME_UNITS.get(heading.unit.lower() or heading.name, heading.unit)
    if column.kind == "clock":
        unit = "s"
    elif column.is_index and unit not in TIME_UNITS:
        unit = ""
    agrees = sampling is not None and unit in ("", sampling.unit) and _has_step(time, sampling.step)
    if sampling and agrees and time_order_fault(time):  # rounding made some of them equal
        time = time[0] + sampling.step * np.arange(len(time))
    if fault := time_order_fault(time):
        index, problem = fault
        rounded = "; if they are rounded, give --sample-rate" if problem == "repeated" else ""
        raise ValueError(
            f"{file.path}: the times are {problem}: {time[index]:.12g} in {place(rows[index])} "
            f"follows {time[index - 1]:.12g}; {column.label} must be strictly increasing{rounded}. "
            "--time chooses another column"
        )
    if sampling and agrees:
        return Series(values[rows], time, sampling.unit)
    is_whole = unit not in TIME_UNITS and (time == np.rint(time)).all()
    if sampling and is_whole and (file.sample_rate or (np.diff(time) == 1).any()):
        return Series(values[rows], sampling.start + sampling.step * time, sampling.unit)
    if file.sample_rate and len(time) > 1:
        step = float(np.median(np.diff(time)))
        if unit not in ("", "s") or abs(step * file.sample_rate - 1) > _STEP_TOLERANCE:
            raise ValueError(
                f"{file.path} has its own times, {column.label}, in steps of {step:g} {unit}; "
                "leave out --sample-rate"
            )
        unit = "s"
    return Series(values[rows], time, SAMPLE if column.is_index and not unit else unit)


def _sample_numbers(path: Path, count: int, runs: Sequence[tuple[int, int]]) -> Reals:
    """Each sample's number since the first, counting those that the receiver dropped."""
    numbers = np.arange(count, dtype=np.float64)
    for (before, earlier), (first, clock) in pairwise(runs):
        if (dropped := clock - earlier - (first - before)) < 0:
            raise ValueError(f"{path}: its core:global_index goes back at sample {first:,}")
        numbers[first:] += dropped
    return numbers


def _row_numbers(table: Table) -> Reals:
    """Without a time, an empty line is a missing value: so a spreadsheet saves an empty cell."""
    if table.repeated_header:
        warnings.warn(
            f"{table.path}: line {table.repeated_header[0]} repeats the header, and the parts are "
            "taken to follow each other without a pause",
            stacklevel=2,
        )
        return np.arange(len(table.rows), dtype=np.float64)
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
