"""Maximum likelihood that learns whether the sources are correlated."""

import math
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from evalframe._base import Complexes, Indices, Mask, Reals
from evalframe.doa._estimator import estimator
from evalframe.doa._estimators.ml import ml
from evalframe.doa._sparse._likelihood import Fit, correlated_fit, each_fit
from evalframe.doa._sparse._powers import sample_columns
from evalframe.doa._sparse._sources import (
    GRID_NEEDS,
    fitted_directions,
    has_noise_subspace,
    in_runs,
    least_squares_candidates,
    most_uncorrelated,
    uncorrelated_fitter,
    weighted_subspace,
)
from evalframe.model import AliasingWarning, Directions, Scene, Schedule, dimensions, live_elements

# The odds, before the data are seen, that the sources are uncorrelated.
_PRIOR_ODDS = 20
# With this many elements for each source, ``ml`` is as accurate, and far quicker.
_AMPLE_ELEMENTS = 8
# A line is sparse if its widest gap is nearer to twice its narrowest than to once, or wider still.
_SPARSE_GAP = 1.5
_HUGE = 1e100  # stands for the infinite cost of an absent fit


def _preference(scene: Scene) -> int:
    """It is the default for several free signals on a sparse line."""
    positions = scene.array.positions
    crowded = scene.sources > max(1, len(positions) / _AMPLE_ELEMENTS)
    if not crowded or scene.signal != "free" or dimensions(positions) > 1:
        return 0
    gaps = np.diff(np.sort(positions[:, np.ptp(positions, axis=0).argmax()]))
    return 30 if gaps.max() > _SPARSE_GAP * gaps.min() else 0


@estimator(
    revision=1,
    family="covariance_fit",
    counts=True,
    takes_covariance=True,
    preference=_preference,
    needs=GRID_NEEDS,
)
def ml_adaptive(x: Complexes, scene: Scene, *, mask: Mask | None = None) -> Directions:
    """The fit of ``covariance_ml``, or that of ``stochastic_ml`` if the data show correlation.

    On a sparse line, wrong directions with correlated signals often fit about as well as the right
    ones. So each fit of correlated sources is charged for the correlations that it needs, as their
    marginal likelihood does, and the likeliest fit wins. This rule is ours. Where a fit with other
    directions is nearly as likely, the standard errors grow to show it. With as many sources as
    elements, correlation cannot be fitted, and biases the answer. A masked element is left out; a
    measurement with other masked entries goes to ``ml``.
    """
    if mask is None:
        return in_runs(partial(_located, scene=scene), x, scene)
    live, parts = live_elements(mask, scene.schedule), []
    by_ml = np.asarray((mask != live[..., None]).any(axis=(1, 2)))
    for kept in np.unique(live[~by_ml], axis=0):
        trials = np.flatnonzero(~by_ml & (live == kept).all(axis=1))
        schedule = Schedule.snapshots(int(kept.sum()), x.shape[2])
        rest = replace(scene, array=scene.array.subset(kept), schedule=schedule)
        if rest.sources <= most_uncorrelated(rest):
            parts.append((trials, in_runs(partial(_located, scene=rest), x[trials][:, kept], rest)))
    if by_ml.any():
        parts.append((np.flatnonzero(by_ml), _least_squares(x[by_ml], scene, mask[by_ml])))
    return Directions.gathered(parts, len(x)).widened(scene.sources * scene.sources_known)


def _least_squares(x: Complexes, scene: Scene, mask: Mask) -> Directions:
    if objection := ml.objection(scene, masked=True):
        raise ValueError(f"a mask of single entries needs ml, which {objection}")
    with warnings.catch_warnings(action="ignore", category=AliasingWarning):  # the caller warns
        return ml.locate(x, scene, mask, {})


def _located(x: Complexes, scene: Scene) -> Directions:
    columns = sample_columns(x)
    uncorrelated = uncorrelated_fitter(columns, scene)

    def fitter(trials: Indices, scene: Scene, least_gain: float) -> Fit:
        fit = uncorrelated(trials, scene, least_gain)
        if scene.sources < 2 or not has_noise_subspace(scene):
            return fit
        starts = least_squares_candidates(weighted_subspace(x[trials], scene), scene)
        starts = np.hstack([fit.directions[:, None], starts])
        others = each_fit(partial(_charged_fit, scene, least_gain), columns[trials], starts)
        fits = (np.hstack([own[:, None], rest]) for own, rest in zip(fit, others, strict=True))
        return _likeliest(Fit(*fits), scene.snapshots)

    return fitted_directions(fitter, x, scene)


def _likeliest(fits: Fit, snapshots: int) -> Fit:
    """The best of each trial's fits, with variances that allow for another being the right one.

    To each variance it adds the mean, over the fits by their probabilities, of the squared distance
    to their nearest source.
    """
    best = fits.take((np.arange(len(fits.cost)), fits.cost.argmin(axis=1)))
    chances = scipy.special.softmax(-snapshots * np.minimum(fits.cost, _HUGE), axis=1)
    offsets = fits.directions[..., None, :, 0] - best.directions[:, None, :, None, 0]
    squares = np.nan_to_num((((offsets + 180) % 360 - 180) ** 2).min(axis=3))
    doubt = (chances[..., None] * squares).sum(axis=1)
    return best._replace(variances=best.variances + snapshots * doubt)


def _charged_fit(scene: Scene, least_gain: float, columns: Complexes, directions: Reals) -> Fit:
    """The fit of correlated sources, with its cost raised by the price of its correlations.

    N snapshots measure each to a variance of 1 / N. Given a normal prior of their own mean square
    c, each lowers the log of the marginal likelihood by 1 + log(1 + N c).
    """
    fit = correlated_fit(scene, least_gain, columns, directions)
    first, second = np.triu_indices(scene.sources, 1)
    products = np.maximum(fit.powers[:, first] * fit.powers[:, second], 1e-100)
    spread = (np.abs(fit.covariance[:, first, second]) ** 2 / products).mean(axis=1)
    charge = len(first) * (1 + np.log1p(scene.snapshots * spread)) + math.log(_PRIOR_ODDS)
    return fit._replace(cost=fit.cost + charge / scene.snapshots)
