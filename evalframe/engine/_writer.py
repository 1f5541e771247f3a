"""The one writer of a run's store: hands out what is missing, and records what comes back."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.engine._evaluate import MESSAGES_KEPT, Outcome
from evalframe.engine._plan import Plan, cost_of_estimate, make_plan, store_contents
from evalframe.engine.config._experiment import Experiment
from evalframe.store._folder import check_folder, locked
from evalframe.store._format import Status
from evalframe.store._reading import StoredRun, find_store
from evalframe.store._rewrite import WORKING_CHUNK_TRIALS, compacted, rewrite
from evalframe.store._swap import recover
from evalframe.trials._source import Cell, Label

# About half a second of the paper's estimators, against some milliseconds to schedule and store.
BLOCK_ENTRIES = 2**23
MOST_FAILURE_RECORDS = 1000


@dataclass(frozen=True)
class Job:
    """An experiment with the folder that it fills."""

    experiment: Experiment
    folder: Path
    command: str
    name: str = ""  # within a sweep

    def plan(self) -> Plan:
        """Checks the folder, and changes nothing."""
        check_folder(self.folder, sweep=False)
        path = find_store(self.folder)
        return make_plan(self.experiment, self.folder, StoredRun.open(path) if path else None)


@dataclass(frozen=True)
class Piece:
    """Consecutive trials of one cell, and which of their estimates are missing."""

    labels: tuple[Label, ...]
    cell: Cell
    start: int
    needed: NDArray[np.bool_]  # (requested estimator, trial)
    deaths: int = 0  # times that it was lost with a worker

    @property
    def stop(self) -> int:
        return self.start + int(self.needed.shape[1])

    @property
    def work(self) -> int:
        return int(self.needed.sum()) * cost_of_estimate(self.cell)

    def head(self, length: int) -> "Piece":
        return replace(self, needed=self.needed[:, :length])

    def split(self, first: int, length: int) -> Iterator["Piece"]:
        """Its trials from ``first`` on, ``length`` at a time, trimmed to those with work."""
        for offset in range(first, self.needed.shape[1], length):
            open_trials = offset + np.flatnonzero(self.needed[:, offset : offset + length].any(0))
            if len(open_trials):
                low, high = int(open_trials[0]), int(open_trials[-1]) + 1
                yield replace(self, start=self.start + low, needed=self.needed[:, low:high])


class Writer:
    def __init__(self, job: Job, plan: Plan, store: StoredRun) -> None:
        self.job = job
        self._plan = plan
        self._store = store
        self._rows = [store.labels["estimator"].index(e.name) for e in job.experiment.estimators]
        self._failures: list[dict[str, Any]] = store.json("failures")
        self._earlier_failures = list(self._failures)

    def pieces(self) -> Iterator[Piece]:
        """The missing work, costly cells first so that all workers finish together."""
        trials = self.job.experiment.trials
        cells = sorted(self._plan.open_cells(), key=lambda entry: -cost_of_estimate(entry[1]))
        for labels, cell, _ in cells:
            fitting = max(1, min(WORKING_CHUNK_TRIALS, BLOCK_ENTRIES // cost_of_estimate(cell)))
            length = 1 << (fitting.bit_length() - 1)  # whole pages, within one chunk
            for start in range(0, trials, WORKING_CHUNK_TRIALS):
                span = slice(start, min(start + WORKING_CHUNK_TRIALS, trials))
                flags = self._store.arrays["status"][(*self._index(labels), slice(None), span)]
                needed = flags[self._rows] != Status.DONE.value
                yield from Piece(labels, cell, start, needed).split(0, length)

    def write(self, piece: Piece, outcome: Outcome) -> None:
        """Flags go last: whenever the process dies, what is flagged is whole."""
        count = piece.needed.shape[1]
        degrees = np.stack([each.degrees[:count] for each in outcome.estimates])
        variables: dict[str, NDArray[Any]] = {
            "estimate_deg": degrees,
            "seconds": np.stack([each.seconds[:count] for each in outcome.estimates]),
            "status": np.where(np.isnan(degrees), Status.FAILED.value, Status.DONE.value),
        }
        variables["seconds"][np.isnan(degrees)] = np.nan
        cell, trials = self._index(piece.labels), slice(piece.start, piece.stop)
        self._record_failures(piece, outcome)
        if not np.isnan(outcome.true_deg).any():
            self._store.arrays["true_deg"][(*cell, trials)] = outcome.true_deg
        region = (*cell, slice(None), trials)
        whole = piece.needed.all() and len(self._rows) == len(self._store.labels["estimator"])
        for name, values in variables.items():
            array = self._store.arrays[name]
            merged = np.empty(values.shape, array.dtype) if whole else array[region]
            merged[self._rows] = (
                values if whole else np.where(piece.needed, values, merged[self._rows])
            )
            array[region] = merged

    def finish(self) -> None:
        """Forget failures that a retry has mended, and compact a store with nothing missing."""
        store = self._store
        if store.is_compact:
            return
        done, failed = store.tally()
        failures = [
            record
            for record in self._failures
            if failed[self._index((*record["cell"].values(), record["estimator"]))]
        ]
        attributes = store.attributes | {"failures": json.dumps(failures)}
        if (done + failed >= store.arrays["trials_requested"][...]).all():
            self._store = compacted(self.job.folder, store, attributes)
        elif failures != self._failures:
            store.group.update_attributes(attributes)

    def _index(self, labels: tuple[Label, ...]) -> tuple[int, ...]:
        axes = self._store.labels.values()
        return tuple(axis.index(label) for axis, label in zip(axes, labels, strict=False))

    def _record_failures(self, piece: Piece, outcome: Outcome) -> None:
        before = list(self._failures)
        cell = dict(zip(self._store.labels, piece.labels, strict=False))
        for estimator, result in zip(
            self.job.experiment.estimators, outcome.estimates, strict=True
        ):
            owner = {"cell": cell, "estimator": estimator.name}
            for message, trial in result.messages.items():
                # This attempt's messages take the place of an earlier run's.
                for record in [r for r in self._earlier_failures if owner.items() <= r.items()]:
                    self._earlier_failures.remove(record)
                    self._failures.remove(record)
                kept = [r["message"] for r in self._failures if owner.items() <= r.items()]
                room = len(kept) < MESSAGES_KEPT and len(self._failures) < MOST_FAILURE_RECORDS
                if room and message not in kept:
                    self._failures.append(
                        owner | {"trial": piece.start + trial, "message": message}
                    )
        if self._failures != before:
            self._store.group.update_attributes({"failures": json.dumps(self._failures)})


@contextmanager
def open_writer(job: Job) -> Iterator[Writer]:
    """Lock the job's folder, and give it a store with room for all that the job asks."""
    check_folder(job.folder, sweep=False)
    with locked(job.folder):
        recover(job.folder)
        plan = job.plan()
        stored = plan.stored
        if stored is None or plan.extends_store or (plan.estimates_left and stored.is_compact):
            contents = store_contents(plan, job.command)
            store = rewrite(job.folder, contents, stored, compact=False, discard=plan.discard)
        else:
            store = StoredRun.open(stored.path, "r+")
        yield Writer(job, plan, store)
