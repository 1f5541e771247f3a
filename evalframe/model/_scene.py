"""All that an estimator may know of a measurement.

x[entry] = sum over sources k of a_k[element[entry]] * s_k(time[entry]) + noise
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self, get_args

import numpy as np

from evalframe._base import real_number, unknown_name, whole_number
from evalframe.model._array import Array
from evalframe.model._geometry import LineGrid, dimensions, line_grid, widest_sector
from evalframe.model._line import LineArray
from evalframe.model._schedule import Schedule

# s_k is one complex number; that times a tone of unknown frequency; or anything at each instant.
Signal = Literal["constant", "tone", "free"]
Interval = tuple[float, float]

_USUAL_SIGNAL: dict[str, Signal] = {"sliding": "constant", "snapshots": "free"}


@dataclass(frozen=True)
class Scene:
    """Make one with `Scene.of`, which checks it. Angles are degrees, with the edges included."""

    array: Array
    schedule: Schedule
    signal: Signal
    sources: int
    sector: Interval
    elevations: Interval  # both the same where the elevation is known

    @classmethod
    def of(
        cls,
        schedule: Schedule,
        array: Array | None = None,
        *,
        signal: str | None = None,
        sources: int = 1,
        sector: Any = None,
        elevations: Any = None,
    ) -> Self:
        """Fills in the defaults of ``estimate_directions``, and refuses what makes no sense."""
        array = Array.line(schedule.elements) if array is None else array
        if not isinstance(array, Array):
            raise ValueError("array must be an evalframe.Array; for positions, write Array(...)")
        _check_fit(array, schedule)
        scene = cls(
            array,
            schedule,
            _signal(signal, schedule),
            whole_number("sources", sources),
            widest_sector(array) if sector is None else _sector(sector),
            _elevations(elevations),
        )
        if scene.searches_elevation and dimensions(array.positions) < 2:
            raise ValueError(
                "a line of elements cannot tell elevation from azimuth; give elevations as one "
                "number, or use a planar array"
            )
        return scene

    @classmethod
    def paper(cls, shape: tuple[int, int], spacing: float = 0.5, sector: Any = (-90, 90)) -> Self:
        """One steady source on a uniform line that is read in ``(D, W)`` sliding windows."""
        line, schedule = LineArray(spacing, sector), Schedule.sliding(*shape)
        array = Array.line(schedule.elements, line.spacing)
        return cls(array, schedule, "constant", 1, line.sector, (0.0, 0.0))

    @property
    def searches_elevation(self) -> bool:
        return self.elevations[0] < self.elevations[1]

    @property
    def full_circle(self) -> bool:
        return self.sector[1] - self.sector[0] >= 360

    @property
    def grid(self) -> LineGrid | None:
        """The elements' places on a grid along x, if the array is such a line."""
        return line_grid(self.array)

    @cached_property
    def line(self) -> LineArray | None:
        """Converts the phase step along `grid` to an angle, if the sector lies in front of it."""
        if self.grid is None or self.searches_elevation or np.abs(self.sector).max() > 90:
            return None
        foreshortening = math.cos(math.radians(self.elevations[0]))
        return LineArray(self.grid.spacing * foreshortening, self.sector)

    @cached_property
    def is_uniform_line(self) -> bool:
        return self.line is not None and self.grid is not None and self.grid.is_uniform

    @property
    def is_paper(self) -> bool:
        steady = self.schedule.kind == "sliding" and self.signal == "constant"
        return steady and self.sources == 1 and self.is_uniform_line


def _check_fit(array: Array, schedule: Schedule) -> None:
    read, held = schedule.elements, len(array)
    if read > held or (schedule.kind != "switched" and read < held):
        how = {
            "sliding": f"windows of shape {schedule.shape} read D + W - 1 = {read} elements",
            "snapshots": f"snapshots of shape {schedule.shape}, element by instant, read {read}",
            "switched": f"the schedule reads element {read - 1}, counted from 0",
        }[schedule.kind]
        if schedule.kind == "sliding" and held in schedule.shape:
            how += '; for element by instant, give schedule="snapshots"'
        raise ValueError(f"the array has {held} elements, but {how}")


def _signal(signal: Any, schedule: Schedule) -> Signal:
    if signal is None:
        if schedule.name is None:
            raise ValueError(
                "a Schedule needs a signal: 'tone' for an unknown frequency, 'constant' for none, "
                "or 'free' for any value at each instant"
            )
        return _USUAL_SIGNAL[schedule.name]
    if signal not in get_args(Signal):
        raise ValueError(unknown_name("signal", signal, get_args(Signal)))
    checked: Signal = signal
    return checked


def _pair(value: Any) -> Interval:
    try:
        low, high = map(real_number, value)
    except (TypeError, ValueError):
        return math.nan, math.nan
    return low, high


def _sector(sector: Any) -> Interval:
    low, high = _pair(sector)
    if not -360 <= low < high <= min(low + 360, 360):
        raise ValueError(
            f"sector must be (low, high) in degrees, with low < high and at most 360 apart; "
            f"got {sector!r}"
        )
    return low, high


def _elevations(elevations: Any) -> Interval:
    given = 0 if elevations is None else elevations
    low, high = _pair(given if np.ndim(given) else (given, given))
    if not -90 <= low <= high <= 90 or abs(low + high) == 180:
        raise ValueError(
            "elevations must be (low, high) in degrees with -90 <= low < high <= 90, or one "
            f"known elevation between those; got {elevations!r}"
        )
    return low, high
