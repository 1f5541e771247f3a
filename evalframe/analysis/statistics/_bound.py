"""The Cramer-Rao bound in each metric, over the true angles that a cell drew.

The bound proper limits the root mean square error of unbiased estimators. Its mean absolute and
median forms are the errors of an estimator that attains it with Gaussian errors.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.special import erf, erfinv

from evalframe.analysis.statistics._intervals import Floats
from evalframe.analysis.statistics._trials import Piece, Statistics, joined, reduce_trials

NEWTON_STEPS = 30
NEWTON_TOLERANCE = 1e-5  # of a step; convergence is quadratic, so the error left is far smaller


def bound_by_metric(results: xr.Dataset, pool: str | Sequence[str]) -> xr.Dataset:
    return reduce_trials(results, _bounds, pool=pool, per_estimator=False)


def _bounds(piece: Piece) -> Statistics:
    angles = piece.read("true_deg")
    cosine = np.where(np.abs(angles) == 90, 0.0, np.abs(np.cos(np.radians(angles))))
    deviation = joined(piece.read("crb_broadside_deg") / cosine)
    drawn = ~np.isnan(deviation)
    count = drawn.sum(-1)
    bounds = {
        "crb_mae_deg": np.sqrt(2 / np.pi) * deviation.sum(-1, where=drawn) / count,
        "crb_rmse_deg": np.sqrt(np.square(deviation).sum(-1, where=drawn) / count),
        "crb_median_deg": _mixture_median(np.where(drawn, 1 / deviation, 0.0) / np.sqrt(2), count),
    }
    # At endfire the bound is infinite, and says nothing.
    return {name: np.where(np.isfinite(value), value, np.nan) for name, value in bounds.items()}


def _mixture_median(scales: Floats, count: Floats) -> Floats:
    """The m with ``mean(erf(m * scales)) = 1/2``; the left side is concave, so Newton is safe."""
    median: Floats = erfinv(0.5) * count / scales.sum(-1)
    for _ in range(NEWTON_STEPS):
        z = median[..., None] * scales
        slope = 2 / np.sqrt(np.pi) * np.vecdot(scales, np.exp(-z * z))
        step = (count / 2 - erf(z).sum(-1)) / slope
        median = median + step
        if not np.any(np.abs(step) > NEWTON_TOLERANCE * median):
            break
    return median
