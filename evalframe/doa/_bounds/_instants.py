"""Any schedule as a matrix of RF chain by instant."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.model import Schedule


@dataclass(frozen=True)
class ScheduleMatrix:
    """Column t holds the entries that were read together, at ``time[t]`` after the first ones.

    Sliding windows and snapshots already have this form. Where an instant of a switched schedule
    has fewer entries than the most, its first element fills the rest of the column.
    """

    element: NDArray[np.intp]  # (chain, instant)
    time: NDArray[np.float64]
    chains: NDArray[np.intp]  # how many of each column's entries are real
    places: tuple[NDArray[np.intp], NDArray[np.intp]] | None  # each entry's chain and instant

    @property
    def is_read(self) -> NDArray[np.bool_]:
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
