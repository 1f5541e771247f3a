"""Descent from given poles to a local minimum of the L2 or the L1 error, by variable projection.

For given poles the best amplitudes are linear least squares, so only the poles are searched: Golub
and Pereyra, SIAM J. Numer. Anal. 10 (1973). The Hessian is the exact one of the projected cost, so
that the descent converges quadratically even where much of the series is left over.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from evalframe._base import Complexes, Indices, Reals
from evalframe.lowrank.rank_k._basis import PoleBasis, Sampling, conjugate_partners

# Cholesky's factor takes a fifth of the time of Householder's, and serves while each function has
# this share of its norm outside the span of those before it.
_LEAST_PIVOT = 1e-5
# Keeps the factor regular where gaps make two exponentials equal on all samples that count.
_RIDGE = 1e-15

# A value is a spike if it exceeds the median modulus of so many neighbours by this factor.
_NEIGHBOURS, _SPIKE = 15, 3.0
_SCORED_SPIKE = 8.0  # high enough to leave the score of ordinary noise alone
_MEDIAN_ROUNDS = 10  # of Weiszfeld's iteration; the medians only guide the starts
_LARGEST_EXPONENT = 690.0
# An error of this share of the data's norm is rounding.
EXACT = 1e-14

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-3, 1e-14, 1e6
# A Newton step that gains this share of the cost is the last: the next would gain its square.
_SETTLED_L2 = 1e-10
# Reweighting converges linearly, and stops when a round gains this share of the error.
_SETTLED_L1 = 1e-9
# The L1 norm is smoothed below a share of the median residual, which shrinks in every round.
_FIRST_SMOOTHING, _SMOOTHING_FACTOR, _LAST_SMOOTHING = 0.5, 0.4, 1e-8
_MOST_MOMENTUM, _LARGEST_EXTRAPOLATION = 64.0, math.log(100)
# Coefficients this much larger than the data would leave a sum of rounding errors.
_MOST_CANCELLATION = 1e7


@dataclass(frozen=True)
class WeightedSeries:
    """Values at the samples that count, to be met in the weighted least-squares sense."""

    values: Complexes
    weights: Reals
    offset: bool = False  # whether a constant is fitted beside the exponentials


def triangular_factor(basis: PoleBasis, target: WeightedSeries) -> Complexes:
    """R of the QR factorisation of the basis's 2k functions and the target, all weighted.

    With an offset the constant function comes first, so that the rest of R is the factor of the
    others with their weighted means removed.
    """
    first = int(target.offset)
    size = first + 2 * basis.rank + 1

    def weighted(block: slice, functions: Complexes) -> Complexes:
        rows, weights = np.empty((size, functions.shape[1]), np.complex128), target.weights[block]
        rows[:first], rows[first:-1], rows[-1] = 1, functions, target.values[block]
        if weights.min() != 1 or weights.max() != 1:
            rows *= np.sqrt(weights) + 0j
        return rows.T

    gram = sum(blas.zherk(1.0, weighted(*block), trans=2) for block in basis.blocks())
    factor, failed = lapack.zpotrf(gram)
    norms = np.sqrt(np.diagonal(gram).real)
    if not failed and (factor.diagonal().real > _LEAST_PIVOT * norms).all():
        return np.asarray(factor)
    factor = np.diag(_RIDGE * norms + 1e-100 + 0j)
    for block in basis.blocks():
        stacked = np.concatenate([weighted(*block).T, factor.T], axis=1).T
        factor = np.triu(lapack.zgeqrf(stacked, overwrite_a=True)[0][:size])
    return np.asarray(factor)


class Projection:
    """The sum of exponentials with the basis's poles that is nearest to the target."""

    def __init__(self, basis: PoleBasis, target: WeightedSeries) -> None:
        self.basis, self.target, rank = basis, target, basis.rank
        factor = triangular_factor(basis, target)
        self._factor = factor[1:, 1:] if target.offset else factor
        self._inverse = lapack.ztrtri(self._factor[:rank, :rank])[0]
        self.coefficients: Complexes = self._inverse @ self._factor[:rank, -1]
        self.series = np.empty_like(target.values)
        for block, functions in basis.blocks():
            self.series[block] = self.coefficients @ functions[:rank]
        self.offset = 0j
        if target.offset:
            means = factor[0] / factor[0, 0]
            self.offset = complex(means[-1] - means[1 : rank + 1] @ self.coefficients)
            self.series += self.offset
        residual = target.values - self.series
        self.cost = float(np.vdot(residual, target.weights * residual).real)

    def importance(self) -> Reals:
        """By how much the cost would rise without each function."""
        return np.asarray(np.abs(self.coefficients) ** 2 / (np.abs(self._inverse) ** 2).sum(axis=1))

    def step(self, damping: float) -> tuple[Complexes, float]:
        """The damped step of the poles, and the fall of the cost that it predicts.

        It is Newton's step where the Hessian is positive definite, and Gauss-Newton's elsewhere.
        """
        gradient, hessians = self.quadratic_model
        ridge = np.diag(damping * hessians[-1].diagonal() + 1e-300)
        for hessian in hessians:
            _, step, failed = lapack.dposv(hessian + ridge, gradient)
            if not failed and np.isfinite(step).all():
                return step[: self.basis.rank] + 1j * step[self.basis.rank :], gradient @ step
        return np.zeros(self.basis.rank, np.complex128), np.inf

    @cached_property
    def quadratic_model(self) -> tuple[Reals, tuple[Reals, Reals]]:
        """g and H of cost - 2 g d + d H d, d holding a step's real and then its imaginary parts."""
        basis, rank, c = self.basis, self.basis.rank, self.coefficients
        overlap, first, second = self._residual_products()
        jacobian = basis.jacobian(c)
        inside = self._inverse @ self._factor[:rank, rank:-1]  # the derivatives within the span
        outside = self._factor[rank:-1, rank:-1] @ jacobian
        gradient = jacobian.conj().T @ (first - inside.conj().T @ overlap)
        gauss_newton = outside.conj().T @ outside

        # The terms in the residual, which are left out for clusters.
        first, second = first * basis.single, second * basis.single
        scaled = first[:, None] * self._inverse.conj()
        hermitian = gauss_newton - scaled @ scaled.conj().T
        coupling = first.conj()[:, None] * (inside @ jacobian)
        symmetric = coupling + coupling.T - np.diag(second.conj() * c)
        hessians = _real_form(hermitian, symmetric), _real_form(gauss_newton, 0 * symmetric)
        return np.concatenate([gradient.real, gradient.imag]), hessians

    def _residual_products(self) -> tuple[Complexes, Complexes, Complexes]:
        """Inner products of the exponentials, and their two derivatives, with the residual."""
        basis, sampling, rank = self.basis, self.basis.sampling, self.basis.rank
        residual = (self.target.weights * (self.target.values - self.series)).conj()
        plain, timed = np.zeros((2, 2 * rank), np.complex128)
        for block, functions in basis.blocks():
            plain += functions @ residual[block]
            timed[rank:] += functions[rank:] @ (residual[block] * sampling.position[block])
        first, timed = plain[rank:], timed[rank:]
        timed = np.where(basis.growing, sampling.span * first - timed, timed)
        slope, curvature = sampling.log_derivatives(basis.x)
        second = basis.width * (slope * timed + curvature / slope * first)
        return plain[:rank].conj(), first.conj(), second.conj()


