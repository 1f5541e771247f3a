"""Arrays and schedules as users write them, in a config, a descriptor or on the command line."""

import math
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from evalframe._base import Reals, real_number, unknown_name
from evalframe.model._array import Array
from evalframe.model._families import KINDS, ArrayFamily
from evalframe.model._named_schedules import BLUETOOTH, bluetooth_schedule
from evalframe.model._schedule import Schedule
from evalframe.readers import (
    Table,
    find_format,
    plain_characters,
    read_array,
    read_table,
    shape_text,
)

_KIND_OF_PARAMETER = {parameter: kind for kind, parameter in KINDS.items() if parameter}
_SCHEDULE_NAMES = ("sliding", "snapshots", BLUETOOTH)
_NUMBERINGS = ("element", "index", "id", "antenna", "sensor", "no")
_LENGTH_UNITS = ("m", "cm", "mm", "meters", "metres", "in", "inch", "ft")


def parse_array(given: Any, folder: Path = Path()) -> ArrayFamily:
    """The arrays that a name, a file, a list or a mapping describes. Numbers may be text.

    A name may carry its parameter, as in ``circular:0.6``, which is the same as the mapping
    ``{kind: circular, radius: 0.6}``. A flat list holds the places of a sparse line, and a nested
    one holds positions. Paths are relative to ``folder``.
    """
    if isinstance(given, Mapping):
        return _family(*_kind_and_parameter(given), folder)
    if isinstance(given, list):
        is_nested = all(isinstance(item, list) for item in given)
        return _family("positions" if is_nested else "sparse", given, folder)
    kind, _, parameter = (part.strip() for part in str(given).partition(":"))
    if (kind := kind.lower()) not in KINDS:
        return _family("positions", given, folder)
    return _family(kind, parameter or None, folder)


def _kind_and_parameter(given: Mapping[str, Any]) -> tuple[str, Any]:
    for key in given.keys() - {"kind", *_KIND_OF_PARAMETER}:
        raise ValueError(unknown_name("key of an array", key, ["kind", *_KIND_OF_PARAMETER]))
    kinds = {_KIND_OF_PARAMETER.get(key) or str(given[key]).lower() for key in given}
    if len(kinds) != 1:
        raise ValueError("array must be of one kind, such as {kind: circular, radius: 0.6}")
    if (kind := kinds.pop()) not in KINDS:
        raise ValueError(unknown_name("array.kind", kind, KINDS))
    return kind, given.get(KINDS[kind] or "")


def _family(kind: str, value: Any, folder: Path) -> ArrayFamily:
    if value is None:
        return ArrayFamily(kind)
    match kind:
        case "rectangular":
            return ArrayFamily(kind, _count("array.rows", value))
        case "circular":
            if not 0 < (radius := _real(value)) < math.inf:
                raise ValueError(f"array.radius must be a radius in wavelengths, got {value!r}")
            return ArrayFamily(kind, radius)
        case "sparse":
            places = value.split(",") if isinstance(value, str) else value
            return ArrayFamily(kind, _numbers("array.places", places))
        case "positions":
            return ArrayFamily(kind, _positions(value, folder).positions.tolist())
    raise ValueError(
        f"the array {kind} takes no parameter; rectangular:5 gives the number of rows, and "
        "circular:0.6 the radius"
    )


def _positions(value: Any, folder: Path) -> Array:
    if not isinstance(value, list):
        return read_positions(_path("array", str(value), folder, KINDS))
    rows = _numbers("array.positions", value)
    if not any(isinstance(row, list) for row in rows):
        raise ValueError(
            "array.positions needs an [x, y] for each element; for a line, use array=sparse"
        )
    with _errors_about("array.positions"):
        return Array(rows)


def parse_schedule(given: Any, folder: Path = Path()) -> Schedule | str:
    """The schedule of a table, or of a mapping of ``element`` and ``time``; or else a name.

    ``sliding``, ``snapshots`` and ``bluetooth`` stay names, because their shape depends on the
    array. ``bluetooth:8`` gives the number of elements, and so a schedule.
    """
    if isinstance(given, Mapping):
        if given.keys() != {"element", "time"}:
            raise ValueError(f"schedule needs the lists element and time, got {list(given)}")
        return Schedule(*(_numbers(f"schedule.{key}", given[key]) for key in ("element", "time")))
    name, _, elements = (part.strip() for part in str(given).lower().partition(":"))
    if name == BLUETOOTH and elements:
        return bluetooth_schedule(_count("the number after bluetooth:", elements))
    if name in _SCHEDULE_NAMES and not elements:
        return name
    return read_schedule(_path("schedule", str(given), folder, _SCHEDULE_NAMES))


