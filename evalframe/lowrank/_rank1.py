"""The best rank-1 Hankel or Toeplitz approximation of a matrix."""

import cmath
import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from evalframe._base import Complexes, Mask
from evalframe.lowrank._cadzow import cadzow_limits
from evalframe.lowrank._input import (
    Norm,
    checked_choice,
    checked_input,
    checked_norm,
    times_power_of_two,
)
from evalframe.lowrank.plane._l1 import LeastAbsolute
from evalframe.lowrank.plane._l2 import LeastSquares
from evalframe.lowrank.plane._model import MatrixProblem, fill_powers, scaled_problem
from evalframe.lowrank.plane._polar_grid import check_steps, search_grid

Method: TypeAlias = Literal["global", "grid", "cadzow"]

_RADIAL_STEP, _ANGULAR_STEP_DEG = 0.01, 1.0
# A z of 0 or infinity is preferred if its cost is higher by at most this share of the fit's norm.
_TIE = 4e-15
# Cadzow's transforms leave rounding error where a lone corner entry has zeros beside it.
_LEAST_RATIO = 4e-15


@dataclass(frozen=True, eq=False)
class Rank1Fit:
    """A rank-1 Hankel matrix c s_D(z) s_W(z)^T; with its rows reversed, a Toeplitz one.

    s_n(z) is (1, z, ..., z^(n - 1)) scaled to unit length, and s_n(inf) is (0, ..., 0, 1).
    In a real fit every attribute is real.

    Attributes:
        matrix: the fit, of the input's shape ``(D, W)``. It has values at masked entries too.
        c: the coefficient. Its modulus is the Frobenius norm of ``matrix``.
        z: the ratio of each anti-diagonal to the one before it. It may be 0 or infinite.
        error: the chosen norm of the input less ``matrix``, over the entries that count.
        series: the D + W - 1 distinct values of ``matrix``: ``series[k] = series[0] * z**k``.
    """

    matrix: NDArray[Any] = field(repr=False)
    c: complex
    z: complex
    error: float
    series: NDArray[Any] = field(repr=False)


def hankel_rank1(
    X: ArrayLike,
    norm: Norm = "l2",
    real: bool = False,
    mask: ArrayLike | None = None,
    *,
    method: Method = "global",
    radial_step: float | None = None,
    angular_step_deg: float | None = None,
) -> Rank1Fit:
    """The rank-1 Hankel matrix nearest to X: entry [i, j] is a constant times z^(i + j).

    It minimises ``norm(X - c s_D(z) s_W(z)^T)`` over c and z, where ``s_n(z)`` is
    ``(1, z, ..., z^(n - 1))`` scaled to unit length. That is the problem of Section III of
    arXiv:2604.26787; see also Knirsch, Petz and Plonka (2021) for the L2 norm.

    Args:
        X: a real or complex matrix of shape ``(D, W)``, from 2 x 2. The masked entries of a
            masked array do not count.
        norm: ``"l2"``, the root of the sum of squared moduli; or ``"l1"``, the sum of moduli,
            which resists outliers.
        real: whether c and z must be real. Otherwise even a real X may get a complex fit.
        mask: of X's shape, and true where an entry counts. The others may hold anything, NaN too.
        method: ``"global"`` searches all z, with 0 and infinity, off any grid. Its minimum is
            proven global under L2, and tested to be so under L1. For comparison, ``"grid"`` tries
            the points of a polar grid, and ``"cadzow"`` alternates between rank 1 and Hankel
            structure; that takes no mask, and uses ``norm`` only to measure its error.
        radial_step: the step in radius of ``method="grid"``, by default 0.01.
        angular_step_deg: its step in phase, by default 1 degree.

    Returns:
        A `Rank1Fit`. It is zero, with c = z = 0, if no rank-1 matrix is nearer than zero is.

    Raises:
        ValueError: if X is no matrix of numbers, an entry that counts is not finite, or none
            counts.

    Examples:
        The L1 fit passes over an outlier that the L2 fit follows:

        >>> X = 0.5 ** np.add.outer(np.arange(3), np.arange(4))
        >>> X[1, 2] += 1
        >>> fit = ef.hankel_rank1(X, norm="l1", real=True)
        >>> print(f"{fit.z:.3f} {fit.error:.3f}")
        0.500 1.000
        >>> print(f"{ef.hankel_rank1(X, real=True).z:.1f}")
        0.6
    """
    x, kept = checked_input(X, mask)
    return _fit(x, kept, norm, real, method, (radial_step, angular_step_deg))


def toeplitz_rank1(
    X: ArrayLike,
    norm: Norm = "l2",
    real: bool = False,
    mask: ArrayLike | None = None,
    *,
    method: Method = "global",
    radial_step: float | None = None,
    angular_step_deg: float | None = None,
) -> Rank1Fit:
    """The rank-1 Toeplitz matrix nearest to X: entry [i, j] is a constant times z^(j - i).

    It is the Hankel fit of X with its rows reversed, reversed back; c, z and ``series`` are that
    fit's. The arguments, the shapes and the references are those of `hankel_rank1`.

    Examples:
        >>> fit = ef.toeplitz_rank1([[2, 4, 8], [1, 2, 4]], real=True)
        >>> print(f"{fit.z:.3f}", fit.series.round(3))
        2.000 [1. 2. 4. 8.]
    """
    x, kept = checked_input(X, mask)
    kept = None if kept is None else kept[::-1]
    fit = _fit(x[::-1], kept, norm, real, method, (radial_step, angular_step_deg))
    return replace(fit, matrix=fit.matrix[::-1].copy())


