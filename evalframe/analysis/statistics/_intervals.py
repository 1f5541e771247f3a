"""Intervals for ratios, rates and medians, along the last axis of arrays in which NaN is absent.

That of a ratio is built like that of a mean, which `evalframe._base._intervals` describes.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrik, betaincinv

from evalframe._base import Counts, Floats, Interval, Moments, centre, student_score, sufficient

# A ratio's limits are sought within exp(+-40) of the estimate; beyond that they are 0 or infinite.
LOG_RATIO_RANGE = 40.0
BISECTIONS = 44  # leaves a relative error of 2e-12


class Sample(NamedTuple):
    """Values, and the independent observations they are worth unless that is one for each."""

    values: Floats
    worth: Counts | None = None

    @property
    def observations(self) -> Counts:
        if self.worth is None:
            return np.asarray(np.count_nonzero(~np.isnan(self.values), axis=-1))
        return sufficient(self.worth)


def ratio_interval(a: Sample, b: Sample, confidence: float) -> Interval:
    """``mean(a) / mean(b)`` for paired, non-negative values that are NaN in the same places.

    As in Fieller's method, it holds every r for which the interval of ``mean(a - r b)`` holds 0.
    """
    present, mean_a, da = centre(a.values)
    _, mean_b, db = centre(b.values)
    count = a.observations
    ratio = np.where((mean_a == 0) & (mean_b == 0), 1.0, mean_a / mean_b)
    # Expanding about the estimate avoids cancellation where a and b nearly agree.
    dd = da - ratio[..., None] * db
    dd2, db2 = dd * dd, db * db
    s20, s11, s02, s30, s21, s12, s03 = (
        np.vecdot(*factors) * count / present
        for factors in ((dd, dd), (dd, db), (db, db), (dd2, dd), (dd2, db), (db2, dd), (db2, db))
    )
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


def least_difference(a: Sample, b: Sample, confidences: Floats, extra: Floats) -> Floats:
    """Lower limits of ``mean(a - b)`` along a new last axis, which the other arguments share.

    The extra trial has the difference ``extra``, or the least one seen if that is lower.
    """
    difference = (a.values - b.values)[..., None, :]
    moments = Moments.of(difference, None if a.worth is None else a.worth[..., None])
    extra = np.fmin(np.fmin.reduce(difference, axis=-1), extra)
    return moments.limit(extra, -student_score(moments.count, confidences))


def rate_interval(rate: Floats, count: Counts, confidence: float) -> Interval:
    """Clopper and Pearson's interval for a probability, which is exact for a whole ``count``."""
    tail, hits = (1 - confidence) / 2, rate * count
    low = np.where(rate > 0, betaincinv(hits, count - hits + 1, tail), 0.0)
    high = np.where(rate < 1, betaincinv(hits + 1, count - hits, 1 - tail), 1.0)
    empty = np.where(count > 0, 0.0, np.nan)
    return Interval(rate, low + empty, high + empty)


def median_interval(ordered: Floats, count: Counts, confidence: float) -> Interval:
    """The interval between two order statistics of ``count`` observations; NaN if too few.

    It is exact if each of the sorted values is an observation. If there are more values, each
    observation stands for its share of them.
    """
    size = np.count_nonzero(~np.isnan(ordered), axis=-1)
    tail, count = (1 - confidence) / 2, np.nan_to_num(np.rint(count)).astype(np.int64)
    # The most values that may be cut from each end: the largest k with P(Binomial <= k) <= tail.
    cut = np.nan_to_num(np.rint(bdtrik(tail, count, 0.5))).astype(np.int64)
    cut -= bdtr(cut, count, 0.5) > tail
    too_few = np.where(cut >= 0, 0.0, np.nan)
    cut = (2 * cut + 1) * size // np.maximum(2 * count, 1)
    low, high = _at(ordered, cut), _at(ordered, size - 1 - cut)
    return Interval(quantile(ordered, size, 0.5), low + too_few, high + too_few)


def quantile(ordered: Floats, count: Counts, level: float | Floats) -> Floats:
    """Linear interpolation in rows sorted with their NaN last."""
    position = np.nan_to_num(np.clip(level, 0, 1) * np.maximum(count - 1, 0))
    below, above = np.floor(position).astype(np.int64), np.ceil(position).astype(np.int64)
    lower = _at(ordered, below)
    between: Floats = lower + (position - below) * (_at(ordered, above) - lower)
    return between


def cluster_sample(values: Floats) -> Sample:
    """One observation for each cluster of ``(..., cluster, trial)``, with the trials' mean."""
    sums, sizes = np.nansum(values, axis=-1), np.count_nonzero(~np.isnan(values), axis=-1)
    clusters = np.count_nonzero(sizes, axis=-1)
    total = sizes.sum(-1, keepdims=True)
    mean = sums.sum(-1, keepdims=True) / total
    # The usual linearisation of a ratio: with equal sizes these are the clusters' own means.
    means = mean + (sums - mean * sizes) * clusters[..., None] / total
    return Sample(np.where(sizes > 0, means, np.nan), clusters)


def widest(intervals: Iterable[Interval]) -> Interval:
    """The first, where it exists, widened to hold the others."""
    (estimate, low, high), *others = intervals
    absent = np.where(np.isnan(low), np.nan, 0.0)
    for other in others:
        low, high = np.fmin(low, other.low), np.fmax(high, other.high)
    return Interval(estimate, low + absent, high + absent)


def _at(rows: Floats, index: Counts) -> Floats:
    inside = np.clip(index, 0, rows.shape[-1] - 1)
    return np.take_along_axis(rows, inside[..., None], -1)[..., 0]
