"""An array in a file: one that was saved, a table of positions, or one of measured responses."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from evalframe._base import Reals, unknown_name
from evalframe.model._array import Array, is_saved_array
from evalframe.readers import Table, find_format, read_array, read_table, shape_text

_NUMBERINGS = ("element", "index", "id", "antenna", "sensor", "no", "mic", "microphone", "channel")
_AZIMUTHS = ("angle_deg", "angle deg", "angle", "azimuth_deg", "azimuth deg", "azimuth")
_ELEVATIONS = ("elevation_deg", "elevation deg", "elevation")
_METRES = {"m": 1, "meters": 1, "metres": 1, "cm": 0.01, "mm": 0.001}
_METRES |= {"in": 0.0254, "inch": 0.0254, "ft": 0.3048}
_DEGREES = {"": 1, "deg": 1, "degree": 1, "degrees": 1, "°": 1, "rad": 180 / np.pi}


def read_array_file(path: Path, speed: float | None = None) -> Array:
    """What `Array.save` wrote, or else a text table with a column of azimuths, or else positions.

    With a speed, lengths are metres. A saved array must have that very speed.
    """
    if is_saved_array(path):
        array = Array.load(path)
    elif find_format(path) != "csv":
        return _read_positions(path, None, speed)
    elif (table := read_table(path)).find(*_AZIMUTHS) is None or table.find(*"xyz") is not None:
        return _read_positions(path, table, speed)
    else:
        array = _measured(table)
    if speed not in (None, array.speed):
        own = f"has a speed of {array.speed:g}" if array.speed else "holds for one frequency only"
        raise ValueError(f"the array in {path} {own}, so it cannot take the speed {speed:g}")
    return array


def _measured(table: Table) -> Array:
    """A row for each direction, and beside its angles a column for each element."""
    azimuth, elevation = table.find(*_AZIMUTHS), table.find(*_ELEVATIONS)
    responses = []
    for index in _element_columns(table, (azimuth, elevation)):
        heading = table.headings[index]
        responses.append(values := table.numbers(index, allow_empty=False))
        if not (values.imag.any() or (values == 1).all()):  # a reference element is all ones
            raise ValueError(
                f"{table.path}: column {index + 1} ({heading.text or 'unnamed'}) is real; beside "
                "the angles, a measured table has one column of complex numbers, such as "
                "0.9-0.1j, for each element, and no other"
            )
    angles = _degrees(table, azimuth), _degrees(table, elevation)
    with errors_about(table.path):
        return Array.measured(angles[0], np.transpose(responses), angles[1])


def _element_columns(table: Table, angles: tuple[int | None, ...]) -> list[int]:
    """In the order of the numbers in their headings, if all have one. Notes are left out."""
    numbers = {
        index: [int(digits) for digits in re.findall(r"\d+", heading.name)]
        for index, heading in enumerate(table.headings)
        if index not in angles
    }
    columns = [index for index in numbers if numbers[index] or table.kind(index) == "numbers"]
    return sorted(columns, key=numbers.__getitem__) if all(map(numbers.get, columns)) else columns


def _degrees(table: Table, index: int | None) -> Reals | float:
    if index is None:
        return 0.0
    if (unit := table.headings[index].unit.lower()) not in _DEGREES:
        raise ValueError(f"{table.path}: {unknown_name('unit of angle', unit, ('deg', 'rad'))}")
    return np.asarray(table.numbers(index, allow_empty=False) * _DEGREES[unit])


@contextmanager
def errors_about(subject: object) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{subject}: {error}") from None


def _read_positions(path: Path, table: Table | None, speed: float | None) -> Array:
    """A row for each element: the columns x, y and z, or 2 or 3 without names."""
    positions = _named_positions(table, speed) if table else None
    if positions is None:
        positions = read_array(path)
        if positions.ndim != 2 or positions.shape[1] not in (2, 3):
            raise ValueError(
                f"{path} is {shape_text(positions.shape)}; positions have a row for each element, "
                "and the columns x, y and optionally z"
            )
        if table and positions.shape[1] == 3 and (np.diff(positions[:, 0]) == 1).all():
            raise ValueError(
                f"{path}: the first column could be x or the element's number; name the columns "
                "in a first line, such as element,x,y"
            )
    with errors_about(path):
        return Array(positions, speed)


def _named_positions(table: Table, speed: float | None) -> Reals | None:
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
    columns = [table.column(axis) if axis in found else np.zeros(len(table.rows)) for axis in "xyz"]
    positions = np.stack(columns, axis=1) * _length_scale(table, list(found.values()), speed)
    if (numbering := table.find(*_NUMBERINGS)) is None:
        return positions
    numbers = table.numbers(numbering)
    if (np.diff(np.sort(numbers)) != 1).any():
        raise ValueError(
            f"{table.path}: {table.headings[numbering].text} must number each element once"
        )
    return positions[numbers.argsort()]


def _length_scale(table: Table, columns: list[int], speed: float | None) -> float:
    """What turns these columns into metres if there is a speed, and else into wavelengths."""
    units = {table.headings[index].unit.lower() for index in columns}
    shown = ", ".join(table.headings[index].text for index in columns)
    if speed is None:
        if units & _METRES.keys():
            raise ValueError(
                f"{table.path}: {shown} must be in wavelengths; divide them by the wavelength, or "
                "give the speed of the waves"
            )
        return 1
    if len(units) > 1 or not units <= {"", *_METRES}:
        raise ValueError(
            f"{table.path}: with a speed, {shown} must all have one unit of m, cm, mm, in and ft, "
            "or none for metres"
        )
    return _METRES.get(units.pop(), 1)
