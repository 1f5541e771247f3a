"""What the engine needs from anything that produces measurement matrices.

A source has cells; a cell hands out blocks; a block, once on a worker, yields batches of trials.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Label = int | float | str


@dataclass(frozen=True)
class Trials:
    """Consecutive trials of one cell.

    ``matrices`` is ``(trial, line, D, W)``; a trial's estimate is the median over its lines.
    ``mask``, of the same shape, is true where an entry counts, for estimators that take one.
    """

    matrices: NDArray[np.complex128]
    true_deg: NDArray[np.float64]
    mask: NDArray[np.bool_] | None = None


class Block(Protocol):
    """A small, picklable recipe for a range of trials. It needs no file on the worker."""

    def batches(self) -> Iterator[Trials]:
        """The trials in order, a few megabytes at a time."""


class Cell(Protocol):
    """One point of the experiment: an array size and an SNR, or a recording."""

    @property
    def shape(self) -> tuple[int, int, int]:
        """Lines per trial, D and W."""

    @property
    def spacing(self) -> float: ...

    @property
    def sector(self) -> tuple[float, float]: ...

    def facts(self) -> Mapping[str, float]:
        """Values stored per cell: ``crb_broadside_deg`` or ``skipped_snapshots``."""

    def block(self, start: int, stop: int) -> Block:
        """Runs on the driver. A trial's data does not depend on the range it is asked in."""


class Source(Protocol):
    @property
    def axes(self) -> Mapping[str, tuple[Label, ...]]:
        """The store's cell dimensions with their labels."""

    @property
    def synthetic(self) -> bool: ...

    @property
    def title(self) -> str:
        """A phrase for tables and figures; it says "synthetic" where the data is."""

    def cell(self, *labels: Label) -> Cell:
        """The cell with one label on each axis."""

    def identity(self) -> Mapping[str, Any]:
        """Everything that decides the data, as JSON values under names that a user knows.

        Stored results are reused only if every key that both sides hold has the same value.
        """