def _path(key: str, text: str, folder: Path, names: Iterable[str]) -> Path:
    """Text that names no file and has no suffix is taken for a misspelt name."""
    paths = [folder / os.path.expanduser(each) for each in (text, text.replace("\\", "/"))]  # noqa: PTH111
    path = next(filter(Path.exists, paths), paths[-1])
    if not (path.suffix[1:2].isalpha() or path.is_file()):
        raise ValueError(f"{unknown_name(key, text, names)} (or give the path of a file)")
    return path


def _real(value: object) -> float:
    """NaN for whatever is neither a number nor the text of one."""
    try:
        return float(plain_characters(value)) if isinstance(value, str) else real_number(value)
    except ValueError:
        return math.nan


def _numbers(key: str, values: Any) -> list[Any]:
    """A list of finite numbers, which may be nested."""
    numbers: list[Any] = []
    for item in values if isinstance(values, list) else [values]:
        if isinstance(item, list):
            numbers.append(_numbers(key, item))
        elif math.isfinite(number := _real(item)):
            numbers.append(number + 0.0)
        else:
            raise ValueError(
                f"{key} must hold numbers with a decimal point and no unit, got {item!r}"
            )
    return numbers


def _count(key: str, value: object) -> int:
    if not ((number := _real(value)) >= 1 and number.is_integer()):
        raise ValueError(f"{key} must be a whole number, at least 1; got {value!r}")
    return int(number)


@contextmanager
def _errors_about(subject: object) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{subject}: {error}") from None


def read_positions(path: Path) -> Array:
    """A row for each element, in wavelengths: the columns x, y and z, or 2 or 3 without names."""
    is_text = find_format(path) == "csv"
    positions = _named_positions(read_table(path)) if is_text else None
    if positions is None:
        positions = read_array(path)
        if positions.ndim != 2 or positions.shape[1] not in (2, 3):
            raise ValueError(
                f"{path} is {shape_text(positions.shape)}; positions have a row for each element, "
                "and the columns x, y and optionally z"
            )
        if is_text and positions.shape[1] == 3 and (np.diff(positions[:, 0]) == 1).all():
            raise ValueError(
                f"{path}: the first column could be x or the element's number; name the columns "
                "in a first line, such as element,x,y"
            )
    with _errors_about(path):
        return Array(positions)


def _named_positions(table: Table) -> Reals | None:
    """None if no column is named for an axis. An axis that has none is zero."""
    found = {axis: index for axis in "xyz" if (index := table.find(axis)) is not None}
    for index, heading in enumerate(table.headings):
        is_word = any(map(str.isalpha, heading.name)) and heading.name not in _NUMBERINGS
        if is_word and index not in found.values() and table.kind(index) == "numbers":
            raise ValueError(
                f"{table.path}: {unknown_name('column', heading.text, ('element', *'xyz'))}"
            )
    if not found:
        return None
    for heading in (table.headings[index] for index in found.values()):
        if heading.unit.lower() in _LENGTH_UNITS:
            raise ValueError(
                f"{table.path}: {heading.text} must be in wavelengths; divide it by the wavelength"
            )
    columns = [table.column(axis) if axis in found else np.zeros(len(table.rows)) for axis in "xyz"]
    positions = np.stack(columns, axis=1)
    if (numbering := table.find(*_NUMBERINGS)) is None:
        return positions
    numbers = table.numbers(numbering)
    if (np.diff(np.sort(numbers)) != 1).any():
        raise ValueError(
            f"{table.path}: {table.headings[numbering].text} must number each element once"
        )
    return positions[numbers.argsort()]


def read_schedule(path: Path) -> Schedule:
    """A row for each entry of a packet, in the packet's order: the columns element and time."""
    if find_format(path) != "csv":
        raise ValueError(f"{path} must be a text table with the columns element and time")
    table = read_table(path)
    element, time = table.column("element"), table.column("time")
    with _errors_about(path):
        schedule = Schedule(element, time)
    if element.min() == 1:
        warnings.warn(f"{path} never reads element 0; elements count from 0", stacklevel=2)
    return schedule
