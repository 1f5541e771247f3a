"""What each trial costs an estimator in a metric. A failure costs the most that an error can."""

import numpy as np

from evalframe._base import Floats
from evalframe.analysis._metrics import Metric
from evalframe.analysis.statistics._separation import resolved
from evalframe.analysis.statistics._trials import AZIMUTH, ELEVATION, Piece, source_mean

LARGEST_ERROR_DEG = 180.0


def power_of(metric: Metric) -> int:
    return 2 if metric.name.endswith("rmse") else 1


def losses(piece: Piece, metric: Metric, gross_deg: float) -> Floats:
    """NaN for the trials that have not run, or that the metric does not apply to."""
    if metric.is_success:
        hits = resolved(piece) if metric.name == "resolved_rate" else successes(piece, gross_deg)
        return 1 - hits
    if metric.name == "gross_rate":
        values, worst = gross_errors(piece, gross_deg), 1.0
    else:
        angle = ELEVATION if metric.name.startswith(ELEVATION) else AZIMUTH
        worst = LARGEST_ERROR_DEG ** power_of(metric)
        values = np.minimum(source_mean(np.abs(piece.errors[angle]) ** power_of(metric)), worst)
    return np.where(piece.ran & ~piece.done, worst, values)


def gross_errors(piece: Piece, gross_deg: float) -> Floats:
    """The share of a done trial's sources whose error exceeds ``gross_deg``."""
    return source_mean(np.heaviside(np.abs(piece.errors[AZIMUTH]) - gross_deg, 0))


def successes(piece: Piece, gross_deg: float) -> Floats:
    """1 where no error exceeds ``gross_deg``, and 0 where one does or on a failure."""
    within = piece.done
    for errors in piece.errors.values():
        within = within & ~(np.abs(errors) > gross_deg).any(-1)
    return np.where(piece.ran, within, np.nan)


def paired(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Both, on the trials that both have run."""
    absent = np.isnan(a) | np.isnan(b)
    return np.where(absent, np.nan, a), np.where(absent, np.nan, b)
