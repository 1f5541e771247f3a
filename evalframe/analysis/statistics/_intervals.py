"""Confidence intervals along the last axis of an array in which NaN marks an absent trial.

Angle errors are heavy-tailed: a few gross ones can carry the mean, and the usual
``mean +- 1.96 standard errors`` is then too short on the high side. The intervals for means and
ratios here are quantiles of the Bayesian bootstrap (Dirichlet weights on the trials) after one
more trial is added, as unfavourable as the most extreme one seen. On data of zeros and ones that
construction is the Clopper-Pearson interval. The bootstrap's first three moments have closed
forms, so nothing is resampled and the result is deterministic.

Empty rows give NaN; callers silence NumPy's warnings about them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, bdtrik, betaincinv, stdtrit

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]

# A ratio's limits are sought within exp(+-40) of the estimate; beyond that they are 0 or infinite.
LOG_RATIO_RANGE = 40.0
BISECTIONS = 44  # leaves a relative error of 2e-12


class Interval(NamedTuple):
    estimate: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True)
class Moments:
    """Count, mean, and the sums of squared and cubed deviations from the mean."""

    count: Counts
    mean: Floats
    squares: Floats
    cubes: Floats

    @classmethod
    def of(cls, values: Floats) -> "Moments":
        count, mean, deviations = _centre(values)
        squared = deviations * deviations
        return cls(count, mean, squared.sum(-1), np.vecdot(squared, deviations))

    @property
    def standard_error(self) -> Floats:
        return np.where(
            self.count > 1, np.sqrt(self.squares / (self.count * (self.count - 1.0))), np.nan
        )

    def limit(self, extra: Floats, score: Floats) -> Floats:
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


def student_score(count: Counts, confidence: float) -> Floats:
    """Student's quantile, scaled to undo the bootstrap's small variance; NaN below two trials."""
    freedom = np.where(count > 1, count - 1.0, np.nan)
    return np.asarray(stdtrit(freedom, (1 + confidence) / 2) * np.sqrt((count + 2) / freedom))


def mean_interval(values: Floats, confidence: float, moments: Moments | None = None) -> Interval:
    moments = moments or Moments.of(values)
    score = student_score(moments.count, confidence)
    low = moments.limit(np.fmin.reduce(values, axis=-1), -score)
    high = moments.limit(np.fmax.reduce(values, axis=-1), score)
    return Interval(moments.mean, low, high)


def ratio_interval(a: Floats, b: Floats, confidence: float) -> Interval:
    """``mean(a) / mean(b)`` for paired, non-negative values that are NaN in the same places.

    As in Fieller's method, it holds every r for which the interval of ``mean(a - r b)`` holds 0.
    """
    count, mean_a, da = _centre(a)
    _, mean_b, db = _centre(b)
    ratio = np.where((mean_a == 0) & (mean_b == 0), 1.0, mean_a / mean_b)
    # Expanding about the estimate avoids cancellation where a and b nearly agree.
    dd = da - ratio[..., None] * db
    dd2, db2 = dd * dd, db * db
    s20, s11, s02 = dd2.sum(-1), np.vecdot(dd, db), db2.sum(-1)
    s30, s21 = np.vecdot(dd2, dd), np.vecdot(dd2, db)
    s12, s03 = np.vecdot(db2, dd), np.vecdot(db2, db)
    score = student_score(count, confidence)

    def limit(side: int) -> Floats:
        extreme = (side * dd).argmax(-1)
        seen_a, seen_b = mean_a + _at(da, extreme), mean_b + _at(db, extreme)
        # Two estimators often go wrong on the same trials, which hides how far apart they can
        # be. So the extra trial may also pair the worst error of one with the mean of the other.
        lone_a, lone_b = (
            (mean_a + da.max(-1), mean_b) if side > 0 else (mean_a, mean_b + db.max(-1))
        )
        lone = side * (lone_a - ratio * lone_b) > side * (seen_a - ratio * seen_b)
        extra_a, extra_b = np.where(lone, lone_a, seen_a), np.where(lone, lone_b, seen_b)
        inside, outside = np.zeros_like(ratio), np.full_like(ratio, side * LOG_RATIO_RANGE)
        for _ in range(BISECTIONS):
            middle = (inside + outside) / 2
            t = ratio * np.expm1(middle)
            squares = s20 - 2 * t * s11 + t**2 * s02
            cubes = s30 - 3 * t * s21 + 3 * t**2 * s12 - t**3 * s03
            difference = Moments(count, -t * mean_b, squares, cubes)
            holds_zero = side * difference.limit(extra_a - (ratio + t) * extra_b, side * score) >= 0
            inside = np.where(holds_zero, middle, inside)
            outside = np.where(holds_zero, outside, middle)
        unbounded = np.abs(outside) == LOG_RATIO_RANGE
        found = np.where(unbounded, np.inf if side > 0 else 0.0, ratio * np.exp(inside))
        return np.where(count > 1, np.where((ratio > 0) & (ratio < np.inf), found, ratio), np.nan)

    return Interval(ratio, limit(-1), limit(+1))


def rate_interval(hits: Counts, count: Counts, confidence: float) -> Interval:
    """Clopper and Pearson's exact interval for a probability."""
    tail = (1 - confidence) / 2
    low = np.where(hits > 0, betaincinv(hits, count - hits + 1, tail), 0.0)
    high = np.where(hits < count, betaincinv(hits + 1, count - hits, 1 - tail), 1.0)
    empty = np.where(count > 0, 0.0, np.nan)
    return Interval(hits / count, low + empty, high + empty)


