"""The confidence interval of a mean, along the last axis of an array in which NaN is absent.

Angle errors are heavy-tailed: a few gross ones can carry the mean, and the usual
``mean +- 1.96 standard errors`` is then too short on the high side. The limits here are quantiles
of the Bayesian bootstrap (Dirichlet weights on the trials) after one more trial is added, as
unfavourable as the most extreme one seen. On data of zeros and ones that construction is the
Clopper-Pearson interval. The bootstrap's first three moments have closed forms, so nothing is
resampled and the result is deterministic.

Trials that share data come with a ``count``: the number of independent observations that they are
worth. Empty rows give NaN; callers silence NumPy's warnings about them.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import stdtrit

from evalframe._base._types import Reals

Counts = NDArray[Any]

# With fewer snapshots or recordings, no interval of a skewed error covers as it claims.
LEAST_OBSERVATIONS = 4
# The worst of n snapshots or recordings understates the worst to come, so the added one is larger
# by 1 + TAIL_ALLOWANCE / n. tests/analysis/coverage.py measures the result.
TAIL_ALLOWANCE = 2.0


class ConfidenceInterval(NamedTuple):
    estimate: Reals
    low: Reals
    high: Reals


@dataclass(frozen=True)
class Moments:
    """Count, mean, and the sums of squared and cubed deviations from the mean."""

    count: Counts
    mean: Reals
    squares: Reals
    cubes: Reals

    @classmethod
    def of(cls, values: Reals, count: Counts | None = None) -> "Moments":
        """With a ``count``, those of that many observations distributed as the values are."""
        present, mean, deviations = centre(values)
        count = present if count is None else sufficient(count)
        squared, weight = deviations * deviations, count / present
        return cls(count, mean, weight * squared.sum(-1), weight * np.vecdot(squared, deviations))

    @property
    def standard_error(self) -> Reals:
        return np.where(
            self.count > 1, np.sqrt(self.squares / (self.count * (self.count - 1.0))), np.nan
        )

    def limit(self, extra: Reals, score: Reals) -> Reals:
        """The bootstrap mean's quantile at a normal ``score``, with ``extra`` as one more trial."""
        n = self.count + 1.0
        step = (extra - self.mean) / n
        squares = self.squares + step**2 * n * (n - 1)
        cubes = self.cubes + step**3 * n * (n - 1) * (n - 2) - 3 * step * self.squares
        variance = np.maximum(squares, 0) / (n * (n + 1))
        third = 2 * cubes / (n * (n + 1) * (n + 2))
        # Wilson and Hilferty's quantile of the gamma law with these three moments.
        k = np.nan_to_num(third / variance**1.5 / 6, posinf=0, neginf=0)
        u = score - k
        deviation = np.sqrt(variance) * (u + k * u**2 + k**2 * u**3 / 3)
        return np.asarray(self.mean + step + deviation)


def mean_interval(
    values: Reals,
    confidence: float,
    count: Counts | None = None,
    *,
    power: int = 1,
    unseen: Reals | float = 0.0,
) -> ConfidenceInterval:
    """The mean of absolute errors raised to ``power``, which is 0 for signed values.

    Where ``unseen`` is positive, the added trial has at least that absolute error.
    """
    moments = Moments.of(values, count)
    score = student_score(moments.count, confidence)
    least, most = np.fmin.reduce(values, axis=-1), np.fmax.reduce(values, axis=-1)
    if count is not None:
        factor, mean = 1 + TAIL_ALLOWANCE / count, moments.mean
        if power:
            most = most * factor**power
        else:
            least, most = (mean + factor * (extreme - mean) for extreme in (least, most))
    most = np.where(unseen > 0, np.maximum(most, unseen ** max(power, 1)), most)
    if not power:
        least = np.where(unseen > 0, np.minimum(least, -unseen), least)
    return ConfidenceInterval(
        moments.mean, moments.limit(least, -score), moments.limit(most, score)
    )


def effective_count(trials: ArrayLike, snapshots: ArrayLike, per_trial: ArrayLike) -> Reals:
    """The independent observations in T trials that each draw w of a recording's N snapshots.

    The variance of their mean is at most that of one trial times 1 / T + w / N (Hoeffding, "A
    class of statistics with asymptotically normal distribution", 1948).
    """
    return np.asarray(1 / (np.divide(1, trials) + np.divide(per_trial, snapshots)))


def sufficient(count: Counts) -> Reals:
    """The count of snapshots or recordings, or NaN where it is too small for an interval."""
    return np.where(np.rint(count) >= LEAST_OBSERVATIONS, count, np.nan)


def student_score(count: Counts, confidence: float | Reals) -> Reals:
    """Student's quantile, scaled to undo the bootstrap's small variance; NaN below two trials."""
    freedom = np.where(count > 1, count - 1.0, np.nan)
    return np.asarray(stdtrit(freedom, (1 + confidence) / 2) * np.sqrt((count + 2) / freedom))


def centre(values: Reals) -> tuple[Counts, Reals, Reals]:
    """Count, mean, and the deviations from it, which are 0 where a value is absent."""
    absent = np.isnan(values)
    count = values.shape[-1] - np.count_nonzero(absent, axis=-1)
    deviations = np.where(absent, 0.0, values)
    mean = deviations.sum(-1) / count
    deviations -= mean[..., None]
    deviations[absent] = 0.0
    return count, mean, deviations
