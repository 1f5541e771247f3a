"""The driver's loop: keep the workers fed from all jobs in turn, and store what they return."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol

import numpy as np

from evalframe.engine._display import Display
from evalframe.engine._plan import Job, Plan, open_writer
from evalframe.engine.config._experiment import Experiment
from evalframe.engine.scheduling._pace import Pace, Piece, cost_of_estimate, work_left
from evalframe.engine.worker._task import Assignment, Outcome, Task, TaskResult
from evalframe.simulation import Cell, Label

# What is missing is looked up for this many trials at a time, which bounds memory.
SPAN_TRIALS = 2**15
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


@dataclass
class _OpenCell:
    labels: tuple[Label, ...]
    cell: Cell
    missing: int  # estimates, if all trials turn out to be needed
    stage_end: int  # trials before this may be handed out
    looked_up: int = 0
    waiting: deque[Piece] = field(default_factory=deque)
    running: int = 0


class OpenJob(ExitStack):
    def __init__(self, job: Job, display: Display) -> None:
        super().__init__()
        self.job, self._display = job, display
        self._imprecise = 0  # cells that used up their trials
        self.writer = self.enter_context(open_writer(job))
        # Costly cells first, so that all workers finish together.
        cells = sorted(self.writer.plan.open_cells(), key=lambda entry: -cost_of_estimate(entry[1]))
        self._cells = {
            labels: _OpenCell(labels, cell, missing, self._first_stage_end(labels))
            for labels, cell, missing in cells
        }

    @property
    def finished(self) -> bool:
        return not self._cells

    def work_waiting(self) -> int:
        """What could be handed out now."""
        rows = len(self.job.experiment.estimators)
        return sum(
            cost_of_estimate(state.cell)
            * (
                min(state.missing, rows * (state.stage_end - state.looked_up))
                + sum(piece.estimates for piece in state.waiting)
            )
            for state in self._cells.values()
        )

    def take(self) -> Piece | None:
        """The next piece, to be answered with `put_back` or `record`."""
        for state in list(self._cells.values()):
            if self._has_waiting(state):
                state.running += 1
                return state.waiting.popleft()
        return None

    def keep(self, pieces: Iterable[Piece]) -> None:
        """Have these handed out before the cell's other trials."""
        for piece in reversed([piece for piece in pieces if len(piece)]):
            self._cells[piece.labels].waiting.appendleft(piece)

    def put_back(self, piece: Piece) -> None:
        self.keep([piece])
        self._cells[piece.labels].running -= 1

    def record(self, piece: Piece, outcome: Outcome) -> None:
        for estimator, failures in zip(
            self.job.experiment.estimators, outcome.failures, strict=True
        ):
            for message, trial in failures.items():
                self.writer.record_failure(
                    piece.labels, estimator.name, piece.start + trial, message
                )
        self.writer.record(piece.labels, piece.start, outcome.attempted, outcome.values)
        state, count = self._cells[piece.labels], outcome.attempted.shape[1]
        self._advance(state, int(np.count_nonzero(outcome.attempted)))
        attempted = np.pad(outcome.attempted, [(0, 0), (0, len(piece) - count)])
        self.put_back(replace(piece, deaths=0).only(~attempted))
        self._has_waiting(state)  # which closes a complete cell

    def finish(self) -> None:
        with self:
            self.writer.finish()
        if self._imprecise:
            experiment = self.job.experiment
            self._display.say(
                f"{self.job.folder}: precision={experiment.precision:g} was not reached within "
                f"trials={experiment.trials} in {self._imprecise} of {experiment.cell_count} cells."
            )

    def _has_waiting(self, state: _OpenCell) -> bool:
        """Looks further if need be, and closes a cell that is complete."""
        while not state.waiting:
            if (start := state.looked_up) < state.stage_end:
                state.looked_up = min((start // SPAN_TRIALS + 1) * SPAN_TRIALS, state.stage_end)
                needed = self.writer.missing(state.labels, start, state.looked_up)
                self.keep([Piece(state.labels, state.cell, start, needed).only(needed)])
            elif state.running:
                return False
            elif not self._begin_next_stage(state):
                self._advance(state, state.missing)
                del self._cells[state.labels]
                return False
        return True

    def _first_stage_end(self, labels: tuple[Label, ...]) -> int:
        trials = self.writer.plan.trials_of(labels)
        if self.job.experiment.precision is None:
            return trials
        from evalframe.engine.scheduling._precision import FIRST_STAGE

        return min(trials, FIRST_STAGE)

    def _begin_next_stage(self, state: _OpenCell) -> bool:
        experiment, end = self.job.experiment, state.stage_end
        if experiment.precision is None:
            return False
        from evalframe.engine.scheduling._precision import next_stage_end  # which imports SciPy

        read = partial(self.writer.read, labels=state.labels, stop=end)
        wanted = next_stage_end(read, experiment.precision, state.cell)
        most = self.writer.plan.trials_of(state.labels)
        if wanted is not None and end < most:
            state.stage_end = min(wanted, most)
            return True
        if end < experiment.trials:
            self.writer.stop_cell(state.labels, end)
        elif wanted is not None:
            self._imprecise += 1
        return False

    def _advance(self, state: _OpenCell, estimates: int) -> None:
        state.missing -= estimates
        self._display.advance(estimates * cost_of_estimate(state.cell))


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

    def run(
        self, planned: Sequence[tuple[Job, Plan]], meanwhile: Callable[[], None] = lambda: None
    ) -> None:
        """``meanwhile`` is called once, while workers load their kernels for the first tasks."""
        self._unopened.extend((job, work_left(plan)) for job, plan in planned)
        with ExitStack() as cleanup:
            if self._top_up(cleanup) and not self._pool.in_process:
                meanwhile()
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
