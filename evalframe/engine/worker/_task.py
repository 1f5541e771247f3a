"""What the driver sends to a worker, one call of an estimator there, and what comes back."""

import os
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Complexes, Indices, Mask, Reals
from evalframe._jit import on_compile
from evalframe.doa import EstimatorCall
from evalframe.engine.plugins._target import ConfiguredEstimator, describe
from evalframe.model import Directions, Scene
from evalframe.simulation import Block

MESSAGES_KEPT = 3
LONGEST_MESSAGE = 500
MOST_FOUND = 256  # directions in one answer; every trial of the store gets the room of the longest


@dataclass(frozen=True)
class Assignment:
    """Consecutive trials of one cell."""

    block: Block
    scene: Scene
    known: Mapping[str, float]  # for plug-ins that ask
    needed: Mask  # (estimator, trial): the estimates to make


@dataclass(frozen=True)
class Task:
    number: int
    estimators: tuple[ConfiguredEstimator, ...]
    assignments: tuple[Assignment, ...]
    seconds: float  # past this it returns what it has, and the driver shares out the rest
    timeout_s: float | None
    isolated: frozenset[str]  # estimators to call in a process that can be killed


@dataclass(frozen=True)
class Outcome:
    """The results of an assignment's first trials, or of all."""

    attempted: Mask  # (estimator, trial)
    values: Mapping[str, NDArray[Any]]  # under their stored names
    failures: tuple[Mapping[str, int], ...]  # each estimator's messages, with their first trials
    estimator_seconds: Reals  # spent on each, failed calls included
    drawing_seconds: float = 0.0
    warnings: frozenset[str] = frozenset()
    killers: frozenset[str] = frozenset()  # estimators whose process died, or had to be killed

    @property
    def busy_seconds(self) -> float:
        return self.drawing_seconds + float(self.estimator_seconds.sum())


@dataclass(frozen=True)
class TaskResult:
    outcomes: tuple[Outcome, ...]  # of the task's first assignments
    versions: Mapping[str, str]  # of the worker's libraries


@dataclass(frozen=True)
class Batch:
    """All that an estimator is given of some trials. The truth is no part of it."""

    matrices: Complexes  # (trial, line, *schedule.shape)
    mask: Mask | None
    scene: Scene
    known: Mapping[str, float]

    def __len__(self) -> int:
        return len(self.matrices)

    def __getitem__(self, trials: slice | Indices) -> "Batch":
        mask = None if self.mask is None else self.mask[trials]
        return Batch(self.matrices[trials], mask, self.scene, self.known)


@dataclass(frozen=True)
class Estimates:
    """One estimator's results on some trials."""

    directions: Directions
    seconds: NDArray[np.float32]  # of the processor; NaN where the call did not return
    messages: Mapping[str, int] = field(default_factory=dict)  # each with its first trial
    warnings: frozenset[str] = frozenset()
    stopped: bool = False  # a call ran out of time, or its process died

    @classmethod
    def failed(cls, trials: int, message: str, *, stopped: bool = False) -> Self:
        seconds = np.full(trials, np.nan, np.float32)
        messages = {message[:LONGEST_MESSAGE]: 0}
        return cls(Directions.failures(trials), seconds, messages, stopped=stopped)

    @classmethod
    def gathered(cls, parts: Sequence[tuple[Indices, "Estimates"]], trials: int) -> Self:
        """The results of some trials each, as those of all. Any other trial has no answer."""
        seconds, messages = np.full(trials, np.nan, np.float32), dict[str, int]()
        for chosen, part in parts:
            seconds[chosen] = part.seconds
            for message, trial in part.messages.items():
                if len(messages) < MESSAGES_KEPT:
                    messages.setdefault(message, int(chosen[trial]))
        return cls(
            Directions.gathered([(chosen, part.directions) for chosen, part in parts], trials),
            seconds,
            messages,
            frozenset().union(*(part.warnings for _, part in parts)),
            any(part.stopped for _, part in parts),
        )

    def __len__(self) -> int:
        return len(self.seconds)


def estimate(estimator: ConfiguredEstimator, batch: Batch) -> Estimates:
    """Call the estimator once. An error fails the whole batch."""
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
            # Other threads of a worker do other work, but a plug-in may start threads of its own.
            clock = time.thread_time if estimator.target.built_in else _time_with_children
            found, seconds = _timed(lambda: call.locate(x, batch.scene, mask, batch.known), clock)
            if not batch.scene.sources_known:
                refuse_too_many(found)
    except (Exception, SystemExit) as error:
        return Estimates.failed(count, describe(error))
    if lines > 1:
        found = _median_of_lines(found, lines)
    messages = {}
    if found.failed.any():
        sources = batch.scene.sources if batch.scene.sources_known else 0
        fewer = f", or fewer than {sources} directions" if sources > 1 else ""
        messages[f"returned NaN or infinity{fewer}"] = int(np.argmax(found.failed))
    warned = frozenset(str(each.message)[:LONGEST_MESSAGE] for each in caught[:MESSAGES_KEPT])
    return Estimates(found, np.full(count, seconds / count, np.float32), messages, warned)


def refuse_too_many(found: Directions) -> None:
    if (most := np.max(found.count)) > MOST_FOUND:
        raise ValueError(f"an answer holds at most {MOST_FOUND} sources, and one has {most:,}")


def _timed(call: Callable[[], Directions], clock: Callable[[], float]) -> tuple[Directions, float]:
    """The call's result, and its time without that of compiling a kernel that it first reached."""
    wall, marks = time.perf_counter(), [clock()]
    with on_compile(lambda _: marks.append(clock())):
        found = call()
    marks.append(clock())
    # The processor's clock ticks only 64 times a second on Windows.
    return found, sum(marks[1::2]) - sum(marks[::2]) or time.perf_counter() - wall


def _time_with_children() -> float:
    """The processor time of this process, and of those that it has waited for."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def _median_of_lines(found: Directions, lines: int) -> Directions:
    """A trial's answer is the median of those of its lines that found the median count."""
    counts = found.count.reshape(-1, lines)
    count = np.sort(counts, axis=1)[:, (lines - 1) // 2]
    count[(counts == Directions.FAILED).any(axis=1)] = Directions.FAILED
    agrees, width = (counts == count[:, None])[..., None], found.angle_deg.shape[-1]
    with warnings.catch_warnings(action="ignore"):  # of places that no line fills
        azimuth, elevation = (
            np.nanmedian(np.where(agrees, each.reshape(*counts.shape, width), np.nan), axis=1)
            for each in (found.angle_deg, found.elevation_deg)
        )
    return replace(Directions.padded(azimuth, elevation, failed=count < 0), count=count)
