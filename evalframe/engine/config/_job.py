"""One job's config as plain data, which is all that is needed of Hydra from here on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from evalframe._base import flatten
from evalframe.engine.config._overrides import key_of
from evalframe.engine.plugins._functions import PackedFunction


@dataclass(frozen=True)
class JobConfig:
    """One job's resolved config, before its values are checked."""

    values: Mapping[str, Any]
    choices: Mapping[str, str]  # the file chosen from each group
    overrides: tuple[str, ...]
    module_folders: tuple[str, ...]  # where a user's _target_ is looked for
    command_id: str
    functions: Mapping[str, PackedFunction] = field(default_factory=dict)  # by ``_target_``
    environment: Mapping[str, str] = field(default_factory=dict)  # hydra.job.env_set
    subfolder: str | None = None  # hydra.sweep.subdir
    from_preset: Mapping[str, Any] = field(default_factory=dict)  # what it set, and nothing changed

    @property
    def runs_users_code(self) -> bool:
        targets = (each for key, each in flatten(self.values).items() if key.endswith("._target_"))
        return not all(str(target).startswith("evalframe.") for target in targets)

    @property
    def chooses_recordings(self) -> bool:
        """Whether ``sources.count`` is meant for the dataset, and not left from a simulation."""
        return self.typed("sources.count") or {"dataset", "sources.count"} <= {*self.from_preset}

    def typed(self, key: str) -> bool:
        return any(f"{key_of(item)}.".startswith(f"{key}.") for item in self.overrides)
