"""Arrays and schedules as users write them, in a config, a descriptor or on the command line."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from evalframe._base import real_number, unknown_name
from evalframe.model._array import Array, is_saved_array
from evalframe.model._array_files import errors_about, read_array_file
from evalframe.model._families import KINDS, ArrayFamily
from evalframe.model._named_schedules import BLUETOOTH, bluetooth_schedule
from evalframe.model._schedule import Schedule
from evalframe.readers import (
    find_format,
    parse_number,
    plain_characters,
    read_array,
    read_table,
    shape_text,
)

SHARED_ARRAY_KEYS = ("response", "speed", "frequency")
_KIND_OF_PARAMETER = {parameter: kind for kind, parameter in KINDS.items() if parameter}
_SCHEDULE_NAMES = ("sliding", "snapshots", BLUETOOTH)


def parse_array(given: Any, folder: Path = Path(), speed: float | None = None) -> ArrayFamily:
    """The arrays that a name, a file, a list or a mapping describes. Numbers may be text.

    A name may carry its parameter, as in ``circular:0.6``, which is the same as the mapping
    ``{kind: circular, radius: 0.6}``. A flat list holds the places of a sparse line, and a nested
    one holds positions. A file is one that `read_array_file` takes, and its path is relative to
    ``folder``. A mapping of any kind may also have the `SHARED_ARRAY_KEYS`.
    """
    shared: dict[str, Any] = dict.fromkeys(SHARED_ARRAY_KEYS) | {"speed": speed}
    if isinstance(given, Mapping):
        shared |= {key: given[key] for key in SHARED_ARRAY_KEYS if given.get(key) is not None}
        own = {key: value for key, value in given.items() if key not in shared}
        kind, value = _kind_and_parameter(own or {"kind": "line"} if given else {})
    elif isinstance(given, list):
        is_nested = all(isinstance(item, list) for item in given)
        kind, value = "positions" if is_nested else "sparse", given
    else:
        name, _, parameter = (part.strip() for part in str(given).partition(":"))
        is_kind = name.lower() in KINDS
        kind, value = (name.lower(), parameter or None) if is_kind else ("positions", given)
    speed, loaded = _positive("array.speed", shared["speed"], "metres a second"), None
    if kind == "positions" and value is not None:
        array = _positions(value, folder, speed)
        speed, loaded = array.speed, None if array.is_ideal else array
        value = array.positions.tolist()
    elif value is not None:
        value = _parameter(kind, value, "metres" if speed else "wavelengths")
    frequency = _positive("array.frequency", shared["frequency"], "hertz")
    return ArrayFamily(kind, value, speed, frequency, _response(shared["response"], folder), loaded)


def _kind_and_parameter(given: Mapping[str, Any]) -> tuple[str, Any]:
    known = ["kind", *_KIND_OF_PARAMETER, *SHARED_ARRAY_KEYS]
    for key in given.keys() - known:
        raise ValueError(unknown_name("key of an array", key, known))
    kinds = {_KIND_OF_PARAMETER.get(key) or str(given[key]).lower() for key in given}
    if len(kinds) != 1:
        raise ValueError("array must be of one kind, such as {kind: circular, radius: 0.6}")
    if (kind := kinds.pop()) not in KINDS:
        raise ValueError(unknown_name("array.kind", kind, KINDS))
    return kind, given.get(KINDS[kind] or "")


def _parameter(kind: str, value: Any, unit: str) -> Any:
    match kind:
        case "rectangular":
            return _count("array.rows", value)
        case "circular":
            if not 0 < (radius := _real(value)) < math.inf:
                raise ValueError(f"array.radius must be a radius in {unit}, got {value!r}")
            return radius
        case "sparse":
            return _numbers("array.places", value.split(",") if isinstance(value, str) else value)
    raise ValueError(
        f"the array {kind} takes no parameter; rectangular:5 gives the number of rows, and "
        "circular:0.6 the radius"
    )


def _positions(value: Any, folder: Path, speed: float | None) -> Array:
    if not isinstance(value, list):
        return read_array_file(_path("array", str(value), folder, KINDS), speed)
    rows = _numbers("array.positions", value)
    if not any(isinstance(row, list) for row in rows):
        raise ValueError(
            "array.positions needs an [x, y] for each element; for a line, use array=sparse"
        )
    with errors_about("array.positions"):
        return Array(rows, speed)


def _response(value: Any, folder: Path) -> list[Any] | None:
    """M gains or an M x M matrix, from a list or a file."""
    if value is None:
        return None
    if isinstance(value, list):
        subject, numbers = "array.response", np.array(value, object)
        numbers = np.array([_complex(each) for each in numbers.flat]).reshape(numbers.shape)
    else:
        subject = str(path := _path("array.response", str(value), folder, ()))
        if is_saved_array(path):
            raise ValueError(f"{path} holds a whole array; give it as the array's positions")
        numbers = read_array(path).squeeze()
    if numbers.shape not in (numbers.shape[:1], numbers.shape[:1] * 2) or numbers.size < 2:
        raise ValueError(
            f"{subject} is {shape_text(numbers.shape)}; a response is one complex number for each "
            "element, such as 0.9-0.1j, or a square matrix of them, with no other row or column"
        )
    return list(numbers.astype(np.complex128).tolist())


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


def _complex(value: object) -> complex:
    number = parse_number(plain_characters(value)) if isinstance(value, str) else real_number(value)
    if number is None or not np.isfinite(number) or "," in str(value):
        raise ValueError(
            "array.response must hold numbers such as 0.9 or 0.9-0.1j, in rows of one length; "
            f"got {value!r}"
        )
    return complex(number)


def _positive(key: str, value: object, unit: str) -> float | None:
    if value is None:
        return None
    if not 0 < (number := _real(value)) < math.inf:
        raise ValueError(f"{key} must be a positive number of {unit}, with no unit; got {value!r}")
    return number


def _count(key: str, value: object) -> int:
    if not ((number := _real(value)) >= 1 and number.is_integer()):
        raise ValueError(f"{key} must be a whole number, at least 1; got {value!r}")
    return int(number)


def read_schedule(path: Path) -> Schedule:
    """A row for each entry of a packet, in the packet's order: the columns element and time."""
    if find_format(path) != "csv":
        raise ValueError(f"{path} must be a text table with the columns element and time")
    table = read_table(path)
    element, time = table.column("element"), table.column("time")
    with errors_about(path):
        schedule = Schedule(element, time)
    if element.min() == 1:
        warnings.warn(f"{path} never reads element 0; elements count from 0", stacklevel=2)
    return schedule
