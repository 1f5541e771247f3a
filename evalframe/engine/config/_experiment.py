"""A job's config, checked and typed. Nothing past this module sees a raw config."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from evalframe._base._bundled import bundled_folder
from evalframe._base._spelling import unknown_name
from evalframe.doa._calling import SUPPLIED_BY_CALLER, EstimatorCall
from evalframe.engine.clusters._settings import ClusterSettings, read_cluster
from evalframe.engine.config._compose import CHOSEN_GROUPS, JobConfig
from evalframe.engine.config._defaults import default_values, is_set
from evalframe.engine.config._sources import DATASET_KEYS, SIMULATION_KEYS, read_source
from evalframe.engine.config._values import choice, exact_keys, number, one_or_more, whole
from evalframe.engine.plugins._estimator import Estimator
from evalframe.engine.plugins._target import read_target
from evalframe.store._identity import Identity
from evalframe.trials._source import Source

MOST_TRIALS = 10_000_000  # a cell's errors must fit in memory for their median
MOST_ESTIMATES = 2_000_000_000  # a store of 26 GB


@dataclass(frozen=True)
class Experiment:
    config: JobConfig
    source: Source
    estimators: tuple[Estimator, ...]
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
    def cell_count(self) -> int:
        return math.prod(len(labels) for labels in self.source.axes.values())

    def stored_config(self) -> dict[str, Any]:
        """The resolved config, without the keys that this kind of source ignores."""
        values = self.config.values
        unused: tuple[str, ...] = DATASET_KEYS if values["dataset"] is None else SIMULATION_KEYS
        if values["dataset"] is not None:
            unused += tuple(key for key in ("spacing", "sector") if not is_set(self.config, key))
        kept = {key: value for key, value in values.items() if key not in unused}
        return {"experiment": self.config.choices["experiment"], **kept, "note": self.note}


def read_experiment(config: JobConfig) -> Experiment:
    values = config.values
    for key in values.keys() - default_values().keys():
        raise ValueError(unknown_name("key", key, [*default_values(), *CHOSEN_GROUPS]))
    exact_keys(values, default_values())
    trials = whole("trials", values["trials"], 1, MOST_TRIALS)
    cluster = read_cluster(values["cluster"])
    source, data = read_source(config)
    estimators = tuple(_estimator(name, config) for name in values["estimators"])
    experiment = Experiment(
        config=config,
        source=source,
        estimators=estimators,
        trials=trials,
        precision=_optional("precision", values["precision"], below=1),
        timeout_s=_optional("timeout_s", values["timeout_s"]),
        identity=Identity.of(data, {each.name: each.target.identity() for each in estimators}),
        cluster=cluster,
        output=_output(values["output"]),
        replace=_replaced(values),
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
    """A preset's note is about its own data."""
    stale = config.typed("dataset") and not config.typed("note")
    return None if stale or config.values["note"] is None else str(config.values["note"])


def _estimator(name: str, config: JobConfig) -> Estimator:
    owner = f"estimator {name!r}"
    node = dict(config.values["estimator"][name])
    batched, label = node.pop("batched", None), node.pop("label", None)
    if not isinstance(batched, bool | None):
        raise ValueError(f"{owner}: batched must be true or false, got {batched!r}")
    for key in node.keys() & SUPPLIED_BY_CALLER:
        raise ValueError(f"{owner}: {key} comes from the experiment, so that all estimators agree")
    target = read_target(owner, node, config)
    bundled = bundled_folder("conf") / "estimator" / f"{name}.yaml"
    # An untouched built-in one needs no check, which spares the driver from loading numba.
    if not (
        bundled.is_file()
        and yaml.safe_load(bundled.read_text()) == config.values["estimator"][name]
    ):
        target.check(owner, positional=1)
        if target.built_in:
            with target.loaded() as (function, parameters):
                try:
                    EstimatorCall(function, parameters)(np.ones((1, 4, 4)), 0.5, (-90, 90))
                except (TypeError, ValueError) as error:
                    raise ValueError(f"{owner}: {error}") from error
    return Estimator(name, target, bool(batched) or target.built_in, label and str(label))


def _replaced(values: Mapping[str, Any]) -> tuple[str, ...]:
    def listed(key: str, name: object) -> str:
        return choice(f"estimator in `{key}`", name, values["estimators"])

    return one_or_more("replace", values["replace"], listed) if values["replace"] else ()


def _output(value: object) -> Path | None:
    if value == "":
        raise ValueError("output is empty; name a folder, or leave the key out")
    if re.match(r"\w\w[\w+.-]*(://|::)", str(value)):
        raise ValueError(
            f"output={value} is an address, and results are written to a folder; name a local or "
            "mounted one, and copy it afterwards"
        )
    return None if value is None else Path(str(value)).expanduser()
