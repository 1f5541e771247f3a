"""``precision``: how many trials a cell needs, decided in stages.

Each stage's end is a function of all the trials before it, and no later trial is run until it is
known. So the count depends neither on the workers nor on interruptions.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from evalframe._base._intervals import effective_count, mean_interval

CONFIDENCE = 0.95
# A sample that has met no gross error yet looks precise. That is least likely to mislead if the
# first stage is long, and if there are few further chances to stop.
FIRST_STAGE = 512
LEAST_GROWTH, MOST_GROWTH = 1.25, 4.0
_MARGIN = 1.1  # over the predicted count, so that one more stage usually suffices
_ROUNDED_TO = 64


def next_stage(
    errors: NDArray[np.float64], precision: float, facts: Mapping[str, float]
) -> int | None:
    """The trials to have next, or None if every estimator's interval is narrow enough.

    Args:
        errors: ``(estimator, trial)`` absolute errors so far, NaN where a trial failed.
        precision: the most that a limit of the mean's interval may be from it, as a share of it.
        facts: the cell's. A recording's trials share snapshots, and count for less.
    """
    trials, done = errors.shape[1], np.count_nonzero(~np.isnan(errors), axis=1)
    with np.errstate(all="ignore"):
        count = None
        if "usable_snapshots" in facts:
            count = effective_count(done, facts["usable_snapshots"], facts["snapshots_per_trial"])
        mean, low, high = mean_interval(errors, CONFIDENCE, count)
        reach = np.maximum(high - mean, mean - low)
        excess = np.where(reach == 0, 0, reach / (precision * mean))
    # More trials do not help an estimator that fails them all.
    worst = float(np.fmin(excess, MOST_GROWTH)[done > 0].max(initial=0))  # NaN is the most
    if worst <= 1:
        return None
    growth = min(max(_MARGIN * worst**2, LEAST_GROWTH), MOST_GROWTH)
    return _ROUNDED_TO * math.ceil(trials * growth / _ROUNDED_TO)
