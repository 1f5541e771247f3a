"""A job and its store: what is left to compute, and the one writer that records it."""

import itertools
import json
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Mask
from evalframe.engine.config._experiment import Experiment
from evalframe.engine.worker._installation import library_versions
from evalframe.simulation import Cell, Label
from evalframe.store import (
    PER_CELL,
    PER_ESTIMATE,
    Header,
    Labels,
    Status,
    StoredRun,
    StoreWriter,
    Values,
    as_meant,
    check_folder,
    describe_changes,
    find_store,
    locked,
    open_run,
    rebuild,
    recover,
    relabelled,
    variables_for,
)

# Raised with any change to the rule, so that cells which an earlier one stopped are judged again.
STOPPING_RULE = 2
MESSAGES_KEPT = 3  # for each cell and estimator
MOST_FAILURE_RECORDS = 1000

CellLabels = tuple[Label, ...]


@dataclass(frozen=True)
class Plan:
    experiment: Experiment
    stored: StoredRun | None
    discard: frozenset[str]  # estimators whose stored results are to go
    labels: Labels  # those requested: of the cell dimensions, then of ``estimator``
    stopped: Mapping[CellLabels, int]  # the trials of cells that reached ``precision``

    @property
    def cells(self) -> Iterator[CellLabels]:
        return itertools.product(*list(self.labels.values())[:-1])

    def trials_of(self, labels: CellLabels) -> int:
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

    def open_cells(self) -> Iterator[tuple[CellLabels, Cell, int]]:
        """The labels, cell and missing estimates of each cell with work left."""
        for labels, count in zip(self.cells, self.missing.sum(axis=-1).flat, strict=True):
            if count:
                yield labels, self.experiment.trial_set.cell(*labels), int(count)

    def header(self, command: str) -> Header:
        """The header for what is stored and what is asked, in the order of a fresh run of both."""
        experiment, trial_set = self.experiment, self.experiment.trial_set
        labels, trials, sources = dict(self.labels), experiment.trials, max(1, trial_set.sources)
        variables = {*variables_for(trial_set.per_trial, sources_known=experiment.sources_known)}
        if self.stored is not None:
            held = self.stored.header
            labels = {name: _union(held.labels[name], labels[name]) for name in labels}
            trials, sources = max(trials, held.trials), max(sources, held.sources)
            variables |= {*held.variables}
        attributes = _attributes(self, labels, trials, command)
        per_cell = self._per_cell(labels)
        header = Header(labels, trials, sources, tuple(sorted(variables)), per_cell, attributes)
        if experiment.sources_known:
            return header
        return header.with_room(self.stored.header.found if self.stored else sources)

    def _per_cell(self, labels: Labels) -> dict[str, NDArray[Any]]:
        trial_set = self.experiment.trial_set
        shared = {} if self.experiment.sources_known else {"true_count": trial_set.sources}
        facts = [{**shared, **trial_set.cell(*at).facts()} for at in self.cells]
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


def _stopping_rule(experiment: Experiment) -> dict[str, Any]:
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
    commands = held("commands", [])
    if plan.extends_store and commands[-1:] != [command]:  # `replace` may have undone it since
        commands.append(command)
    encoded = {
        "config": config,
        "commands": commands,
        "failures": [
            each for each in held("failures", []) if each["estimator"] not in plan.discard
        ],
        "estimators": held("estimators", {}) | _described(plan),
        "versions": library_versions(),
        "worker_versions": held("worker_versions", []),
    }
    if preset := experiment.from_preset:
        encoded["preset"] = {"name": experiment.config.choices["experiment"], "settings": preset}
    if held("stopped", None) and not plan.discard:
        encoded["stopped"] = held("stopped", None)
    identity = stored.identity.merged(experiment.identity) if stored else experiment.identity
    credit = experiment.trial_set.credit
    return ({"credit": credit} if credit else {}) | {
        "title": experiment.trial_set.title,
        "synthetic": int(experiment.trial_set.synthetic),
        "finished": 0,
        "identity": identity.to_json(),
        **{name: json.dumps(value) for name, value in encoded.items()},
    }


