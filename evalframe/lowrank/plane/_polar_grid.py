"""The paper's searches (its Figs. 1 and 2): try every z of a polar grid, and every 1 / z."""

import math
from collections.abc import Callable
from functools import partial
from numbers import Real

import numpy as np

from evalframe._base import Complexes, Reals
from evalframe.lowrank.plane._l1_descent import fits_at, sort_entries
from evalframe.lowrank.plane._model import MatrixProblem

# Even the smallest matrix would take minutes beyond this.
_MOST_POINTS = 1e8
# Points are taken in runs whose temporaries stay in the processor's cache.
_RUN_VALUES = 1 << 15
# Smaller powers, and their squares, would slow the arithmetic down as they underflow.
_LEAST_POWER = 1e-140


def check_steps(radial_step: float, angular_step_deg: float, real: bool) -> None:
    for name, step, most in (
        ("radial_step", radial_step, 1),
        ("angular_step_deg", angular_step_deg, 180),
    ):
        if not (isinstance(step, Real) and 0 < step <= most):
            raise ValueError(f"{name} must be a number above 0 and at most {most}, got {step!r}")
    points = (2 if real else 360 / angular_step_deg) / radial_step
    if points > _MOST_POINTS:
        raise ValueError(
            f"these steps make a grid of {points:.3g} points, and the limit is {_MOST_POINTS:.0e}; "
            "take longer steps, or the default method, which needs no grid"
        )


def search_grid(
    problem: MatrixProblem, norm: str, radial_step: float, angular_step_deg: float
) -> complex:
    """The best z. Radii run from 0 by the step, and 1 is one of them; phases run from 0."""
    radii = np.append(np.arange(0, 1 - 1e-12, radial_step), 1.0)
    phasors = np.exp(1j * np.radians(np.arange(0, 360 - 1e-10, angular_step_deg)))
    phasors = np.array([1 + 0j, -1]) if problem.real else phasors
    scores = partial(_l2_heights, problem) if norm == "l2" else _l1_gains(problem)
    run = max(1, _RUN_VALUES // max(problem.x.shape))
    best, most = 1 + 0j, -math.inf
    for flipped in (False, True):
        corner, least = (math.inf, 1 / problem.radii[1]) if flipped else (0, problem.radii[0])
        kept = radii if corner in problem.corners else radii[radii >= least]
        for start in range(0, len(kept) * len(phasors), run):
            index = np.arange(start, min(start + run, len(kept) * len(phasors)))
            points = kept[index // len(phasors)] * phasors[index % len(phasors)]
            values = scores(points, flipped)
            if values.max() > most:
                point = points[values.argmax()][None]
                best, most = complex((_inverses(point) if flipped else point)[0]), values.max()
    return best


def _l2_heights(problem: MatrixProblem, points: Complexes, flipped: bool) -> Reals:
    """|s_D(z)^H X s_W(z)^*|, with the model scaled to unit norm on the entries that count."""
    order = (slice(None, None, -1 if flipped else 1),) * 2
    x = np.ascontiguousarray((problem.x.real if problem.real else problem.x)[order], np.complex128)
    rows, columns = x.shape
    powers = np.vander(points.conj(), max(rows, columns), increasing=True)
    moduli = np.abs(powers)
    powers[moduli < _LEAST_POWER] = moduli[moduli < _LEAST_POWER] = 0
    products = np.einsum("pj,pj->p", powers[:, :rows] @ x, powers[:, :columns])
    left, right = moduli[:, :rows] ** 2, moduli[:, :columns] ** 2
    if problem.mask is None:
        energies = left.sum(axis=1) * right.sum(axis=1)
    else:
        energies = np.vecdot(left @ problem.mask[order], right)
    return np.asarray(np.abs(products) / np.sqrt(np.maximum(energies, _LEAST_POWER**2)))


def _l1_gains(problem: MatrixProblem) -> Callable[[Complexes, bool], Reals]:
    """sum |x| less the L1 error, with c from the weighted geometric median."""
    entries = sort_entries(problem)
    return lambda points, flipped: fits_at(entries, _inverses(points) if flipped else points)[1]


def _inverses(points: Complexes) -> Complexes:
    return np.asarray(np.divide(1, points, out=np.full_like(points, math.inf), where=points != 0))
