"""The keys of ``conf/config.yaml`` and their defaults."""

from functools import cache
from typing import Any

import yaml

from evalframe._base._bundled import bundled_folder
from evalframe.engine.config._compose import JobConfig


@cache
def default_values() -> dict[str, Any]:
    values: dict[str, Any] = yaml.safe_load((bundled_folder("conf") / "config.yaml").read_text())
    del values["defaults"]
    return values


def is_set(config: JobConfig, key: str) -> bool:
    return config.typed(key) or config.values[key] != default_values()[key]
