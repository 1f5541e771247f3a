"""Intervals for ratios, rates and medians, along the last axis of arrays in which NaN is absent.

That of a ratio is built like that of a mean, which `evalframe._base._intervals` describes.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrik, betaincinv

from evalframe._base import (
    ConfidenceInterval,
    Counts,
    Moments,
    Reals,
    centre,
    student_score,
    sufficient,
)

# A ratio's limits are sought within exp(+-40) of the estimate; beyond that they are 0 or infinite.
LOG_RATIO_RANGE = 40.0
BISECTIONS = 30  # leaves a relative error of 1e-7


class Sample(NamedTuple):
    """Values, and the independent observations they are worth unless that is one for each."""

    values: Reals
    worth: Counts | None = None

    @property
    def observations(self) -> Counts:
        if self.worth is None:
            return np.asarray(np.count_nonzero(~np.isnan(self.values), axis=-1))
        return sufficient(self.worth)


def least_ratio(a: Sample, b: Sample, confidences: Reals, extra: tuple[Reals, Reals]) -> Reals:
    """Lower limits of ``mean(a) / mean(b)``, along a new last axis for the ``confidences``.

    The values are paired, non-negative, and NaN in the same places. As in Fieller's method, the
    limit is the largest r for which the interval of ``mean(a - r b)`` lies above 0. The added
    trial has the values ``extra``, or those of a trial that was seen if that is less favourable.
    """
    count = a.observations[..., None]
    present, mean_a, da = centre(a.values[..., None, :])
    _, mean_b, db = centre(b.values[..., None, :])
    # Expanding about the estimate avoids cancellation where a and b nearly agree.
    ratio = np.where((mean_a > 0) & (mean_b > 0), mean_a / mean_b, 1.0)
    dd = da - ratio[..., None] * db
    dd2, db2 = dd * dd, db * db
    s20, s11, s02, s30, s21, s12, s03 = (
        np.vecdot(*factors) * count / present
        for factors in ((dd, dd), (dd, db), (db, db), (dd2, dd), (dd2, db), (db2, dd), (db2, db))
    )
    score, extreme = student_score(count, confidences), dd.argmin(-1)
    seen_a, seen_b = mean_a + _at(da, extreme), mean_b + _at(db, extreme)
    below, above = (np.full(score.shape, side * LOG_RATIO_RANGE) for side in (-1, 1))
    for _ in range(BISECTIONS):
        middle = (below + above) / 2
        r = ratio * np.exp(middle)
        t = r - ratio
        # Where a - r b is almost constant, both are mostly rounding; no sample is more skewed.
        squares = np.maximum(s20 + t * (t * s02 - 2 * s11), 0)
        most = squares**1.5 * np.sqrt(present / count)
        cubes = np.clip(s30 + t * (t * (3 * s12 - t * s03) - 3 * s21), -most, most)
        added = np.minimum(seen_a - r * seen_b, extra[0] - r * extra[1])
        is_exceeded = Moments(count, mean_a - r * mean_b, squares, cubes).limit(added, -score) > 0
        below, above = np.where(is_exceeded, middle, below), np.where(is_exceeded, above, middle)
    return np.select(
        [np.isnan(score), below == -LOG_RATIO_RANGE, above == LOG_RATIO_RANGE],
        [np.nan, 0.0, np.inf],
        ratio * np.exp(below),
    )


def rate_interval(rate: Reals, count: Counts, confidence: float) -> ConfidenceInterval:
    """Clopper and Pearson's interval for a probability, which is exact for a whole ``count``."""
    tail, hits = (1 - confidence) / 2, rate * count
    low = np.where(rate > 0, betaincinv(hits, count - hits + 1, tail), 0.0)
    high = np.where(rate < 1, betaincinv(hits + 1, count - hits, 1 - tail), 1.0)
    empty = np.where(count > 0, 0.0, np.nan)
    return ConfidenceInterval(rate, low + empty, high + empty)


def median_interval(ordered: Reals, count: Counts, confidence: float) -> ConfidenceInterval:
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
    return ConfidenceInterval(quantile(ordered, size, 0.5), low + too_few, high + too_few)


def quantile(ordered: Reals, count: Counts, level: float | Reals) -> Reals:
    """Linear interpolation in rows sorted with their NaN last."""
    position = np.nan_to_num(np.clip(level, 0, 1) * np.maximum(count - 1, 0))
    below, above = np.floor(position).astype(np.int64), np.ceil(position).astype(np.int64)
    lower = _at(ordered, below)
    between: Reals = lower + (position - below) * (_at(ordered, above) - lower)
    return between


def cluster_sample(values: Reals) -> Sample:
    """One observation for each cluster of ``(..., cluster, trial)``, with the trials' mean."""
    sums, sizes = np.nansum(values, axis=-1), np.count_nonzero(~np.isnan(values), axis=-1)
    clusters = np.count_nonzero(sizes, axis=-1)
    total = sizes.sum(-1, keepdims=True)
    mean = sums.sum(-1, keepdims=True) / total
    # The usual linearisation of a ratio: with equal sizes these are the clusters' own means.
    means = mean + (sums - mean * sizes) * clusters[..., None] / total
    return Sample(np.where(sizes > 0, means, np.nan), clusters)


def widest(intervals: Iterable[ConfidenceInterval]) -> ConfidenceInterval:
    """The first, where it exists, widened to hold the others."""
    (estimate, low, high), *others = intervals
    absent = np.where(np.isnan(low), np.nan, 0.0)
    for other in others:
        low, high = np.fmin(low, other.low), np.fmax(high, other.high)
    return ConfidenceInterval(estimate, low + absent, high + absent)


def _at(rows: Reals, index: Counts) -> Reals:
    inside = np.clip(index, 0, rows.shape[-1] - 1)
    return np.take_along_axis(rows, inside[..., None], -1)[..., 0]
