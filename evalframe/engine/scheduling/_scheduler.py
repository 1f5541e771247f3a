"""The driver's loop: keep the workers fed from all jobs in turn, and store what they return."""

import itertools
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Protocol

import numpy as np

from evalframe.engine._display import Display
from evalframe.engine._plan import Plan
from evalframe.engine._writer import Job
from evalframe.engine.config._experiment import Experiment
from evalframe.engine.scheduling._open_job import OpenJob
from evalframe.engine.scheduling._pace import Pace, Piece, cost_of_estimate, work_left
from evalframe.engine.worker._task import Assignment, Outcome, Task, TaskResult

# Twice with every estimator in a child process; then it is the data that kills workers.
MOST_DEATHS = 3
TASKS_PER_WORKER = 2  # one runs, and one waits so that the worker need not
# These bound a task's memory: its results, and the samples of a recording that it carries.
MOST_ESTIMATES_PER_TASK = 2**19
MOST_SAMPLES_PER_TASK = 2**23
# Without workers a task costs nothing, and the bar only moves between tasks.
IN_PROCESS_TASK_SECONDS = 1.0
# A shorter timeout_s than the default is worth a child process for every estimator.
STRICT_BELOW_SECONDS = 600


class WorkerKilled(Exception):
    """Workers died each time they took a task."""


class Pool(Protocol):
    in_process: bool

    def workers(self) -> int:
        """How many tasks can run at once."""

    def submit(self, task: Task) -> None: ...

    def next_finished(self) -> tuple[int, TaskResult | WorkerKilled] | None:
        """A task's number and result. Waits briefly; None if nothing finished meanwhile."""


