"""Hydra: its search path, and the config that it composes from one job's overrides."""

import copy
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml
from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from evalframe._base._bundled import bundled_folder
from evalframe._base._spelling import unknown_name
from evalframe.engine.config._arguments import Invocation
from evalframe.engine.config._defaults import default_choices, default_values
from evalframe.engine.config._overrides import key_of, parse

if TYPE_CHECKING:
    from evalframe.engine.plugins._functions import PackedFunction

Overrides = tuple[str, ...]


@dataclass(frozen=True)
class JobConfig:
    """One job's resolved config, before its values are checked."""

    values: Mapping[str, Any]
    choices: Mapping[str, str]  # the file chosen from each group
    overrides: Overrides
    module_folders: tuple[str, ...]  # where a user's _target_ is looked for
    command_id: str
    functions: Mapping[str, "PackedFunction"] = field(default_factory=dict)  # by ``_target_``
    environment: Mapping[str, str] = field(default_factory=dict)  # hydra.job.env_set
    subfolder: str | None = None  # hydra.sweep.subdir

    def typed(self, key: str) -> bool:
        return any(f"{key_of(item)}.".startswith(f"{key}.") for item in self.overrides)


@dataclass(frozen=True)
class Base:
    """What the files give for one choice from each group, before any value is overridden."""

    task: DictConfig
    hydra: Mapping[str, Any]  # unresolved


class Composer:
    """The bundled configs and a user's folders, without Hydra's global state."""

    def __init__(self, invocation: Invocation) -> None:
        if type(version.getbase()) is object:  # unset: we are not inside a user's Hydra app
            version.setbase("1.3")
        setup_globals()
        self.config_name = (invocation.config_name or "config").removesuffix(".yaml")
        self.command_id = uuid.uuid4().hex
        self.loader = ConfigLoaderImpl(_search_path(invocation))
        paths = [item for item in invocation.overrides if key_of(item) == "hydra.searchpath"]
        with short_errors():
            _, self.repository = self.loader._parse_overrides_and_create_caching_repo(
                self.config_name, [parse(item).input_line or item for item in paths[-1:]]
            )
        if not self.repository.config_exists(self.config_name):
            raise ValueError(
                f"there is no config {self.config_name}.yaml; name its folder with --config-path"
            )
        # Configs that are loaded apart from the primary one need its hydra.searchpath too.
        self.loader.repository = self.repository.delegate
        self.module_folders = (*map(str, self._own_folders()), str(Path.cwd()))
        self._bundled_primary = invocation.config_path is None and self.config_name == "config"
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
        changes = self.for_hydra([item for item in overrides if self._sets_a_value(item)])
        with short_errors():
            for change in map(parse, changes):
                if not change.is_delete() or not _is_null(config, change.key_or_group):
                    ConfigLoaderImpl._apply_overrides_to_config([change], config)
            raw = plain(config, resolve=False)
            if not resolve:
                return raw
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

    def _composed_base(self, overrides: Overrides) -> Base:
        config = self._load(overrides)
        hydra = plain(config.hydra, resolve=False)
        with open_dict(config):
            del config["hydra"]
        return Base(config, hydra)

    def _hydra_config(self, overrides: Overrides, number: int = 0) -> DictConfig:
        """A job's whole config, for Hydra's callbacks, launchers and ``${hydra:...}``."""
        values = self.values(tuple(i for i in overrides if not i.startswith("~")), resolve=False)
        task = OmegaConf.create(values)
        kept = [i for i in overrides if not (i.startswith("~") and _is_null(task, key_of(i)))]
        config = self._load(kept)
        job = config.hydra.job
        job.num, job.id = number, str(number)
        # Hydra has made this name of the overrides that `for_hydra` gave it.
        job.override_dirname = job.override_dirname.replace("++", "")
        separator = job.config.override_dirname.item_sep
        job.override_dirname = separator.join(sorted(job.override_dirname.split(separator)))
        OmegaConf.copy_cache(self._clock, config)
        return config

    def _load(self, overrides: Sequence[str]) -> DictConfig:
        accepted = self.for_hydra(overrides)
        with short_errors():
            return self.loader.load_configuration(self.config_name, accepted, RunMode.RUN)

    def _own_folders(self) -> Iterator[Path]:
        bundled = bundled_folder("conf")
        hidden = False  # by the bundled folder, which Hydra searches first
        for source in self.repository.get_sources():
            folder = Path(source.path).resolve()
            if source.scheme() == "file" and folder != bundled:
                _check_names(folder, bundled, hidden)
                yield folder
            hidden |= folder == bundled


def _search_path(invocation: Invocation) -> ConfigSearchPath:
    search_path = create_config_search_path(str(bundled_folder("conf")))
    places = [("main", invocation.config_path), *(("schema", d) for d in invocation.config_dirs)]
    for before, given in places:
        if given is not None:
            if not (folder := given.expanduser().resolve()).is_dir():
                raise ValueError(f"the config folder {given} does not exist")
            search_path.prepend("command-line", f"file://{folder}", SearchPathQuery(before))
    return search_path


def _check_names(folder: Path, bundled: Path, hidden: bool) -> None:
    for file in bundled.glob("*/*.yaml") if hidden else ():
        if (twin := folder / file.relative_to(bundled)).exists():
            raise ValueError(
                f"{twin} has the name of a bundled config, which Hydra would use in its place; "
                "rename it"
            )
    for stray in folder.glob("*/*.yml"):
        if (bundled / stray.parent.name).is_dir():
            raise ValueError(f"Hydra only reads .yaml files; rename {stray}")


def _is_null(config: DictConfig, key: str) -> bool:
    """Hydra refuses to delete such a key, as if it were not there."""
    return OmegaConf.select(config, key, default=..., throw_on_resolution_failure=False) is None


def plain(node: Any, resolve: bool = True) -> dict[str, Any]:
    values = OmegaConf.to_container(node, resolve=resolve, throw_on_missing=resolve)
    if not isinstance(values, dict):
        raise ValueError(f"expected lines of `key: value`, got {values!r}")
    return {str(key): value for key, value in values.items()}


@contextmanager
def short_errors(prefix: str = "") -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, UnicodeError) as error:
        text = str(error).partition("\nConfig search path")[0].partition("\n    full_key")[0]
        if isinstance(error, UnicodeError):
            text = f"a config file is not UTF-8 text; save it as UTF-8 ({text})"
        elif error.__cause__ is not None:
            text += f": {str(error.__cause__).splitlines()[0]}"
        raise ValueError(prefix + text.strip()) from error
