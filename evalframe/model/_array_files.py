"""An array in a file: one that was saved, a table of positions, or one of measured responses."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from evalframe._base import Complexes, Reals, unknown_name
from evalframe.model._array import Array, is_saved_array
from evalframe.readers import Table, find_format, read_array, read_table, shape_text

_NUMBERINGS = ("element", "index", "id", "antenna", "sensor", "no", "mic", "microphone", "channel")
_AZIMUTHS = ("angle_deg", "angle deg", "angle", "azimuth_deg", "azimuth deg", "azimuth")
_ELEVATIONS = ("elevation_deg", "elevation deg", "elevation")
_METRES = {"m": 1, "meters": 1, "metres": 1, "cm": 0.01, "mm": 0.001}
_METRES |= {"in": 0.0254, "inch": 0.0254, "ft": 0.3048}
_DEGREES = {"": 1, "deg": 1, "degree": 1, "degrees": 1, "°": 1, "rad": 180 / np.pi}
_DEGREES |= dict.fromkeys(("radian", "radians"), 180 / np.pi)
_DECIBELS = {"db", "dbi"}
# The words by which a heading names one part of a complex number.
_PARTS = {
    **dict.fromkeys(("re", "real", "i"), "real"),
    **dict.fromkeys(("im", "imag", "imaginary", "q"), "imaginary"),
    **dict.fromkeys(("mag", "magnitude", "amp", "amplitude", "abs", "gain"), "magnitude"),
    **dict.fromkeys(_DECIBELS, "magnitude"),
    **dict.fromkeys(("phase", "ph", "arg", "ang", "angle", *filter(None, _DEGREES)), "phase"),
}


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
    """A row for each direction, and beside its angles one column or two for each element."""
    azimuth, elevation = table.find(*_AZIMUTHS), table.find(*_ELEVATIONS)
    columns = {
        index: table.numbers(index, allow_empty=False)
        for index in _element_columns(table, (azimuth, elevation))
    }
    angles = _degrees(table, azimuth), _degrees(table, elevation)
    with errors_about(table.path):
        if any(values.imag.any() for values in columns.values()):
            for index, values in columns.items():
                if not (values.imag.any() or (values == 1).all()):  # a reference is all ones
                    raise _unusable(table, index, "is real, and others are complex")
            responses = list(columns.values())
        else:
            responses = [
                _complex_column(table, pair, columns) for pair in _pairs(table, list(columns))
            ]
        return Array.measured(angles[0], np.transpose(responses), angles[1])


def _pairs(table: Table, columns: list[int]) -> list[dict[str, int]]:
    """The two columns of each element, under the names of their parts.

    They belong together if their headings differ only in the words of `_PARTS`. Where several
    elements have the same headings, each column joins the first that lacks its part.
    """
    elements: list[tuple[list[str], dict[str, int]]] = []
    for index in columns:
        words = _words(table, index)
        if len(parts := {_PARTS[word] for word in words if word in _PARTS}) != 1:
            raise _unusable(table, index, "is real, and its heading names no single part")
        part, name = parts.pop(), [word for word in words if word not in _PARTS]
        pair = next((each for known, each in elements if known == name and part not in each), {})
        if not pair:
            elements.append((name, pair))
        pair[part] = index
    for _, pair in elements:
        if pair.keys() not in ({"real", "imaginary"}, {"magnitude", "phase"}):
            raise _unusable(table, min(pair.values()), "has no column that completes it")
    return [pair for _, pair in elements]


def _complex_column(table: Table, pair: dict[str, int], columns: dict[int, Reals]) -> Complexes:
    values = {part: columns[index].real for part, index in pair.items()}
    if "real" in pair:
        return np.asarray(values["real"] + 1j * values["imaginary"])
    magnitude, words = values["magnitude"], _words(table, pair["magnitude"])
    if _DECIBELS.intersection(words):
        magnitude = 10 ** (magnitude / 20)
    elif "gain" in words or magnitude.min() < 0:
        raise _unusable(table, pair["magnitude"], "could be in decibels, but does not say dB")
    if len(units := {_DEGREES[w] for w in _words(table, pair["phase"]) if w in _DEGREES}) != 1:
        raise _unusable(table, pair["phase"], "does not say whether it is in deg or rad")
    return np.asarray(magnitude * np.exp(1j * np.radians(values["phase"] * units.pop())))


def _words(table: Table, index: int) -> list[str]:
    heading = table.headings[index]
    text = heading.text if heading.unit in heading.text else f"{heading.text} {heading.unit}"
    return re.findall(r"[a-z]+|\d+|°", text.lower())


def _unusable(table: Table, index: int, fault: str) -> ValueError:
    return ValueError(
        f"column {index + 1} ({table.headings[index].text or 'unnamed'}) {fault}. Beside the "
        "angles, a measured table has for each element one column of numbers such as 0.9-0.1j, "
        "or two columns such as re1,im1 or mag1,phase1_deg or mag1_db,phase1_rad"
    )


def _element_columns(table: Table, angles: tuple[int | None, ...]) -> list[int]:
    """In the order of the numbers in their headings, if all have one. Notes are left out."""
    numbers = {
        index: [int(word) for word in _words(table, index) if word.isdecimal()]
        for index in range(len(table.headings))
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
