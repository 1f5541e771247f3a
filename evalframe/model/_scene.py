"""All that an estimator may know of a measurement.

x[entry] = sum over sources k of a_k[element[entry]] * s_k(time[entry]) + noise
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from evalframe._base import Complexes, Indices, Reals, real_pair, unknown_name, whole_number
from evalframe.model._array import NEEDS_FREQUENCY, Array, unit_vectors
from evalframe.model._line import LineArray, steering_vectors
from evalframe.model._measured import coverage_text
from evalframe.model._schedule import Schedule

# s_k is one complex number; that times a tone of unknown frequency; or anything at each instant.
Signal = Literal["constant", "tone", "free"]
Interval = tuple[float, float]

_USUAL_SIGNAL: dict[str, Signal] = {"sliding": "constant", "snapshots": "free", "wideband": "free"}
# Frequencies above this are hertz, and not multiples of an array's own.
_HIGHEST_MULTIPLE = 16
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
    sources: int  # 1 where the number is unknown, which is the least that a method must manage
    sector: Interval
    elevations: Interval  # both the same where the elevation is known
    sources_known: bool = True
    frequencies: Interval | None = None  # the limits of a tone's, in cycles per unit of time
    covariance_snapshots: int | None = None  # if the measurement stands for a `Covariance`

    @classmethod
    def of(
        cls,
        schedule: Schedule,
        array: Array | None = None,
        *,
        signal: str | None = None,
        sources: int | None = 1,
        sector: Any = None,
        elevations: Any = None,
        frequencies: Any = None,
    ) -> Self:
        """Fills in the defaults of ``estimate_directions``, and refuses what makes no sense.

        ``sources`` is None where their number is unknown, and may be 0.
        """
        array = Array.line(schedule.elements) if array is None else array
        if not isinstance(array, Array):
            raise ValueError("array must be an evalframe.Array; for positions, write Array(...)")
        _check_fit(array, schedule)
        _check_units(array, schedule)
        if elevations is None and array.coverage and np.ptp(array.coverage[1]) == 0:
            elevations = array.coverage[1]
        scene = cls(
            array,
            schedule,
            _signal(signal, schedule),
            1,
            widest_sector(array) if sector is None else _sector(sector),
            _elevations(elevations),
            frequencies=_frequencies(frequencies),
        ).with_sources(sources)
        if scene.frequencies and scene.signal != "tone":
            raise ValueError(
                f"frequencies limits the search for a tone, but the signal is {scene.signal!r}"
            )
        if array.coverage:
            _check_covered(scene, array.coverage)
        elif scene.searches_elevation and dimensions(array.positions) < 2:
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

    def with_sources(self, sources: int | None) -> Self:
        """The same scene with this number of sources, or with an unknown number for None."""
        if sources is None:
            return replace(self, sources=1, sources_known=False)
        return replace(self, sources=whole_number("sources", sources, 0), sources_known=True)

    @property
    def is_covariance(self) -> bool:
        """Whether only the covariance of a measurement's columns means anything."""
        return self.covariance_snapshots is not None

    @property
    def snapshots(self) -> int:
        """The number of snapshots, windows or frames. For a covariance it is the true N."""
        return self.covariance_snapshots or self.schedule.shape[-1]

    @property
    def is_wideband(self) -> bool:
        return self.schedule.kind == "wideband"

    @cached_property
    def bin_arrays(self) -> tuple[Array, ...]:
        """The array in wavelengths, for each bin. A narrowband scene has one bin."""
        bins = self.schedule.frequencies
        return (self.array,) if bins is None else tuple(map(self.array.at, bins))

    def bin_steering(self, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0) -> Complexes:
        """The response in each bin, of shape ``(..., bins, M)``."""
        bins = self.schedule.frequencies
        if bins is None or not self.array.is_ideal:
            return np.stack([a.steering(angle_deg, elevation_deg) for a in self.bin_arrays], -2)
        u = unit_vectors(angle_deg, elevation_deg)[..., None, None, :]
        path = sum(u[..., axis] * self.array.positions[:, axis] for axis in range(3))
        return np.asarray(np.exp(1j * (math.tau / (self.array.speed or 1) * bins[:, None] * path)))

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
        return line_lattice(self.array) if self.array.is_ideal and not self.is_wideband else None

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
        return steady and self.sources_known and self.sources == 1 and self.is_uniform_line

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
    """A table's azimuths, the whole circle, or the half towards +y for a line seen from above."""
    if array.coverage:
        return array.coverage[0]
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
            "wideband": f"bins of shape {schedule.shape}, element by bin by frame, read {read}",
            "switched": f"the schedule reads element {read - 1}, counted from 0",
        }[schedule.kind]
        if schedule.kind == "sliding" and held in schedule.shape:
            how += '; for element by instant, give schedule="snapshots"'
        raise ValueError(f"the array has {held} elements, but {how}")


def _check_units(array: Array, schedule: Schedule) -> None:
    if schedule.frequencies is None:
        if array.speed is not None:
            raise ValueError(NEEDS_FREQUENCY)
        return
    if array.speed is None and (highest := schedule.frequencies.max()) > _HIGHEST_MULTIPLE:
        raise ValueError(
            f"frequencies up to {highest:g} hertz need an array in metres, with a speed, as in "
            "Array(positions, speed=343)"
        )
    array.at(schedule.frequencies[0])  # refuses a response that is known at one frequency only


def _check_covered(scene: Scene, coverage: tuple[Interval, Interval]) -> None:
    (left, right), (bottom, top) = coverage
    low, high = np.subtract(scene.sector, 360 * round((sum(scene.sector) - left - right) / 720))
    in_sector = right - left >= 360 or left <= low < high <= right
    if not (in_sector and bottom <= scene.elevations[0] <= scene.elevations[1] <= top):
        raise ValueError(
            f"the measured table covers {coverage_text(coverage)}, but the field is "
            f"{coverage_text((scene.sector, scene.elevations))}; give a sector and elevations "
            "inside the table"
        )


def _frequencies(frequencies: Any) -> Interval | None:
    if frequencies is None:
        return None
    low, high = real_pair(frequencies)
    if not -math.inf < low < high < math.inf:
        raise ValueError(
            "frequencies must be (low, high) in cycles per unit of the schedule's time, with "
            f"low < high; got {frequencies!r}"
        )
    return low, high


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
    if schedule.kind == "wideband" and signal != "free":
        raise ValueError(f"the signal of a wideband scene is 'free', not {signal!r}")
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
