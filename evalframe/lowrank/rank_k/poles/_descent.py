"""Descent from given poles to a local minimum of the L2 or the L1 error."""

import math
from dataclasses import dataclass

import numpy as np

from evalframe._base import Complexes
from evalframe.lowrank.rank_k.poles._basis import Basis, conjugate_partners
from evalframe.lowrank.rank_k.poles._problem import EXACT, SeriesProblem
from evalframe.lowrank.rank_k.poles._projection import Projection, Target
from evalframe.lowrank.rank_k.poles._sampling import Floats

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
class Candidate:
    """A sum of exponentials, and its error in the problem's norm."""

    basis: Basis
    coefficients: Complexes
    series: Complexes  # at the samples that count
    error: float
    score: float  # see `SeriesProblem.score`
    importance: Floats  # of each pole


def evaluate(problem: SeriesProblem, fit: Projection) -> Candidate:
    error = score = math.inf
    if _is_sound(fit):
        error, score = problem.error(fit.series), problem.score(fit.basis, fit.series)
    return Candidate(fit.basis, fit.coefficients, fit.series, error, score, fit.importance())


class Descent:
    """Levenberg-Marquardt steps, inside iterative reweighting under L1. It can be resumed."""

    def __init__(self, problem: SeriesProblem, fit: Projection) -> None:
        self._problem, self._fit, self._damping = problem, fit, _FIRST_DAMPING
        self._smoothing, self._momentum = _FIRST_SMOOTHING, 0.0
        self._trend: Floats | float = 0.0  # the last change of each residual's logarithm
        self.best = evaluate(problem, fit)
        self._settled = False

    def advance(self, steps: int) -> "Descent":
        for _ in range(steps):
            if self._settled or not EXACT * self._problem.size < self.best.score < math.inf:
                break
            if self._problem.norm == "l1":
                self._reweight()
            else:
                self._settled = not self._move_poles()
                self.best = evaluate(self._problem, self._fit)
        return self

    def _move_poles(self) -> bool:
        """One step that lowers the weighted cost. False if no further step is worth taking."""
        fit, real = self._fit, self._problem.real
        while self._damping < _MOST_DAMPING:
            step, gain = fit.step(self._damping)
            is_last = gain <= _SETTLED_L2 * fit.cost
            trial = project(self._problem, fit.basis.moved(step, real), fit.target)
            if trial is not None and trial.cost < fit.cost and _is_sound(trial):
                is_damped, self._fit = self._damping > _FIRST_DAMPING, trial
                shrink = 0.05 if fit.cost - trial.cost > gain / 2 else 0.5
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
            self.best = evaluate(problem, self._fit)


def project(problem: SeriesProblem, poles: Complexes, target: Target) -> Projection | None:
    """None for poles that the problem does not allow."""
    if not np.isfinite(poles).all():
        return None
    if problem.real:
        if (partners := conjugate_partners(poles)) is None:
            return None
        poles = (poles + poles[partners].conj()) / 2
    return Projection(Basis(problem.sampling, poles), target)


def _is_sound(fit: Projection) -> bool:
    return bool(np.abs(fit.coefficients).max() < _MOST_CANCELLATION)
