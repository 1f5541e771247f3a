"""``precision``: how many trials a cell needs, decided in stages.

Each stage's end is a function of all the trials before it, and no later trial is run until it is
known. So the count depends neither on the workers nor on interruptions.
"""

import math

import numpy as np
from numpy.typing import NDArray

from evalframe._base import effective_count, mean_interval
from evalframe.model import Scene
from evalframe.simulation import Cell

CONFIDENCE = 0.95
# A sample that has met no gross error yet looks precise, so no stage is short, and they are few.
FIRST_STAGE = 512
LEAST_GROWTH, MOST_GROWTH = 1.25, 4.0
_MARGIN = 1.1  # over the predicted count, so that one more stage usually suffices
_ROUNDED_TO = 64
# An efficient estimator's rare gross errors begin to weigh where its mean error reaches this
# share of a beamwidth: at 14 dB over all entries.
THRESHOLD_BEAMWIDTHS = 0.06
UNSEEN_GROSS_ERRORS = 3  # what n trials miss has a rate below 3 / n, with 95% confidence


def next_stage(errors: NDArray[np.float64], precision: float, cell: Cell) -> int | None:
    """The trials to have next, or None if every estimator's interval is narrow enough.

    Args:
        errors: ``(estimator, trial)`` absolute errors so far, NaN where a trial failed.
        precision: the most that a limit of the mean's interval may be from it, as a share of it.
        cell: where they are from. A recording's trials share snapshots, and count for less.
    """
    trials, done = errors.shape[1], np.count_nonzero(~np.isnan(errors), axis=1)
    with np.errstate(all="ignore"):
        count, facts = None, cell.facts()
        if "usable_snapshots" in facts:
            count = effective_count(done, facts["usable_snapshots"], facts["snapshots_per_trial"])
        mean, low, high = mean_interval(errors, CONFIDENCE, count)
        reach = np.maximum(high - mean, mean - low)
        growth = np.where(reach == 0, 0, reach / (precision * mean)) ** 2
        growth = np.maximum(growth, _trials_for_unseen_errors(mean, precision, cell.scene) / done)
    # More trials do not help an estimator that fails them all.
    worst = float(np.fmin(growth, MOST_GROWTH)[done > 0].max(initial=0))  # NaN is the most
    if worst <= 1:
        return None
    factor = min(max(_MARGIN * worst, LEAST_GROWTH), MOST_GROWTH)
    return _ROUNDED_TO * math.ceil(int(trials) * factor / _ROUNDED_TO)


def _trials_for_unseen_errors(
    mean_deg: NDArray[np.float64], precision: float, scene: Scene
) -> NDArray[np.float64]:
    """Near the threshold, enough that gross errors too rare to have shown cannot matter."""
    aperture = np.ptp(scene.array.positions[:, :2], axis=0).max()  # in wavelengths
    near = np.radians(mean_deg) * aperture >= THRESHOLD_BEAMWIDTHS
    gross_deg = (scene.sector[1] - scene.sector[0]) / 4  # the mean error of a guess
    return np.where(near, UNSEEN_GROSS_ERRORS * gross_deg / (precision * mean_deg), 0)
