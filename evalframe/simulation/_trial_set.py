"""What the engine needs from anything that produces measurement matrices.

A trial set has cells; a cell hands out blocks; a block, once on a worker, yields batches of trials.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from numpy.typing import NDArray

from evalframe._base import Complexes, Indices, Mask, Reals
from evalframe.model import Scene

Label = int | float | str


@dataclass(frozen=True)
class Trials:
    """Consecutive trials of one cell.

    Attributes:
        matrices: ``(trial, line, *schedule.shape)``; a trial's estimate is the median over lines.
        true_deg: ``(trial,)``, or ``(trial, source)`` for none or several.
        mask: like ``matrices``, true where an entry counts, for estimators that take one.
        per_trial: the variables that `TrialSet.per_trial` names, shaped like ``true_deg``.
    """

    matrices: Complexes
    true_deg: Reals
    mask: Mask | None = None
    per_trial: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.true_deg)

    def __getitem__(self, trials: slice | Indices) -> "Trials":
        mask = None if self.mask is None else self.mask[trials]
        per_trial = {name: values[trials] for name, values in self.per_trial.items()}
        return Trials(self.matrices[trials], self.true_deg[trials], mask, per_trial)


def stored_shape(per_source: Reals) -> Reals:
    """Values ``(trial, source)`` without the second axis if there is one source."""
    return per_source[:, 0] if per_source.shape[1] == 1 else per_source


class Block(Protocol):
    """A small, picklable recipe for a range of trials. It needs no file on the worker."""

    def batches(self) -> Iterator[Trials]:
        """The trials in order, a few megabytes at a time."""


class Cell(Protocol):
    """One point of the experiment: an array size and an SNR, or a recording."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of lines in a trial, and then the schedule's shape."""

    @property
    def scene(self) -> Scene: ...

    @property
    def known(self) -> Mapping[str, float]:
        """What a plug-in may ask to be told: ``snr_db`` and ``noise_variance``, or nothing."""

    def facts(self) -> Mapping[str, float]:
        """Values stored per cell, under the same names in every cell."""

    def block(self, start: int, stop: int) -> Block:
        """The recipe for these trials, which is made on the driver.

        A trial's data does not depend on the range it is asked in.
        """


class TrialSet(Protocol):
    """A simulation or a dataset."""

    @property
    def axes(self) -> Mapping[str, tuple[Label, ...]]:
        """The store's cell dimensions with their labels."""

    @property
    def sources(self) -> int:
        """The true K, which may be 0. A cell's scene says whether estimators are told it."""

    @property
    def per_trial(self) -> tuple[str, ...]:
        """The stored variables that trials carry beside ``true_deg``."""

    @property
    def synthetic(self) -> bool: ...

    @property
    def credit(self) -> str:
        """The authors and the licence of public data, or else empty."""

    @property
    def has_one_trial(self) -> bool:
        """Whether a cell's second trial would only repeat its first."""

    @property
    def title(self) -> str:
        """A phrase for tables and figures; it says "synthetic" where the data is."""

    def cell(self, *labels: Label) -> Cell:
        """The cell with one label on each axis."""

    def identity(self) -> Mapping[str, Any]:
        """Everything that decides the data, as JSON values under names that a user knows.

        A key that format 1 did not have is left out while it has the value that it implied.
        """
