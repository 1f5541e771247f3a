"""What a worker does: draw a block's trials and give each estimator the same data."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from evalframe.doa._calling import EstimatorCall
from evalframe.engine._isolation import ProcessDied, in_child_process
from evalframe.engine.plugins._target import Target, describe
from evalframe.trials._source import Block, Trials

# Past this a task returns what it has, and the driver shares out the rest. That keeps a slow
# estimator parallel, and bounds the work that a killed worker takes with it.
TASK_SECONDS = 4.0
# A function of one matrix may be slow, so the clock is read this often.
UNBATCHED_STEP = 16
MESSAGES_KEPT = 3
LONGEST_MESSAGE = 500

_warmed_up: set[tuple[str, tuple[int, ...], bool]] = set()


@dataclass(frozen=True)
class Estimator:
    name: str
    target: Target
    batched: bool | None


@dataclass(frozen=True)
class Task:
    block: Block
    spacing: float
    sector: tuple[float, float]
    estimators: tuple[Estimator, ...]
    needed: NDArray[np.bool_]  # (estimator, trial): the estimates to make
    isolated: frozenset[str]  # estimators that may kill the process they run in


@dataclass
class Estimates:
    """One estimator's results on some trials; NaN where it failed."""

    degrees: NDArray[np.float64]
    seconds: NDArray[np.float32]
    messages: dict[str, int] = field(default_factory=dict)  # each with its first trial
    warnings: set[str] = field(default_factory=set)
    killed_process: bool = False

    @classmethod
    def empty(cls, count: int) -> "Estimates":
        return cls(np.full(count, np.nan), np.full(count, np.nan, np.float32))

    @classmethod
    def failed(cls, count: int, message: str, killed_process: bool = False) -> "Estimates":
        estimates = cls.empty(count)
        estimates.messages[message[:LONGEST_MESSAGE]] = 0
        estimates.killed_process = killed_process
        return estimates

    def fill(self, trials: NDArray[np.intp], part: "Estimates") -> None:
        self.degrees[trials] = part.degrees
        self.seconds[trials] = part.seconds
        for message, trial in part.messages.items():
            if len(self.messages) < MESSAGES_KEPT:
                self.messages.setdefault(message, int(trials[trial]))
        self.warnings |= part.warnings
        self.killed_process |= part.killed_process


@dataclass(frozen=True)
class Outcome:
    """The results of a task's first ``len(true_deg)`` trials."""

    true_deg: NDArray[np.float64]
    estimates: tuple[Estimates, ...]
    busy_seconds: float  # spent drawing trials and estimating


def evaluate(task: Task) -> Outcome:
    results = tuple(Estimates.empty(task.needed.shape[1]) for _ in task.estimators)
    true_deg: list[NDArray[np.float64]] = []
    done, busy = 0, 0.0
    with threadpool_limits(1):  # threads would compete, and reorder sums
        batches = _batches(task)
        while busy < TASK_SECONDS:
            started = time.perf_counter()
            if (batch := next(batches, None)) is None:
                break
            count = len(batch.true_deg)
            for estimator, needed, result in zip(
                task.estimators, task.needed, results, strict=True
            ):
                trials = np.flatnonzero(needed[done : done + count])
                if len(trials):
                    chosen = batch if len(trials) == count else _select(batch, trials)
                    started += _warm_up(estimator, chosen, task)
                    result.fill(done + trials, _attempt(estimator, chosen, task))
            true_deg.append(batch.true_deg)
            done += count
            busy += time.perf_counter() - started
    return Outcome(np.concatenate(true_deg), results, busy)


def _batches(task: Task) -> Iterator[Trials]:
    whole_batches = all(each.target.built_in or each.batched for each in task.estimators)
    for batch in task.block.batches():
        count = len(batch.true_deg)
        step = count if whole_batches else UNBATCHED_STEP
        for first in range(0, count, step):
            yield _select(batch, slice(first, first + step))


def _select(batch: Trials, trials: slice | NDArray[np.intp]) -> Trials:
    mask = None if batch.mask is None else batch.mask[trials]
    return Trials(batch.matrices[trials], batch.true_deg[trials], mask)


def _warm_up(estimator: Estimator, batch: Trials, task: Task) -> float:
    """Load a built-in estimator's kernels outside its timing; returns the seconds it took."""
    key = (estimator.target.path, batch.matrices.shape[2:], batch.mask is None)
    if key in _warmed_up or not estimator.target.built_in:
        return 0.0
    _warmed_up.add(key)
    started = time.perf_counter()
    _attempt(estimator, _select(batch, slice(1)), task)
    return time.perf_counter() - started


def _attempt(estimator: Estimator, batch: Trials, task: Task) -> Estimates:
    """Estimates for a batch. One that fails is halved until only the trials at fault fail."""
    count = len(batch.true_deg)
    call = partial(_estimate, estimator, batch, task)
    try:
        result = in_child_process(call) if estimator.name in task.isolated else call()
    except ProcessDied as death:
        result = Estimates.failed(count, f"killed its process ({death})", killed_process=True)
    if count == 1 or not np.isnan(result.seconds).all():
        return result
    halves = Estimates.empty(count)
    halves.killed_process = result.killed_process
    for trials in np.array_split(np.arange(count), 2):
        halves.fill(trials, _attempt(estimator, _select(batch, trials), task))
    return halves


def _estimate(estimator: Estimator, batch: Trials, task: Task) -> Estimates:
    count, lines, *shape = batch.matrices.shape
    x = batch.matrices.reshape(-1, *shape)
    mask = None if batch.mask is None else batch.mask.reshape(-1, *shape)
    if not estimator.target.built_in:  # it may write to its input, which the others share
        x, mask = x.copy(), None if mask is None else mask.copy()
    try:
        with (
            warnings.catch_warnings(record=True, action="default") as caught,
            estimator.target.loaded() as (function, parameters),
        ):
            call = EstimatorCall(function, parameters, estimator.batched)
            started = time.perf_counter()
            per_line = call(x, task.spacing, task.sector, mask).reshape(count, lines)
            seconds = time.perf_counter() - started
    except (Exception, SystemExit) as error:
        return Estimates.failed(count, describe(error))
    finite = np.isfinite(per_line).all(axis=1)
    result = Estimates.empty(count)
    result.degrees[finite] = per_line[finite, 0] if lines == 1 else np.median(per_line[finite], 1)
    result.seconds[:] = seconds / count
    result.warnings = {str(warning.message)[:LONGEST_MESSAGE] for warning in caught[:MESSAGES_KEPT]}
    if not finite.all():
        result.messages["returned NaN or infinity"] = int(np.argmin(finite))
    return result
