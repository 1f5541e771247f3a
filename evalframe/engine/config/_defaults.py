"""The keys of ``conf/config.yaml`` and their defaults."""

from functools import cache
from typing import Any

import yaml

from evalframe._base._bundled import bundled_folder
from evalframe.engine.config._compose import JobConfig


@cache
def default_values() -> dict[str, Any]:
    """With each group at its default choice, and before any preset."""

    def read(name: str) -> Any:
        return yaml.safe_load((bundled_folder("conf") / f"{name}.yaml").read_text())

    values: dict[str, Any] = read("config")
    for choice in values.pop("defaults")[1:]:
        for group, name in choice.items():
            if group != "experiment":
                values[group] = (file := read(f"{group}/{name}")).get(group, file)
    return values


def is_set(config: JobConfig, key: str) -> bool:
    return config.typed(key) or config.values[key] != default_values()[key]
