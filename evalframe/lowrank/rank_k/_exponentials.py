"""The sum of damped exponentials that is nearest to a series."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from evalframe.lowrank._rank1 import Norm
from evalframe.lowrank.rank_k._fits import ExponentialFit
from evalframe.lowrank.rank_k._input import checked_series, checked_times
from evalframe.lowrank.rank_k._order import fit_of_chosen_rank
from evalframe.lowrank.rank_k._terms import described
from evalframe.lowrank.rank_k.poles._descent import Candidate
from evalframe.lowrank.rank_k.poles._problem import (
    SeriesProblem,
    binary_exponent,
    checked_norm,
    checked_rank,
    times_power_of_two,
)
from evalframe.lowrank.rank_k.poles._sampling import Grid, grid_of, sampling_of
from evalframe.lowrank.rank_k.poles._search import Search

# The subspace start is near the optimum only where no sample is missing and none is a spike, so
# each setting has a value for such a series and one for any other. First, the search's effort.
_EFFORT, _WIDEST = {"plain": 1024, "other": 4096}, 3
# Beyond this product of the samples and the squared rank, the lower ranks are not fitted first.
_MOST_WORK = {"plain": 3e4, "other": 4e6}


def fit_exponentials(
    y: ArrayLike,
    rank: int | None = None,
    t: ArrayLike | None = None,
    norm: Norm = "l2",
    mask: ArrayLike | None = None,
) -> ExponentialFit:
    r"""The sum of damped exponentials that is nearest to a series. It needs no starting values.

    It fits :math:`y(t) \approx \sum_k a_k e^{r_k t}` with the same weight on every sample, by
    variable projection from subspace and greedy starts. Under L2 this is the maximum-likelihood
    fit in white Gaussian noise. The minimum is not proven to be global. Memory is in proportion
    to the samples.

    Args:
        y: ``(N,)``. A real series gets a real fit, in which an oscillation takes two terms. The
            masked values of a masked array do not count.
        rank: The number of terms, at most half the samples that count. None chooses it, up to 40,
            as the least of :math:`2 n \ln(\text{error}) + 1.5\, p \ln(n)\, n / (n - p)`, for n
            real values and p real parameters. Added terms must also exceed the noise near them.
        t: ``(N,)``, rising, and by default 0, 1, 2, ... It may be uneven or have gaps. NumPy's
            dates and durations count in seconds, dates from the first.
        norm: ``"l2"``, the root of the sum of squared moduli; or ``"l1"``, the sum of moduli,
            which resists outliers.
        mask: ``(N,)``, true where a sample counts. The others may hold anything, NaN too.

    Raises:
        ValueError: If the rank is too high, the times do not rise, a sample that counts is not
            finite, or none counts.

    References:
        G. Golub and V. Pereyra, "The differentiation of pseudo-inverses and nonlinear least
        squares problems whose variables separate", SIAM J. Numer. Anal. 10 (1973).

    Example:
        >>> t = np.array([0, 0.1, 0.25, 0.3, 0.5, 0.8, 1.3, 2.0])
        >>> fit = ef.fit_exponentials(4 * np.exp(-t) + 3 * np.exp(-5 * t), rank=2, t=t)
        >>> fit.decay.round(6), fit.amplitude.real.round(6)
        (array([1., 5.]), array([4., 3.]))
    """
    values, counted = checked_series(y, mask)
    if rank is not None:
        reason = f"each term takes two values, and {len(values)} samples count"
        rank = checked_rank(rank, len(values) // 2, reason)
    sampling = grid_of(counted) if t is None else sampling_of(checked_times(t, counted), counted)
    exponent, real = binary_exponent(values), not np.iscomplexobj(y)
    entries = times_power_of_two(values, -exponent)
    problem = SeriesProblem(sampling, entries, slice(None), checked_norm(norm), real)
    with np.errstate(under="ignore"):
        search = Search(problem, _EFFORT[_kind(problem)], _WIDEST)
        best = fit_of_chosen_rank(search) if rank is None else _of_rank(search, rank)
    with np.errstate(all="ignore"):
        fit = described(problem, best, exponent)
    if not np.isfinite(fit.amplitude).all() or (t is not None and _vanishes(fit, best)):
        warnings.warn(
            f"the samples begin at t = {sampling.origin:g}, so far from 0 that an amplitude at 0 "
            "is beyond the range of floats; subtract the first time from t",
            stacklevel=2,
        )
    return fit


def _vanishes(fit: ExponentialFit, best: Candidate) -> bool:
    sampling = best.basis.sampling
    is_far = abs(sampling.origin) > sampling.span * sampling.step
    return bool(is_far and np.count_nonzero(fit.amplitude) < np.count_nonzero(best.coefficients))


def _kind(problem: SeriesProblem) -> str:
    sampling = problem.sampling
    is_whole = isinstance(sampling, Grid) and sampling.span == len(problem.entries) - 1
    return "plain" if is_whole and problem.norm == "l2" else "other"


def _of_rank(search: Search, rank: int) -> Candidate:
    if len(search.problem.entries) * rank**2 <= _MOST_WORK[_kind(search.problem)]:
        for lower in range(1, rank):
            search.fit(lower)
    return search.fit(rank)
