"""Element positions and switching schedules from a user's tables."""

import math
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe._base import unknown_name
from evalframe.model._array import Array
from evalframe.model._families import KINDS, ArrayFamily
from evalframe.model._schedule import Schedule
from evalframe.readers import Table, find_format, read_array, read_table, shape_text

_NUMBERINGS = ("element", "index", "id", "antenna", "sensor", "no")
_LENGTH_UNITS = ("m", "cm", "mm", "meters", "metres", "in", "inch", "ft")


def named_array(text: str, folder: Path = Path()) -> ArrayFamily:
    """From line, nested, coprime, rectangular[:ROWS], circular[:RADIUS] or a file."""
    kind, _, given = (part.strip() for part in text.lower().partition(":"))
    named = {name: each.parameter for name, each in KINDS.items() if not each.lists_elements}
    if kind not in named:
        path = folder / Path(text.replace("\\", "/")).expanduser()
        if not (path.suffix or path.exists()):
            raise ValueError(f"{unknown_name('array', text, named)} (or give a file of positions)")
        return ArrayFamily("positions", read_positions(path).positions.tolist())
    if not given:
        return ArrayFamily(kind)
    with suppress(ValueError):
        value = int(given) if named[kind] == "rows" else float(given)
        if named[kind] and 0 < value < math.inf:
            return ArrayFamily(kind, value)
    raise ValueError(
        f"the array {text!r} is not understood; rectangular:5 gives the number of rows, and "
        "circular:0.6 the radius in wavelengths"
    )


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
    try:
        return Array(positions)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _named_positions(table: Table) -> NDArray[Any] | None:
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
    try:
        schedule = Schedule(element, time)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if element.min() == 1:
        warnings.warn(f"{path} never reads element 0; elements count from 0", stacklevel=2)
    return schedule
