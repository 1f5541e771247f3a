"""Gaussian noise that is unequal or correlated across the elements."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evalframe._base import Reals, check_range
from evalframe.model import Array
from evalframe.simulation._noise import ColouredGaussian

_USUAL_SPREAD_DB, _WIDEST_DB = 10, 100
_MOST_CORRELATION = 0.999  # at 1 the covariance is singular


@dataclass(frozen=True)
class Nonuniform(ColouredGaussian):
    """Independent Gaussian noise with a power for each element. The SNR is against their mean.

    The powers are in the ratio of ``powers``. Without those, they rise by ``spread_db`` from the
    first element to the last, evenly in decibels; by default, by 10 dB.
    """

    spread_db: float | None = None
    powers: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if self.spread_db is not None:
            check_range("noise.spread_db", self.spread_db, 0, _WIDEST_DB)
        if self.powers is not None:
            widest = 10 ** (_WIDEST_DB / 10)
            for power in np.atleast_1d(np.array(self.powers, object)):
                check_range("each of noise.powers", power, 1 / widest, widest)
            if self.spread_db is not None:
                raise ValueError("set noise.spread_db or noise.powers to null")

    def covariance(self, array: Array) -> Reals:
        if self.powers is None:
            spread_db = _USUAL_SPREAD_DB if self.spread_db is None else self.spread_db
            powers = np.logspace(0, spread_db / 10, len(array))
        elif len(powers := np.atleast_1d(self.powers)) != len(array):
            raise ValueError(
                f"noise.powers lists {len(powers)} values, but there are {len(array)} elements"
            )
        return np.diag(powers / powers.mean())


@dataclass(frozen=True)
class Correlated(ColouredGaussian):
    """Gaussian noise whose correlation between two elements is ``correlation ** (d / d0)``.

    Here d is their distance, and d0 that of the nearest two. On a uniform line, this is the usual
    ``correlation ** |m - n|``.
    """

    correlation: float = 0.5

    def __post_init__(self) -> None:
        check_range("noise.correlation", self.correlation, 0, _MOST_CORRELATION)

    def covariance(self, array: Array) -> Reals:
        distances = np.linalg.norm(array.positions[:, None] - array.positions, axis=-1)
        return np.asarray(self.correlation ** (distances / distances[distances > 0].min()))