def _described(plan: Plan) -> dict[str, dict[str, Any]]:
    """What tables and figures say of each estimator. None of it is part of its identity."""
    by_the_wall = set()  # earlier releases stored times by the wall clock
    if (stored := plan.stored) is not None:
        held = stored.header.json("estimators", {})
        names = {*stored.header.labels["estimator"]} - plan.discard
        by_the_wall = {name for name in names if "clock" not in held.get(name, {})}
    described: dict[str, dict[str, Any]] = {}
    for each in plan.experiment.estimators:
        clock = None if each.name in by_the_wall else "processor"
        optional = {"label": each.label, "told": each.told, "clock": clock}
        described[each.name] = {key: value for key, value in optional.items() if value}
        described[each.name]["batched"] = each.batched
    return described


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


@dataclass(frozen=True)
class Job:
    """An experiment with the folder that it fills."""

    experiment: Experiment
    folder: Path
    command: str
    name: str = ""  # within a sweep

    def plan(self, replace: Collection[str] = ()) -> Plan:
        """Changes nothing, and raises if the job's numbers would differ from the stored ones."""
        check_folder(self.folder, sweep=False)
        stored = open_run(self.folder) if find_store(self.folder) else None
        experiment = self.experiment
        names = tuple(each.name for each in experiment.estimators)
        labels = {**experiment.trial_set.axes, "estimator": names}
        if stored is None:
            return Plan(experiment, None, frozenset(), labels, {})
        discard = _estimators_to_discard(experiment, self.folder, stored, replace)
        for name, held in stored.header.labels.items():
            # A cell stored as 0.30000000000000004 is the one that 0.3 means, and keeps its data.
            known = {as_meant(label): label for label in held} | {label: label for label in held}
            matched = (known.get(each, known.get(as_meant(each), each)) for each in labels[name])
            labels[name] = tuple(dict.fromkeys(matched))
        record = stored.header.json("stopped", {})
        still_holds = record.get("by") == _stopping_rule(experiment) and not discard
        stopped = {tuple(each[:-1]): each[-1] for each in record["cells"]} if still_holds else {}
        return Plan(experiment, stored, discard, labels, stopped)


