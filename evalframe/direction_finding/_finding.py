"""The sources in a recording, and how sure they are."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.model import Directions

# More are seldom real, and each costs a search. `--sources` is not bound by it.
MOST_COUNTED = 10
# A component that is coherent with the strongest source, and further below it than this, is as
# likely a reflection or a calibration error.
COHERENT_RANGE_DB = 10.0


@dataclass(frozen=True)
class Track:
    """A source's azimuth over the recording, NaN where none is heard."""

    position: NDArray[Any]  # the index of a snapshot, a packet or a matrix
    angle_deg: NDArray[np.float64]


@dataclass(frozen=True)
class Finding:
    sources: Directions  # of shape (K,), and K may be 0
    method: str
    track: Track  # of the strongest
    doubtful: int = 0  # further components that stand out of the noise, but may be no sources
    remarks: list[str] = field(default_factory=list)

    @property
    def count(self) -> int:
        return len(self.sources.angle_deg)

    @property
    def strongest_first(self) -> NDArray[np.intp]:
        return np.argsort(-self.sources.power_db, kind="stable")


def no_sources() -> Directions:
    return Directions.joined([Directions.of(np.empty((1, 0)), 0, explained=0)], ())


def turn(angle_deg: NDArray[np.float64]) -> NDArray[np.float64]:
    """A difference of azimuths, the short way round."""
    return np.asarray((angle_deg + 180) % 360 - 180)


def count_remarks(reported: int, counted: int) -> list[str]:
    if reported == counted == MOST_COUNTED:
        return [f"counting stops at {MOST_COUNTED} sources; a larger --sources may find more"]
    if reported <= counted:
        return []
    heard = f"only {counted}" if counted else "none"
    return [f"of the {reported} sources asked for, {heard} stood out of the noise"]
