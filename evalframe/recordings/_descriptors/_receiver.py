"""A descriptor's ``array`` and ``schedule``: a name, a file, or the values themselves."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from evalframe.model import KINDS, Array, ArrayFamily, Schedule, named_array, read_schedule
from evalframe.recordings._descriptors._yaml import Value

_SCHEDULE_NAMES = ("sliding", "snapshots")
_PARAMETERS = {each.parameter: name for name, each in KINDS.items() if each.parameter}

T = TypeVar("T")


def read_array_key(value: Value, folder: Path) -> ArrayFamily:
    if value.is_list:
        is_nested = all(item.is_list for item in value.items())
        return _family("positions" if is_nested else "sparse", value, folder)
    if not value.is_mapping:
        return _on_line(value, named_array, value.text(), folder)
    fields = value.fields(("kind", *_PARAMETERS))
    kinds = {_PARAMETERS[key] for key in fields.keys() & _PARAMETERS}
    kinds |= {fields["kind"].choice(KINDS)} if "kind" in fields else set()
    if len(kinds) != 1:
        raise value.error("array must be of one kind, such as {kind: circular, radius: 0.6}")
    [kind] = kinds
    given = fields.get(KINDS[kind].parameter or "")
    if given is None or given.is_null:
        return _on_line(value, ArrayFamily, kind)
    return _family(kind, given, folder)


def _family(kind: str, given: Value, folder: Path) -> ArrayFamily:
    match kind:
        case "rectangular":
            return ArrayFamily(kind, given.whole(1))
        case "circular":
            return ArrayFamily(kind, given.positive())
        case "sparse":
            return ArrayFamily(kind, _numbers(given))
    if not given.is_list:
        return _on_line(given, named_array, given.text(), folder)
    rows = [_numbers(row) for row in given.items()]
    return ArrayFamily(kind, _on_line(given, Array, rows).positions.tolist())


def read_schedule_key(value: Value, folder: Path) -> Schedule | str:
    """A switched schedule, or the name of another."""
    if value.is_mapping:
        fields = value.fields(("element", "time"))
        if len(fields) < 2:
            raise value.error("schedule needs the lists element and time")
        return _on_line(value, Schedule, _numbers(fields["element"]), _numbers(fields["time"]))
    if (name := value.text().lower()) in _SCHEDULE_NAMES:
        return name
    if name.isalpha() and not (folder / value.text()).exists():
        raise value.expected("sliding, snapshots, or the path of a table of element and time")
    return _on_line(value, read_schedule, value.path(folder))


def _numbers(value: Value) -> list[float]:
    return [item.number() for item in value.items()]


def _on_line(value: Value, make: Callable[..., T], *arguments: Any) -> T:
    try:
        return make(*arguments)
    except ValueError as error:
        raise value.error(str(error)) from None
