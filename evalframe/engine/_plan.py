"""What an experiment adds to a folder: the store it needs and the work that is left."""

import itertools
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe._version import __version__
from evalframe.engine.config._experiment import Experiment
from evalframe.store._format import FORMAT_VERSION
from evalframe.store._identity import Identity, describe_changes
from evalframe.store._reading import Labels, StoredRun
from evalframe.store._rewrite import PER_CELL, Contents
from evalframe.trials._source import Cell, Label

# Drawing and estimating cost about this many entries' worth for even the smallest matrix.
_ENTRIES_OF_OVERHEAD = 200


@dataclass(frozen=True)
class Plan:
    experiment: Experiment
    stored: StoredRun | None
    discard: frozenset[str]  # estimators whose stored results are of other code or parameters
    missing: NDArray[np.int64]  # estimates still to make, by requested cell and estimator
    extends_store: bool  # it asks for something that no earlier command did

    @property
    def estimates_left(self) -> int:
        return int(self.missing.sum())

    def open_cells(self) -> Iterator[tuple[tuple[Label, ...], Cell, int]]:
        """The labels, cell and missing estimates of each cell with work left."""
        source = self.experiment.source
        counts = self.missing.sum(axis=-1).ravel().tolist()
        for labels, count in zip(itertools.product(*source.axes.values()), counts, strict=True):
            if count:
                yield labels, source.cell(*labels), count

    def work_left(self) -> int:
        return sum(count * cost_of_estimate(cell) for _, cell, count in self.open_cells())


def cost_of_estimate(cell: Cell) -> int:
    lines, chains, windows = cell.shape
    return lines * (chains * windows + _ENTRIES_OF_OVERHEAD)


def requested_labels(experiment: Experiment) -> Labels:
    return {**experiment.source.axes, "estimator": tuple(e.name for e in experiment.estimators)}


def make_plan(experiment: Experiment, folder: Path, stored: StoredRun | None) -> Plan:
    """Raises if the experiment's numbers would differ from those in ``stored``."""
    labels = requested_labels(experiment)
    missing = np.full([len(axis) for axis in labels.values()], experiment.trials)
    if stored is None:
        return Plan(experiment, None, frozenset(), missing, extends_store=True)
    discard = _estimators_to_discard(experiment, folder, stored)
    kept = ~np.isin(labels["estimator"], list(discard))
    done = _at(labels, stored.labels, stored.tally(experiment.trials)[0], 0) * kept
    requested = stored.read("trials_requested", labels, slice(0)) * kept
    extends = bool((requested < experiment.trials).any())
    return Plan(experiment, stored, discard, missing - done, extends)


def store_labels(plan: Plan) -> Labels:
    """What the store holds and what is asked, in the order of a fresh run of both."""
    labels = dict(requested_labels(plan.experiment))
    for name, held in (plan.stored.labels if plan.stored else {}).items():
        asked = labels[name]
        covers = set(held) <= set(asked)
        both = tuple(dict.fromkeys(asked if covers else (*held, *asked)))
        labels[name] = both if isinstance(both[0], str) else tuple(sorted(both))
    return labels


def store_contents(plan: Plan, command: str) -> Contents:
    experiment, stored = plan.experiment, plan.stored
    labels, asked = store_labels(plan), requested_labels(experiment)
    trials = max(experiment.trials, stored.trials if stored else 0)
    cells = [
        experiment.source.cell(*at) for at in itertools.product(*experiment.source.axes.values())
    ]
    facts = [cell.facts() for cell in cells]
    fresh = {
        name: np.reshape([fact[name] for fact in facts], plan.missing.shape[:-1])
        for name in facts[0]
    }
    fresh["trials_requested"] = np.full(plan.missing.shape, experiment.trials)
    per_cell = {}
    for name, values in fresh.items():
        values = _at(labels, asked, values.astype(PER_CELL[name].dtype), PER_CELL[name].fill)
        if stored is not None:
            held = stored.read(name, labels, slice(0))
            if name == "trials_requested":
                held[..., np.isin(labels["estimator"], list(plan.discard))] = 0
            values = np.fmax(values, held)
        per_cell[name] = values
    return Contents(labels, trials, per_cell, _attributes(plan, labels, trials, command))


def _attributes(plan: Plan, labels: Labels, trials: int, command: str) -> dict[str, Any]:
    experiment, stored = plan.experiment, plan.stored
    config, identity = experiment.stored_config(), experiment.identity
    commands, failures = [], []
    if stored is not None:
        identity = Identity.from_json(stored.attributes["identity"]).merged(identity)
        config["estimator"] = stored.json("config")["estimator"] | config["estimator"]
        commands = stored.json("commands")
        failures = [f for f in stored.json("failures") if f["estimator"] not in plan.discard]
    config |= {key: list(labels[key]) for key in ("elements", "snr_db") if key in labels}
    config |= {"estimators": list(labels["estimator"]), "trials": trials}
    if plan.extends_store and command not in commands:
        commands.append(command)
    return {
        "format_version": FORMAT_VERSION,
        "title": experiment.source.title,
        "synthetic": int(experiment.source.synthetic),
        "config": json.dumps(config),
        "commands": json.dumps(commands),
        "failures": json.dumps(failures),
        "versions": json.dumps(_versions()),
        "identity": identity.to_json(),
    }


def _estimators_to_discard(
    experiment: Experiment, folder: Path, stored: StoredRun
) -> frozenset[str]:
    held = Identity.from_json(stored.attributes["identity"])
    if changes := held.changed_data(experiment.identity):
        raise ValueError(
            f"{folder} holds results of other data:\n{describe_changes(changes)}\n"
            "Choose another output, or restore these to extend it."
        )
    changed = held.changed_estimators(experiment.identity)
    if changed:
        done = stored.tally()[0].reshape(-1, len(stored.labels["estimator"])).sum(axis=0)
        succeeded = {
            name for name, count in zip(stored.labels["estimator"], done, strict=True) if count
        }
        if refused := [n for n in changed if n in succeeded and n not in experiment.replace]:
            changes = {key: pair for name in refused for key, pair in changed[name].items()}
            raise ValueError(
                f"{folder} holds results of another {' and '.join(refused)}:\n"
                f"{describe_changes(changes)}\n"
                f"Add 'replace=[{','.join(refused)}]' to discard those results and compute them "
                "again, give the new version another name, or choose another output."
            )
    return frozenset(changed)


def _at(labels: Labels, held: Labels, values: NDArray[Any], fill: float) -> NDArray[Any]:
    """``values``, whose leading axes have the labels ``held``, looked up at ``labels``."""
    padded = np.pad(values, [(0, 1)] * values.ndim, constant_values=fill)
    indices = []
    for name in list(labels)[: values.ndim]:
        index = {label: at for at, label in enumerate(held[name])}
        indices.append([index.get(label, -1) for label in labels[name]])
    return padded[np.ix_(*indices)]


@cache
def _versions() -> Mapping[str, str]:
    libraries = ("numpy", "scipy", "numba", "dask", "xarray", "zarr")
    versions = {name: metadata.version(name) for name in libraries}
    return {"evalframe": __version__, "python": python_version(), **versions}
