"""The driver's loop: keep the workers fed from all jobs in turn, and store what they return."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from evalframe.engine._display import Display
from evalframe.engine._evaluate import Estimates, Outcome, Task
from evalframe.engine._writer import Job, Piece, Writer, open_writer

# Twice with every estimator in a process of its own; then it is the data that kills workers.
MOST_DEATHS = 3


class WorkerKilled(Exception):
    """Workers died each time they took a task."""


class Pool(Protocol):
    def capacity(self) -> int:
        """How many tasks to keep submitted."""

    def submit(self, ticket: int, task: Task) -> None: ...

    def next_finished(self) -> tuple[int, Outcome | WorkerKilled] | None:
        """Waits briefly; None if nothing finished meanwhile."""


@dataclass
class _OpenJob:
    writer: Writer
    cleanup: ExitStack
    unfinished: int = 0
    all_handed_out: bool = False


@dataclass
class Scheduler:
    pool: Pool
    display: Display
    busy_seconds: float = 0.0
    _running: dict[int, tuple[_OpenJob, Piece]] = field(default_factory=dict)
    _returned: deque[tuple[_OpenJob, Piece]] = field(default_factory=deque)
    _killers: set[str] = field(default_factory=set)
    _said: set[tuple[str, ...]] = field(default_factory=set)
    _tickets: int = 0

    def run(self, jobs: Sequence[Job]) -> None:
        with ExitStack() as cleanup, closing(self._fresh_pieces(jobs, cleanup)) as fresh:  # type: ignore[type-var]
            while self._top_up(fresh):
                if (finished := self.pool.next_finished()) is not None:
                    opened, piece = self._running.pop(finished[0])
                    self._top_up(fresh)  # before writing, which workers need not wait for
                    self._accept(opened, piece, finished[1])

    def _fresh_pieces(
        self, jobs: Sequence[Job], cleanup: ExitStack
    ) -> Iterator[tuple[_OpenJob, Piece]]:
        for job in jobs:
            own = cleanup.enter_context(ExitStack())
            opened = _OpenJob(own.enter_context(open_writer(job)), own)
            for piece in opened.writer.pieces():
                opened.unfinished += 1
                yield opened, piece
            opened.all_handed_out = True
            _close_if_finished(opened)

    def _top_up(self, fresh: Iterator[tuple[_OpenJob, Piece]]) -> bool:
        while len(self._running) < self.pool.capacity():
            entry = self._returned.popleft() if self._returned else next(fresh, None)
            if entry is None:
                break
            self._tickets += 1
            self._running[self._tickets] = entry
            self.pool.submit(self._tickets, self._task(entry[0].writer.job, entry[1]))
        return bool(self._running)

    def _task(self, job: Job, piece: Piece) -> Task:
        estimators, cell = job.experiment.estimators, piece.cell
        # Nobody knows yet which estimator killed the workers, so each gets a process of its own.
        isolated = {each.name for each in estimators} if piece.deaths else self._killers
        block = cell.block(piece.start, piece.stop)
        return Task(block, cell.spacing, cell.sector, estimators, piece.needed, frozenset(isolated))

    def _accept(self, opened: _OpenJob, piece: Piece, outcome: Outcome | WorkerKilled) -> None:
        if isinstance(outcome, WorkerKilled):
            if piece.deaths + 1 < MOST_DEATHS:
                self._say_once("a block lost its worker; running its estimators one by one")
                self._returned.append((opened, replace(piece, deaths=piece.deaths + 1)))
                return
            outcome = _lost(piece)
        count = len(outcome.true_deg)
        rest = [(opened, part) for part in replace(piece, deaths=0).split(count, count)]
        self._returned.extend(rest)
        self._report(opened.writer.job, piece, outcome)
        opened.writer.write(piece.head(count), outcome)
        self.busy_seconds += outcome.busy_seconds
        self.display.advance(piece.head(count).work)
        opened.unfinished += len(rest) - 1
        _close_if_finished(opened)

    def _report(self, job: Job, piece: Piece, outcome: Outcome) -> None:
        axes = job.experiment.source.axes
        cell = " ".join(f"{name}={label}" for name, label in zip(axes, piece.labels, strict=True))
        for estimator, result in zip(job.experiment.estimators, outcome.estimates, strict=True):
            if result.killed_process:
                self._killers.add(estimator.name)
            for message, trial in result.messages.items():
                # Messages often hold a changing number; their kind is what is news.
                kind = (job.name, estimator.name, message.partition(":")[0])
                where = f"{job.name} {cell} trial={piece.start + trial}".strip()
                self._say_once(f"{estimator.name} failed at {where}: {message}", *kind)
            for warning in result.warnings:
                self._say_once(f"warning: {warning}")

    def _say_once(self, message: str, *key: str) -> None:
        if (key or (message,)) not in self._said:
            self._said.add(key or (message,))
            self.display.say(message)


def _close_if_finished(opened: _OpenJob) -> None:
    if opened.all_handed_out and not opened.unfinished:
        opened.writer.finish()
        opened.cleanup.close()


def _lost(piece: Piece) -> Outcome:
    count = piece.needed.shape[1]
    message = "its worker died at every attempt; it may need more memory"
    results = tuple(
        Estimates.failed(count, message) if needed.any() else Estimates.empty(count)
        for needed in piece.needed
    )
    return Outcome(np.full(count, np.nan), results, 0.0)
