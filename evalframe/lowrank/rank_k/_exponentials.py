"""The sum of damped exponentials that is nearest to a series."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from evalframe.lowrank._rank1 import Norm
from evalframe.lowrank.rank_k._basis import Basis, conjugate_partners
from evalframe.lowrank.rank_k._descent import Candidate
from evalframe.lowrank.rank_k._fits import ExponentialFit
from evalframe.lowrank.rank_k._input import checked_series, checked_times
from evalframe.lowrank.rank_k._problem import (
    SeriesProblem,
    binary_exponent,
    checked_norm,
    checked_rank,
    times_power_of_two,
)
from evalframe.lowrank.rank_k._sampling import Complexes, Floats, Grid, grid_of, sampling_of
from evalframe.lowrank.rank_k._search import Search
from evalframe.lowrank.rank_k._uncertainty import error_factor, information_criterion

_EFFORT, _WIDEST = 1024, 3
# Beyond this product of the samples and the squared rank, the lower ranks are not fitted first.
# The subspace start is good enough on a whole grid without spikes, so there the limit is lower.
_MOST_WORK, _MOST_WORK_ON_WHOLE_GRID = 4e6, 3e4
# The rank is chosen up to this, and on a long series up to this product of samples and its square.
_HIGHEST_CHOSEN_RANK, _MOST_WORK_TO_CHOOSE = 40, 2e8
# The choice ends so many ranks past the best. Two close oscillations may pay only together.
_PATIENCE = 4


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
            real values and p real parameters.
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
        search = Search(problem, _EFFORT, _WIDEST)
        best = _of_chosen_rank(search) if rank is None else _of_rank(search, rank)
    with np.errstate(all="ignore"):
        fit = _described(problem, best, exponent)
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
    return is_far and np.count_nonzero(fit.amplitude) < np.count_nonzero(best.coefficients)


def _of_rank(search: Search, rank: int) -> Candidate:
    problem, samples = search.problem, len(search.problem.entries)
    is_whole = isinstance(problem.sampling, Grid) and problem.sampling.span == samples - 1
    limit = _MOST_WORK_ON_WHOLE_GRID if is_whole and problem.norm == "l2" else _MOST_WORK
    if samples * rank**2 <= limit:
        for lower in range(1, rank):
            search.fit(lower)
    return search.fit(rank)


def _of_chosen_rank(search: Search) -> Candidate:
    problem = search.problem
    samples = len(problem.entries)
    affordable = max(math.isqrt(int(_MOST_WORK_TO_CHOOSE / samples)), 12)
    highest = max(1, min(_HIGHEST_CHOSEN_RANK, affordable, (samples - 1) // 2))
    # Of many equal terms, none may pay until nearly all are there; the singular values show them.
    least_tried = search.subspace.rank_at_largest_gap(min(highest, samples // 3))
    best = search.fit(1)
    for rank in range(2, highest + 1):
        fit = search.fit(rank)
        best = min(best, fit, key=lambda each: information_criterion(problem, each))
        if rank >= max(best.basis.rank + _PATIENCE, least_tried):
            break
    return best


def _described(problem: SeriesProblem, fit: Candidate, exponent: int) -> ExponentialFit:
    """The fit in the data's units."""
    sampling = problem.sampling
    poles, at_end, is_last = fit.basis.components(fit.coefficients, problem.real)
    partners = conjugate_partners(poles) if problem.real else None
    if partners is not None:
        poles, at_end = (poles + poles[partners].conj()) / 2, (at_end + at_end[partners].conj()) / 2
    rate = sampling.rates(poles) / sampling.step
    basis = Basis(sampling, poles, link=0)
    # A pole of a cluster on the unit circle may now be anchored at the other end.
    at_end = at_end * np.exp(
        sampling.rates(poles) * sampling.span * (1.0 * basis.growing - is_last)
    )
    end = sampling.origin + sampling.step * sampling.span * basis.growing
    amplitude = np.exp(np.log(at_end) - rate * end + exponent * math.log(2))
    amplitude[at_end == 0] = 0
    if problem.real:
        amplitude = np.where((poles.imag == 0) & (rate.imag == 0), amplitude.real, amplitude)

    # Each row is how a parameter responds to independent noise of unit variance.
    of_values, of_slopes = np.split(error_factor(problem, fit, basis), 2)
    slope = basis.width * sampling.log_derivatives(basis.x)[0] * np.where(basis.growing, -1, 1)
    of_rate = of_slopes * (slope / at_end / sampling.step)[:, None]
    of_logarithm = of_values / at_end[:, None] - end[:, None] * of_rate
    rate_stderr = _norms(of_rate)
    if partners is None:
        decay_stderr = frequency_stderr = rate_stderr / math.sqrt(2)
    else:
        decay_stderr = _norms((of_rate + of_rate[partners]) / 2)
        frequency_stderr = _norms((of_rate - of_rate[partners]) / 2)

    energy = sum((np.abs(rows[: len(rate)]) ** 2).sum(axis=1) for _, rows in basis.blocks())
    order = np.lexsort((-rate.imag, -np.abs(rate), -np.float32(np.abs(at_end) ** 2 * energy)))
    series = times_power_of_two(fit.basis.series(fit.coefficients), exponent)
    return ExponentialFit(
        rate=rate[order],
        amplitude=amplitude[order],
        error=float(np.ldexp(fit.error, exponent)),
        series=series.real.copy() if problem.real else series,
        rate_stderr=rate_stderr[order],
        amplitude_stderr=_norms(amplitude[:, None] * of_logarithm)[order],
        decay_stderr=decay_stderr[order],
        frequency_stderr=frequency_stderr[order] / (2 * math.pi),
    )


def _norms(rows: Complexes) -> Floats:
    norms = np.hypot.reduce(np.abs(rows), axis=1)
    return np.where(np.isnan(norms), np.inf, norms)