class Scheduler:
    def __init__(self, pool: Pool, display: Display) -> None:
        self.pace, self.tasks = Pace(), 0
        self._pool, self._display = pool, display
        self._unopened: deque[tuple[Job, int]] = deque()  # each with its work
        self._open: list[OpenJob] = []
        self._running: dict[int, tuple[OpenJob, list[Piece]]] = {}
        self._killers: set[str] = set()
        self._said: set[tuple[str, ...]] = set()

    def run(self, planned: Sequence[tuple[Job, Plan]]) -> None:
        self._unopened.extend((job, work_left(plan)) for job, plan in planned)
        with ExitStack() as cleanup:
            while self._top_up(cleanup):
                if (finished := self._pool.next_finished()) is not None:
                    self._accept(*self._running.pop(finished[0]), finished[1])
                for opened in self._open:
                    opened.writer.flush_if_due()
                self._display.advance(0)

    def _top_up(self, cleanup: ExitStack) -> bool:
        workers = max(1, self._pool.workers())
        while len(self._running) < (1 if self._pool.in_process else TASKS_PER_WORKER * workers):
            left = sum(work for _, work in self._unopened)
            left += sum(opened.work_waiting() for opened in self._open)
            seconds = self.pace.task_seconds(left, workers)
            if self._pool.in_process:
                seconds = min(seconds, IN_PROCESS_TASK_SECONDS)
            if not any(self._submit(opened, seconds) for opened in self._open):
                if not self._unopened:
                    break
                job = self._unopened.popleft()[0]
                self._open.append(cleanup.enter_context(OpenJob(job, self._display)))
        for opened in [opened for opened in self._open if opened.finished]:
            self._open.remove(opened)
            opened.finish()
        return bool(self._running)

    def _submit(self, opened: OpenJob, seconds: float) -> bool:
        pieces, experiment = self._gather(opened, seconds), opened.job.experiment
        if not pieces:
            return False
        task = Task(
            number=self.tasks,
            estimators=experiment.estimators,
            assignments=tuple(
                Assignment(p.cell.block(p.start, p.stop), p.cell.scene, p.cell.known, p.needed)
                for p in pieces
            ),
            seconds=2 * seconds,
            timeout_s=experiment.timeout_s,
            isolated=self._isolated(experiment, any(piece.deaths for piece in pieces)),
        )
        self._running[task.number] = opened, pieces
        self.tasks += 1
        self._pool.submit(task)
        return True

    def _gather(self, opened: OpenJob, seconds: float) -> list[Piece]:
        """Pieces that take about this long together."""
        experiment, pieces = opened.job.experiment, list[Piece]()
        recorded = "recording" in experiment.trial_set.axes
        left, memory_left = seconds, 1.0
        while left > seconds / 4 and memory_left > 1 / 4 and (piece := opened.take()):
            if piece.deaths and pieces:  # it goes alone, to put no other at risk
                opened.put_back(piece)
                break
            fitting = MOST_ESTIMATES_PER_TASK / len(experiment.estimators)
            if recorded:
                fitting = min(fitting, MOST_SAMPLES_PER_TASK / cost_of_estimate(piece.cell))
            most = int(fitting * memory_left)
            piece, *rest = self.pace.cut(experiment.estimators, piece, left, most)
            opened.keep(rest)
            pieces.append(piece)
            left -= seconds if piece.deaths else self.pace.seconds_for(experiment.estimators, piece)
            memory_left -= len(piece) / fitting
        return pieces

    def _isolated(self, experiment: Experiment, lost_a_worker: bool) -> frozenset[str]:
        limit = experiment.timeout_s
        everyone = lost_a_worker or (limit is not None and limit < STRICT_BELOW_SECONDS)
        plug_ins = limit is not None and not self._pool.in_process
        return frozenset(self._killers).union(
            each.name
            for each in experiment.estimators
            if everyone or (plug_ins and not each.target.built_in)
        )

    def _accept(
        self, opened: OpenJob, pieces: list[Piece], report: TaskResult | WorkerKilled
    ) -> None:
        outcomes: Sequence[Outcome] = ()
        if isinstance(report, TaskResult):
            opened.writer.record_versions(report.versions)
            outcomes = report.outcomes
        elif pieces[0].deaths + 1 < MOST_DEATHS:
            self._say_once("a task lost its worker; running its estimators in a process apart")
            pieces = [replace(piece, deaths=piece.deaths + 1) for piece in pieces]
        else:
            outcomes = [_lost(piece) for piece in pieces]
        for piece, outcome in reversed(list(itertools.zip_longest(pieces, outcomes))):
            if outcome is None:
                opened.put_back(piece)
            else:
                self.pace.learn(opened.job.experiment.estimators, piece.cell, outcome)
                self._killers |= outcome.killers
                self._report(opened.job, piece, outcome)
                opened.record(piece, outcome)

    def _report(self, job: Job, piece: Piece, outcome: Outcome) -> None:
        axes = job.experiment.trial_set.axes
        cell = " ".join(f"{name}={label}" for name, label in zip(axes, piece.labels, strict=True))
        for estimator, failures in zip(job.experiment.estimators, outcome.failures, strict=True):
            for message, trial in failures.items():
                # Messages often hold a changing number; their kind is what is news.
                kind = (job.name, estimator.name, message.partition(":")[0])
                where = f"{job.name} {cell} trial={piece.start + trial}".strip()
                self._say_once(f"{estimator.name} failed at {where}: {message}", *kind)
        for warning in sorted(outcome.warnings):
            self._say_once(f"warning: {warning}")

    def _say_once(self, message: str, *key: str) -> None:
        if (key or (message,)) not in self._said:
            self._said.add(key or (message,))
            self._display.say(message)


def _lost(piece: Piece) -> Outcome:
    message = "its worker died at every attempt; it may need more memory"
    nothing = np.full(piece.needed.shape, np.nan)
    return Outcome(
        attempted=piece.needed,
        values={"estimate_deg": nothing, "seconds": nothing},
        failures=tuple({message: int(row.argmax())} if row.any() else {} for row in piece.needed),
        estimator_seconds=np.zeros(len(piece.needed)),
    )
