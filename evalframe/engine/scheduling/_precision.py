"""``precision``: how many trials a cell needs, decided in stages.

Each stage's end is a function of all the trials before it, and no later trial is run until it is
known. So the count depends neither on the workers nor on interruptions.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import betaincinv

from evalframe._base import Reals, effective_count, mean_interval
from evalframe.doa import BeamPattern, near_threshold
from evalframe.simulation import Cell

CONFIDENCE = 0.95
# The error of an estimator that counts right less often than this is not waited for.
LEAST_RIGHT = 0.1
# A sample that has met no gross error yet looks precise, so no stage is short, and they are few.
FIRST_STAGE = 512
LEAST_GROWTH, MOST_GROWTH = 1.25, 4.0
_MARGIN = 1.1  # over the predicted count, so that one more stage usually suffices
_ROUNDED_TO = 64


def next_stage_end(read: Callable[[str], Reals], precision: float, cell: Cell) -> int | None:
    """The trials to have next, or None if every estimator's interval is narrow enough.

    Where the sources are counted, the error is that of the trials with the right count, and the
    share of those must be known to within ``precision`` too.

    Args:
        read: gives a stored variable by its name, for the cell's trials so far.
        precision: the most that a limit of the mean's interval may be from it, as a share of it.
        cell: where they are from. A recording's trials share snapshots, and count for less.
    """
    true_deg, estimates = read("true_deg"), read("estimate_deg")
    true_deg = true_deg.reshape(len(true_deg), -1)
    if cell.scene.sources_known:
        errors, growth = estimates.reshape(-1, *true_deg.shape) - true_deg, 0.0
    else:
        counts = read("estimate_count")
        is_right = counts == np.count_nonzero(~np.isnan(true_deg), axis=-1)
        rate = is_right.mean(-1)
        errors = estimates.reshape(len(counts), *true_deg.shape) - true_deg
        errors[~is_right | (rate < LEAST_RIGHT)[:, None]] = np.nan
        # Clopper and Pearson's interval reaches farthest on the side towards one half.
        trials, rarer = len(true_deg), np.minimum(rate, 1 - rate)
        limit = betaincinv(trials * rarer + 1, trials * (1 - rarer), (1 + CONFIDENCE) / 2)
        growth = float(np.max(limit - rarer) / precision) ** 2
    # A recording may have fewer sources than others of its dataset, and a scene may have none.
    if (present := ~np.isnan(true_deg[0])).any():
        growth = max(growth, _growth(errors[..., present], true_deg[:, present], precision, cell))
    if growth <= 1:
        return None
    factor = min(max(_MARGIN * growth, LEAST_GROWTH), MOST_GROWTH)
    return _ROUNDED_TO * math.ceil(len(true_deg) * factor / _ROUNDED_TO)


def _growth(errors: Reals, true_deg: Reals, precision: float, cell: Cell) -> float:
    """The factor by which the trials must grow for the widest interval of a mean absolute error."""
    absolute = np.abs(errors).mean(axis=-1)
    done = np.count_nonzero(~np.isnan(absolute), axis=1)
    with np.errstate(all="ignore"):
        count, facts = None, cell.facts()
        if "usable_snapshots" in facts:
            count = effective_count(done, facts["usable_snapshots"], facts["snapshots_per_trial"])
        mean, low, high = mean_interval(absolute, CONFIDENCE, count)
        reach = np.maximum(high - mean, mean - low)
        growth = np.where(reach == 0, 0, reach / (precision * mean)) ** 2
        if count is None:
            pattern = BeamPattern.of(cell.scene)
            unseen = np.where(near_threshold(errors, true_deg, pattern), pattern.guess_deg, 0.0)
            high = mean_interval(absolute, CONFIDENCE, unseen=unseen).high
            # The allowance for an unseen gross error falls as 1 / trials, not as its square root.
            growth = np.fmax(growth, (high - mean) / (precision * mean))
    # More trials do not help an estimator that fails them all.
    return float(np.fmin(growth, MOST_GROWTH)[done > 0].max(initial=0))  # NaN is the most
