"""One job's composed config, completed with defaults and cleared of keys that do not belong."""

import shlex
import warnings
from collections.abc import Mapping
from copy import deepcopy
from difflib import get_close_matches
from functools import cache
from typing import Any

from hydra.core.default_element import GroupDefault
from hydra.types import RunMode
from omegaconf import OmegaConf

from evalframe._base import flatten, unknown_name
from evalframe.engine.config._compose import Composer, Overrides, plain, short_errors
from evalframe.engine.config._job import JobConfig
from evalframe.engine.config._keys import default_choices, default_values
from evalframe.engine.config._overrides import key_of, parse
from evalframe.engine.plugins._functions import PackedFunction
from evalframe.model import SHARED_ARRAY_KEYS

# How alike a new key and a known one must be for the new one to count as a slip. A key that was
# typed with + is more likely to be meant.
_ALIKE_IF_ADDED, _ALIKE_IN_A_FILE = 0.8, 0.6


class JobReader:
    def __init__(self, composer: Composer, functions: Mapping[str, PackedFunction]) -> None:
        self._composer, self._functions = composer, functions
        self._file = cache(self._group_file)
        self._preset = cache(self._preset_settings)
        self._warned: set[str] = set()

    def read(self, overrides: Overrides, number: int = 0) -> JobConfig:
        composer = self._composer
        values = composer.values(overrides, number)
        choices = self._choices(overrides, values)
        self._check_own_keys(values, overrides, choices)
        for key, default in deepcopy(default_values()).items():
            given = values.setdefault(key, default)
            if key in default_choices():
                values[key] = self._without_foreign_keys(key, choices, values, overrides)
            elif isinstance(default, dict) and isinstance(given, dict):
                values[key] = default | given
        values["estimators"] = listed = _names(values["estimators"])
        given = _mapping("estimator", values)
        values["estimator"] = self._with_defaults("estimator", dict.fromkeys(listed) | given)
        impairments = self._with_defaults("impairment", given := _mapping("impairments", values))
        values["impairments"] = {k: v for k, v in impairments.items() if given[k] is not None}
        actual, typed = flatten(values) | choices, {key_of(item) for item in overrides}
        from_preset = {
            key: actual[key]
            for key, value in self._preset(choices["experiment"]).items()
            if key in actual.keys() - typed and (actual[key] == value or "${" in str(value))
        }
        _give_way(values, from_preset, typed)
        if choices.get("array") == "positions" and "array" in typed:
            choices["array"] = _array_choice(overrides)
        return JobConfig(
            values,
            choices,
            overrides,
            composer.module_folders,
            composer.command_id,
            self._functions,
            from_preset=from_preset,
        )

    def _preset_settings(self, name: str) -> dict[str, Any]:
        """What a preset sets, with those that it includes, under the keys that one would type."""
        if name not in self._composer.options("experiment"):
            return {}
        file = self._composer.repository.load_config(f"experiment/{name}")
        assert file is not None
        settings: dict[str, Any] = {}
        for entry in file.defaults_list or ():
            if isinstance(entry, GroupDefault):
                settings[str(entry.group).strip("/")] = entry.value
            else:
                settings |= self._preset(str(entry.get_name()).rpartition("/")[2])
        return settings | flatten(plain(file.config, resolve=False))

    def _choices(self, overrides: Overrides, values: dict[str, Any]) -> dict[str, str]:
        made = self._composer.base(overrides).hydra["runtime"]["choices"]
        choices = {g: str(n) for g, n in made.items() if n and not g.startswith("hydra/")}
        name = values.pop("experiment", None)  # text, in a config that `--cfg job` printed
        if isinstance(name, Mapping):
            raise ValueError(
                f"experiment/{choices.get('experiment')}.yaml must begin with the line "
                "`# @package _global_`, which makes its keys those of the whole config"
            )
        if name is not None and not {"estimators", "trials", "seed", "cluster"} <= {*values}:
            raise ValueError(f"a preset is chosen in the defaults list, as `- experiment: {name}`")
        choices.setdefault("experiment", str(name or self._composer.config_name))
        return choices

    def _check_own_keys(
        self, values: Mapping[str, Any], overrides: Overrides, choices: Mapping[str, str]
    ) -> None:
        """A user's own keys are recorded with the results. A misspelt one must not pass for one."""
        known = [*default_values(), "experiment"]
        groups = {group.rpartition("@")[2].replace("/", ".").partition(".")[0] for group in choices}
        for key in sorted(values.keys() - {*known, *groups}):
            files = plain(self._composer.base(overrides).task, resolve=False)
            typed = next((i for i in overrides if key_of(i).partition(".")[0] == key), "")
            if typed.startswith("++") or f"${{{key}" in repr([files, overrides]):
                continue
            alike = _ALIKE_IF_ADDED if typed.startswith("+") else _ALIKE_IN_A_FILE
            if get_close_matches(key.lower(), known, cutoff=alike):
                message = unknown_name("key", key, known)
                if typed.startswith("+"):
                    message += f"; to add it all the same, write `{shlex.quote('+' + typed)}`"
                raise ValueError(message)
            if key not in files and not typed.startswith("+"):
                added = f"; to add a key of your own, write `{shlex.quote('+' + typed)}`"
                raise ValueError(unknown_name("key", key, known) + added)
            if not typed and key not in self._warned:
                self._warned.add(key)
                warnings.warn(f"the config's key {key!r} is only recorded", stacklevel=1)

    def _without_foreign_keys(
        self, group: str, choices: dict[str, str], values: Mapping[str, Any], overrides: Overrides
    ) -> dict[str, Any]:
        """Drop what a preset set for another choice than the one typed; refuse typed strays."""
        node = values[group]
        if not isinstance(node, dict):
            raise ValueError(f"{group} is chosen in the defaults list, as `- {group}: {node}`")
        if group not in choices:  # a user's primary config may spell the node out, or lack it
            alike = (o for o in self._composer.options(group) if _same(self._file(group, o), node))
            choices[group] = next(alike, "own")
            return node
        choice, typed = choices[group], {key_of(item): item for item in overrides}
        own = self._file(group, choice) | dict.fromkeys(
            SHARED_ARRAY_KEYS if group == "array" else ()
        )
        replaced = not _same(own, node) and f"{group}._target_" in typed
        for key in [key for key in node if key not in own]:
            item = typed.get(f"{group}.{key}")
            if item is None and group in typed and not _typed_below(f"{group}.{key}", typed):
                del node[key]
            elif item is not None and not item.startswith("+") and not replaced:
                others = [o for o in self._composer.options(group) if key in self._file(group, o)]
                known = [f"{group}.{name}" for name in own if name not in ("_target_", "kind")]
                raise ValueError(
                    f"{group}={choice} has no {group}.{key}; add `{group}={others[0]}`"
                    if others
                    else f"{group}={choice}: {unknown_name('key', f'{group}.{key}', known)}"
                )
        if replaced:
            choices[group] = str(node["_target_"]).rpartition(".")[2]
        return node

    def _with_defaults(self, group: str, given: Mapping[str, Any]) -> dict[str, Any]:
        """Each named entry: its file in the group, under what the config says about it."""
        options, entries = self._composer.options(group), {}
        for name in given:
            node = _mapping(name, given, "impairments." if group == "impairment" else f"{group}.")
            if name not in options and "_target_" not in node:
                raise ValueError(unknown_name(group, name, {*options, *given} - {name}))
            if name in options and node.get("_target_") not in self._functions:
                file = self._file(group, name)
                node = plain(OmegaConf.merge(file, node)) if node else deepcopy(file)
            entries[name] = node
        return entries

    def _group_file(self, group: str, name: str) -> dict[str, Any]:
        composer = self._composer
        with short_errors(f"{group}/{name}.yaml: "):
            result = composer.repository.load_config(f"{group}/{name}")
            assert result is not None
            if result.defaults_list:
                whole = composer.loader.load_configuration(f"{group}/{name}", [], RunMode.RUN)
                return plain(whole[group], resolve=group not in default_choices())
            own = plain(result.config, resolve=group not in default_choices())
            return own.get(group, {}) if result.header["package"] == "_global_" else own


def _give_way(values: dict[str, Any], from_preset: dict[str, Any], typed: set[str]) -> None:
    """Undo those of a preset's settings that a typed one leaves without meaning."""
    sources, undone = values["sources"], dict[str, Any]()
    if "sources.angles_deg" in typed and (angles := sources["angles_deg"]) is not None:
        count = len(angles) if isinstance(angles, list) else 1
        undone |= {"sources.count": count, "sources.separation_deg": None}
    if "sources.known" in typed:
        undone["report.metric"] = None  # which is then chosen to suit it
    for key in undone.keys() & from_preset.keys():
        group, _, name = key.partition(".")
        values[group][name] = undone[key]
        del from_preset[key]


def _array_choice(overrides: Overrides) -> str:
    """``array=FILE`` is a choice of its own, so that a sweep can tell two files apart."""
    value = parse([item for item in overrides if key_of(item) == "array"][-1]).value()
    return value if isinstance(value, str) else "positions"


def _same(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    return all(first.get(key) == second.get(key) for key in ("_target_", "kind"))


def _typed_below(key: str, typed: Mapping[str, str]) -> bool:
    return any(other.startswith(f"{key}.") for other in typed)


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