def _real_form(hermitian: Complexes, symmetric: Complexes) -> Reals:
    """The matrix of d^H A d + Re(d^T Q d) in the real and imaginary parts of d."""
    left, right = hermitian + symmetric.conj(), 1j * (hermitian - symmetric.conj())
    both = np.concatenate([left, right], axis=1)
    return np.concatenate([both.real, both.imag])


@dataclass(frozen=True)
class SeriesProblem:
    """A matrix has several entries at a sample, those of an anti-diagonal; a series has one."""

    sampling: Sampling
    entries: Complexes  # scaled to a largest part of about 1
    sample: Indices | slice  # of each entry, among the samples that count
    norm: str
    real: bool  # whether the fit must be real
    offset: bool = False  # whether a constant is fitted beside the exponentials

    @property
    def deviation_over_median(self) -> float:
        """Of Gaussian noise: its standard deviation over the median of its modulus."""
        return 1 / (NormalDist().inv_cdf(0.75) if self.real else math.sqrt(math.log(2)))

    def moduli(self, series: Complexes) -> Reals:
        """Of each entry's residual."""
        return np.abs(self.entries - series[self.sample])

    def error(self, series: Complexes) -> float:
        moduli = self.moduli(series)
        return float(moduli.sum() if self.norm == "l1" else np.linalg.norm(moduli))

    def score(self, basis: PoleBasis, series: Complexes) -> float:
        """What ranks local minima: the error, which for a series discounts two kinds of term.

        Under L1, a term that dies at once can fit a spike at either end. That gains its whole
        height and would displace a true component, so spikes are clipped. And a term whose
        amplitude at time 0 is beyond the range of floats must gain more than noise could give it.
        """
        if not isinstance(self.sample, slice):
            return self.error(series)
        sampling, count = self.sampling, len(series)
        end = sampling.origin / sampling.step + sampling.span * basis.growing
        is_beyond = (np.abs(sampling.rates(basis.poles).real * end) > _LARGEST_EXPONENT).any()
        handicap = 1 + is_beyond * 2 * math.log(count) / count
        if self.norm == "l2":
            return float(handicap * self.error(series))
        return float(handicap * _clipped(self.moduli(series), _SCORED_SPIKE).sum())

    def freedom(self, rank: int) -> int:
        """The degrees of freedom that a fit of this rank leaves."""
        return len(self.entries) - 2 * rank - self.offset

    def noise_level(self, fit: "PoleFit") -> float:
        """The standard deviation of white noise that would make least squares as uncertain."""
        freedom = self.freedom(fit.basis.rank)
        if freedom <= 0:
            return math.inf
        if self.norm == "l2":
            return fit.error / math.sqrt(freedom)
        # The noise is taken as Gaussian apart from the outliers. The smallest residuals are left
        # out, since the fit passes through them.
        moduli = np.sort(self.moduli(fit.series))
        deviation = self.deviation_over_median * float(np.median(moduli[-freedom:]))
        return deviation * math.sqrt(math.pi / 2 if self.real else 4 / math.pi)  # a median's loss

    def error_factor(self, basis: PoleBasis) -> Complexes:
        """F, for which F F^H is the covariance of any offset and the basis's 2k coefficients.

        The noise is white and of unit variance.
        """
        size = self.offset + 2 * basis.rank
        factor = triangular_factor(basis, self.means)[:size, :size]
        return np.asarray(solve_triangular(factor, np.eye(size), check_finite=False))

    def weighted(self, weights: Reals) -> WeightedSeries:
        """Least squares with these weights on the entries is least squares on their means."""
        if isinstance(self.sample, slice):
            return WeightedSeries(self.entries, weights, self.offset)
        totals = np.bincount(self.sample, weights)
        sums = np.bincount(self.sample, weights * self.entries.real) + 0j
        if not self.real:
            sums += 1j * np.bincount(self.sample, weights * self.entries.imag)
        return WeightedSeries(sums / totals, totals.astype(np.float64))

    @cached_property
    def means(self) -> WeightedSeries:
        return self.weighted(np.ones(len(self.entries)))

    @cached_property
    def size(self) -> float:
        """The error of a fit that is zero."""
        return self.error(np.zeros_like(self.means.values))

    def cleaned(self, series: Complexes) -> WeightedSeries:
        """The data as a start should see them: under L1, with spikes around ``series`` clipped."""
        if self.norm == "l2":
            return self.means
        residual = self._medians - series
        moduli = np.abs(residual)
        kept = _clipped(moduli, _SPIKE) / np.maximum(moduli, 1e-300)
        return replace(self.means, values=series + kept * residual)

    @cached_property
    def _medians(self) -> Complexes:
        medians = self.means.values
        for _ in range(0 if isinstance(self.sample, slice) else _MEDIAN_ROUNDS):
            medians = self.weighted(1 / (self.moduli(medians) + EXACT)).values
        return medians


