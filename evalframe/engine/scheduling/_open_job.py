"""A job whose store is open: hands out what is missing, and records what comes back."""

from collections import deque
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from evalframe.engine._display import Display
from evalframe.engine._writer import Job, open_writer
from evalframe.engine.scheduling._pace import Piece, cost_of_estimate
from evalframe.engine.worker._task import Outcome
from evalframe.simulation import Cell, Label

# What is missing is looked up for this many trials at a time, which bounds memory.
SPAN_TRIALS = 2**15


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
