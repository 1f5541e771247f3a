"""The bundled configs as they are written, and the default of each key."""

from functools import cache
from typing import Any

import yaml

from evalframe._base import bundled_folder
from evalframe.engine.config._job import JobConfig


@cache
def bundled_file(name: str) -> dict[str, Any]:
    """Empty if there is none. Callers share the result, and must not change it."""
    file = bundled_folder("conf") / f"{name}.yaml"
    values: dict[str, Any] = yaml.safe_load(file.read_text("utf-8")) if file.is_file() else {}
    return values


@cache
def default_choices() -> dict[str, str]:
    entries = bundled_file("config")["defaults"]
    return {key: name for each in entries if isinstance(each, dict) for key, name in each.items()}


@cache
def default_values() -> dict[str, Any]:
    """With each group at its default choice, and before any preset."""
    values = {k: v for k, v in bundled_file("config").items() if k != "defaults"}
    for group, name in default_choices().items():
        if group != "experiment":
            file = bundled_file(f"{group}/{name}")
            values[group] = file.get(group, file)
    return values


def is_set(config: JobConfig, key: str) -> bool:
    return config.typed(key) or config.values[key] != default_values()[key]
