"""Multiple comparisons with the best: the estimators of a cell that cannot be told from it.

Each estimator is tested against the cell's best. Among k estimators each test is at Bonferroni's
level for all k (k - 1) / 2 pairs, since any of them might have come first. Those found worse are
dropped and the rest tested again with the smaller k, as in the model confidence set of Hansen,
Lunde and Nason (2011). So estimators that are truly the best all lead, with the stated confidence.

Only estimators that never failed compete, and the verdict on them does not depend on the others.
One that failed leads besides if it is no worse than the best with each failure at its worst. If all
failed, or the metric is a rate of success, all compete on those terms.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from evalframe._base import Counts, Floats, centre
from evalframe.analysis._metrics import Metric
from evalframe.analysis.statistics._compare import loss_ratio
from evalframe.analysis.statistics._intervals import Sample, least_difference, quantile
from evalframe.analysis.statistics._losses import losses, paired, power_of
from evalframe.analysis.statistics._trials import Piece, Statistics, joined, reduce_trials

# The best of k has also been the luckiest with its worst error. Under a power law of this index,
# the worst of k estimators is (k / 2) ** (1 / TAIL_INDEX) times that of a pair.
TAIL_INDEX = 3.0
# One Gaussian error in 140 is above this many times the median.
GROSS_OVER_MEDIAN = 4.0

Flags = NDArray[np.bool_]


def rank(
    results: xr.Dataset, summary: xr.Dataset, metric: Metric, pool: Sequence[str]
) -> xr.Dataset:
    """The ``summary`` of ``results``, whose last dimension is ``estimator``, with the verdict.

    - ``competes``: it takes part in the comparison with the best;
    - ``best``: of those, it has the least loss;
    - ``ratio``, ``ratio_low``, ``ratio_high``: its loss over the best one's, as `compare` gives it;
    - ``leading``: it is the best, or tied with it. Without an interval nothing leads;
    - ``undecided``: it competes, but there is no interval to judge it by.
    """
    *cells, _ = dims = summary["trials_done"].dims
    done, failed = summary["trials_done"].values, summary["trials_failed"].values
    flawless = (done > 0) & (failed == 0) & (not metric.is_success)
    competes = np.where(flawless.any(-1, keepdims=True), flawless, done > 0)
    gross_deg, confidence = summary.attrs["gross_deg"], summary.attrs["confidence"]

    def mean_loss(piece: Piece) -> Statistics:
        return {"loss": centre(joined(losses(piece, metric, gross_deg)))[1]}

    loss = reduce_trials(results, mean_loss, pool=pool)["loss"].values
    competes &= ~np.isnan(loss)
    # In an unfinished run a few lucky trials must not make the best: start from the most trials.
    trials = np.where(competes, done + failed, 0)
    first = np.where(competes & (trials == trials.max(-1, keepdims=True)), loss, np.inf).argmin(-1)
    statistics = partial(_against_best, metric=metric, gross_deg=gross_deg, confidence=confidence)
    for attempt in range(loss.shape[-1]):
        versus = reduce_trials(results.assign(best=(cells, first)), statistics, pool=pool)
        upper = np.where(competes, np.nan_to_num(versus["ratio_high"].values, nan=1.0), 1.0)
        if not (upper < 1).any() or attempt == loss.shape[-1] - 1:
            break
        first = np.where(upper.min(-1) < 1, upper.argmin(-1), first)

    best = (np.arange(loss.shape[-1]) == first[..., None]) & competes
    excess = versus["least_excess"].values
    judged = ~np.isnan(excess[..., 0])
    others = (done + failed > 0) & ~best
    judged &= ~best | (judged & others).any(-1, keepdims=True) | ~others.any(-1, keepdims=True)
    leading = _not_worse(competes & judged, excess > 0)
    leading |= (done > 0) & ~competes & judged & (versus["ratio"].values < 1)
    ratios = {
        n: np.where(best, 1.0, versus[n].values) for n in ("ratio", "ratio_low", "ratio_high")
    }
    flags = {
        "best": best,
        "leading": leading,
        "competes": competes,
        "undecided": competes & ~judged,
    }
    return summary.assign({name: (dims, values) for name, values in (ratios | flags).items()})


def _against_best(piece: Piece, metric: Metric, gross_deg: float, confidence: float) -> Statistics:
    """``least_excess[..., k - 1]`` is the lower limit of the excess loss, if k compete."""
    own, chosen = losses(piece, metric, gross_deg), piece.read("best")
    best = np.full(np.broadcast_shapes(chosen.shape, own.shape[-2:]), np.nan)
    for index in np.unique(chosen):
        candidate = losses(piece.of_estimator(int(index)), metric, gross_deg)
        np.copyto(best, candidate, where=chosen == index)
    own, best = paired(own, best)

    k = np.arange(piece.results.sizes["estimator"]) + 1
    confidences = 1 - (1 - confidence) / np.maximum(k * (k - 1) / 2, 1)
    samples = zip(piece.samples(own), piece.samples(best), strict=True)
    limits = [
        _least_excess(mine, theirs, confidences, k, power_of(metric))
        if metric.unit
        else least_difference(mine, theirs, confidences, -np.ones(1))  # a hit against a miss
        for mine, theirs in samples
    ]
    least = np.where(np.isnan(limits[0]), np.nan, np.fmin.reduce(limits))
    return {**loss_ratio(piece, own, best, metric, confidence), "least_excess": least}


def _least_excess(own: Sample, best: Sample, confidences: Floats, k: Counts, power: int) -> Floats:
    """The lower limit of the excess error, of which a few gross errors alone are no proof.

    They might as well have struck the best. So the excess must outweigh one more trial in which
    the best has the worst error of either. Or it must remain when gross errors are capped, at the
    best one's worst or at `GROSS_OVER_MEDIAN` medians, whichever is more.
    """
    own_worst, best_worst = (np.fmax.reduce(s.values, axis=-1)[..., None] for s in (own, best))
    median = quantile(np.sort(own.values), np.count_nonzero(~np.isnan(own.values), axis=-1), 0.5)
    cap = np.maximum(best_worst, GROSS_OVER_MEDIAN**power * median[..., None])
    capped = Sample(np.minimum(own.values, cap), own.worth)
    luck = np.maximum(k / 2, 1) ** (power / TAIL_INDEX)
    limits = (
        least_difference(sample, best, confidences, centre(sample.values)[1][..., None] - worst)
        for sample, worst in (
            (own, np.maximum(own_worst, luck * best_worst)),
            (capped, luck * best_worst),
        )
    )
    return np.asarray(np.maximum(*limits))


def _not_worse(remaining: Flags, worse: Flags) -> Flags:
    for _ in range(remaining.shape[-1]):
        level = np.maximum(remaining.sum(-1) - 1, 0)[..., None, None]
        remaining = remaining & ~np.take_along_axis(worse, level, -1)[..., 0]
    return remaining
