"""The unit in which missing work is counted, cut and handed out."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from evalframe.engine._plan import Plan
from evalframe.simulation import Cell, Label

# Drawing and estimating cost about this many entries' worth for even the smallest matrix.
_ENTRIES_OF_OVERHEAD = 200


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
    needed: NDArray[np.bool_]  # (requested estimator, trial)
    deaths: int = 0  # times that it was lost with a worker

    def __len__(self) -> int:
        return int(self.needed.shape[1])

    @property
    def stop(self) -> int:
        return self.start + len(self)

    @property
    def estimates(self) -> int:
        return int(np.count_nonzero(self.needed))

    def only(self, wanted: NDArray[np.bool_]) -> Self:
        """Those of its estimates that are ``wanted``, without trials to spare at either end."""
        needed = self.needed & wanted
        trials = np.flatnonzero(needed.any(axis=0))
        low, high = (int(trials[0]), int(trials[-1]) + 1) if len(trials) else (0, 0)
        return replace(self, start=self.start + low, needed=needed[:, low:high])

    def split(self, first: NDArray[np.bool_]) -> tuple[Self, Self]:
        """The estimates that ``first`` marks, and the rest. Either may be empty."""
        return self.only(first), self.only(~first)
