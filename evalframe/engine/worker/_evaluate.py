"""What a worker does with a task: draw the trials, and give each estimator the same data."""

import math
import os
import threading
import time
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from evalframe._base import Indices, Mask
from evalframe._jit import compiled_only, on_compile
from evalframe.engine.plugins._target import ConfiguredEstimator, import_lock
from evalframe.engine.worker._installation import library_versions
from evalframe.engine.worker._isolation import COMPILING, Child, Say, Stopped, TimeLimit, alarm
from evalframe.engine.worker._task import (
    Assignment,
    Batch,
    Estimates,
    Outcome,
    Task,
    TaskResult,
    estimate,
)
from evalframe.model import Directions, Scene
from evalframe.store import stored_answers

# How long a call should last at most. An estimator that takes batches is timed best on whole
# pages of trials. With one that does not, a short call costs little and lets the task end on time.
BATCHED_CALL_SECONDS = 5.0
UNBATCHED_SHARE_OF_TASK = 1 / 4
_GROWTH = 8  # of a call's trials over those of the call before
_LONGEST_STEP = 2**20  # more than any page

_warmed_up: set[Hashable] = set()


class _PerThread(threading.local):
    def __init__(self) -> None:
        # Built-in estimators have a child of their own, so that a plug-in's crash unloads nothing.
        self.children = {False: Child(), True: Child()}
        self.steps: dict[tuple[str, tuple[int, ...]], int] = {}


_thread = _PerThread()


def evaluate(task: Task, say: Say) -> TaskResult:
    """Carry out a task. ``say`` takes messages that cannot wait for its end."""
    process, evaluation = os.getpid(), _Evaluation(task, say)

    def announce(_: bool) -> None:
        if os.getpid() == process:  # a forked child inherits this listener
            say(COMPILING)

    # Threads would compete, and they or interpreted kernels would change the last bits.
    with threadpool_limits(1), compiled_only(), on_compile(announce):
        return TaskResult(tuple(evaluation.outcomes()), library_versions())


def release() -> None:
    """End this thread's child processes, and forget how fast its estimators were."""
    for child in _thread.children.values():
        child.close()
    _thread.steps.clear()


