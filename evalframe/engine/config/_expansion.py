"""The jobs that a command line and a preset's ``hydra.sweeper.params`` ask for."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hydra.types import RunMode

from evalframe._base import unknown_name
from evalframe.engine.config._arguments import Invocation
from evalframe.engine.config._compose import Composer, Overrides
from evalframe.engine.config._keys import default_values, exact_keys
from evalframe.engine.config._overrides import MOST_JOBS, Setting, key_of, read_settings


@dataclass(frozen=True)
class Expansion:
    jobs: tuple[Overrides, ...]
    multirun: bool
    swept: tuple[str, ...]
    in_step: tuple[tuple[str, ...], ...]  # groups of swept keys that advance together
    skip_invalid: bool

    def point(self, job: Overrides) -> str:
        return " ".join(item for item in job if key_of(item) in self.swept)


def expand(composer: Composer, invocation: Invocation) -> Expansion:
    typed = read_settings(invocation.overrides, composer.options)
    hydra = composer.base(_first(typed)).hydra
    if hydra["runtime"]["choices"]["hydra/sweeper"] != "basic":
        raise ValueError("hydra/sweeper: only Hydra's basic sweeper is supported; list the values")
    multirun = invocation.multirun or hydra["mode"] == RunMode.MULTIRUN
    settings = read_settings(_preset_sweep(composer, typed), composer.options) | typed
    swept = tuple(key for key, setting in settings.items() if setting.swept)
    if swept and not multirun:
        raise settings[swept[0]].needs_multirun()
    if hydra["runtime"]["choices"]["hydra/launcher"] != "basic" and not multirun:
        raise ValueError("hydra/launcher only takes effect in a sweep; add `-m`")
    defaults = default_values()["sweep"]
    given = composer.values(_first(settings), resolve=False).get("sweep", {})
    options = exact_keys(defaults | given if isinstance(given, dict) else given, defaults, "sweep.")
    if not isinstance(skip := options["skip_invalid"], bool):
        raise ValueError(f"sweep.skip_invalid must be true or false, got {skip!r}")
    in_step = _in_step(options["in_step"], settings)
    return Expansion(_jobs(settings, in_step), multirun, swept, in_step, skip)


def _first(settings: Mapping[str, Setting]) -> Overrides:
    return tuple(setting.overrides[0] for setting in settings.values())


def _preset_sweep(composer: Composer, typed: Mapping[str, Setting]) -> list[str]:
    """What the preset sweeps over, unless it was typed."""
    presets = typed["experiment"].overrides if "experiment" in typed else [None]
    sweeps = []
    for preset in presets:
        job = tuple(preset or i if key_of(i) == "experiment" else i for i in _first(typed))
        params = composer.base(job).hydra["sweeper"]["params"] or {}
        sweeps.append([f"{k}={v}" for k, v in params.items() if key_of(k) not in typed])
    if differing := set().union(*sweeps) - set(sweeps[0]).intersection(*sweeps):
        raise ValueError(
            f"these presets are sweeps of their own, and differ in {key_of(min(differing))}; "
            "run them one by one"
        )
    return sweeps[0]


def _in_step(value: Any, settings: Mapping[str, Setting]) -> tuple[tuple[str, ...], ...]:
    """One list of keys, or a list of such lists. A key with a single value keeps it throughout."""
    nested = isinstance(value, list) and all(isinstance(item, list) for item in value)
    groups = value if nested else [value]
    if not all(isinstance(group, list) and len(group) > 1 for group in groups):
        raise ValueError(f"sweep.in_step lists two or more swept keys, as [a,b]; got {value!r}")
    keys = [str(key) for group in groups for key in group]
    for key in keys:
        if key not in settings:
            raise ValueError(f"sweep.in_step: {unknown_name('swept key', key, settings)}")
        if keys.count(key) > 1:
            raise ValueError(f"sweep.in_step names {key} twice")
    groups = [tuple(key for key in group if settings[key].swept) for group in groups]
    for group in groups:
        counts = {key: len(settings[key].overrides) for key in group}
        if len(set(counts.values())) > 1:
            each = ", ".join(f"{key} has {count}" for key, count in counts.items())
            raise ValueError(f"keys that are swept in step need equally many values: {each}")
    return tuple(group for group in groups if len(group) > 1)


def _jobs(
    settings: Mapping[str, Setting], in_step: tuple[tuple[str, ...], ...]
) -> tuple[Overrides, ...]:
    leader = {key: key for key in settings} | {key: group[0] for group in in_step for key in group}
    counts = {key: len(settings[key].overrides) for key in leader.values()}
    if math.prod(counts.values()) > MOST_JOBS:
        raise ValueError(f"a sweep holds at most {MOST_JOBS:,} jobs; sweep fewer values")
    points = (
        dict(zip(counts, indices, strict=True))
        for indices in itertools.product(*map(range, counts.values()))
    )
    return tuple(
        tuple(setting.overrides[point[leader[key]]] for key, setting in settings.items())
        for point in points
    )