class Writer:
    """A job's open store. Its arrays have a row for each of the job's estimators, in order."""

    def __init__(self, plan: Plan, store: StoreWriter) -> None:
        self.plan = plan
        self._store = store
        self.flush_if_due = store.flush_if_due
        names = store.header.labels["estimator"]
        self._rows = [names.index(name) for name in plan.labels["estimator"]]
        self._stopped = dict(plan.stopped)
        self._versions: list[Mapping[str, str]] = store.header.json("worker_versions", [])
        self._failures: dict[CellLabels, list[dict[str, Any]]] = {}
        for record in store.header.json("failures"):
            owner = (*record["cell"].values(), record["estimator"])
            self._failures.setdefault(owner, []).append(record)
        self._from_earlier_runs = set(self._failures)

    def missing(self, labels: CellLabels, start: int, stop: int) -> Mask:
        """``(estimator, trial)``: which of these estimates are not done."""
        flags = self._store.read("status", labels, start, stop)[self._rows]
        return np.asarray(flags != Status.DONE.value)

    def read(self, name: str, labels: CellLabels, stop: int) -> NDArray[Any]:
        """A cell's first trials, ``([estimator,] trial[, source])``."""
        values = self._store.read(name, labels, 0, stop)
        return values[self._rows] if name in PER_ESTIMATE else values

    def record(self, labels: CellLabels, start: int, needed: Mask, values: Values) -> None:
        """Store variables by name, where ``needed``."""
        self._store.write(labels, start, self._rows, needed, values)

    def record_failure(self, labels: CellLabels, estimator: str, trial: int, message: str) -> None:
        owner = (*labels, estimator)
        if owner in self._from_earlier_runs:  # this attempt's messages take their place
            self._from_earlier_runs.remove(owner)
            del self._failures[owner]
        kept = [record["message"] for record in self._failures.get(owner, [])]
        if len(kept) >= MESSAGES_KEPT or message in kept:
            return
        if sum(map(len, self._failures.values())) < MOST_FAILURE_RECORDS:
            cell = dict(zip(self.plan.labels, labels, strict=False))
            record = {"cell": cell, "estimator": estimator, "trial": int(trial), "message": message}
            self._failures.setdefault(owner, []).append(record)
            self._store.update(failures=self._failures_as_json())

    def record_versions(self, versions: Mapping[str, str]) -> None:
        """Record the versions of a worker's libraries."""
        if versions not in self._versions:
            self._versions.append(dict(versions))
            self._store.update(worker_versions=json.dumps(self._versions))

    def stop_cell(self, labels: CellLabels, trials: int) -> None:
        """These trials reach ``precision``, so the rest of the cell is not missing."""
        self._stopped[labels] = int(trials)
        requested = self._store.header.per_cell["trials_requested"].copy()
        where = (*self._store.position(labels), self._rows)
        requested[where] = np.maximum(trials, self._store.ran_before[where])
        cells = [[*cell, count] for cell, count in sorted(self._stopped.items())]
        record = {"by": _stopping_rule(self.plan.experiment), "cells": cells}
        self._store.update({"trials_requested": requested}, stopped=json.dumps(record))

    def finish(self) -> None:
        """Forget failures that a retry has mended, and mark a store with nothing missing."""
        failed = self._store.count(Status.FAILED)
        position = self._store.position
        self._failures = {k: v for k, v in self._failures.items() if failed[position(k)]}
        self._store.update(failures=self._failures_as_json())
        self._store.finish()

    def _failures_as_json(self) -> str:
        return json.dumps([record for records in self._failures.values() for record in records])


def prepare_store(job: Job) -> None:
    """Give the job a store with room for all that it asks, whole and in the current format.

    This alone carries out ``replace``, so that a job that is opened again keeps its new results.
    """
    with locked(job.folder) as lock:
        recover(lock)
        plan = job.plan(job.experiment.replace)
        stored, header = plan.stored, plan.header(job.command)
        if stored is None or plan.needs_new_store or _learns_facts(stored.header, header):
            rebuild(lock, header, stored, plan.discard)
            if plan.estimates_left:
                return
            stored = open_run(job.folder)
        elif not stored.is_current_format:
            return  # and the release that wrote it can still open it
        store = StoreWriter(lock, stored)
        store.update(estimators=header.attributes["estimators"])  # labels are no part of identity
        if plan.estimates_left:
            store.flush()
        else:
            Writer(plan, store).finish()


@contextmanager
def open_writer(job: Job) -> Iterator[Writer]:
    """Lock the job's folder. Whatever ends the block, what was recorded reaches the disk."""
    check_folder(job.folder, sweep=False)
    with locked(job.folder) as lock:
        plan = job.plan()
        stored = plan.stored
        if stored is None or plan.needs_new_store or not stored.is_current_format:
            rebuild(lock, plan.header(job.command), stored, plan.discard)
            stored = open_run(job.folder)
        store = StoreWriter(lock, stored)
        try:
            yield Writer(plan, store)
        finally:
            store.flush()


def _learns_facts(held: Header, new: Header) -> bool:
    """Whether a cell gains a value that an earlier version did not record."""

    def known(name: str, header: Header) -> int:
        values = header.per_cell.get(name, np.empty(0))
        return int(np.count_nonzero(np.isfinite(values) & (values != PER_CELL[name].fill)))

    return any(known(name, new) > known(name, held) for name in new.per_cell)
