"""The metrics: what each trial contributes to one, and how it is summed up and shown.

A new metric is one entry of `METRICS`. Summaries, comparisons, tables and figures read its traits.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from evalframe._base import Reals, unknown_name
from evalframe.model import angle_between

if TYPE_CHECKING:
    from evalframe.analysis._trials import CellTrials

GROSS_DEG = 10.0
LARGEST_ERROR_DEG = 180.0
# The prefixes of each angle's variables.
AZIMUTH, ELEVATION = "", "elevation_"
# A run stores the stochastic bound only for Gaussian signals. It then fits best, and comes first.
BOUNDS = {"stochastic_crb": "stochastic", "crb": "deterministic"}


@dataclass(frozen=True)
class Metric:
    """A statistic of each cell and estimator.

    Attributes:
        words: what it is called in a sentence.
        statistic: how ``values`` are summed up. Without one, `summarize` has its own formula.
        values: given the trials and ``gross_deg``, a value for each trial and source, or for each
            trial along a last axis of length 1. It is NaN where the trial does not count.
        power: a mean is the root of the mean of this power, and 0 stands for signed values.
        higher_is_better: such a metric counts a failed trial as 0.
        needs: what the trials must have to give it. They have ``counts`` where the estimators were
            not told the number of sources.
        subject: the start of a figure's file name, and that of its heading.
        abbreviation: for an axis, where the words are too long.
    """

    name: str
    words: str
    statistic: Literal["mean", "median", "rate"] | None = None
    values: Callable[["CellTrials", float], Reals] = lambda trials, _: trials.errors[AZIMUTH]
    unit: Literal["deg", "s", ""] = "deg"
    power: int = 1
    higher_is_better: bool = False
    needs: Literal["sources", "elevation", "counts"] | None = None
    subject: tuple[str, str] = ("error", "Error")
    abbreviation: str = ""

    @property
    def ranked(self) -> bool:
        """Whether it is a mean loss, on which estimators can be compared in pairs."""
        return self.statistic in ("mean", "rate") and self.power > 0

    @property
    def needs_right_count(self) -> bool:
        """Whether it is made of errors, and so leaves out trials with a wrong count."""
        return not (self.needs == "counts" or self.higher_is_better or self.unit == "s")

    @property
    def doubt(self) -> str | None:
        """For a mean that a few gross errors can carry, the variable that says where they may."""
        is_error = self.ranked and self.unit == "deg" and self.needs_right_count
        return f"{self.name}_in_doubt" if is_error else None

    @property
    def judges_a_count(self) -> bool:
        """Whether an estimator that gives no directions has it."""
        return self.unit == "s" or (self.needs == "counts" and self.statistic == "rate")

    @property
    def variable(self) -> str:
        return "seconds_per_estimate" if self.unit == "s" else self._named(self.name)

    @property
    def interval(self) -> tuple[str, str, str]:
        """The variables of the estimate and its limits. A summary has no limits for some."""
        return self.variable, self._named(f"{self.name}_low"), self._named(f"{self.name}_high")

    @property
    def bounds(self) -> dict[str, str]:
        """The variables that would hold its bounds, by their kinds."""
        return {kind: self._named(f"{prefix}_{self.name}") for prefix, kind in BOUNDS.items()}

    @property
    def extreme(self) -> str:
        return "highest" if self.higher_is_better else "lowest"

    def title(self, gross_deg: float, *, short: bool = False) -> str:
        return ((short and self.abbreviation) or self.words).format(gross=f"{gross_deg:g}°")

    def losses(self, trials: "CellTrials", gross_deg: float) -> Reals:
        """What each trial costs an estimator. A failure costs the most that an error can."""
        values = source_mean(self.values(trials, gross_deg) ** self.power)
        if self.higher_is_better:
            return 1 - values
        worst = self.worst(gross_deg) ** self.power
        return np.where(trials.ran & ~trials.done, worst, np.minimum(values, worst))

    def worst(self, gross_deg: float) -> float:
        """The most that one trial can have."""
        if not self.unit:
            return 1.0
        return gross_deg if self.needs == "counts" else LARGEST_ERROR_DEG

    def unseen(self, trials: "CellTrials", gross_deg: float) -> Reals:
        """For each row, the error of a trial too rare to have been seen, which intervals allow for.

        That of OSPA is a missed source, since nothing tells how rare a wrong count is.
        """
        if self.needs != "counts":
            return trials.threshold[1]
        sources = np.fmax(np.fmin.reduce(trials.true_count, axis=(-2, -1)), 1)
        return np.asarray(np.broadcast_to(gross_deg / sources, trials.done.shape[:-2]))

    def objection(self, *, sources: int, elevation: bool, counts: bool = False) -> str | None:
        """Why trials of this many sources, and with these variables, cannot give it."""
        if self.needs == "sources" and sources < 2:
            return f"{self.name} needs results of several sources: sources.count=2"
        if self.needs == "elevation" and not elevation:
            return f"{self.name} needs estimates of the elevation: elevations=[low,high]"
        if self.needs == "counts" and not counts:
            return f"{self.name} needs estimators that count the sources: sources.known=false"
        return None

    def check(self, **offered: Any) -> None:
        """Raises the `objection`, if there is one."""
        if objection := self.objection(**offered):
            raise ValueError(objection)

    def _named(self, stem: str) -> str:
        return f"{stem}_deg" if self.unit == "deg" else stem


def source_mean(values: Reals) -> Reals:
    """One value for each trial, which stays the unit however many sources it has."""
    if values.shape[-1] == 1:
        return values[..., 0]
    return np.asarray(np.nansum(values, axis=-1) / np.count_nonzero(~np.isnan(values), axis=-1))


def least_separation(azimuth: Reals, elevation: Reals) -> Reals:
    """The least angle between two sources, which lie along the last axis; NaN with fewer."""
    least = np.full(azimuth.shape[:-1], np.nan)
    for i, j in combinations(range(azimuth.shape[-1]), 2):
        turn = azimuth[..., i] - azimuth[..., j]
        least = np.fmin(least, angle_between(turn, elevation[..., i], elevation[..., j]))
    return least


def _signed(angle: str, trials: "CellTrials", _: float) -> Reals:
    return trials.errors[angle]


def _absolute(angle: str, trials: "CellTrials", _: float) -> Reals:
    return np.abs(trials.errors[angle])


def _is_gross(trials: "CellTrials", gross_deg: float) -> Reals:
    return np.heaviside(np.abs(trials.errors[AZIMUTH]) - gross_deg, 0)


def _is_success(trials: "CellTrials", gross_deg: float) -> Reals:
    within = trials.done & ~trials.miscounted
    for errors in trials.errors.values():
        within = within & ~(np.abs(errors) > gross_deg).any(-1)
    return np.where(trials.ran & trials.has_directions, within, np.nan)[..., None]


def _is_resolved(trials: "CellTrials", _: float) -> Reals:
    """Whether every error is under half the least separation; NaN for a trial of one source."""
    azimuth, turn = trials.by_source("true_deg"), trials.errors[AZIMUTH]
    elevation, rise = np.zeros_like(azimuth), np.zeros(())
    if ELEVATION in trials.errors:
        elevation = np.nan_to_num(trials.by_source("true_elevation_deg"))
        rise = np.nan_to_num(trials.errors[ELEVATION])
    least = least_separation(azimuth, elevation)
    worst = np.fmax.reduce(angle_between(turn, elevation, elevation + rise), axis=-1)
    applies = trials.ran & trials.has_directions & ~np.isnan(least)
    return np.where(applies, worst < least / 2, np.nan)[..., None]


def _is_counted_right(trials: "CellTrials", _: float) -> Reals:
    applies = trials.ran & ~np.isnan(trials.true_count)
    return np.where(applies, trials.surplus == 0, np.nan)[..., None]


def _is_miscounted(sign: int, trials: "CellTrials", _: float) -> Reals:
    return np.heaviside(sign * trials.surplus, 0)[..., None]


def _ospa(trials: "CellTrials", gross_deg: float) -> Reals:
    true, found = trials.by_source("true_deg"), trials.by_source("found_deg", "found")
    turn = true[..., :, None] - found[..., None, :]
    distances = np.abs((turn + 180) % 360 - 180)
    if "found_elevation_deg" in trials.results:
        own = trials.by_source("true_elevation_deg")[..., :, None]
        other = trials.by_source("found_elevation_deg", "found")[..., None, :]
        distances = np.where(np.isnan(own), distances, angle_between(turn, own, other))
    # A selection of some sources would take the directions of the others for false alarms.
    is_whole = np.count_nonzero(~np.isnan(true), axis=-1) == trials.true_count
    larger = trials.true_count + np.maximum(trials.surplus, 0)
    values = ospa(distances, larger, gross_deg)
    return np.where(is_whole & trials.has_directions, values, np.nan)[..., None]


def ospa(distances: Reals, larger: Reals, cutoff: float) -> Reals:
    """The optimal subpattern assignment distance of order 1 (Schuhmacher, Vo and Vo, 2008).

    Two sets are paired at the least total cost. A pair costs its distance, up to ``cutoff``, which
    is also the cost of a member left over. The total is divided by the size of the ``larger`` set,
    and two empty sets have the distance 0. ``distances`` is ``(..., one set, the other)``, padded
    with NaN.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import

    savings = np.fmax(cutoff - distances, 0)
    most, nearest = savings.max(-1), savings.argmax(-1)
    saved = most.sum(-1)
    # Each can have its nearest, unless two have the same.
    nearest = np.sort(np.where(most > 0, nearest, np.nan))
    for index in zip(*np.nonzero((np.diff(nearest) == 0).any(-1)), strict=True):
        saved[index] = savings[index][linear_sum_assignment(savings[index], maximize=True)].sum()
    return np.asarray(np.maximum(cutoff * larger - saved, 0) / np.maximum(larger, 1))


