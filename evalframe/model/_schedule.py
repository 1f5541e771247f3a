"""Which element each entry of a measurement read, and when."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from evalframe._base import Indices, Mask, Reals, real_array

Kind = Literal["sliding", "snapshots", "switched"]


class Schedule:
    """The element and the time of each entry of one measurement.

    Entry e holds ``sum_k a_k[element[e]] * s_k(time[e])`` plus noise. Entries of equal time are
    simultaneous. A schedule equals the name of its `kind`, as in ``schedule == "snapshots"``.

    Args:
        element: indices into the array, of one measurement's shape.
        time: of the same shape, in any unit; a tone's frequency is then in cycles per that unit.

    Example:
        >>> switched = Schedule([0, 0, 1, 2, 3], [0, 1, 3, 5, 7])
        >>> switched.shape, switched.kind
        ((5,), 'switched')
    """

    def __init__(self, element: ArrayLike, time: ArrayLike) -> None:
        element, time = np.atleast_1d(real_array("element", element), real_array("time", time))
        if (element < 0).any() or (element != np.round(element)).any():
            raise ValueError("element must hold whole numbers, counted from 0")
        try:
            self._hold(element.astype(np.intp), time, name=None)
        except ValueError:
            raise ValueError(
                f"element and time must have one shape, got {element.shape} and {time.shape}"
            ) from None
        if not self.element.size or element.min() == element.max():
            raise ValueError("a schedule must read at least 2 elements, or it shows no angle")

    @classmethod
    def sliding(cls, rf_chains: int, windows: int) -> Self:
        """The paper's ``(D, W)`` matrix: entry ``[i, j]`` reads element ``i + j`` at time j."""
        element = sliding_window_view(np.arange(rf_chains + windows - 1), windows)
        return cls.__new__(cls)._hold(element, np.arange(float(windows)), "sliding")

    @classmethod
    def snapshots(cls, elements: int, snapshots: int) -> Self:
        """An ``(M, N)`` matrix: entry ``[m, n]`` reads element m at time n."""
        element = np.arange(elements)[:, None]
        return cls.__new__(cls)._hold(element, np.arange(float(snapshots)), "snapshots")

    def _hold(self, element: NDArray[Any], time: NDArray[Any], name: Kind | None) -> Self:
        shape = np.broadcast_shapes(element.shape, time.shape)
        self.element: Indices = np.broadcast_to(element, shape)
        self.time: Reals = np.broadcast_to(time, shape)
        self.name = name  # None unless it was made by name, which implies a signal
        return self

    @property
    def shape(self) -> tuple[int, ...]:
        return self.element.shape

    @cached_property
    def kind(self) -> Kind:
        """``"sliding"``, ``"snapshots"``, or ``"switched"`` for any other pattern."""
        if self.name is not None:
            return self.name
        if len(self.shape) == 2 and min(self.shape) > 1:
            by_column = (self.time == self.time[0]).all() and (np.diff(self.time[0]) > 0).all()
            for known in (Schedule.sliding(*self.shape), Schedule.snapshots(*self.shape)):
                if by_column and np.array_equal(self.element, known.element):
                    return known.kind
        return "switched"

    @cached_property
    def elements(self) -> int:
        """The least size of an array that it can read."""
        return int(self.element[-1, -1] if self.name else self.element.max()) + 1

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Schedule):
            return isinstance(other, str) and other == self.kind
        if self.name and other.name:
            return (self.name, self.shape) == (other.name, other.shape)
        return np.array_equal(self.element, other.element) and np.array_equal(self.time, other.time)

    def __hash__(self) -> int:
        return hash(self.kind)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.name:  # spares a task two arrays of a measurement's size
            return getattr(Schedule, self.name), self.shape
        return Schedule, (self.element, self.time)

    def __repr__(self) -> str:
        if self.name:
            return f"Schedule.{self.name}{self.shape}"
        return f"<Schedule of shape {self.shape} over {self.elements} elements>"


@dataclass(frozen=True)
class ScheduleMatrix:
    """Column t holds the entries that were read together, at ``time[t]`` after the first ones.

    Sliding windows and snapshots already have this form. Where an instant of a switched schedule
    has fewer entries than the most, its first element fills the rest of the column.
    """

    element: Indices  # (chain, instant)
    time: Reals
    chains: Indices  # how many of each column's entries are real
    places: tuple[Indices, Indices] | None  # each entry's chain and instant

    @property
    def is_read(self) -> Mask:
        return np.arange(len(self.element))[:, None] < self.chains

    @property
    def shortest_step(self) -> float:
        return float(np.diff(self.time).min()) if len(self.time) > 1 else 1.0

    def entries(self, values: NDArray[Any]) -> NDArray[Any]:
        """``(..., chain, instant)`` to ``(..., *schedule.shape)``."""
        return values if self.places is None else np.ascontiguousarray(values[..., *self.places])


@lru_cache(maxsize=16)
def by_instant(schedule: Schedule) -> ScheduleMatrix:
    if schedule.kind != "switched":
        time = schedule.time[0]
        return ScheduleMatrix(
            schedule.element, time - time[0], np.full(len(time), schedule.shape[0]), None
        )
    time, first, instant, chains = np.unique(
        schedule.time.ravel(), return_index=True, return_inverse=True, return_counts=True
    )
    chain = np.empty_like(instant)
    chain[instant.argsort(kind="stable")] = np.concatenate([np.arange(n) for n in chains])
    element = np.tile(schedule.element.ravel()[first], (chains.max(), 1))
    element[chain, instant] = schedule.element.ravel()
    places = chain.reshape(schedule.shape), instant.reshape(schedule.shape)
    return ScheduleMatrix(element, time - time[0], chains, places)
