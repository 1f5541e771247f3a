"""A job's config, checked and typed. Nothing past this module sees a raw config."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from evalframe._base import flatten
from evalframe.engine.clusters._settings import ClusterSettings, read_cluster
from evalframe.engine.config._estimators import (
    distinct_cells,
    read_estimators,
    with_suitable_estimators,
)
from evalframe.engine.config._job import JobConfig
from evalframe.engine.config._keys import choice, is_set, number, one_or_more, whole
from evalframe.engine.config._overrides import key_of
from evalframe.engine.config._trial_set import DATASET_KEYS, SIMULATION_KEYS, read_trial_set
from evalframe.engine.plugins._target import ConfiguredEstimator
from evalframe.simulation import TrialSet
from evalframe.store import Identity, local_path

MOST_TRIALS = 10_000_000  # a cell's errors must fit in memory for their median
MOST_ESTIMATES = 2_000_000_000  # a store of 26 GB
_HOW_IT_RUNS = ("experiment", "trials", "timeout_s", "cluster", "output", "replace", "hydra")


@dataclass(frozen=True)
class Experiment:
    config: JobConfig
    trial_set: TrialSet
    estimators: tuple[ConfiguredEstimator, ...]
    trials: int  # with a precision, the most
    precision: float | None
    timeout_s: float | None
    identity: Identity
    cluster: ClusterSettings
    output: Path | None
    replace: tuple[str, ...]
    note: str | None

    @property
    def name(self) -> str:
        dataset = self.config.values["dataset"]
        if dataset is None or not self.config.typed("dataset"):
            return self.config.choices["experiment"]
        path = Path(str(dataset))
        return path.resolve().parent.name if path.stem == "dataset" else path.stem

    @property
    def replace_if_changed(self) -> tuple[str, ...]:
        """The estimators that are computed again, without being asked, if their code changed.

        They are the functions from a notebook, which are edited often, in a default folder.
        """
        handed = (
            each.name for each in self.estimators if each.target.path in self.config.functions
        )
        return tuple(handed) if self.output is None else ()

    @cached_property
    def sources_known(self) -> bool:
        """Whether estimators are told the number of sources."""
        first = (labels[0] for labels in self.trial_set.axes.values())
        return self.trial_set.cell(*first).scene.sources_known

    @property
    def cell_count(self) -> int:
        return math.prod(len(labels) for labels in self.trial_set.axes.values())

    @property
    def from_preset(self) -> dict[str, Any]:
        """The settings of this run that its preset gave, as they ran."""
        ran = flatten(self.stored_config()) | dict(self.config.choices)
        unused = {"note", *self._unused_keys()}
        if {*np.ravel(ran.get("elements", []))} != {*self.trial_set.axes.get("elements", [])}:
            unused.add("elements")  # the array or the schedule has its own number
        unused |= {key for key in ran if key.endswith(("._target_", ".label"))}
        return {key: ran[key] for key in self.config.from_preset if key in ran.keys() - unused}

    def stored_config(self) -> dict[str, Any]:
        """The resolved config, without the keys that this kind of trial set ignores."""
        unused = self._unused_keys()
        kept = {key: value for key, value in self.config.values.items() if key not in unused}
        if "sources" in unused and (sources := self._sources_of_dataset()):
            kept["sources"] = sources
        return {"experiment": self.config.choices["experiment"], **kept, "note": self.note}

    def _unused_keys(self) -> tuple[str, ...]:
        if self.config.values["dataset"] is None:
            return DATASET_KEYS
        unset = (key for key in ("spacing", "sector") if not is_set(self.config, key))
        return (*SIMULATION_KEYS, *unset)

    def _sources_of_dataset(self) -> dict[str, Any]:
        """The keys of ``sources`` that apply to recordings, and are not left from a simulation."""
        count = {"count": self.config.values["sources"]["count"]}
        chosen = count if self.config.chooses_recordings else {}
        return chosen if self.sources_known else chosen | {"known": False}


def read_experiment(config: JobConfig) -> Experiment:
    values = config.values
    trials = whole("trials", values["trials"], 1, MOST_TRIALS)
    cluster = read_cluster(values["cluster"])
    trial_set, data = read_trial_set(config)
    if trial_set.has_one_trial and not is_set(config, "trials"):
        preset = {key: value for key, value in config.from_preset.items() if key != "trials"}
        trials, config = 1, replace(config, values={**values, "trials": 1}, from_preset=preset)
    cells = distinct_cells(trial_set)
    config = with_suitable_estimators(config, cells)
    estimators = read_estimators(config, cells)
    experiment = Experiment(
        config=config,
        trial_set=trial_set,
        estimators=estimators,
        trials=trials,
        precision=_optional("precision", values["precision"], below=1),
        timeout_s=_optional("timeout_s", values["timeout_s"]),
        identity=Identity.of(data, {each.name: each.identity() for each in estimators}),
        cluster=cluster,
        output=_output(values["output"]),
        replace=_replaced(config.values),
        note=_note(config),
    )
    if (estimates := experiment.cell_count * len(estimators) * trials) > MOST_ESTIMATES:
        raise ValueError(
            f"a run holds at most {MOST_ESTIMATES:,} estimates, and this one has {estimates:,}; "
            "lower trials, or sweep over a list with -m"
        )
    return experiment


def _optional(key: str, value: object, below: float = math.inf) -> float | None:
    if value is None:
        return None
    if not 0 < (checked := number(key, value)) < below:
        limit = f" and below {below:g}" * (below < math.inf)
        raise ValueError(f"{key} must be above 0{limit}, or null; got {value!r}")
    return checked


def _note(config: JobConfig) -> str | None:
    """A preset's note is about its own data, so it is dropped when a dataset is typed.

    One that suggests commands is dropped when they would run another experiment than this one.
    """
    if config.values["note"] is None:
        return None
    note = str(config.values["note"])
    if config.typed("note"):
        return note
    suggested = " ".join(re.findall(r"`evalframe run ([^`]*)`", note)).split()
    changed = {key_of(item) for item in config.overrides} - {*map(key_of, suggested)}
    other = suggested and any(re.split(r"[./]", key)[0] not in _HOW_IT_RUNS for key in changed)
    return None if other or config.typed("dataset") else note


def _replaced(values: Mapping[str, Any]) -> tuple[str, ...]:
    def listed(key: str, name: object) -> str:
        return choice(f"estimator in `{key}`", name, values["estimators"])

    return one_or_more("replace", values["replace"], listed) if values["replace"] else ()


def _output(value: object) -> Path | None:
    if value == "":
        raise ValueError("output is empty; name a folder, or leave the key out")
    return None if value is None else local_path(str(value))