def median_interval(ordered: Floats, count: Counts, confidence: float) -> Interval:
    """The exact interval between two order statistics; NaN where there are too few trials."""
    tail = (1 - confidence) / 2
    # The most values that may be cut from each end: the largest k with P(Binomial <= k) <= tail.
    cut = np.nan_to_num(np.rint(bdtrik(tail, count, 0.5))).astype(np.int64)
    cut -= bdtr(cut, count, 0.5) > tail
    too_few = np.where(cut >= 0, 0.0, np.nan)
    low, high = _at(ordered, cut), _at(ordered, count - 1 - cut)
    return Interval(quantile(ordered, count, 0.5), low + too_few, high + too_few)


def quantile(ordered: Floats, count: Counts, level: float | Floats) -> Floats:
    """Linear interpolation in rows sorted with their NaN last."""
    position = np.nan_to_num(np.clip(level, 0, 1) * np.maximum(count - 1, 0))
    below, above = np.floor(position).astype(np.int64), np.ceil(position).astype(np.int64)
    lower = _at(ordered, below)
    between: Floats = lower + (position - below) * (_at(ordered, above) - lower)
    return between


def cluster_interval(sums: Floats, counts: Counts, confidence: float) -> tuple[Interval, Floats]:
    """A mean over all trials, and its standard error, with each cluster as one independent unit."""
    present = counts > 0
    total = counts.sum(-1, keepdims=True)
    mean = sums.sum(-1, keepdims=True) / total
    # The usual linearisation of a ratio: with equal counts these are the clusters' own means.
    units = mean + (sums - mean * counts) * present.sum(-1, keepdims=True) / total
    units = np.where(present, units, np.nan)
    moments = Moments.of(units)
    return mean_interval(units, confidence, moments), moments.standard_error


def widest(interval: Interval, other: Interval) -> Interval:
    """``interval``, widened to hold ``other`` where that exists."""
    low, high = np.fmin(interval.low, other.low), np.fmax(interval.high, other.high)
    return Interval(interval.estimate, low, high)


def _centre(values: Floats) -> tuple[Counts, Floats, Floats]:
    absent = np.isnan(values)
    count = values.shape[-1] - np.count_nonzero(absent, axis=-1)
    deviations = np.where(absent, 0.0, values)
    mean = deviations.sum(-1) / count
    deviations -= mean[..., None]
    deviations[absent] = 0.0
    return count, mean, deviations


def _at(rows: Floats, index: Counts) -> Floats:
    inside = np.clip(index, 0, rows.shape[-1] - 1)
    return np.take_along_axis(rows, inside[..., None], -1)[..., 0]
