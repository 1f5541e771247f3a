"""A job's config, checked and typed. Nothing past this module sees a raw config."""

import hashlib
import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from evalframe._bundled import bundled_folder
from evalframe._calling import SUPPLIED_BY_CALLER, EstimatorCall
from evalframe._spelling import unknown_name
from evalframe.engine._cluster_settings import ClusterSettings, read_cluster
from evalframe.engine._compose import CHOSEN_GROUPS, JobConfig
from evalframe.engine._evaluate import Estimator
from evalframe.engine._identity import Identity
from evalframe.engine._target import UserModel, read_target
from evalframe.engine._values import choice, exact_keys, interval, number, one_or_more, whole
from evalframe.trials._faults import Faults
from evalframe.trials._source import Source

MOST_ELEMENTS = 4096  # one matrix of 67 MB
MOST_TRIALS = 10_000_000  # a cell's errors must fit in memory for their median
MOST_ESTIMATES = 2_000_000_000  # a store of 26 GB
_SIMULATION_KEYS = ("elements", "snr_db", "angles", "noise", "impairments")
_DATASET_KEYS = ("windows", "lines")
# What a run may change and still belong in the same folder.
_GROWING_KEYS = ("elements", "snr_db", "estimators", "estimator", "trials")
_OPERATING_KEYS = ("cluster", "output", "replace", "note")


@dataclass(frozen=True)
class Experiment:
    config: JobConfig
    source: Source
    estimators: tuple[Estimator, ...]
    trials: int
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
        unused: tuple[str, ...] = _DATASET_KEYS if values["dataset"] is None else _SIMULATION_KEYS
        if values["dataset"] is not None:
            unused += tuple(key for key in ("spacing", "sector") if not _is_set(self.config, key))
        kept = {key: value for key, value in values.items() if key not in unused}
        return {"experiment": self.config.choices["experiment"], **kept, "note": self.note}

    def deciding_settings(self) -> dict[str, Any]:
        """The settings that a folder is named for."""
        changing = (*_GROWING_KEYS, *_OPERATING_KEYS)
        return {key: value for key, value in self.stored_config().items() if key not in changing}


def default_folder(name: str, settings: Mapping[str, Any]) -> Path:
    text = json.dumps(settings, sort_keys=True)
    # Whole floats are written as integers: spacing=1 and spacing=1.0 are one experiment.
    digest = hashlib.sha256(re.sub(r"(\d)\.0\b", r"\1", text).encode()).hexdigest()[:8]
    return Path("outputs", re.sub(r"[^\w.-]+", "_", name) + f"-{digest}")


