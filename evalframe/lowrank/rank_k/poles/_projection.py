"""Variable projection: the best amplitudes for given poles, and Newton's step for the poles.

Golub and Pereyra, SIAM J. Numer. Anal. 10 (1973). The Hessian is the exact one of the projected
cost, so that the descent converges quadratically even where much of the series is left over.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from evalframe._base import Complexes
from evalframe.lowrank.rank_k.poles._basis import Basis
from evalframe.lowrank.rank_k.poles._sampling import Floats

# Cholesky's factor takes a fifth of the time of Householder's, and serves while each function has
# this share of its norm outside the span of those before it.
_LEAST_PIVOT = 1e-5
# Keeps the factor regular where gaps make two exponentials equal on all samples that count.
_RIDGE = 1e-15


@dataclass(frozen=True)
class Target:
    """Values at the samples that count, to be met in the weighted least-squares sense."""

    values: Complexes
    weights: Floats


def triangular_factor(basis: Basis, target: Target) -> Complexes:
    """R of the QR factorisation of the basis's 2k functions and the target, all weighted."""
    size = 2 * basis.rank + 1

    def weighted(block: slice, functions: Complexes) -> Complexes:
        rows, roots = np.empty((size, functions.shape[1]), np.complex128), target.weights[block]
        rows[:-1], rows[-1] = functions, target.values[block]
        if roots.min() != 1 or roots.max() != 1:
            rows *= np.sqrt(roots) + 0j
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

    def __init__(self, basis: Basis, target: Target) -> None:
        self.basis, self.target, rank = basis, target, basis.rank
        self._factor = triangular_factor(basis, target)
        self._inverse = lapack.ztrtri(self._factor[:rank, :rank])[0]
        self.coefficients: Complexes = self._inverse @ self._factor[:rank, -1]
        self.series = np.empty_like(target.values)
        for block, functions in basis.blocks():
            self.series[block] = self.coefficients @ functions[:rank]
        residual = target.values - self.series
        self.cost = float(np.vdot(residual, target.weights * residual).real)

    def importance(self) -> Floats:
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
    def quadratic_model(self) -> tuple[Floats, tuple[Floats, Floats]]:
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


def _real_form(hermitian: Complexes, symmetric: Complexes) -> Floats:
    """The matrix of d^H A d + Re(d^T Q d) in the real and imaginary parts of d."""
    left, right = hermitian + symmetric.conj(), 1j * (hermitian - symmetric.conj())
    both = np.concatenate([left, right], axis=1)
    return np.concatenate([both.real, both.imag])