class _Evaluation:
    def __init__(self, task: Task, say: Say) -> None:
        self._task, self._say = task, say
        self._deadline = time.perf_counter() + task.seconds

    @property
    def _late(self) -> bool:
        return time.perf_counter() >= self._deadline

    def outcomes(self) -> Iterator[Outcome]:
        for assignment in self._task.assignments:
            yield self._outcome(assignment)
            if self._late:
                return

    def _outcome(self, assignment: Assignment) -> Outcome:
        estimators, needed, scene = self._task.estimators, assignment.needed, assignment.scene
        parts: list[list[tuple[Indices, Estimates]]] = [[] for _ in estimators]
        attempted, seconds = np.zeros_like(needed), np.zeros(len(estimators))
        truths, done, drawing, started = [], 0, 0.0, time.perf_counter()
        for trials in assignment.block.batches():
            drawing += time.perf_counter() - started
            truths.append({"true_deg": trials.true_deg, **trials.per_trial})
            batch = Batch(trials.matrices, trials.mask, scene, assignment.known)
            wanted = needed[:, done : done + len(batch)]
            rows = np.flatnonzero(wanted.any(axis=1))
            self._warm_up([estimators[row] for row in rows], batch)
            for row in rows:
                started = time.perf_counter()
                for chosen, part in self._in_steps(estimators[row], batch, wanted[row]):
                    parts[row].append((done + chosen, part))
                    attempted[row, done + chosen] = True
                seconds[row] += time.perf_counter() - started
            done += len(batch)
            if self._late:
                break
            started = time.perf_counter()
        truth = {name: np.concatenate([part[name] for part in truths]) for name in truths[0]}
        results = [Estimates.gathered(each, done) for each in parts]
        return Outcome(
            attempted=attempted[:, :done],
            values=truth | _stored_estimates(results, truth, scene),
            failures=tuple(result.messages for result in results),
            estimator_seconds=seconds,
            drawing_seconds=drawing,
            warnings=frozenset().union(*(result.warnings for result in results)),
            killers=frozenset(
                e.name for e, r in zip(estimators, results, strict=True) if r.stopped
            ),
        )

    def _warm_up(self, estimators: Sequence[ConfiguredEstimator], batch: Batch) -> None:
        """Load or compile the kernels of built-in estimators, outside their timing."""
        # Workers that begin at different ends compile different kernels, and wait less.
        turn, reverse = divmod(self._task.number, 2)
        for at in np.roll(np.arange(len(estimators)), turn)[:: -1 if reverse else 1]:
            estimator, started = estimators[at], time.perf_counter()
            key = (estimator.name, estimator.target.path, batch.scene, batch.mask is None)
            child = self._child(estimator)
            if estimator.target.built_in and key not in (child.warmed_up if child else _warmed_up):
                with import_lock:  # no other thread may fork meanwhile
                    self._call(estimator, batch[:1])
                (child.warmed_up if child else _warmed_up).add(key)
                self._deadline += time.perf_counter() - started

    def _in_steps(
        self, estimator: ConfiguredEstimator, batch: Batch, wanted: Mask
    ) -> Iterator[tuple[Indices, Estimates]]:
        """Call the estimator once, and again while there is time, on as many trials as suit it."""
        key, left = (estimator.name, batch.matrices.shape[1:]), np.flatnonzero(wanted)
        aim = min(BATCHED_CALL_SECONDS, (self._task.timeout_s or math.inf) / 4)
        if not estimator.batched:
            aim = min(aim, UNBATCHED_SHARE_OF_TASK * self._task.seconds)
        while len(left):
            step = _thread.steps.get(key, _LONGEST_STEP if estimator.batched else 1)
            chosen = left[:step]
            started = time.perf_counter()  # an estimator that waits uses no processor time
            part = self._attempt(estimator, batch if len(chosen) == len(batch) else batch[chosen])
            pace = (time.perf_counter() - started) / len(part)
            fitting = min(aim / (pace or 1e-9), _GROWTH * step, _LONGEST_STEP)
            _thread.steps[key] = 1 if part.stopped else max(1, int(fitting))
            yield left[: len(part)], part
            left = left[len(part) :]
            if self._late:
                return

    def _attempt(self, estimator: ConfiguredEstimator, batch: Batch) -> Estimates:
        """Estimates up to the first trial that had to be stopped. Only trials at fault fail."""
        result = self._call(estimator, batch)
        if len(batch) == 1 or not np.isnan(result.seconds).all():
            return result
        # Halving finds an error in few calls, but would wait out the time limit at every level.
        size = 1 if result.stopped else math.ceil(len(batch) / 2)
        parts, done = [], 0
        while done < len(batch):
            part = self._attempt(estimator, batch[done : done + size])
            parts.append((done + np.arange(len(part)), part))
            done += len(part)
            if part.stopped:
                break
        return Estimates.gathered(parts, done)

    def _call(self, estimator: ConfiguredEstimator, batch: Batch) -> Estimates:
        limit = TimeLimit(self._task.timeout_s, estimator.name, self._say)
        try:
            if child := self._child(estimator):
                return child.estimate(estimator, batch, limit)
            with alarm(limit):
                return estimate(estimator, batch)
        except Stopped as reason:
            return Estimates.failed(len(batch), str(reason), stopped=True)

    def _child(self, estimator: ConfiguredEstimator) -> Child | None:
        isolated = estimator.name in self._task.isolated
        return _thread.children[estimator.target.built_in] if isolated else None


def _stored_estimates(
    results: Sequence[Estimates], truth: dict[str, NDArray[Any]], scene: Scene
) -> dict[str, NDArray[Any]]:
    """The variables ``(estimator, trial, ...)`` of these results."""
    repeated = {
        name: np.concatenate([truth[name]] * len(results))
        for name in truth.keys() & {"true_deg", "true_elevation_deg"}
    }
    values = stored_answers(
        Directions.joined([result.directions for result in results]),
        repeated,
        full_circle=scene.full_circle,
        sources_known=scene.sources_known,
    )
    values["seconds"] = np.concatenate([result.seconds for result in results])
    return {name: np.stack(np.split(each, len(results))) for name, each in values.items()}
