"""The sum of damped exponentials that is nearest to a series, with standard errors."""

import math
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe._base import Complexes, Reals
from evalframe.lowrank._input import (
    Norm,
    binary_exponent,
    checked_norm,
    checked_rank,
    checked_series,
    checked_times,
    times_power_of_two,
)
from evalframe.lowrank.rank_k._basis import (
    EvenTimes,
    PoleBasis,
    conjugate_partners,
    sampling_of,
    unit_steps,
)
from evalframe.lowrank.rank_k._descent import PoleFit, SeriesProblem
from evalframe.lowrank.rank_k._search import PoleSearch
from evalframe.lowrank.rank_k._selection import (
    LEVEL,
    fit_of_chosen_rank,
    rank_with_offset,
    rounding_error,
)

# The subspace start is near the optimum only where no sample is missing and none is a spike, so
# each setting has a value for such a series and one for any other. First, the search's effort.
_EFFORT, _WIDEST = {"plain": 1024, "other": 4096}, 3
# Beyond this product of the samples and the squared rank, the lower ranks are not fitted first.
_MOST_WORK = {"plain": 3e4, "other": 4e6}
# A rank is refused beyond the first number, or if that product exceeds the second.
_HIGHEST_RANK, _WORK_LIMIT = 200, 4 * 10**9


@dataclass(frozen=True, eq=False)
class ExponentialFit:
    """``offset`` plus ``rank`` terms ``amplitude * exp(rate * t)``, the most energetic first.

    In the fit of a real series an oscillation is two neighbouring terms that are conjugates.
    Together they are ``2 * abs(a) * exp(-decay * t) * cos(2 * pi * frequency * t + angle(a))``.

    Attributes:
        rate: ``(rank,)``, complex, per unit of time.
        amplitude: ``(rank,)``, complex, at time 0.
        error: The chosen norm of the residual, over the samples that count.
        series: The fit at every time, the masked ones too. It is real if the data are.
        rate_stderr: ``(rank,)``: the standard error of each rate, the root of the summed variances
            of its real and imaginary parts. It is infinite where the data do not determine it.
        amplitude_stderr: The same for the amplitudes.
        decay_stderr: That of ``decay`` alone.
        frequency_stderr: That of ``frequency`` alone.
        offset: The constant, which is real if the data are. It is 0 unless it was asked for.
        offset_stderr: Its standard error.

    Example:
        >>> t = np.linspace(0, 1, 50)
        >>> fit = ef.fit_exponentials(np.exp(-2 * t) * np.cos(2 * np.pi * 7 * t), t=t)
        >>> fit.rank, fit.frequency.round(6), fit.decay.round(6)
        (2, array([ 7., -7.]), array([2., 2.]))
    """

    rate: NDArray[np.complex128]
    amplitude: NDArray[np.complex128]
    error: float
    series: NDArray[Any] = field(repr=False)
    rate_stderr: NDArray[np.float64] = field(repr=False)
    amplitude_stderr: NDArray[np.float64] = field(repr=False)
    decay_stderr: NDArray[np.float64] = field(repr=False)
    frequency_stderr: NDArray[np.float64] = field(repr=False)
    offset: complex = 0.0
    offset_stderr: float = field(default=0.0, repr=False)

    @property
    def rank(self) -> int:
        """The number of terms."""
        return len(self.rate)

    @property
    def frequency(self) -> NDArray[np.float64]:
        """Im(rate) / 2 pi, in cycles per unit of time."""
        return self.rate.imag / (2 * np.pi)

    @property
    def decay(self) -> NDArray[np.float64]:
        """-Re(rate): the inverse of the time constant, and negative for a term that grows."""
        return -self.rate.real


