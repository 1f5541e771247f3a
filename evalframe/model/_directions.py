"""What an estimator finds, and the angle between two directions."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from evalframe._base import Indices, Mask, Reals

_PER_SOURCE = "angle_deg", "elevation_deg", "stderr_deg", "power_db", "frequency"
_ALL = *_PER_SOURCE, "explained", "count"
_FROM_THE_ANGLES: Any = None


@dataclass(frozen=True, eq=False)
class Directions:
    """The sources found in each measurement, in ascending azimuth.

    K is the length of the longest answer, and shorter ones end in NaN. A value that the method
    does not give is NaN too. Finding fewer sources than it was told of is a failure.

    Attributes:
        angle_deg: azimuths, of shape ``(..., K)``.
        elevation_deg: their elevations, estimated or as given.
        stderr_deg: the standard errors of the azimuths that the noise alone causes. Errors in the
            array's calibration add to them.
        power_db: each source's mean power at one element, in dB of the data's unit squared.
        frequency: for a tone, in cycles per unit of the schedule's time.
        explained: the share of the measurement that the fit accounts for, of shape ``(...)``.
        count: the number of sources found, of shape ``(...)``. It may be 0, and is -1 where the
            method failed. A method that only counts gives no angles.
    """

    FAILED: ClassVar[int] = -1

    angle_deg: Reals
    elevation_deg: Reals
    stderr_deg: Reals
    power_db: Reals
    frequency: Reals
    explained: Reals
    count: Indices = field(default=_FROM_THE_ANGLES)

    def __post_init__(self) -> None:
        if self.count is _FROM_THE_ANGLES:
            missing = np.isnan(np.atleast_1d(self.angle_deg))
            count = np.where(missing.any(axis=-1), self.FAILED, missing.shape[-1])
            object.__setattr__(self, "count", count[()])

    @property
    def failed(self) -> Mask:
        """Where the method gave no answer, as opposed to finding no source."""
        return np.equal(self.count, self.FAILED)

    @staticmethod
    def of(angle_deg: ArrayLike, elevation_deg: ArrayLike, **more: ArrayLike) -> "Directions":
        """Exactly K sources each, from ``(n, K)`` angles in any order. A NaN is a failure.

        The other fields are given by name, and broadcast to the angles.
        """
        whole = np.isfinite(angle_deg) & np.isfinite(elevation_deg)
        return Directions.padded(angle_deg, elevation_deg, failed=~whole.all(axis=-1), **more)

    @staticmethod
    def padded(
        angle_deg: ArrayLike,
        elevation_deg: ArrayLike,
        *,
        failed: ArrayLike = False,
        explained: ArrayLike = np.nan,
        **more: ArrayLike,
    ) -> "Directions":
        """Any number of sources each: as `of`, but a NaN among the angles stands for no source."""
        angles = np.asarray(angle_deg, np.float64)
        values = np.full((len(_PER_SOURCE), *angles.shape), np.nan)
        for name, value in {"angle_deg": angles, "elevation_deg": elevation_deg, **more}.items():
            values[_PER_SOURCE.index(name)] = value
        failed = np.broadcast_to(failed, angles.shape[:-1])
        absent = np.isnan(angles) | failed[..., None]
        if absent.any():
            values[:, absent] = np.nan
        if angles.shape[-1] > 1:
            values = np.take_along_axis(values, np.argsort(values[:1]), axis=-1)
        return Directions(
            **dict(zip(_PER_SOURCE, values, strict=True)),
            explained=np.where(failed, np.nan, explained),
            count=np.where(failed, Directions.FAILED, (~absent).sum(axis=-1)),
        )

    @staticmethod
    def counted(counts: ArrayLike) -> "Directions":
        """The answers of a method that says how many sources there are, but not where."""
        counts = np.asarray(counts, np.intp)
        return replace(Directions.failures(len(counts)), count=counts)

    @staticmethod
    def failures(measurements: int, width: int = 0) -> "Directions":
        """A failure for each of so many measurements."""
        return Directions.padded(np.full((measurements, width), np.nan), np.nan, failed=True)

    @staticmethod
    def joined(parts: Sequence["Directions"], batch: tuple[int, ...] | None = None) -> "Directions":
        """Consecutive runs of measurements as one record, which takes the shape ``batch``."""
        width = max(part.angle_deg.shape[-1] for part in parts)
        parts = [part.widened(width) for part in parts]
        whole = [np.concatenate([getattr(part, name) for part in parts]) for name in _ALL]
        if batch is not None:
            whole = [values.reshape((*batch, *values.shape[1:]))[()] for values in whole]
        return Directions(*whole)

    @staticmethod
    def gathered(parts: Sequence[tuple[Indices, "Directions"]], measurements: int) -> "Directions":
        """The answers to scattered measurements, each with its places. The others have failed."""
        rows = np.full(measurements, -1)
        places = np.concatenate([np.empty(0, np.intp), *(where for where, _ in parts)])
        rows[places] = np.arange(len(places))
        return Directions.joined([*(part for _, part in parts), Directions.failures(1)]).take(rows)

    def take(self, measurements: int | slice | Indices | Mask | None) -> "Directions":
        """The answers to some of the measurements, chosen along the first axis."""
        return Directions(*(getattr(self, name)[measurements] for name in _ALL))

    def widened(self, width: int) -> "Directions":
        """The same answers, padded with NaN to at least this length."""
        *batch, present = self.angle_deg.shape
        if width <= present:
            return self
        padding = np.full((*batch, width - present), np.nan)
        wider = {name: np.concatenate([getattr(self, name), padding], -1) for name in _PER_SOURCE}
        return replace(self, **wider)


def angle_between(turn: Reals, first: Reals, second: Reals) -> Reals:
    """Of directions at two elevations, ``turn`` apart in azimuth, by the haversine formula."""
    turn, first, second = np.radians(turn), np.radians(first), np.radians(second)
    haversine = np.sin((first - second) / 2) ** 2
    haversine = haversine + np.cos(first) * np.cos(second) * np.sin(turn / 2) ** 2
    return np.asarray(2 * np.degrees(np.arcsin(np.sqrt(np.clip(haversine, 0, 1)))))