def _fit(
    x: Complexes,
    mask: Mask | None,
    norm: str,
    real: bool,
    method: str,
    steps: tuple[float | None, float | None],
) -> Rank1Fit:
    norm = checked_norm(norm)
    method = checked_choice("method", method, ("global", "grid", "cadzow"))
    if not isinstance(real, bool | np.bool_):
        raise ValueError(f"real must be True or False, got {real!r}")
    if method != "grid" and steps != (None, None):
        raise ValueError(f"only the method 'grid' has steps, and the method is {method!r}")
    if method == "cadzow" and mask is not None:
        raise ValueError("Cadzow's iteration needs every entry; drop the mask or the method")
    radial = _RADIAL_STEP if steps[0] is None else steps[0]
    angular = _ANGULAR_STEP_DEG if steps[1] is None else steps[1]
    check_steps(radial, angular, real)

    with np.errstate(under="ignore"):
        problem = scaled_problem(x, mask, bool(real))
        if method == "cadzow":
            return _assemble(problem, norm, *_cadzow(problem))
        solver = LeastSquares(problem) if norm == "l2" else LeastAbsolute(problem)
        if method == "grid":
            z = search_grid(problem, norm, radial, angular)
            return _assemble(problem, norm, solver.fit_at(z)[0], z)
        return _assemble(problem, norm, *_optimum(solver, problem))


def _optimum(
    solver: LeastSquares | LeastAbsolute, problem: MatrixProblem
) -> tuple[complex, complex]:
    # A single anti-diagonal is fitted equally well by every z.
    z = solver.search() if len(problem.lengths) > 1 else 1 + 0j
    if z.imag < 0 and not problem.x.imag.any():
        z = z.conjugate()  # of the two equal fits of a real matrix, always the same one
    amplitude, cost, size = solver.fit_at(z)
    for corner in reversed(problem.corners):
        corner_amplitude, corner_cost, _ = solver.fit_at(corner)
        if corner_cost <= cost + _TIE * size:
            amplitude, cost, z = corner_amplitude, corner_cost, corner
    return amplitude, z


def _cadzow(problem: MatrixProblem) -> tuple[complex, complex]:
    """The amplitude and z of the limit, which the last iterate only approaches."""
    x = problem.x.real if problem.real or not problem.x.imag.any() else problem.x
    if not x.any():
        return 0j, 0j
    largest = np.abs(x).max()  # the real part may be far smaller than the matrix
    (series,), (size,) = cadzow_limits(x[None] / largest)
    if abs(series[0]) >= abs(series[-1]):
        z = _ratio(series)
    else:
        z = 1 / ratio if (ratio := _ratio(series[::-1])) else math.inf + 0j
    powers = np.empty_like(series)
    fill_powers(z, powers)
    return complex(largest * size * np.vdot(powers, series) / np.vdot(powers, powers)), z


def _ratio(series: Complexes) -> complex:
    ratio = complex(np.vdot(series[:-1], series[1:]) / np.vdot(series[:-1], series[:-1]))
    return ratio if abs(ratio) > _LEAST_RATIO else 0j


def _assemble(problem: MatrixProblem, norm: str, amplitude: complex, z: complex) -> Rank1Fit:
    """The fit whose largest value on an anti-diagonal that counts is ``amplitude``."""
    rows, columns = problem.x.shape
    if amplitude == 0:
        series, c, z = np.zeros(rows + columns - 1, np.complex128), 0j, 0j
    else:
        series = _series(problem, amplitude, z)
        c = _coefficient(series, z, rows, columns)
    residuals = np.abs(problem.x - sliding_window_view(series, columns))
    residuals = residuals.ravel() if problem.mask is None else residuals[problem.mask]
    error = residuals.sum() if norm == "l1" else scipy.linalg.norm(residuals, check_finite=False)

    with np.errstate(over="ignore"):
        values = times_power_of_two(np.append(series, [c, error]), problem.exponent)
    if not np.isfinite(values).all():
        raise ValueError("the fit of X or its error exceeds the largest float; scale X down")
    series, c, error = values[:-2], complex(values[-2]), float(values[-1].real)
    if problem.real:
        series, c, z = series.real.copy(), c.real, z.real
    return Rank1Fit(sliding_window_view(series, columns).copy(), c, z, error, series)


def _series(problem: MatrixProblem, amplitude: complex, z: complex) -> Complexes:
    """The model on all anti-diagonals, each value from its neighbour nearer the amplitude."""
    size = sum(problem.x.shape) - 1
    anchor = problem.span.start if abs(z) <= 1 else problem.span.stop - 1
    inverse = 1 / z if 0 < abs(z) < math.inf else 0j
    before = np.cumprod(np.append(amplitude, np.full(anchor, inverse)))
    after = np.cumprod(np.append(amplitude, np.full(size - 1 - anchor, z)))
    return np.concatenate([before[:0:-1], after])


def _coefficient(series: Complexes, z: complex, rows: int, columns: int) -> complex:
    """The c of c s_D(z) s_W(z)^T, from the corner at which the matrix is largest."""
    ratio = abs(z) if abs(z) <= 1 else 1 / abs(z)
    squares = ratio ** (2.0 * np.arange(max(rows, columns)))
    norms = math.sqrt(squares[:rows].sum() * squares[:columns].sum())
    if abs(z) <= 1:
        return complex(series[0]) * norms
    return complex(series[-1]) * norms * cmath.rect(1, -cmath.phase(z) * (len(series) - 1))
