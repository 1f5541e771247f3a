"""Hydra: its search path, and the config that it composes from one job's overrides."""

import copy
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

import yaml
from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl, get_overrides_dirname
from hydra._internal.config_repository import CachingConfigRepository
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from evalframe._base import unknown_name
from evalframe.engine.config._arguments import Invocation
from evalframe.engine.config._hydra._overrides import key_of, parse
from evalframe.engine.config._hydra._search_path import (
    Loader,
    Repository,
    namesakes,
    own_folders,
    search_path,
)
from evalframe.engine.config._keys import bundled_file, default_choices, default_values

Overrides = tuple[str, ...]


@dataclass(frozen=True)
class Base:
    """What the files give for one choice from each group, before any value is overridden."""

    task: DictConfig
    hydra: Mapping[str, Any]  # unresolved
    bundled: bool  # no file of a user's has a part in it


_bundled_bases: dict[Overrides, Base] = {}


class Composer:
    """The bundled configs and a user's folders, without Hydra's global state."""

    def __init__(self, invocation: Invocation) -> None:
        if type(version.getbase()) is object:  # unset: we are not inside a user's Hydra app
            version.setbase("1.3")
        setup_globals()
        self.config_name = (invocation.config_name or "config").removesuffix(".yaml")
        self.command_id = uuid.uuid4().hex
        self.loader = Loader(search_path(invocation))
        self.loader.repository = Repository(self.loader.get_search_path())
        self._bundled_primary = invocation.config_path is None and self.config_name == "config"
        self.repository = self._repository(invocation)
        if not self.repository.config_exists(self.config_name):
            raise ValueError(
                f"there is no config {self.config_name}.yaml; name its folder with --config-path"
            )
        self.module_folders = (*map(str, own_folders(self.repository)), str(Path.cwd()))
        self._clock = OmegaConf.create()  # holds ${now:...}, which is the same in all jobs
        self.options = cache(self.repository.get_group_options)
        self.hydra_config = lru_cache(maxsize=4)(self._hydra_config)
        self._base = cache(self._composed_base)

    def base(self, overrides: Overrides) -> Base:
        """Composing takes a tenth of a second, so jobs that differ in values only share it."""
        return self._base(tuple(item for item in overrides if not self._sets_a_value(item)))

    def values(self, overrides: Overrides, number: int = 0, resolve: bool = True) -> dict[str, Any]:
        """A job's config without the ``hydra`` node. ``number`` is its place in a sweep."""
        config = copy.deepcopy(self.base(overrides).task)
        changes = self.for_hydra([i for i in self.composable(overrides) if self._sets_a_value(i)])
        with short_errors():
            ConfigLoaderImpl._apply_overrides_to_config(list(map(parse, changes)), config)
            raw = plain(config, resolve=False)
            if not resolve or not ("${" in repr(raw) or "???" in repr(raw)):
                return raw
            if "runtime.output_dir}" in repr(raw):
                raise ValueError(
                    "${hydra:runtime.output_dir} is not known yet, as the folder may be named for "
                    "the config; use ${output} or ${hydra:run.dir}"
                )
            if "${hydra" in repr(raw):
                config = self.hydra_config(overrides, number)
            return {key: self.resolved(config, key) for key in raw}

    def resolved(self, config: DictConfig, key: str) -> Any:
        """One value, as a Hydra job would see it."""
        holder = HydraConfig.instance()
        before = holder.cfg
        OmegaConf.copy_cache(self._clock, config)
        try:
            if "hydra" in config:
                holder.set_config(config)
            with short_errors():
                value = OmegaConf.select(config, key, throw_on_missing=True)
                if OmegaConf.is_config(value):
                    return OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
                return value
        finally:
            holder.cfg = before
            OmegaConf.copy_cache(config, self._clock)

    def composable(self, overrides: Overrides) -> list[str]:
        """Without ``~key`` where the key is null, which Hydra refuses as if it were not there."""
        select = partial(OmegaConf.select, default=..., throw_on_resolution_failure=False)
        task = self.base(overrides).task
        return [i for i in overrides if i[0] != "~" or select(task, key_of(i)) is not None]

    def for_hydra(self, overrides: Sequence[str]) -> list[str]:
        """Every key is let through, as ``++key``: later checks can say more than Hydra's."""
        return [self._accepted(item) for item in overrides]

    def _accepted(self, item: str) -> str:
        key, value = key_of(item), item.partition("=")[2]
        if item.startswith("~"):
            return item
        if key in ("estimator", "impairment") and not value.startswith("{"):
            fix = f"`estimators=[{value}]`" if key == "estimator" else "impairments.NAME.KEY=VALUE"
            raise ValueError(f"{item} is not a setting; write {fix}")
        if self._sets_a_value(item) or key.startswith(("hydra.callbacks.", "hydra.job.env_set.")):
            return f"++{key}={value}"
        if key.startswith("hydra."):
            return item
        group, chosen = key.partition("@")[0], parse(item).value()
        if not isinstance(chosen, list) and chosen not in (options := self.options(group)):
            extra = ' (submitit needs the "slurm" extra)' if group == "hydra/launcher" else ""
            raise ValueError(unknown_name(group, chosen, options) + extra)
        if key not in default_choices():
            return item
        return f"{key}={value}" if self._is_listed(key) else f"+{key}={value}"

    def _sets_a_value(self, item: str) -> bool:
        """False for a choice from a group, and for Hydra's own settings."""
        key = key_of(item)
        if key.startswith(("hydra.", "hydra/")) or "@" in key:
            return False
        if item.partition("=")[2].startswith("{"):
            return True
        is_key = key in default_values() and key not in default_choices()
        return is_key or "." in key or not self.options(key)

    def _is_listed(self, group: str) -> bool:
        return self._bundled_primary or group in self._base(()).hydra["runtime"]["choices"]

    def _repository(self, invocation: Invocation) -> CachingConfigRepository:
        """With ``hydra.searchpath``, which configs that are loaded on their own need as well."""
        typed = [item for item in invocation.overrides if key_of(item) == "hydra.searchpath"]
        if self._bundled_primary and not typed:
            return CachingConfigRepository(self.loader.repository)
        with short_errors():
            _, repository = self.loader._parse_overrides_and_create_caching_repo(
                self.config_name, [parse(item).input_line or item for item in typed[-1:]]
            )
        self.loader.repository = repository.delegate  # type: ignore[assignment]
        return repository

    def _composed_base(self, overrides: Overrides) -> Base:
        bundled = (
            self._bundled_primary
            and all(key_of(item) in default_choices() for item in overrides)
            and all(bundled_file(item.replace("=", "/")) for item in overrides)
            and not namesakes(self.repository)
            and not any(Path(folder, "hydra").is_dir() for folder in self.module_folders[:-1])
        )
        known = _bundled_bases if bundled else {}
        if overrides not in known:
            config = self._load(overrides)
            hydra = plain(config.hydra, resolve=False)
            with open_dict(config):
                del config["hydra"]
            known[overrides] = Base(config, hydra, bundled)
        return known[overrides]

    def _hydra_config(self, overrides: Overrides, number: int = 0) -> DictConfig:
        """A job's whole config, for Hydra's callbacks, launchers and ``${hydra:...}``."""
        config = self._load(self.composable(overrides))
        job = config.hydra.job
        job.num, job.id = number, str(number)
        job.name = job.name.replace("UNKNOWN_NAME", "evalframe")
        # Made again, of the overrides as they were typed.
        typed = [parse(i) for i in overrides if not key_of(i).startswith(("hydra", "output"))]
        job.override_dirname = get_overrides_dirname(typed, **job.config.override_dirname)
        OmegaConf.copy_cache(self._clock, config)
        return config

    def _load(self, overrides: Sequence[str]) -> DictConfig:
        accepted = self.for_hydra(overrides)
        try:
            with short_errors():
                return self.loader.load_configuration(self.config_name, accepted, RunMode.RUN)
        except KeyError as error:
            raise ValueError(f"hydra.job.env_copy names {error}, which is not set") from error


def plain(node: Any, resolve: bool = True) -> dict[str, Any]:
    values = OmegaConf.to_container(node, resolve=resolve, throw_on_missing=resolve)
    if not isinstance(values, dict):
        raise ValueError(f"expected lines of `key: value`, got {values!r}")
    return {str(key): value for key, value in values.items()}


@contextmanager
def short_errors(prefix: str = "") -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise ValueError(f"{prefix}the configs nest or include one another too deeply") from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        text = str(error).partition("\nConfig search path")[0].partition("\n    full_key")[0]
        if error.__cause__ is not None:
            text += f": {str(error.__cause__).splitlines()[0]}"
        raise ValueError(prefix + text.strip()) from error