def _in_elevation(metric: Metric, abbreviation: str) -> Metric:
    return replace(
        metric,
        name=ELEVATION + metric.name,
        words=f"{metric.words} in elevation",
        values=partial(_absolute if metric.power else _signed, ELEVATION),
        needs="elevation",
        subject=("elevation", "Error in elevation"),
        abbreviation=abbreviation,
    )


_ERRORS = {
    "MAE": Metric("mae", "mean absolute error", "mean", partial(_absolute, AZIMUTH)),
    "RMSE": Metric("rmse", "root mean square error", "mean", partial(_absolute, AZIMUTH), power=2),
    "median error": Metric(
        "median", "median absolute error", "median", partial(_absolute, AZIMUTH)
    ),
    "bias": Metric("bias", "bias", "mean", partial(_signed, AZIMUTH), power=0),
}
_rate = partial(Metric, statistic="rate", unit="")
METRICS = {
    metric.name: metric
    for metric in [
        *_ERRORS.values(),
        *(_in_elevation(metric, f"Elevation {short}") for short, metric in _ERRORS.items()),
        Metric(
            "mae_stderr",
            "standard error of the mean absolute error",
            abbreviation="Standard error of MAE",
        ),
        Metric("mae_ceiling", "ceiling of the mean absolute error", abbreviation="Ceiling of MAE"),
        _rate(
            "gross_rate",
            "share of errors above {gross}",
            values=_is_gross,
            subject=("gross", "Gross errors"),
        ),
        _rate(
            "success_rate",
            "share of trials within {gross}",
            values=_is_success,
            higher_is_better=True,
            subject=("success", "Success rate"),
        ),
        _rate(
            "resolved_rate",
            "share of trials resolved",
            values=_is_resolved,
            higher_is_better=True,
            needs="sources",
            subject=("resolved", "Share resolved"),
        ),
        _rate(
            "count_rate",
            "share of trials with the right count",
            values=_is_counted_right,
            higher_is_better=True,
            needs="counts",
            subject=("count", "Right count"),
        ),
        _rate(
            "miss_rate",
            "share of trials with too few sources",
            values=partial(_is_miscounted, -1),
            needs="counts",
            subject=("miss", "Misses"),
        ),
        _rate(
            "false_alarm_rate",
            "share of trials with too many sources",
            values=partial(_is_miscounted, 1),
            needs="counts",
            subject=("false_alarm", "False alarms"),
        ),
        Metric(
            "ospa",
            "mean OSPA distance (cut off at {gross})",
            "mean",
            _ospa,
            needs="counts",
            subject=("ospa", "OSPA"),
            abbreviation="OSPA, cut off at {gross}",
        ),
        Metric("time", "time per estimate", unit="s", subject=("time", "Time")),
    ]
}


def metric_named(name: str) -> Metric:
    """The metric with this short name, such as ``rmse``, or this variable, such as ``rmse_deg``."""
    for metric in METRICS.values():
        if name in (metric.name, metric.variable):
            return metric
    raise ValueError(unknown_name("metric", name, METRICS))
