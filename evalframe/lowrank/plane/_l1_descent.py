"""The best L1 fit at one z, and the descent from it to the nearest local minimum.

Fits are compared by their gain, sum |x| less the L1 error. Summed in the right form it is as exact
as the fit's own size allows, whereas one outlier of 1e16 would round the error to a constant.

The minimum is often a corner, where the fit passes through entries, and reweighted least squares
crawls there. So |r| is smoothed to sqrt(|r|^2 + smoothing^2), which shrinks as Newton's method
catches up. Each entry also carries an estimate of its residual's direction, a dual variable, which
keeps the steps sound however small the smoothing gets.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Complexes, Reals
from evalframe._jit import kernel
from evalframe.lowrank._median import geometric_median
from evalframe.lowrank.plane._model import (
    ANISOTROPY,
    DESCENT,
    TRACE,
    MatrixProblem,
    advance,
    fill_powers,
    moments,
    newton_step,
)

# Rows of the table: an entry's parts and modulus, then three of scratch.
RE, IM, MODULUS, SCRATCH_RE, SCRATCH_IM, SCRATCH = range(6)
# Keeps 0 / 0 at zero, and is too small to change anything else.
TINY = 1e-300

# The smoothing, as a share of the amplitude. A wider start would merge neighbouring minima.
_FIRST_SMOOTHING, _LAST_SMOOTHING, _SHRINKING = 1e-3, 1e-15, 0.1
# Gains that differ by less than this share of the fit's L1 norm are equal to rounding error.
ROUNDING = 2e-15
# A descent gives up when this many times what it still expects to gain would not catch up.
_SAFETY_FACTOR = 30.0
_MOST_STEPS, _MOST_HALVINGS = 200, 30


class Entries(NamedTuple):
    table: Reals
    starts: NDArray[np.uint64]  # anti-diagonal k is table[:, starts[k] : starts[k + 1]]
    lengths: Reals
    real: bool


def sort_entries(problem: MatrixProblem) -> Entries:
    """For a real fit, complex entries get their conjugates beside them, so medians are real."""
    rows, columns = problem.x.shape
    diagonals = np.add.outer(np.arange(rows, dtype=np.int32), np.arange(columns, dtype=np.int32))
    kept = slice(None) if problem.mask is None else problem.mask.ravel()
    values = problem.x.ravel()[kept][np.argsort(diagonals.ravel()[kept], kind="stable")]
    lengths = problem.lengths
    if problem.real and values.imag.any():
        values, lengths = np.stack([values, values.conj()], axis=1).ravel(), 2 * lengths
    table = np.zeros((SCRATCH + 1, len(values)))
    table[RE], table[IM], table[MODULUS] = values.real, values.imag, np.abs(values)
    starts = np.concatenate([[0], np.cumsum(lengths)]).astype(np.uint64)
    return Entries(table, starts, lengths, problem.real)


@kernel(fastmath=True, allocates=False)
def fit_each(
    entries: Entries, points: Complexes, powers: Complexes, amplitudes: Complexes, gains: Reals
) -> None:
    """For each z of ``points``: the best amplitude, a weighted median of x / p(z), and its gain."""
    table, starts = entries.table, entries.starts
    for index in range(len(points)):
        low, high = fill_powers(points[index], powers)
        for k in range(low, high):
            square = powers[k].real ** 2 + powers[k].imag ** 2
            re, im, weight = powers[k].real / square, powers[k].imag / square, math.sqrt(square)
            for e in range(starts[k], starts[k + 1]):
                table[SCRATCH_RE, e] = table[RE, e] * re + table[IM, e] * im
                table[SCRATCH_IM, e] = table[IM, e] * re - table[RE, e] * im
                table[SCRATCH, e] = weight
        first, last = starts[low], starts[high]
        points_re, points_im = table[SCRATCH_RE, first:last], table[SCRATCH_IM, first:last]
        moduli, weights = table[MODULUS, first:last], table[SCRATCH, first:last]
        median = geometric_median(points_re, points_im, weights, 0j)
        re, im, gain = median.real, 0.0 if entries.real else median.imag, 0.0
        for e in range(len(weights)):
            distance = weights[e] * math.sqrt((points_re[e] - re) ** 2 + (points_im[e] - im) ** 2)
            squares = re * (2 * points_re[e] - re) + im * (2 * points_im[e] - im)
            gain += weights[e] * weights[e] * squares / (moduli[e] + distance + TINY)
        amplitudes[index], gains[index] = complex(re, im), gain


def fits_at(entries: Entries, points: Complexes) -> tuple[Complexes, Reals]:
    """The best amplitude at each z, and its gain."""
    amplitudes, gains = np.empty(len(points), np.complex128), np.empty(len(points))
    fit_each(entries, points, np.empty(len(entries.lengths), np.complex128), amplitudes, gains)
    return amplitudes, gains


class Workspace(NamedTuple):
    powers: Complexes
    moved: Complexes
    sums: Complexes
    system: Reals


def workspace(entries: Entries) -> Workspace:
    rows = np.zeros((5, len(entries.lengths)), np.complex128)
    return Workspace(rows[0], rows[1], rows[2:], np.zeros((5, 4)))


@kernel(allocates=False)
def l1_descent(
    entries: Entries,
    work: Workspace,
    radii: tuple[float, float],
    amplitude: complex,
    z: complex,
    incumbent: float,
) -> complex:
    """The z of the local minimum, or one on the way if its gain will not reach ``incumbent``."""
    powers, moved = work.powers, work.moved
    for e in range(entries.table.shape[1]):
        entries.table[SCRATCH_RE, e] = entries.table[SCRATCH_IM, e] = 0.0
    fill_powers(z, powers)
    smoothing = _FIRST_SMOOTHING * abs(amplitude)
    gain = _smooth_gain(entries, amplitude, powers, smoothing)
    for count in range(_MOST_STEPS):
        bias = _sum_derivatives(entries, amplitude, powers, smoothing, work.sums)
        step = newton_step(
            amplitude, z, powers, entries.lengths, work.sums, entries.real, work.system
        )
        rounding = ROUNDING * abs(amplitude) * moments(powers, entries.lengths)[0]
        if not step.decrement >= 0:
            break
        if count > 1 and gain + _SAFETY_FACTOR * (step.decrement + bias) < incumbent:
            break
        share, stalled = step.longest, True
        for _ in range(_MOST_HALVINGS):
            next_amplitude, next_z = advance(amplitude, z, step, share, radii, powers, moved)
            next_gain = _smooth_gain(entries, next_amplitude, moved, smoothing)
            if next_gain >= gain + 0.01 * share * step.decrement - rounding and next_amplitude != 0:
                _update_duals(entries, amplitude, powers, next_amplitude, moved, smoothing)
                stalled = next_gain <= gain + rounding
                amplitude, z, gain = next_amplitude, next_z, next_gain
                powers, moved = moved, powers
                break
            share /= 2
        if stalled or step.decrement < min(bias, smoothing):
            if bias < rounding or smoothing < _LAST_SMOOTHING * abs(amplitude):
                break
            smoothing *= _SHRINKING
            gain = _smooth_gain(entries, amplitude, powers, smoothing)
    return z


@kernel(fastmath=True, allocates=False)
def _smooth_gain(
    entries: Entries, amplitude: complex, powers: Complexes, smoothing: float
) -> float:
    """The smoothed error of the zero fit, less that of this one."""
    table, gain, floor = entries.table, 0.0, smoothing * smoothing + TINY
    for k in range(len(powers)):
        if powers[k] != 0:
            model = amplitude * powers[k]
            for e in range(entries.starts[k], entries.starts[k + 1]):
                re, im = table[RE, e] - model.real, table[IM, e] - model.imag
                squares = model.real * (table[RE, e] + re) + model.imag * (table[IM, e] + im)
                before = math.sqrt(table[MODULUS, e] * table[MODULUS, e] + floor)
                gain += squares / (before + math.sqrt(re * re + im * im + floor))
    return gain


@kernel(fastmath=True, allocates=False)
def _sum_derivatives(
    entries: Entries, amplitude: complex, powers: Complexes, smoothing: float, sums: Complexes
) -> float:
    """Fill the sums for Newton's step, and return a bound on what smoothing adds to the error."""
    table, floor, inverse_distances = entries.table, smoothing * smoothing + TINY, 0.0
    for k in range(len(powers)):
        sum_re = sum_im = trace = square_re = square_im = 0.0
        if powers[k] != 0:
            model = amplitude * powers[k]
            for e in range(entries.starts[k], entries.starts[k + 1]):
                re, im = table[RE, e] - model.real, table[IM, e] - model.imag
                weight = 1 / math.sqrt(re * re + im * im + floor)
                re, im, inverse_distances = re * weight, im * weight, inverse_distances + weight
                dual_re, dual_im = table[SCRATCH_RE, e], table[SCRATCH_IM, e]
                sum_re, sum_im = sum_re + re, sum_im + im
                trace += weight * (2 - re * dual_re - im * dual_im)
                square_re += weight * (re * dual_re - im * dual_im)
                square_im += weight * (re * dual_im + im * dual_re)
        sums[DESCENT, k], sums[ANISOTROPY, k] = (
            complex(sum_re, sum_im),
            complex(square_re, square_im),
        )
        sums[TRACE, k] = trace
    return floor * inverse_distances


@kernel(fastmath=True, allocates=False)
def _update_duals(
    entries: Entries,
    amplitude: complex,
    powers: Complexes,
    next_amplitude: complex,
    moved: Complexes,
    smoothing: float,
) -> None:
    """Newton's step for the duals, which are then projected onto the unit disc."""
    table, floor = entries.table, smoothing * smoothing + TINY
    for k in range(len(powers)):
        if powers[k] != 0:
            model = amplitude * powers[k]
            change = model - next_amplitude * moved[k]
            for e in range(entries.starts[k], entries.starts[k + 1]):
                re, im = table[RE, e] - model.real, table[IM, e] - model.imag
                weight = 1 / math.sqrt(re * re + im * im + floor)
                along = (re * change.real + im * change.imag) * weight
                re = (re + change.real - table[SCRATCH_RE, e] * along) * weight
                im = (im + change.imag - table[SCRATCH_IM, e] * along) * weight
                shrink = 1 / max(1.0, math.sqrt(re * re + im * im))
                table[SCRATCH_RE, e], table[SCRATCH_IM, e] = re * shrink, im * shrink