def fit_exponentials(
    y: ArrayLike,
    rank: int | None = None,
    t: ArrayLike | None = None,
    norm: Norm = "l2",
    mask: ArrayLike | None = None,
    *,
    offset: bool = False,
) -> ExponentialFit:
    r"""The sum of damped exponentials that is nearest to a series. It needs no starting values.

    It fits :math:`y(t) \approx \sum_k a_k e^{r_k t}` with the same weight on every sample, by
    variable projection from subspace and greedy starts. Under L2 this is the maximum-likelihood
    fit in white Gaussian noise. The minimum is not proven to be global. Memory is in proportion
    to the samples.

    Args:
        y: ``(N,)``. A real series gets a real fit, in which an oscillation takes two terms. The
            masked values of a masked array do not count.
        rank: The number of terms: at most 200, and half the samples that count. The samples times
            its square may be up to 4e9. None chooses it, up to 40, as the least of
            :math:`2 n \ln(\text{error}) + 1.5\, p \ln(n)\, n / (n - p)`, for n real values and p
            real parameters. Added terms must also exceed the noise near them, and none is added
            once the rounding of the data's digits explains the residual.
        t: ``(N,)``, rising, and by default 0, 1, 2, ... It may be uneven or have gaps. NumPy's
            dates and durations count in seconds, dates from the first.
        norm: ``"l2"``, the root of the sum of squared moduli; or ``"l1"``, the sum of moduli,
            which resists outliers.
        mask: ``(N,)``, true where a sample counts. The others may hold anything, NaN too.
        offset: Whether to fit a constant too, which ``rank`` does not count.

    Warns:
        UserWarning: If a constant offset would fit better, by F tests at the level 0.001.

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
    if not isinstance(offset, bool | np.bool_):
        raise ValueError(f"offset must be True or False, got {offset!r}; its value is fitted")
    offset, real = bool(offset), not np.iscomplexobj(y)
    if offset and len(values) < 3:
        raise ValueError("a fit of rank 1 with an offset needs 3 samples that count, but y has 2")
    if rank is not None:
        reason = f"each term takes two values, and {len(values)} samples count"
        rank = checked_rank(rank, (len(values) - offset) // 2, reason)
        reason = "the time of a fit grows as the samples times the square of the rank"
        checked_rank(rank, min(_HIGHEST_RANK, math.isqrt(_WORK_LIMIT // len(values))), reason)
    sampling = unit_steps(counted) if t is None else sampling_of(checked_times(t, counted), counted)
    exponent = binary_exponent(values)
    entries = times_power_of_two(values, -exponent)
    # Most of an offset is taken off beforehand, so that a large one cannot hide the signal.
    median = complex(np.median(entries.real), np.median(entries.imag)) if offset else 0j
    problem = SeriesProblem(
        sampling, entries - median, slice(None), checked_norm(norm), real, offset
    )
    with np.errstate(under="ignore"):
        search = PoleSearch(problem, _EFFORT[_kind(problem)], _WIDEST)
        rounding = rounding_error(problem, values, exponent)
        best = fit_of_chosen_rank(search, rounding) if rank is None else _of_rank(search, rank)
        better_rank = None if offset else rank_with_offset(problem, best, rounding)
    with np.errstate(all="ignore"):
        fit = _in_data_units(problem, replace(best, offset=best.offset + median), exponent)
    if better_rank is not None:
        warnings.warn(
            f"a constant offset would fit better, at rank {better_rank} (F tests at the level "
            f"{LEVEL}); pass offset=True, or --offset on the command line",
            stacklevel=2,
        )
    if not np.isfinite(fit.amplitude).all() or (t is not None and _vanishes(fit, best)):
        warnings.warn(
            f"the samples begin at t = {sampling.origin:g}, so far from 0 that an amplitude at 0 "
            "is beyond the range of floats; subtract the first time from t",
            stacklevel=2,
        )
    return fit


def _vanishes(fit: ExponentialFit, best: PoleFit) -> bool:
    sampling = best.basis.sampling
    is_far = abs(sampling.origin) > sampling.span * sampling.step
    return bool(is_far and np.count_nonzero(fit.amplitude) < np.count_nonzero(best.coefficients))


def _kind(problem: SeriesProblem) -> str:
    sampling = problem.sampling
    is_whole = isinstance(sampling, EvenTimes) and sampling.span == len(problem.entries) - 1
    return "plain" if is_whole and problem.norm == "l2" else "other"


def _of_rank(search: PoleSearch, rank: int) -> PoleFit:
    if len(search.problem.entries) * rank**2 <= _MOST_WORK[_kind(search.problem)]:
        for lower in range(1, rank):
            search.fit(lower)
    return search.fit(rank)


def _in_data_units(problem: SeriesProblem, fit: PoleFit, exponent: int) -> ExponentialFit:
    """The fit's rates and amplitudes, with standard errors from its linearisation."""
    sampling = problem.sampling
    poles, at_end, is_last = fit.basis.components(fit.coefficients, problem.real)
    partners = conjugate_partners(poles) if problem.real else None
    if partners is not None:
        poles, at_end = (poles + poles[partners].conj()) / 2, (at_end + at_end[partners].conj()) / 2
    rate = sampling.rates(poles) / sampling.step
    basis = PoleBasis(sampling, poles, link=0)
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
    first = int(problem.offset)
    of_offset, of_values, of_slopes = np.split(
        problem.noise_level(fit) * problem.error_factor(basis), [first, first + basis.rank]
    )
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
    series = times_power_of_two(fit.basis.series(fit.coefficients) + fit.offset, exponent)
    offset = complex(times_power_of_two(np.array([fit.offset]), exponent)[0])
    return ExponentialFit(
        rate=rate[order],
        amplitude=amplitude[order],
        error=float(np.ldexp(fit.error, exponent)),
        series=series.real.copy() if problem.real else series,
        rate_stderr=rate_stderr[order],
        amplitude_stderr=_norms(amplitude[:, None] * of_logarithm)[order],
        decay_stderr=decay_stderr[order],
        frequency_stderr=frequency_stderr[order] / (2 * math.pi),
        offset=offset.real if problem.real else offset,
        offset_stderr=float(np.ldexp(_norms(of_offset).sum(), exponent)),
    )


def _norms(rows: Complexes) -> Reals:
    norms = np.hypot.reduce(np.abs(rows), axis=1)
    return np.where(np.isnan(norms), np.inf, norms)