def running_median(moduli: Reals) -> Reals:
    from scipy.ndimage import median_filter  # takes longer to import than a small fit takes

    return np.asarray(median_filter(moduli, min(_NEIGHBOURS, len(moduli) | 1), mode="mirror"))


def _clipped(moduli: Reals, factor: float) -> Reals:
    return np.minimum(moduli, factor * running_median(moduli))


@dataclass(frozen=True)
class PoleFit:
    """A sum of exponentials, and its error in the problem's norm."""

    basis: PoleBasis
    coefficients: Complexes
    series: Complexes  # at the samples that count
    error: float
    score: float  # see `SeriesProblem.score`
    importance: Reals  # of each pole
    offset: complex = 0j  # which ``series`` includes


def _scored(problem: SeriesProblem, fit: Projection) -> PoleFit:
    error = score = math.inf
    if _is_sound(fit):
        error, score = problem.error(fit.series), problem.score(fit.basis, fit.series)
    return PoleFit(
        fit.basis, fit.coefficients, fit.series, error, score, fit.importance(), fit.offset
    )


class PoleDescent:
    """Levenberg-Marquardt steps, inside iterative reweighting under L1. It can be resumed."""

    def __init__(self, problem: SeriesProblem, fit: Projection) -> None:
        self._problem, self._fit, self._damping = problem, fit, _FIRST_DAMPING
        self._smoothing, self._momentum = _FIRST_SMOOTHING, 0.0
        self._trend: Reals | float = 0.0  # the last change of each residual's logarithm
        self.best = _scored(problem, fit)
        self._settled = False

    def advance(self, steps: int) -> "PoleDescent":
        for _ in range(steps):
            if self._settled or not EXACT * self._problem.size < self.best.score < math.inf:
                break
            if self._problem.norm == "l1":
                self._reweight()
            else:
                self._settled = not self._move_poles()
                self.best = _scored(self._problem, self._fit)
        return self

    def _move_poles(self) -> bool:
        """One step that lowers the weighted cost. False if no further step is worth taking."""
        fit, real = self._fit, self._problem.real
        while self._damping < _MOST_DAMPING:
            step, gain = fit.step(self._damping)
            is_last = gain <= _SETTLED_L2 * fit.cost
            attempt = project(self._problem, fit.basis.moved(step, real), fit.target)
            if attempt is not None and attempt.cost < fit.cost and _is_sound(attempt):
                is_damped, self._fit = self._damping > _FIRST_DAMPING, attempt
                shrink = 0.05 if fit.cost - attempt.cost > gain / 2 else 0.5
                self._damping = max(self._damping * shrink, _LEAST_DAMPING)
                return not is_last or is_damped
            if is_last:
                break
            self._damping = max(10 * self._damping, math.sqrt(self._damping * _FIRST_DAMPING) / 10)
        self._damping = _FIRST_DAMPING
        return False

    def _reweight(self) -> None:
        """Least squares with weights 1 / |residual|, which lies above the L1 error and touches it.

        Residuals that tend to zero, or leave it, do so geometrically. Extrapolating their
        logarithms saves most of the rounds.
        """
        problem, fit = self._problem, self._fit
        before = problem.moduli(fit.series)
        floor = self._smoothing * max(float(np.median(before)), 1e-3 * before.mean())
        floor = max(floor, EXACT * problem.size / len(before))
        extrapolation = np.clip(
            self._momentum * self._trend, -_LARGEST_EXTRAPOLATION, _LARGEST_EXTRAPOLATION
        )
        weights = 1 / np.maximum(before * np.exp(extrapolation), floor)
        self._fit = Projection(fit.basis, problem.weighted(weights))
        self._move_poles()
        after = problem.moduli(self._fit.series)
        gain = 1 - after.sum() / before.sum()
        if self._momentum and gain <= _SETTLED_L1:
            self._momentum = 0.0
            self._fit = self._fit if gain > 0 else fit
        else:
            self._settled = gain <= _SETTLED_L1 and self._smoothing == _LAST_SMOOTHING
            self._smoothing = max(self._smoothing * _SMOOTHING_FACTOR, _LAST_SMOOTHING)
            self._trend = np.log(np.maximum(after, floor) / np.maximum(before, floor))
            self._trend /= 1 + self._momentum
            self._momentum = min(2 * self._momentum + 1, _MOST_MOMENTUM) * (gain > _SETTLED_L1)
        if after.sum() < self.best.error and _is_sound(self._fit):
            self.best = _scored(problem, self._fit)


def project(problem: SeriesProblem, poles: Complexes, target: WeightedSeries) -> Projection | None:
    """None for poles that the problem does not allow."""
    if not np.isfinite(poles).all():
        return None
    if problem.real:
        if (partners := conjugate_partners(poles)) is None:
            return None
        poles = (poles + poles[partners].conj()) / 2
    return Projection(PoleBasis(problem.sampling, poles), target)


def _is_sound(fit: Projection) -> bool:
    return bool(np.abs(fit.coefficients).max() < _MOST_CANCELLATION)
