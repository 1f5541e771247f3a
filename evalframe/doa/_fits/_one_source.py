"""Tuned fits for the paper's scene: one constant source on an ideal, sliding uniform line."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from evalframe._base import Complexes, Mask, Reals, unknown_name
from evalframe._jit import kernel
from evalframe.doa._fits._noise_mixture import (
    DENSITY,
    MASK,
    SQUARE,
    WEIGHT,
    em_step,
    initial_mixture,
    typical_variance,
)
from evalframe.lowrank import circle_l1_costs, circle_l2_errors, fill_phasors, geometric_median
from evalframe.model import (
    LineArray,
    Scene,
    angle_to_phase,
    checked_mask,
    checked_matrices,
    prepared_chunks,
    sensor_means,
    steering_vectors,
)

# More rows of the work array: each entry's element, and the entry with the fit's wave taken out.
_ELEMENT, _RE, _IM = range(DENSITY + 1, DENSITY + 4)

# A fixed schedule. From a global fit, doubling it changes the error by less than 1%.
_FITS, _EM_STEPS_PER_FIT = 4, 3
# The fit has three real parameters, so its own variance is that of 1.5 complex entries.
_PARAMETERS = 1.5
# No step turns the outermost elements by more radians than this, as it relies on sin(x) ~ x.
_LARGEST_ROTATION = 0.5
# An entry this many times the signal has no weight; it is held here so that squares stay finite.
_LARGEST_ENTRY = 1e50
# Angles are taken in runs whose temporaries stay in the processor's cache.
_RUN_ENTRIES = 1 << 14
_ERRORS = {"l1": circle_l1_costs, "l2": circle_l2_errors}


def reweighted_fit(
    x: Complexes,
    mask: Mask | None,
    start: tuple[Reals, Complexes],
    low: float,
    high: float,
    wanted: Mask,
    scored: Mask,
) -> tuple[Reals, Reals]:
    """From each ``wanted`` start (w, c), a better w in [low, high], and its log-likelihood.

    The fit c exp(1j w (i + j)) is refined in turn with a noise law learnt from its residuals.
    Logarithms are slow, so the likelihood is minus infinity except where ``scored``.
    """
    if x.shape[1] > x.shape[2]:  # the kernels run along rows, and the fit is the same
        x, mask = x.mT, None if mask is None else mask.mT
    count, rows, columns = x.shape
    work = np.ones((_IM + 1, rows * columns))
    work[_ELEMENT] = np.add.outer(np.arange(rows), np.arange(columns)).ravel()
    flat_mask = np.empty((0, 0), np.bool_) if mask is None else mask.reshape(count, -1).copy()
    phases, scores = start[0].copy(), np.full(count, -np.inf)
    phasors = np.empty((2, rows + columns - 1))
    x, amplitudes = np.ascontiguousarray(x), np.where(wanted, start[1], 0)
    _refine_all(x, flat_mask, amplitudes, scored, low, high, work, phasors, phases, scores)
    return phases, scores


@kernel(fastmath=True, allocates=False)
def _demodulate(
    x: Complexes, phase: float, unit: complex, fit: complex, phasors: Reals, work: Reals
) -> None:
    """Store x exp(-1j phase (i + j)) / unit, and its squared distance from ``fit``."""
    fill_phasors(-phase, 0.0, phasors[0], phasors[1])
    inverse = (unit * (1 / abs(unit))).conjugate() * (1 / abs(unit))
    for k in range(phasors.shape[1]):
        turned = complex(phasors[0, k], phasors[1, k]) * inverse
        phasors[0, k], phasors[1, k] = turned.real, turned.imag
    for i in range(x.shape[0]):
        cosines, sines = phasors[0, i:], phasors[1, i:]
        re, im = work[_RE, i * x.shape[1] :], work[_IM, i * x.shape[1] :]
        for j in range(x.shape[1]):
            re[j] = x[i, j].real * cosines[j] - x[i, j].imag * sines[j]
            im[j] = x[i, j].real * sines[j] + x[i, j].imag * cosines[j]
    for e in range(work.shape[1]):
        near = abs(work[_RE, e]) + abs(work[_IM, e]) < _LARGEST_ENTRY
        a, b = work[_RE, e] if near else _LARGEST_ENTRY, work[_IM, e] if near else 0.0
        work[_RE, e], work[_IM, e], work[SQUARE, e] = (
            a,
            b,
            (a - fit.real) ** 2 + (b - fit.imag) ** 2,
        )


@kernel(fastmath=True, allocates=False)
def _weighted_step(work: Reals) -> tuple[float, complex, float, float]:
    """Return a Gauss-Newton step in phase, the weighted mean, its element and the total weight."""
    total = moment = re = im = 0.0
    for e in range(work.shape[1]):
        weight = work[WEIGHT, e]
        total, moment = total + weight, moment + weight * work[_ELEMENT, e]
        re, im = re + weight * work[_RE, e], im + weight * work[_IM, e]
    centroid, re, im = moment / total, re / total, im / total
    gradient = curvature = 0.0
    for e in range(work.shape[1]):
        offset = work[_ELEMENT, e] - centroid
        gradient += work[WEIGHT, e] * offset * (work[_IM, e] * re - work[_RE, e] * im)
        curvature += work[WEIGHT, e] * offset * offset
    return gradient / (curvature * (re * re + im * im)), complex(re, im), centroid, total


@kernel(allocates=False)
def _refine_all(
    x: Complexes,
    mask: Mask,
    amplitudes: Complexes,
    scored: Mask,
    low: float,
    high: float,
    work: Reals,
    phasors: Reals,
    phases: Reals,
    scores: Reals,
) -> None:
    longest = 2 * _LARGEST_ROTATION / (phasors.shape[1] - 1)
    for index in range(len(x)):
        phase, amplitude, entries = phases[index], amplitudes[index], float(work.shape[1])
        if amplitude == 0:  # not wanted, or so many entries are zero that the fit is too
            continue
        for e in range(mask.shape[1]):
            work[MASK, e] = mask[index, e]
            entries -= 1 - work[MASK, e]
        _demodulate(x[index], phase, amplitude, 1 + 0j, phasors, work)
        typical = typical_variance(work, entries)
        law = prior = initial_mixture(typical)
        fit_variance = _PARAMETERS * typical / entries
        for fit in range(1, _FITS + 1):
            for _ in range(_EM_STEPS_PER_FIT):
                law = em_step(work, law, prior, fit_variance)
            step, mean, centroid, weight = _weighted_step(work)
            if not abs(step) < math.inf:
                break
            step = min(max(step, -longest, low - phase), longest, high - phase)
            phase, fit_variance = min(max(phase + step, low), high), _PARAMETERS / weight
            if fit < _FITS:
                mean *= complex(math.cos(step * centroid), -math.sin(step * centroid))
                _demodulate(x[index], phase, amplitude, mean, phasors, work)
        phases[index] = phase
        if scored[index]:
            scores[index] = -2 * entries * math.log(abs(amplitude))
            for e in range(work.shape[1]):
                scores[index] += work[MASK, e] * math.log(work[DENSITY, e])


def sensor_medians(x: Complexes, mask: Mask | None = None) -> Complexes:
    """The geometric median of each element's readings, or zero if none of them counts."""
    medians = sensor_means(x, mask)
    kept = np.ones(x.shape, np.bool_) if mask is None else mask
    _move_to_medians(x, kept, np.ones((3, min(x.shape[1:]))), medians)
    return medians


