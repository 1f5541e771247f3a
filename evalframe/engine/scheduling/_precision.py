"""``precision``: how many trials a cell needs, decided in stages.

Each stage's end is a function of all the trials before it, and no later trial is run until it is
known. So the count depends neither on the workers nor on interruptions.
"""

import math
from collections.abc import Callable

import numpy as np

from evalframe._base import Reals, effective_count, mean_interval
from evalframe.doa import BeamPattern, near_threshold
from evalframe.simulation import Cell

CONFIDENCE = 0.95
# A sample that has met no gross error yet looks precise, so no stage is short, and they are few.
FIRST_STAGE = 512
LEAST_GROWTH, MOST_GROWTH = 1.25, 4.0
_MARGIN = 1.1  # over the predicted count, so that one more stage usually suffices
_ROUNDED_TO = 64


def next_stage_end(read: Callable[[str], Reals], precision: float, cell: Cell) -> int | None:
    """The trials to have next, or None if every estimator's interval is narrow enough.

    Args:
        read: gives a stored variable by its name, for the cell's trials so far.
        precision: the most that a limit of the mean's interval may be from it, as a share of it.
        cell: where they are from. A recording's trials share snapshots, and count for less.
    """
    true_deg, estimates = read("true_deg"), read("estimate_deg")
    true_deg = true_deg.reshape(len(true_deg), -1)
    errors = estimates.reshape(-1, *true_deg.shape) - true_deg
    absolute = np.abs(errors).mean(axis=-1)
    trials, done = errors.shape[1], np.count_nonzero(~np.isnan(absolute), axis=1)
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
    worst = float(np.fmin(growth, MOST_GROWTH)[done > 0].max(initial=0))  # NaN is the most
    if worst <= 1:
        return None
    factor = min(max(_MARGIN * worst, LEAST_GROWTH), MOST_GROWTH)
    return _ROUNDED_TO * math.ceil(int(trials) * factor / _ROUNDED_TO)
