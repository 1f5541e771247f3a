"""Pieces of missing work, how long they are learnt to take, and how many of them make a task."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from evalframe._base import Mask, Reals
from evalframe.engine._plan import Plan
from evalframe.engine.plugins._target import ConfiguredEstimator
from evalframe.engine.worker._evaluate import BATCHED_CALL_SECONDS
from evalframe.engine.worker._task import Outcome
from evalframe.simulation import Cell, Label, page_length

# Drawing and estimating cost about this many entries' worth for even the smallest matrix.
_ENTRIES_OF_OVERHEAD = 200
# A task costs the driver some ten milliseconds, so it must last longer the more workers there are.
SHORTEST_TASK_SECONDS, SHORTEST_SECONDS_PER_WORKER = 0.25, 0.03
# The longest task is what a killed worker takes with it.
LONGEST_TASK_SECONDS, LONGEST_SECONDS_PER_WORKER, NEVER_LONGER_SECONDS = 20.0, 0.1, 60.0
# Nor does a task last longer than the run so far, or than this share of what is left of it.
SHARE_OF_REST = 1 / 2
# Guesses that make the first tasks small, until an estimator has been timed.
_FIRST_PAGE_SECONDS, _FIRST_UNBATCHED_SECONDS = 0.5, 0.1


def cost_of_estimate(cell: Cell) -> int:
    """In units of work, which weigh cells against each other before any has been timed."""
    return math.prod(cell.shape) + cell.shape[0] * _ENTRIES_OF_OVERHEAD


def work_left(plan: Plan) -> int:
    return sum(count * cost_of_estimate(cell) for _, cell, count in plan.open_cells())


@dataclass(frozen=True)
class Piece:
    """Consecutive trials of one cell, and which of their estimates are missing."""

    labels: tuple[Label, ...]
    cell: Cell
    start: int
    needed: Mask  # (requested estimator, trial)
    deaths: int = 0  # times that it was lost with a worker

    def __len__(self) -> int:
        return int(self.needed.shape[1])

    @property
    def stop(self) -> int:
        return self.start + len(self)

    @property
    def estimates(self) -> int:
        return int(np.count_nonzero(self.needed))

    def only(self, wanted: Mask) -> Self:
        """Those of its estimates that are ``wanted``, without trials to spare at either end."""
        needed = self.needed & wanted
        trials = np.flatnonzero(needed.any(axis=0))
        low, high = (int(trials[0]), int(trials[-1]) + 1) if len(trials) else (0, 0)
        return replace(self, start=self.start + low, needed=needed[:, low:high])

    def split(self, first: Mask) -> tuple[Self, Self]:
        """The estimates that ``first`` marks, and the rest. Either may be empty."""
        return self.only(first), self.only(~first)


class Pace:
    def __init__(self) -> None:
        self.busy_seconds = 0.0  # of all workers, in drawing trials and estimating
        self._work_done = 0
        # Seconds a trial by the cell's cost, latest last, for each estimator; None is drawing.
        self._seconds: defaultdict[str | None, dict[int, float]] = defaultdict(dict)

    def learn(
        self, estimators: Sequence[ConfiguredEstimator], cell: Cell, outcome: Outcome
    ) -> None:
        cost, counts = cost_of_estimate(cell), np.count_nonzero(outcome.attempted, axis=1)
        self.busy_seconds += outcome.busy_seconds
        self._work_done += int(counts.sum()) * cost
        names = [None, *(estimator.name for estimator in estimators)]
        drawn = max(outcome.attempted.shape[1], _page(cell))  # a page is always drawn whole
        spent = [outcome.drawing_seconds, *outcome.estimator_seconds]
        for name, seconds, count in zip(names, spent, [drawn, *counts], strict=True):
            if seconds and count:
                self._seconds[name].pop(cost, None)
                self._seconds[name][cost] = seconds / count

    def task_seconds(self, work_left: int, workers: int) -> float:
        """Short at the start, for early results, and at the end, so that all finish together."""
        seconds_left = work_left * self.busy_seconds / max(1, self._work_done)
        share = min(self.busy_seconds, SHARE_OF_REST * seconds_left) / workers
        shortest = max(SHORTEST_TASK_SECONDS, SHORTEST_SECONDS_PER_WORKER * workers)
        longest = max(LONGEST_TASK_SECONDS, LONGEST_SECONDS_PER_WORKER * workers)
        return min(max(share, shortest), longest, NEVER_LONGER_SECONDS)

    def seconds_for(self, estimators: Sequence[ConfiguredEstimator], piece: Piece) -> float:
        counts = np.count_nonzero(piece.needed, axis=1)
        drawing = self._timed(None, piece.cell, 0.0) * max(len(piece), _page(piece.cell))
        return drawing + float(self._of_each(estimators, piece.cell) @ counts)

    def cut(
        self,
        estimators: Sequence[ConfiguredEstimator],
        piece: Piece,
        seconds: float,
        most_trials: int,
    ) -> list[Piece]:
        """A first part that takes about this long, and the rest.

        Cuts fall between pages of trials, so that batches, and with them the times per estimate,
        do not depend on the other estimators. One that is too slow for that gets parts of its own.
        """
        page, active = _page(piece.cell), piece.needed.any(axis=1)
        each = self._of_each(estimators, piece.cell) * active
        per_trial = max(float(each.sum()) + self._timed(None, piece.cell, 0.0), 1e-9)
        batched = np.array([estimator.batched for estimator in estimators])
        whole_pages = active & batched & (each * page <= BATCHED_CALL_SECONDS)
        stop = piece.start + max(1, min(int(seconds / per_trial), most_trials))
        mixed = whole_pages.any() and (active & ~whole_pages).any()
        if mixed and per_trial * min(page, len(piece)) > seconds:
            fast, slow = piece.split(whole_pages[:, None])
            return [*self.cut(estimators, fast, seconds, most_trials), slow]
        if whole_pages.any() or stop - piece.start >= page:
            stop = max(stop // page, piece.start // page + 1) * page
        return list(piece.split(np.arange(piece.start, piece.stop) < stop))

    def _of_each(self, estimators: Sequence[ConfiguredEstimator], cell: Cell) -> Reals:
        guess = {True: _FIRST_PAGE_SECONDS / _page(cell), False: _FIRST_UNBATCHED_SECONDS}
        return np.array([self._timed(e.name, cell, guess[e.batched]) for e in estimators])

    def _timed(self, name: str | None, cell: Cell, guess: float) -> float:
        """Seconds a trial. A cell of a new size is taken to be no faster than the latest."""
        timed, cost = self._seconds[name], cost_of_estimate(cell)
        if cost in timed or not timed:
            return timed.get(cost, guess)
        latest = next(reversed(timed))
        return timed[latest] * max(1, cost / latest)


def _page(cell: Cell) -> int:
    return page_length(math.prod(cell.shape))
