"""All that an estimator may know of a measurement.

x[entry] = sum over sources k of a_k[element[entry]] * s_k(time[entry]) + noise
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from evalframe._base import Complexes, Indices, Reals, real_pair, unknown_name, whole_number
from evalframe.model._array import Array
from evalframe.model._line import LineArray, steering_vectors
from evalframe.model._schedule import Schedule

# s_k is one complex number; that times a tone of unknown frequency; or anything at each instant.
Signal = Literal["constant", "tone", "free"]
Interval = tuple[float, float]

_USUAL_SIGNAL: dict[str, Signal] = {"sliding": "constant", "snapshots": "free"}
# Positions typed to six decimals still count as on their line or lattice.
_TOLERANCE = 1e-6
# Any positions lie near some fine lattice; one with more places than this for each pair is none.
_PLACES_PER_PAIR = 4


@dataclass(frozen=True)
class LineLattice:
    """Element m is at x = x0 - index[m] * spacing, and the least index is 0."""

    spacing: float
    index: Indices

    @property
    def is_uniform(self) -> bool:
        return bool(np.array_equal(self.index, np.arange(len(self.index))))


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
    def lattice(self) -> LineLattice | None:
        """The elements' places on a lattice along x, if the array is an ideal line of that kind.

        Every method that relies on a line's structure is admitted through this property.
        """
        return line_lattice(self.array) if self.array.is_ideal else None

    grid = lattice

    @cached_property
    def line(self) -> LineArray | None:
        """Converts the phase step along `lattice` to an angle, if the sector is in front of it."""
        if self.lattice is None or self.searches_elevation or np.abs(self.sector).max() > 90:
            return None
        foreshortening = math.cos(math.radians(self.elevations[0]))
        return LineArray(self.lattice.spacing * foreshortening, self.sector)

    @cached_property
    def is_uniform_line(self) -> bool:
        return self.line is not None and self.lattice is not None and self.lattice.is_uniform

    @property
    def is_paper(self) -> bool:
        """Whether it is one steady source on an ideal uniform line, in sliding windows."""
        steady = self.schedule.kind == "sliding" and self.signal == "constant"
        return steady and self.sources == 1 and self.is_uniform_line

    def steering(self, angle_deg: ArrayLike, elevation_deg: ArrayLike) -> Complexes:
        """The array's response, as a simulation uses it."""
        if self.is_paper and self.line:  # stored runs rest on the rounding of this form
            return steering_vectors(angle_deg, len(self.array), self.line.spacing)
        return self.array.steering(angle_deg, elevation_deg)


@lru_cache(maxsize=64)
def line_lattice(array: Array) -> LineLattice | None:
    """The coarsest lattice along x that holds every element, if there is one."""
    positions = array.positions
    if np.ptp(positions[:, 1:], axis=0).max() > _TOLERANCE:
        return None
    distance = positions[:, 0].max() - positions[:, 0]
    nearest = np.sort(distance)[1]
    finest = distance.max() / (_PLACES_PER_PAIR * len(array) ** 2)
    for parts in range(1, int(nearest / finest) + 1):
        index = np.round(distance * parts / nearest)
        if np.abs(index * nearest / parts - distance).max() <= _TOLERANCE * index.max():
            return LineLattice(float(nearest / parts), index.astype(np.intp))
    return None


def dimensions(positions: Reals) -> int:
    """0 for a point, 1 for a line, 2 for a plane and 3 for a volume."""
    centred = positions - positions.mean(axis=0)
    return int(np.linalg.matrix_rank(centred, tol=_TOLERANCE * len(positions)))


@lru_cache(maxsize=64)
def widest_sector(array: Array) -> tuple[float, float]:
    """The whole circle, or the half towards +y if the array looks like a line from above."""
    level = array.positions[:, :2] - array.positions[0, :2]
    spread = dimensions(level)
    if spread == 0:
        raise ValueError("the array is a vertical line, which shows no azimuth; lay it along x")
    if spread == 2:
        return -180.0, 180.0
    x, y = level[np.abs(level).sum(axis=1).argmax()]
    broadside = round(math.degrees(math.atan2(-y, x)), 4)
    broadside = 90 - (90 - broadside) % 180
    return broadside - 90, broadside + 90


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


def _sector(sector: Any) -> Interval:
    low, high = real_pair(sector)
    if not -360 <= low < high <= min(low + 360, 360):
        raise ValueError(
            f"sector must be (low, high) in degrees, with low < high and at most 360 apart; "
            f"got {sector!r}"
        )
    return low, high


def _elevations(elevations: Any) -> Interval:
    given = 0 if elevations is None else elevations
    low, high = real_pair(given if np.ndim(given) else (given, given))
    if not -90 <= low <= high <= 90 or abs(low + high) == 180:
        raise ValueError(
            "elevations must be (low, high) in degrees with -90 <= low < high <= 90, or one "
            f"known elevation between those; got {elevations!r}"
        )
    return low, high
