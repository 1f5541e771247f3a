"""What an experiment adds to a folder: the store it needs and the work that is left."""

import itertools
import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.engine.config._experiment import Experiment
from evalframe.engine.worker._installation import library_versions
from evalframe.simulation import Cell, Label
from evalframe.store import (
    FORMAT_VERSION,
    PER_CELL,
    Header,
    Labels,
    Status,
    StoredRun,
    as_meant,
    describe_changes,
    relabelled,
    variables_for,
)

# Raised with any change to the rule, so that cells which an earlier one stopped are judged again.
STOPPING_RULE = 2


@dataclass(frozen=True)
class Plan:
    experiment: Experiment
    stored: StoredRun | None
    discard: frozenset[str]  # estimators whose stored results are to go
    labels: Labels  # those requested: of the cell dimensions, then of ``estimator``
    stopped: Mapping[tuple[Label, ...], int]  # the trials of cells that reached ``precision``

    @property
    def cells(self) -> Iterator[tuple[Label, ...]]:
        return itertools.product(*list(self.labels.values())[:-1])

    def trials_of(self, labels: tuple[Label, ...]) -> int:
        return self.stopped.get(labels, self.experiment.trials)

    @cached_property
    def requested(self) -> NDArray[np.int64]:
        """Trials, by requested cell and estimator."""
        shape = [len(axis) for axis in self.labels.values()]
        by_cell = np.reshape([self.trials_of(labels) for labels in self.cells], [*shape[:-1], 1])
        return np.broadcast_to(by_cell, shape)

    @cached_property
    def missing(self) -> NDArray[np.int64]:
        """Estimates still to make, by requested cell and estimator."""
        if self.stored is None:
            return self.requested
        limits = relabelled(self.requested, self.labels, self.stored.header.labels, 0)
        return np.asarray(
            self.requested - self._kept(self.stored.blocks.count(Status.DONE, limits), self.labels)
        )

    @property
    def estimates_left(self) -> int:
        return int(self.missing.sum())

    @property
    def extends_store(self) -> bool:
        """Whether it asks for something that no earlier command did."""
        if self.stored is None:
            return True
        held = self._kept(self.stored.header.per_cell["trials_requested"], self.labels)
        return bool((held < self.requested).any())

    @property
    def needs_new_store(self) -> bool:
        if self.stored is None or self.stored.damage or self.extends_store:
            return True
        return not self.stored.is_current_format and self.estimates_left > 0

    def open_cells(self) -> Iterator[tuple[tuple[Label, ...], Cell, int]]:
        """The labels, cell and missing estimates of each cell with work left."""
        for labels, count in zip(self.cells, self.missing.sum(axis=-1).flat, strict=True):
            if count:
                yield labels, self.experiment.trial_set.cell(*labels), int(count)

    def header(self, command: str) -> Header:
        """The header for what is stored and what is asked, in the order of a fresh run of both."""
        experiment, trial_set = self.experiment, self.experiment.trial_set
        labels, trials = dict(self.labels), experiment.trials
        variables = {*variables_for(trial_set.per_trial)}
        if self.stored is not None:
            held = self.stored.header
            labels = {name: _union(held.labels[name], labels[name]) for name in labels}
            trials, variables = max(trials, held.trials), variables | {*held.variables}
        attributes = _attributes(self, labels, trials, command)
        per_cell = self._per_cell(labels)
        return Header(
            labels, trials, trial_set.sources, tuple(sorted(variables)), per_cell, attributes
        )

    def _per_cell(self, labels: Labels) -> dict[str, NDArray[Any]]:
        facts = [self.experiment.trial_set.cell(*at).facts() for at in self.cells]
        fresh = {
            name: np.reshape([fact[name] for fact in facts], self.requested.shape[:-1])
            for name in facts[0]
        }
        per_cell = {
            name: relabelled(
                values.astype(PER_CELL[name].dtype), self.labels, labels, PER_CELL[name].fill
            )
            for name, values in (fresh | {"trials_requested": self.requested}).items()
        }
        for name, values in (self.stored.header.per_cell if self.stored else {}).items():
            held = self._kept(values, labels, PER_CELL[name].fill)
            per_cell[name] = np.fmax(per_cell.get(name, held), held)
        return per_cell

    def _kept(self, values: NDArray[Any], labels: Labels, fill: Any = 0) -> NDArray[Any]:
        """Stored values of each cell, or cell and estimator, at these labels."""
        assert self.stored is not None
        kept = tuple(None if name in self.discard else name for name in labels["estimator"])
        return relabelled(values, self.stored.header.labels, {**labels, "estimator": kept}, fill)


