"""The config's keys: the default of each, and its value as the type that it stands for."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any, TypeVar

import yaml

from evalframe._base import bundled_folder, real_number, unknown_name, whole_number
from evalframe.engine.config._job import JobConfig

T = TypeVar("T")


@cache
def bundled_file(name: str) -> dict[str, Any]:
    """A bundled config, or {} if there is none. Callers share it, and must not change it."""
    file = bundled_folder("conf") / f"{name}.yaml"
    values: dict[str, Any] = yaml.safe_load(file.read_text("utf-8")) if file.is_file() else {}
    return values


@cache
def default_choices() -> dict[str, str]:
    entries = bundled_file("config")["defaults"]
    return {key: name for each in entries if isinstance(each, dict) for key, name in each.items()}


@cache
def default_values() -> dict[str, Any]:
    """The defaults with each group at its default choice, and before any preset."""
    values = {k: v for k, v in bundled_file("config").items() if k != "defaults"}
    for group, name in default_choices().items():
        if group != "experiment":
            file = bundled_file(f"{group}/{name}")
            values[group] = file.get(group, file)
    return values


def is_set(config: JobConfig, key: str) -> bool:
    return config.typed(key) or config.values[key] != default_values()[key]


def number(key: str, value: object) -> float:
    if not math.isfinite(checked := real_number(value)):
        raise ValueError(f"{key} must be a finite number, got {value!r}")
    return checked + 0.0  # -0.0 and 0.0 are one label


def whole(key: str, value: object, least: int = 0, most: int | None = None) -> int:
    """A whole number, which a config may write as 1e3."""
    is_whole_float = isinstance(value, float) and value.is_integer()
    checked = whole_number(key, int(real_number(value)) if is_whole_float else value, least)
    if most is not None and checked > most:
        raise ValueError(f"{key} can be at most {most:,}, got {checked:,}")
    return checked


def one_or_more(key: str, value: object, read: Callable[[str, Any], T]) -> tuple[T, ...]:
    """A list or a single value, without repeats."""
    items = value if isinstance(value, list) else [value]
    if not items:
        raise ValueError(f"{key} is empty; give at least one value")
    return tuple(dict.fromkeys(read(key, item) for item in items))


def interval(key: str, value: object) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError(f"{key} must be [low, high] in degrees, got {value!r}")
    return number(key, value[0]), number(key, value[1])


def choice(key: str, value: object, choices: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(unknown_name(key, value, choices))
    return value


def exact_keys(values: object, known: Iterable[str], prefix: str = "") -> Mapping[str, Any]:
    """``values``, once it is seen to hold each of the ``known`` keys and no other."""
    names = [prefix + key for key in known]
    if not isinstance(values, Mapping):
        raise ValueError(f"{prefix[:-1]} is not one value; set {' or '.join(names)}")
    for key in values:
        if f"{prefix}{key}" not in names:
            raise ValueError(unknown_name("key", f"{prefix}{key}", names))
    for key in known:
        if key not in values:
            raise ValueError(f"the config has no {prefix}{key}")
    return values
