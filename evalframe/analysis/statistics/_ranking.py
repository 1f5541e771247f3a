"""Multiple comparisons with the best: the estimators of a cell that cannot be told from it.

Each estimator is tested against the cell's best, as by `compare`. Among k estimators each test is
at Bonferroni's level for all k (k - 1) / 2 pairs, since any of them might have come first. Those
found worse are dropped and the rest tested again with the smaller k, as in the model confidence
set of Hansen, Lunde and Nason (2011). So all that are truly the best remain, with the stated
confidence. Of those that remain, only the ones that look as good as the best are said to lead.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from evalframe._base import Counts, Floats, Mask, centre
from evalframe.analysis._metrics import Metric
from evalframe.analysis.statistics._compare import loss_ratio, ratio_limit
from evalframe.analysis.statistics._losses import losses, paired
from evalframe.analysis.statistics._trials import Piece, Statistics, joined, reduce_trials

# An estimator does not lead if its value is worse than the best by more than this factor.
LEADING_WITHIN = 1.25
# One angle between two close sources has a small error, but is no answer. So a cell has no winner
# if the estimator with the least error resolves less than this share of the trials.
LEAST_RESOLVED = 0.1


def rank(
    results: xr.Dataset, summary: xr.Dataset, metric: Metric, pool: Sequence[str]
) -> xr.Dataset:
    """The ``summary`` of ``results``, whose last dimension is ``estimator``, with the verdict.

    - ``best``: it has the least loss, each failure counting as the worst error.
    - ``ratio``, ``ratio_low``, ``ratio_high``: its loss over the best one's, as `compare` gives it.
    - ``leading``: it is within `LEADING_WITHIN` of the best, and `compare` finds none better.
    - ``too_few_trials``: it does not lead, but is not significantly worse than the best either.
    - ``undecided``: there is no interval to judge it by.
    - ``unresolved``: the cell has no winner, by the rule of `LEAST_RESOLVED`.
    """
    *cells, _ = dims = summary["trials_done"].dims
    done, failed = summary["trials_done"].values, summary["trials_failed"].values
    gross_deg, confidence = summary.attrs["gross_deg"], summary.attrs["confidence"]

    def mean_loss(piece: Piece) -> Statistics:
        loss = centre(joined(losses(piece, metric, gross_deg)))[1]
        return {"loss": loss, "unseen": piece.threshold[1]}

    def against(reference: Counts, both_limits: bool) -> dict[str, Floats]:
        statistics = partial(_against, metric, gross_deg, confidence, both_limits)
        found = reduce_trials(results.assign(reference=(cells, reference)), statistics, pool=pool)
        return {str(name): each.values for name, each in found.data_vars.items()}

    means = reduce_trials(results, mean_loss, pool=pool)
    results, loss = results.assign(unseen=means["unseen"].variable), means["loss"].values
    competes = (done > 0) & ~np.isnan(loss)
    # In an unfinished run a few lucky trials must not make the best: start from the most trials.
    trials = np.where(competes, done + failed, 0)
    first = np.where(competes & (trials == trials.max(-1, keepdims=True)), loss, np.inf).argmin(-1)
    for attempt in range(count := loss.shape[-1]):
        versus = against(first, both_limits=True)
        upper = np.where(competes, np.nan_to_num(versus["ratio_high"], nan=1.0), 1.0)
        if not (upper < 1).any() or attempt == count - 1:
            break
        first = np.where(upper.min(-1) < 1, upper.argmin(-1), first)

    def of_best(values: Floats) -> Floats:
        return np.take_along_axis(values, first[..., None], -1)

    best = (np.arange(count) == first[..., None]) & competes
    limits = versus.pop("limits")
    judged, others = ~np.isnan(versus["ratio_low"]), (done + failed > 0) & ~best
    judged &= ~best | (judged & others).any(-1, keepdims=True) | ~others.any(-1, keepdims=True)
    resolved = summary.get("resolved_rate", xr.ones_like(summary["trials_done"])).values
    unresolved = competes & (of_best(resolved) < LEAST_RESOLVED)
    remaining = _not_worse(competes & judged & ~unresolved, limits > 1)

    value = summary[metric.variable].values
    if metric.is_success:
        is_close = LEADING_WITHIN * value >= of_best(value)
    else:
        is_close = (value <= LEADING_WITHIN * of_best(value)) & (failed <= of_best(failed))
    leading = remaining & is_close & ~(versus["ratio_low"] > 1)
    # Two estimators that resemble each other can differ although neither differs from the best.
    order = np.where(best, -np.inf, np.where(competes, versus["ratio"], np.inf)).argsort(-1)
    for place in range(1, count - 1):
        if np.take_along_axis(leading, order[..., place + 1 :], -1).any():
            leading &= best | ~(against(order[..., place], both_limits=False)["ratio_low"] > 1)

    verdict = {name: np.where(best, 1.0, values) for name, values in versus.items()} | {
        "best": best & ~unresolved,
        "leading": leading,
        "too_few_trials": remaining & ~leading,
        "undecided": competes & ~judged,
        "unresolved": unresolved,
    }
    return summary.assign({name: (dims, values) for name, values in verdict.items()})


def _against(
    metric: Metric, gross_deg: float, confidence: float, both_limits: bool, piece: Piece
) -> Statistics:
    """Each loss over that of the cell's ``reference``. ``limits[..., k - 1]`` holds among k."""
    own, chosen = losses(piece, metric, gross_deg), piece.read("reference")
    other = np.full(np.broadcast_shapes(chosen.shape, own.shape[-2:]), np.nan)
    unseen = np.zeros(other.shape[:-2])
    for index in np.unique(chosen):
        candidate = piece.of_estimator(int(index))
        np.copyto(other, losses(candidate, metric, gross_deg), where=chosen == index)
        np.copyto(unseen, candidate.read("unseen")[..., 0, 0], where=chosen[..., 0, 0] == index)
    own, other = paired(own, other)
    among = np.arange(piece.results.sizes["estimator"] if both_limits else 1) + 1.0
    limits = ratio_limit(piece, own, other, unseen, metric, confidence, among)
    if not both_limits:
        return {"ratio_low": limits[..., 0]}
    inverse = ratio_limit(piece, other, own, piece.read("unseen")[..., 0, 0], metric, confidence)
    return {
        "ratio": loss_ratio(own, other, metric),
        "ratio_low": limits[..., 0],
        "ratio_high": 1 / inverse[..., 0],
        "limits": limits,
    }


def _not_worse(remaining: Mask, worse: Mask) -> Mask:
    for _ in range(remaining.shape[-1]):
        level = np.maximum(remaining.sum(-1) - 1, 0)[..., None, None]
        remaining = remaining & ~np.take_along_axis(worse, level, -1)[..., 0]
    return remaining