def read_experiment(config: JobConfig) -> Experiment:
    values = config.values
    for key in values.keys() - _defaults().keys() - {"noise", "cluster"}:
        raise ValueError(unknown_name("key", key, [*_defaults(), *CHOSEN_GROUPS]))
    exact_keys(values, [*_defaults(), "noise", "cluster"])
    trials = whole("trials", values["trials"], 1, MOST_TRIALS)
    cluster = read_cluster(values["cluster"])
    source, data = _simulation(config) if values["dataset"] is None else _dataset(config)
    estimators = tuple(_estimator(name, config) for name in values["estimators"])
    experiment = Experiment(
        config=config,
        source=source,
        estimators=estimators,
        trials=trials,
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


@cache
def _defaults() -> dict[str, Any]:
    values: dict[str, Any] = yaml.safe_load((bundled_folder("conf") / "config.yaml").read_text())
    del values["defaults"]
    return values


def _is_set(config: JobConfig, key: str) -> bool:
    return config.typed(key) or config.values[key] != _defaults()[key]


def _note(config: JobConfig) -> str | None:
    """A preset's note is about its own data."""
    stale = config.typed("dataset") and not config.typed("note")
    return None if stale or config.values["note"] is None else str(config.values["note"])


def _simulation(config: JobConfig) -> tuple[Source, dict[str, Any]]:
    from evalframe.trials._simulation import Simulation

    values = config.values
    _refuse_typed(config, _DATASET_KEYS, "it applies to recordings; add dataset=NAME")
    angles = values["angles"]
    noise, noise_identity = _model("noise", values["noise"], config)
    impairments = {
        name: _model(f"impairments.{name}", node, config)
        for name, node in values["impairments"].items()
    }
    size = partial(whole, least=3, most=MOST_ELEMENTS)
    simulation = Simulation(
        elements=tuple(sorted(one_or_more("elements", values["elements"], size))),
        snr_db=tuple(sorted(one_or_more("snr_db", values["snr_db"], number))),
        rf_chains=_rf_chains(values),
        spacing=number("spacing", values["spacing"]),
        sector=interval("sector", values["sector"]),
        angles=interval("angles", angles if isinstance(angles, list) else [angles, angles]),
        noise=noise,
        impairments={name: model for name, (model, _) in impairments.items()},
        faults=_faults(values["faults"]),
        seed=whole("seed", values["seed"]),
    )
    return simulation, {
        "source": "simulation",
        "noise": noise_identity,
        "impairments": {name: identity for name, (_, identity) in impairments.items()},
        **simulation.identity(),
    }


def _dataset(config: JobConfig) -> tuple[Source, dict[str, Any]]:
    from evalframe.trials._dataset import open_dataset

    values = config.values
    _refuse_typed(config, _SIMULATION_KEYS, "a dataset replaces the simulation; leave one out")
    lines = exact_keys(values["lines"], ("along", "combine"), "lines.")
    source = open_dataset(
        str(values["dataset"]),
        rf_chains=_rf_chains(values),
        spacing=number("spacing", values["spacing"]) if _is_set(config, "spacing") else None,
        sector=interval("sector", values["sector"]) if _is_set(config, "sector") else None,
        windows=choice("windows", values["windows"], ("snapshot", "aligned", "recorded")),
        lines_along=choice("lines.along", lines["along"], ("rows", "columns")),
        lines_combine=choice("lines.combine", lines["combine"], ("single", "median")),
        faults=_faults(values["faults"]),
        seed=whole("seed", values["seed"]),
    )
    return source, {"source": "dataset", **source.identity()}


def _refuse_typed(config: JobConfig, keys: tuple[str, ...], reason: str) -> None:
    for key in filter(config.typed, keys):
        raise ValueError(f"{key} would have no effect: {reason}")


def _rf_chains(values: Mapping[str, Any]) -> int | None:
    return None if values["rf_chains"] is None else whole("rf_chains", values["rf_chains"], 2)


def _faults(node: object) -> Faults:
    def element(key: str, value: object) -> Any:
        if isinstance(value, list) and len(value) == 2:
            return whole(key, value[0]), whole(key, value[1])
        return whole(key, value)

    faults = exact_keys(node, ("dead", "alpha_db", "mode"), "faults.")
    mode: Any = choice("faults.mode", faults["mode"], ("noise", "recorded", "mask"))
    dead = (
        () if faults["dead"] in (None, []) else one_or_more("faults.dead", faults["dead"], element)
    )
    return Faults(dead, number("faults.alpha_db", faults["alpha_db"]), mode)


def _model(owner: str, node: Mapping[str, Any], config: JobConfig) -> tuple[Any, dict[str, Any]]:
    """A noise model or an impairment, and its identity."""
    target = read_target(owner, node, config)
    target.check(owner, positional=2)
    with target.loaded() as (model, _):
        return model if target.built_in else UserModel(target), target.identity()


def _estimator(name: str, config: JobConfig) -> Estimator:
    owner = f"estimator {name!r}"
    node = dict(config.values["estimator"][name])
    batched = node.pop("batched", None)
    if not isinstance(batched, bool | None):
        raise ValueError(f"{owner}: batched must be true or false, got {batched!r}")
    for key in node.keys() & SUPPLIED_BY_CALLER:
        raise ValueError(f"{owner}: {key} comes from the experiment, so that all estimators agree")
    target = read_target(owner, node, config)
    bundled = bundled_folder("conf") / "estimator" / f"{name}.yaml"
    # An untouched built-in one needs no check, which spares the driver from loading numba.
    if not (bundled.is_file() and yaml.safe_load(bundled.read_text()) == node):
        target.check(owner, positional=1)
        if target.built_in:
            with target.loaded() as (function, parameters):
                try:
                    EstimatorCall(function, parameters)(np.ones((1, 4, 4)), 0.5, (-90, 90))
                except (TypeError, ValueError) as error:
                    raise ValueError(f"{owner}: {error}") from error
    return Estimator(name, target, batched)


def _replaced(values: Mapping[str, Any]) -> tuple[str, ...]:
    def listed(key: str, name: object) -> str:
        return choice(f"estimator in `{key}`", name, values["estimators"])

    return one_or_more("replace", values["replace"], listed) if values["replace"] else ()


def _output(value: object) -> Path | None:
    if value == "":
        raise ValueError("output is empty; name a folder, or leave the key out")
    return None if value is None else Path(str(value)).expanduser()