@kernel(allocates=False)
def _move_to_medians(x: Complexes, mask: Mask, points: Reals, centres: Complexes) -> None:
    re, im, weights = points[0], points[1], points[2]
    for index in range(len(x)):
        for element in range(centres.shape[1]):
            n = 0
            for i in range(max(0, element - x.shape[2] + 1), min(element + 1, x.shape[1])):
                if mask[index, i, element - i]:
                    re[n], im[n] = x[index, i, element - i].real, x[index, i, element - i].imag
                    n += 1
            if n > 2:
                mean = centres[index, element]
                centres[index, element] = geometric_median(re[:n], im[:n], weights[:n], mean)


def best_on_grid(
    costs: Callable[[Complexes], Reals],
    shape: tuple[int, ...],
    array: LineArray,
    step_deg: float,
    entries_per_angle: int,
) -> Reals:
    """The phase of least cost for each matrix of a batch of this shape.

    ``costs`` maps steering vectors ``(angles, M)`` to the cost of each, ``(matrices, angles)``.
    """
    count, rows, columns = shape
    grid = array.grid_deg(step_deg)
    best, least = np.zeros(count), np.full(count, np.inf)
    run = max(1, _RUN_ENTRIES // entries_per_angle)
    for start in range(0, len(grid), run):
        angles = grid[start : start + run]
        values = costs(steering_vectors(angles, rows + columns - 1, array.spacing))
        best = np.where(values.min(axis=1) < least, angles[values.argmin(axis=1)], best)
        least = np.minimum(least, values.min(axis=1))
    return angle_to_phase(best, array.spacing)


def objective_over_angle(
    x: ArrayLike, angles_deg: ArrayLike, *, norm: str, spacing: float, mask: ArrayLike | None = None
) -> Reals:
    """The least norm of X - c a(theta)[i + j] over c, for one matrix, at each angle theta.

    It is in the units of X: the sum of magnitudes for ``"l1"``, the Frobenius norm for ``"l2"``.
    """
    if norm not in _ERRORS:
        raise ValueError(unknown_name("norm", norm, _ERRORS))
    given = checked_matrices(x)
    if given.ndim != 2:
        raise ValueError(f"expected one matrix of shape (D, W), got shape {given.shape}")
    if not np.isfinite(angles := np.asarray(angles_deg, np.float64)).all():
        raise ValueError("angles_deg holds NaN or infinity; give angles in degrees")
    phases = angle_to_phase(angles, LineArray(spacing).spacing)
    ((_, (matrix,), kept, _),) = prepared_chunks(
        given, checked_mask(mask, given.shape), Scene.paper(given.shape)
    )
    errors = _ERRORS[norm](matrix, phases.ravel(), None if kept is None else kept[0])
    largest = np.unravel_index(np.abs(matrix).argmax(), matrix.shape)
    scale = abs(complex(given[largest])) / abs(complex(matrix[largest]))
    return errors.reshape(phases.shape) * scale
