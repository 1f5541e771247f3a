"""What an estimator finds."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from evalframe._base import Reals


@dataclass(frozen=True, eq=False)
class Directions:
    """K sources for each measurement, in ascending azimuth.

    A value that the method does not give is NaN. So is all of a measurement in which it found
    fewer than K sources.

    Attributes:
        angle_deg: azimuths, of shape ``(..., K)``.
        elevation_deg: their elevations, estimated or as given.
        stderr_deg: the standard errors of the azimuths, if the model holds.
        power_db: each source's mean power at one element, in dB of the data's unit squared.
        frequency: for a tone, in cycles per unit of the schedule's time.
        explained: the share of the measurement that the fit accounts for, of shape ``(...)``.
    """

    angle_deg: Reals
    elevation_deg: Reals
    stderr_deg: Reals
    power_db: Reals
    frequency: Reals
    explained: Reals

    @classmethod
    def of(
        cls,
        angle_deg: ArrayLike,
        elevation_deg: ArrayLike,
        *,
        explained: ArrayLike = np.nan,
        **more: ArrayLike,
    ) -> Self:
        """From ``(n, K)`` angles in any order; the other fields broadcast to them."""
        angles = np.asarray(angle_deg, np.float64)
        given = {"angle_deg": angles, "elevation_deg": elevation_deg, **more}
        values = np.full((len(_PER_SOURCE), *angles.shape), np.nan)
        for name, value in given.items():
            values[_PER_SOURCE.index(name)] = value
        failed = ~np.isfinite(values[:2]).all(axis=(0, -1))
        values[:, failed] = np.nan
        values = np.take_along_axis(values, np.argsort(angles)[None], axis=-1)
        shares = np.where(failed, np.nan, explained)
        return cls(**dict(zip(_PER_SOURCE, values, strict=True)), explained=shares)

    @classmethod
    def joined(cls, parts: Sequence["Directions"], batch: tuple[int, ...]) -> Self:
        """Consecutive runs of a flattened batch as one record of that shape."""
        whole = {
            field.name: np.concatenate([getattr(part, field.name) for part in parts])
            for field in fields(cls)
        }
        return cls(**{k: v.reshape((*batch, *v.shape[1:]))[()] for k, v in whole.items()})


_PER_SOURCE = [field.name for field in fields(Directions) if field.name != "explained"]
