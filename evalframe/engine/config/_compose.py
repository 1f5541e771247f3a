"""Hydra: from overrides to plain dictionaries, one for each job."""

import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from evalframe._base._bundled import bundled_folder
from evalframe._base._spelling import unknown_name
from evalframe.engine.config._overrides import Overrides, key_of, parse_overrides

CHOSEN_GROUPS = ("experiment", "array", "noise", "cluster")
# Config key -> the group whose files hold the defaults of its entries.
NAMED_GROUPS = {"estimator": "estimator", "impairments": "impairment"}


@dataclass(frozen=True)
class JobConfig:
    """One job's resolved config, before its values are checked."""

    values: Mapping[str, Any]
    choices: Mapping[str, str]  # the file chosen from each group
    overrides: tuple[str, ...]
    module_folders: tuple[str, ...]  # where a user's _target_ is looked for
    command_id: str

    def typed(self, key: str) -> bool:
        return any(f"{key_of(item)}.".startswith(f"{key}.") for item in self.overrides)


class Composer:
    """The bundled configs and a user's folder, without Hydra's global state."""

    def __init__(self, config_dir: Path | None = None) -> None:
        self._user_folder = None if config_dir is None else _checked_folder(config_dir)
        if type(version.getbase()) is object:  # unset: we are not inside a user's Hydra app
            version.setbase("1.3")
        setup_globals()
        search_path = create_config_search_path(str(bundled_folder("conf")))
        if self._user_folder is not None:
            search_path.prepend("user", f"file://{self._user_folder}", SearchPathQuery("schema"))
        self._command_id = uuid.uuid4().hex
        self.loader = ConfigLoaderImpl(search_path)
        self.hydra_config = cache(self._hydra_config)

    def options(self, group: str) -> list[str]:
        return self.loader.get_group_options(group)

    def expand(self, arguments: Sequence[str], multirun: bool) -> Overrides:
        """The jobs that the command line, and a preset's ``hydra.sweeper.params``, ask for."""
        parsed = parse_overrides(arguments, self.loader, multirun)
        hydra = self.hydra_config(parsed.jobs[0]).hydra
        if hydra.runtime.choices["hydra/sweeper"] != "basic":
            raise ValueError("only Hydra's basic sweeper is supported: list the values to sweep")
        multirun = multirun or hydra.mode == RunMode.MULTIRUN
        preset = [f"{key}={value}" for key, value in (hydra.sweeper.params or {}).items()]
        parsed = parse_overrides([*preset, *arguments], self.loader, multirun)
        if parsed.swept and not multirun:
            raise ValueError(f"{parsed.swept[0]} is given several values; add -m to sweep over it")
        if self.launcher(parsed) != "basic" and not multirun:
            raise ValueError("hydra/launcher only takes effect in a sweep; add -m")
        return parsed

    def launcher(self, overrides: Overrides) -> str:
        return str(self.hydra_config(overrides.jobs[0]).hydra.runtime.choices["hydra/launcher"])

    def job(self, overrides: tuple[str, ...]) -> JobConfig:
        composed = self.hydra_config(overrides)
        with _short_errors():
            task = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
            values = _plain(task)
        choices = {group: str(composed.hydra.runtime.choices.get(group)) for group in CHOSEN_GROUPS}
        if "experiment" in values:
            raise ValueError(
                f"experiment/{choices['experiment']}.yaml must begin with the line "
                "`# @package _global_`, which makes its keys those of the whole config"
            )
        for group in CHOSEN_GROUPS[1:]:
            values[group] = self._without_foreign_keys(group, choices[group], values, overrides)
        values["estimators"] = listed = _names(values.get("estimators"))
        values["estimator"] = self._with_defaults("estimator", listed, values)
        for item in overrides:
            group, _, rest = key_of(item).partition(".")
            if group == "estimator" and (name := rest.partition(".")[0]) not in ("", *listed):
                raise ValueError(
                    f"{item} has no effect: {unknown_name('estimator', name, listed)} "
                    "(only those in `estimators` run)"
                )
        on = [name for name, entry in _mapping("impairments", values).items() if entry is not None]
        values["impairments"] = self._with_defaults("impairments", on, values)
        folders = tuple(str(folder) for folder in (self._user_folder, Path.cwd()) if folder)
        return JobConfig(values, choices, overrides, folders, self._command_id)

    def group_file(self, group: str, name: str) -> dict[str, Any]:
        with _short_errors(f"{group}/{name}.yaml: "):
            result = self.loader.repository.load_config(f"{group}/{name}")
            if result is None:
                raise ValueError(unknown_name(group, name, self.options(group)))
            if not result.defaults_list:
                own = _plain(result.config)
                return own[group] if result.header["package"] == "_global_" else own
            inherited = self.loader.load_configuration(f"{group}/{name}", [], RunMode.RUN)
            return _plain(inherited[group])

    def _hydra_config(self, overrides: tuple[str, ...]) -> DictConfig:
        accepted = [self._for_hydra(item) for item in overrides]
        with _short_errors():
            return self.loader.load_configuration("config", accepted, RunMode.RUN)

    def _for_hydra(self, item: str) -> str:
        """Let every key through, as ``++key``: later checks can say more than Hydra's."""
        key, value = key_of(item), item.partition("=")[2]
        if item.startswith("~") or key.startswith("hydra."):
            return item
        if key in NAMED_GROUPS.values():
            fix = "estimators=[NAME]" if key == "estimator" else "impairments.NAME.PARAMETER=VALUE"
            raise ValueError(f"{item} is not a setting; write {fix}")
        if key in CHOSEN_GROUPS or key.startswith("hydra/"):
            if value not in (options := self.options(key)):
                extra = ' (submitit needs the "slurm" extra)' if key == "hydra/launcher" else ""
                raise ValueError(unknown_name(key, value, options) + extra)
            return f"{key}={value}"
        return f"++{key}={value}"

    def _without_foreign_keys(
        self, group: str, choice: str, values: Mapping[str, Any], overrides: tuple[str, ...]
    ) -> dict[str, Any]:
        """Drop what a preset set for another choice than the one typed; refuse typed strays."""
        node, own = _mapping(group, values), self.group_file(group, choice)
        typed = {key_of(item): item for item in overrides}
        for key in [key for key in node if key not in own]:
            item = typed.get(f"{group}.{key}")
            if item is None and group in typed:
                del node[key]
            elif item is not None and not item.startswith("+"):
                others = [o for o in self.options(group) if key in self.group_file(group, o)]
                known = [f"{group}.{name}" for name in own if name not in ("_target_", "kind")]
                raise ValueError(
                    f"{group}={choice} has no {group}.{key}; add {group}={others[0]}"
                    if others
                    else f"{group}={choice}: {unknown_name('key', f'{group}.{key}', known)}"
                )
        return node

    def _with_defaults(
        self, key: str, names: Sequence[str], values: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Each named entry: its file in the group, under what the config says about it."""
        group, given = NAMED_GROUPS[key], _mapping(key, values)
        options = self.options(group)
        for name in [*names, *given]:
            if name not in options and "_target_" not in _mapping(name, given, f"{key}."):
                raise ValueError(unknown_name(group, name, {*options, *given} - {name}))
        return {
            name: _plain(
                OmegaConf.merge(
                    self.group_file(group, name) if name in options else {},
                    _mapping(name, given, f"{key}."),
                )
            )
            for name in names
        }


def _checked_folder(config_dir: Path) -> Path:
    folder = config_dir.expanduser().resolve()
    if not folder.is_dir():
        raise ValueError(f"the config folder {config_dir} does not exist")
    bundled = bundled_folder("conf")
    if folder != bundled:
        for file in bundled.glob("*/*.yaml"):
            if (twin := folder / file.relative_to(bundled)).exists():
                raise ValueError(
                    f"{twin} has the name of a bundled config, which Hydra would use in its "
                    "place; rename it"
                )
        for stray in folder.glob("*/*.yml"):
            if (bundled / stray.parent.name).is_dir():
                raise ValueError(f"Hydra only reads .yaml files; rename {stray}")
    return folder


def _plain(node: Any) -> dict[str, Any]:
    values = OmegaConf.to_container(node, resolve=True, throw_on_missing=True)
    if not isinstance(values, dict):
        raise ValueError(f"expected lines of `key: value`, got {values!r}")
    return {str(key): value for key, value in values.items()}


def _mapping(key: str, values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    node = values.get(key) or {}
    if not isinstance(node, dict):
        raise ValueError(f"{prefix}{key} holds named settings, as in {prefix}{key}.NAME=VALUE")
    return dict(node)


def _names(value: object) -> list[str]:
    names: list[Any] = value if isinstance(value, list) else [value]
    if not names or not all(isinstance(name, str) and name for name in names):
        raise ValueError(f"estimators must be a list of names, such as [hankel_l1]; got {value!r}")
    return list(dict.fromkeys(names))


@contextmanager
def _short_errors(prefix: str = "") -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, UnicodeError) as error:
        text = str(error).partition("\nConfig search path")[0].partition("\n    full_key")[0]
        if isinstance(error, UnicodeError):
            text = f"a config file is not UTF-8 text; save it as UTF-8 ({text})"
        elif error.__cause__ is not None:
            text += f": {str(error.__cause__).splitlines()[0]}"
        raise ValueError(prefix + text.strip()) from error
