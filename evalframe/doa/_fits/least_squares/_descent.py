"""From given waves to the nearest minimum of the misfit, by Newton's method in a trust region.

Two close waves can lower the misfit all the way to a double pole: one direction twice, with
infinite and opposite amplitudes. A slight ridge on the amplitudes stops them short of it. It is
proportional to the misfit, so that noise-free data is fitted exactly.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Complexes, Reals
from evalframe._jit import kernel
from evalframe.doa._fits.least_squares._algebra import eliminate, energy
from evalframe.doa._fits.least_squares._misfit import Work, evaluate
from evalframe.doa._fits.least_squares._model import Manifold, Problem

# Keeps the amplitudes defined where two waves coincide.
LEAST_RIDGE = 1e-14
# Newton's last step, at most this long, is taken unchecked: it leaves an error of its square.
_PRECISION = 1e-3
_ROUNDING = 1e-13
_MOST_STEPS = 80
# The gradient vanishes at endfire and on the horizon, to within this share of the curvature.
_FLAT = 1e-9


class Newton(NamedTuple):
    """One trial's scratch space. It holds the derivatives at the best waves so far."""

    descent: Reals
    hessian: Reals
    system: Reals  # the rows H, minus the gradient, and minus the identity
    proposed: Reals

    @classmethod
    def of(cls, manifold: Manifold, sources: int) -> "Newton":
        size = len(manifold.axes) * sources
        shapes = (size,), (size, size), (2 * size + 1, 2 * size + 1), (sources, 3)
        return cls(*(np.zeros(shape) for shape in shapes))


class Stop(NamedTuple):
    """When a descent ends: at this precision, or when it is not going to beat a rival."""

    precision: float
    rival: float  # a misfit
    patience: float  # the rival is out of reach beyond this many times the expected decrease


class Fits(NamedTuple):
    """Several fits of each trial. An absent one has NaN for waves, and an infinite misfit."""

    waves: Reals  # (n, fits, K, 3)
    misfit: Reals  # (n, fits)

    def take(self, trials: NDArray[Any]) -> "Fits":
        return Fits(self.waves[trials], self.misfit[trials])


def descended(
    manifold: Manifold, problem: Problem, starts: Reals, patience: float = math.inf
) -> Fits:
    """A descent from each start. With finite ``patience``, only the best is sure to be finished."""
    fits = Fits(np.clip(starts, manifold.low, manifold.high, order="C"), np.empty(starts.shape[:2]))
    scratch = Work.of(manifold, starts.shape[2]), Newton.of(manifold, starts.shape[2])
    _descend_all(manifold, problem, float(patience), *scratch, fits)
    return fits


@kernel(allocates=False)
def _descend_all(
    manifold: Manifold, problem: Problem, patience: float, work: Work, newton: Newton, fits: Fits
) -> None:
    for trial in range(len(fits.waves)):
        values, roots, best = problem.values[trial], problem.roots[trial], math.inf
        for start in range(fits.waves.shape[1]):
            waves, misfit = fits.waves[trial, start], math.inf
            if abs(waves[0, 0] + waves[-1, 0]) < math.inf:
                stop = Stop(_PRECISION, best, patience)
                misfit = descend(manifold, values, roots, waves, stop, work, newton)
            fits.misfit[trial, start], best = misfit, min(best, misfit)


@kernel(allocates=False)
def descend(
    manifold: Manifold,
    values: Complexes,
    roots: Reals,
    waves: Reals,
    stop: Stop,
    work: Work,
    newton: Newton,
) -> float:
    """Improve one trial's waves in place, and return their misfit."""
    total = energy(values)
    _copy(waves, newton.proposed)
    misfit = penalty = math.inf
    ridge, radius, length = LEAST_RIDGE, 1.0, 0.0
    for _ in range(_MOST_STEPS):
        new_misfit, new_penalty = evaluate(manifold, values, roots, newton.proposed, ridge, work)
        if new_misfit + ridge * new_penalty < misfit + ridge * penalty:
            misfit, penalty, radius = new_misfit, new_penalty, max(radius, 2 * length)
            ridge = max(manifold.ridge * misfit / total, LEAST_RIDGE) if total > 0 else LEAST_RIDGE
            _copy(newton.proposed, waves)
            _hold_at_edges(manifold, waves, work.descent, work.hessian, newton)
        else:
            radius = length / 4
        if not (radius > 0 and misfit < math.inf):
            break
        length, decrease, damped = _propose(manifold, waves, radius, newton)
        cost = misfit + ridge * penalty
        if not damped and length < stop.precision and decrease <= stop.precision**2 * cost:
            _copy(newton.proposed, waves)
            return max(misfit - decrease, 0.0)
        if not decrease > _ROUNDING * cost or misfit - stop.patience * decrease > stop.rival:
            break
    return misfit


@kernel(allocates=False)
def _copy(waves: Reals, target: Reals) -> None:
    for k in range(len(waves)):
        for axis in range(3):
            target[k, axis] = waves[k, axis]


@kernel(allocates=False)
def _hold_at_edges(
    manifold: Manifold, waves: Reals, descent: Reals, hessian: Reals, newton: Newton
) -> None:
    """Keep the derivatives, less those of parameters that press against an edge of the field."""
    for i in range(len(descent)):
        newton.descent[i] = descent[i]
        for j in range(i + 1):
            newton.hessian[i, j] = hessian[i, j]
    for i in range(len(descent)):
        axis = manifold.axes[i // len(waves)]
        value = waves[i % len(waves), axis]
        outward = (value >= manifold.high[axis]) - (value <= manifold.low[axis])
        if outward != 0 and abs(descent[i]) < -_FLAT * hessian[i, i]:  # a maximum, not a minimum
            newton.descent[i] = outward * hessian[i, i]
        elif outward != 0 and outward * descent[i] >= 0:
            for j in range(len(descent)):
                newton.hessian[max(i, j), min(i, j)] = 0.0
            newton.descent[i], newton.hessian[i, i] = 0.0, 1.0


@kernel(allocates=False)
def _propose(
    manifold: Manifold, waves: Reals, radius: float, newton: Newton
) -> tuple[float, float, bool]:
    """The least damped step within the radius: its length, expected decrease, and if damped."""
    size, system = len(newton.descent), newton.system
    steepest = damping = length = 0.0
    for i in range(size):
        steepest = max(steepest, abs(newton.descent[i]))
    while True:
        for i in range(len(system)):
            for j in range(i + 1):
                system[i, j] = newton.hessian[i, j] if i < size else 0.0
        for i in range(size):
            system[i, i] += damping
            system[size, i], system[size + 1 + i, i] = newton.descent[i], -1.0
        if eliminate(system, size):
            length = 0.0
            for i in range(size):
                length = max(length, abs(system[size + 1 + i, size]))
            if length <= radius:
                break
        damping = max(3 * damping, steepest / (16 * radius))
        if not 0 < damping < math.inf:
            return 0.0, 0.0, True
    _copy(waves, newton.proposed)
    decrease = -system[size, size]
    for i in range(size):
        axis, k = manifold.axes[i // len(waves)], i % len(waves)
        step = system[size + 1 + i, size]
        moved = waves[k, axis] + step * manifold.steps[axis]
        newton.proposed[k, axis] = min(max(moved, manifold.low[axis]), manifold.high[axis])
        decrease += damping * step * step
    return length, decrease, damping > 0
