"""Which element each entry of a measurement read, and when."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from evalframe._base import Indices, Mask, Reals, real_array, whole_number

Kind = Literal["sliding", "snapshots", "switched", "wideband"]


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

    frequencies: Reals | None = None  # of the bins of a wideband schedule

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

    @classmethod
    def wideband(cls, elements: int, frequencies: ArrayLike, frames: int) -> Self:
        """An ``(M, bins, frames)`` array: entry ``[m, b, n]`` reads element m in bin b of frame n.

        The bins' frequencies are in hertz if the array has a speed. Otherwise they are multiples
        of the frequency at which its positions are wavelengths. A source's signal is free in each
        bin and frame.
        """
        bins = real_array("frequencies", frequencies)
        if bins.ndim != 1 or not bins.size or bins.min() <= 0 or len(set(bins)) < len(bins):
            raise ValueError(
                "frequencies must list each bin's own frequency, above 0; for complex samples, "
                "add the carrier's"
            )
        element = np.arange(whole_number("elements", elements, 2))[:, None, None]
        time = np.arange(float(whole_number("frames", frames)))
        schedule = cls.__new__(cls)
        schedule.frequencies = np.broadcast_to(bins, bins.shape)  # which is read-only
        return schedule._hold(element, np.broadcast_to(time, (len(bins), frames)), "wideband")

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
        """``"sliding"``, ``"snapshots"``, ``"wideband"``, or else ``"switched"``."""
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
        return int(self.element.flat[-1] if self.name else self.element.max()) + 1

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Schedule):
            return isinstance(other, str) and other == self.kind
        if not np.array_equal(self.frequencies, other.frequencies):  # type: ignore[arg-type]
            return False
        if self.name and other.name:
            return (self.name, self.shape) == (other.name, other.shape)
        return np.array_equal(self.element, other.element) and np.array_equal(self.time, other.time)

    def __hash__(self) -> int:
        return hash(self.kind)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.frequencies is not None:
            return Schedule.wideband, (self.shape[0], self.frequencies, self.shape[2])
        if self.name:  # spares a task two arrays of a measurement's size
            return getattr(Schedule, self.name), self.shape
        return Schedule, (self.element, self.time)

    def __repr__(self) -> str:
        if (bins := self.frequencies) is not None:
            return f"<wideband Schedule of shape {self.shape}, {bins.min():g} to {bins.max():g}>"
        if self.name:
            return f"Schedule.{self.name}{self.shape}"
        return f"<Schedule of shape {self.shape} over {self.elements} elements>"


@dataclass(frozen=True)
class ScheduleMatrix:
    """Column t holds the entries that were read together, at ``time[t]`` after the first ones.

    Sliding windows and snapshots already have this form. Where an instant of a switched schedule
    has fewer entries than the most, its first element fills the rest of the column. In a wideband
    schedule, frame n of bin b is column ``b * frames + n``.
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
    if schedule.kind == "wideband":
        elements = schedule.elements
        chain, instant = np.divmod(np.arange(schedule.element.size), schedule.time[0].size)
        return ScheduleMatrix(
            schedule.element.reshape(elements, -1),
            schedule.time[0].ravel(),
            np.full(schedule.time[0].size, elements),
            (chain.reshape(schedule.shape), instant.reshape(schedule.shape)),
        )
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