def make_plan(
    experiment: Experiment, folder: Path, stored: StoredRun | None, replace: Collection[str]
) -> Plan:
    """Raises if the experiment's numbers would differ from those in ``stored``."""
    labels = {
        **experiment.trial_set.axes,
        "estimator": tuple(e.name for e in experiment.estimators),
    }
    if stored is None:
        return Plan(experiment, None, frozenset(), labels, {})
    discard = _estimators_to_discard(experiment, folder, stored, replace)
    for name, held in stored.header.labels.items():
        # A cell stored as 0.30000000000000004 is the one that 0.3 means, and keeps its data.
        known = {as_meant(label): label for label in held} | {label: label for label in held}
        matched = (known.get(each, known.get(as_meant(each), each)) for each in labels[name])
        labels[name] = tuple(dict.fromkeys(matched))
    record = stored.header.json("stopped", {})
    cells = record["cells"] if record.get("by") == stopping_rule(experiment) and not discard else []
    return Plan(experiment, stored, discard, labels, {tuple(each[:-1]): each[-1] for each in cells})


def stopping_rule(experiment: Experiment) -> dict[str, Any]:
    """All that decides where ``precision`` stops a cell, beside the data."""
    names = sorted(estimator.name for estimator in experiment.estimators)
    settings = {"precision": experiment.precision, "trials": experiment.trials, "estimators": names}
    return settings | {"rule": STOPPING_RULE}


def _union(held: tuple[Any, ...], asked: tuple[Any, ...]) -> tuple[Any, ...]:
    both = tuple(dict.fromkeys(asked if set(held) <= set(asked) else (*held, *asked)))
    return both if isinstance(both[0], str) else tuple(sorted(both))


def _attributes(plan: Plan, labels: Labels, trials: int, command: str) -> dict[str, Any]:
    experiment, stored = plan.experiment, plan.stored

    def held(name: str, default: Any) -> Any:
        return stored.header.json(name, default) if stored else default

    config = experiment.stored_config()
    config["estimator"] = held("config", config)["estimator"] | config["estimator"]
    config |= {key: list(labels[key]) for key in labels if key not in ("recording", "estimator")}
    config |= {"estimators": list(labels["estimator"]), "trials": trials}
    described = {
        each.name: {
            key: value for key, value in (("label", each.label), ("told", each.told)) if value
        }
        for each in experiment.estimators
    }
    commands = held("commands", [])
    if plan.extends_store and command not in commands:
        commands.append(command)
    encoded = {
        "config": config,
        "commands": commands,
        "failures": [
            each for each in held("failures", []) if each["estimator"] not in plan.discard
        ],
        "estimators": held("estimators", {}) | described,
        "versions": library_versions(),
        "worker_versions": held("worker_versions", []),
    }
    if held("stopped", None) and not plan.discard:
        encoded["stopped"] = held("stopped", None)
    identity = stored.identity.merged(experiment.identity) if stored else experiment.identity
    return {
        "format_version": FORMAT_VERSION,
        "title": experiment.trial_set.title,
        "synthetic": int(experiment.trial_set.synthetic),
        "finished": 0,
        "identity": identity.to_json(),
        **{name: json.dumps(value) for name, value in encoded.items()},
    }


def _estimators_to_discard(
    experiment: Experiment, folder: Path, stored: StoredRun, replace: Collection[str]
) -> frozenset[str]:
    if changes := stored.identity.changed_data(experiment.identity):
        raise ValueError(
            f"{folder} holds results of other data:\n{describe_changes(changes)}\n"
            "Choose another output, or restore these to extend it."
        )
    changed = stored.identity.changed_estimators(experiment.identity)
    names = stored.header.labels["estimator"]
    allowed = {*replace} | ({*experiment.replace_if_changed} - {*stored.header.outside})
    if unasked := [name for name in changed if name not in allowed]:
        done = stored.blocks.count(Status.DONE)
        if refused := [name for name in unasked if done[..., names.index(name)].any()]:
            changes = {key: pair for name in refused for key, pair in changed[name].items()}
            raise ValueError(
                f"{folder} holds results of another {' and '.join(refused)}:\n"
                f"{describe_changes(changes)}\n"
                f"Add 'replace=[{','.join(refused)}]' to discard those results and compute them "
                "again, give the new version another name, or choose another output."
            )
    return frozenset({*changed, *replace}.intersection(names))
