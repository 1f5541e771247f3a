"""A fit's rates and amplitudes in the data's units, with standard errors from its linearisation."""

import math

import numpy as np
import scipy.linalg

from evalframe._base import Complexes
from evalframe.lowrank.rank_k._fits import ExponentialFit
from evalframe.lowrank.rank_k.poles._basis import Basis, conjugate_partners
from evalframe.lowrank.rank_k.poles._descent import Candidate
from evalframe.lowrank.rank_k.poles._problem import SeriesProblem, times_power_of_two
from evalframe.lowrank.rank_k.poles._projection import triangular_factor
from evalframe.lowrank.rank_k.poles._sampling import Floats


def described(problem: SeriesProblem, fit: Candidate, exponent: int) -> ExponentialFit:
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
    of_values, of_slopes = np.split(_error_factor(problem, fit, basis), 2)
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


def _error_factor(problem: SeriesProblem, fit: Candidate, basis: Basis) -> Complexes:
    """F, for which F F^H is the covariance of the coefficients of ``basis``'s 2k functions."""
    size = 2 * basis.rank
    factor = triangular_factor(basis, problem.means)[:size, :size]
    inverse = scipy.linalg.solve_triangular(factor, np.eye(size), check_finite=False)
    return np.asarray(_noise_level(problem, fit) * inverse)


def _noise_level(problem: SeriesProblem, fit: Candidate) -> float:
    """The standard deviation of white noise that would make least squares as uncertain."""
    freedom = len(problem.entries) - 2 * fit.basis.rank
    if freedom == 0:
        return math.inf
    if problem.norm == "l2":
        return fit.error / math.sqrt(freedom)
    # Gaussian noise apart from the outliers. The smallest residuals are those that the fit chose.
    moduli = np.sort(problem.moduli(fit.series))
    deviation = problem.deviation_over_median * float(np.median(moduli[-freedom:]))
    return deviation * math.sqrt(math.pi / 2 if problem.real else 4 / math.pi)  # a median's loss
