"""The one writer of a run's store: tells what is missing, and records what comes back."""

import json
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.engine._plan import Plan, make_plan, stopping_rule
from evalframe.engine.config._experiment import Experiment
from evalframe.simulation import Label
from evalframe.store import (
    PER_CELL,
    PER_ESTIMATE,
    Header,
    Status,
    StoreWriter,
    check_folder,
    find_store,
    locked,
    open_run,
    rebuild,
    recover,
)

MESSAGES_KEPT = 3  # for each cell and estimator
MOST_FAILURE_RECORDS = 1000

CellLabels = tuple[Label, ...]


@dataclass(frozen=True)
class Job:
    """An experiment with the folder that it fills."""

    experiment: Experiment
    folder: Path
    command: str
    name: str = ""  # within a sweep

    def plan(self, replace: Collection[str] = ()) -> Plan:
        """Checks the folder, and changes nothing."""
        check_folder(self.folder, sweep=False)
        stored = open_run(self.folder) if find_store(self.folder) else None
        return make_plan(self.experiment, self.folder, stored, replace)


class Writer:
    """Arrays have a row for each of the job's estimators, in its order."""

    def __init__(self, job: Job, plan: Plan, store: StoreWriter) -> None:
        self.job = job
        self.plan = plan
        self._store = store
        names = store.header.labels["estimator"]
        self._rows = [names.index(name) for name in plan.labels["estimator"]]
        self._stopped = dict(plan.stopped)
        self._versions: list[Mapping[str, str]] = store.header.json("worker_versions", [])
        self._failures: dict[CellLabels, list[dict[str, Any]]] = {}
        for record in store.header.json("failures"):
            owner = (*record["cell"].values(), record["estimator"])
            self._failures.setdefault(owner, []).append(record)
        self._from_earlier_runs = set(self._failures)

    def missing(self, labels: CellLabels, start: int, stop: int) -> NDArray[np.bool_]:
        """``(estimator, trial)``: which of these estimates are not done."""
        flags = self._store.read("status", labels, start, stop)[self._rows]
        return np.asarray(flags != Status.DONE.value)

    def read(self, name: str, labels: CellLabels, stop: int) -> NDArray[Any]:
        """A cell's first trials, ``([estimator,] trial[, source])``."""
        values = self._store.read(name, labels, 0, stop)
        return values[self._rows] if name in PER_ESTIMATE else values

    def record(
        self,
        labels: CellLabels,
        start: int,
        needed: NDArray[np.bool_],
        values: Mapping[str, NDArray[Any]],
    ) -> None:
        """Store variables by name, where ``needed``. An estimate that holds a NaN has failed."""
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
        """A worker's libraries."""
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
        record = {"by": stopping_rule(self.job.experiment), "cells": cells}
        self._store.update({"trials_requested": requested}, stopped=json.dumps(record))

    def flush_if_due(self) -> None:
        self._store.flush_if_due()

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
            Writer(job, plan, store).finish()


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
            yield Writer(job, plan, store)
        finally:
            store.flush()


def _learns_facts(held: Header, new: Header) -> bool:
    """Whether a cell gains a value that an earlier version did not record."""

    def known(name: str, header: Header) -> int:
        values = header.per_cell.get(name, np.empty(0))
        return int(np.count_nonzero(np.isfinite(values) & (values != PER_CELL[name].fill)))

    return any(known(name, new) > known(name, held) for name in new.per_cell)
