"""From one fit to the local minimum of the L1 error beside it.

The minimum is often a corner, where the fit passes through entries, and reweighted least squares
crawls there. So |r| is smoothed to sqrt(|r|^2 + blur^2), and the blur shrinks as Newton's method
catches up. Each entry also carries an estimate of its residual's direction, a dual variable, which
keeps the steps sound however small the blur gets.
"""

import math
from typing import NamedTuple

import numpy as np

from evalframe._jit import kernel
from evalframe.lowrank.plane._entries import IM, RE, SIZE, SPARE_IM, SPARE_RE, TINY, Entries
from evalframe.lowrank.plane._model import (
    PULL,
    SKEW,
    TRACE,
    Complexes,
    advance,
    fill_powers,
    moments,
    newton_step,
)
from evalframe.lowrank.unit_circle._peak import Reals

# The blur, as a share of the amplitude. A wider start would merge neighbouring minima.
_FIRST_BLUR, _LAST_BLUR, _SHARPENING = 1e-3, 1e-15, 0.1
# Gains that differ by less than this share of the fit's L1 norm are equal to rounding error.
ROUNDING = 2e-15
# A descent gives up when this many times what it still expects to gain would not catch up.
_HOPE = 30.0
_MOST_STEPS, _MOST_HALVINGS = 200, 30


class Workspace(NamedTuple):
    powers: Complexes
    moved: Complexes
    sums: Complexes
    system: Reals


def workspace(entries: Entries) -> Workspace:
    rows = np.zeros((5, len(entries.lengths)), np.complex128)
    return Workspace(rows[0], rows[1], rows[2:], np.zeros((5, 4)))


@kernel(allocates=False)
def descend(
    entries: Entries,
    work: Workspace,
    radii: tuple[float, float],
    amplitude: complex,
    z: complex,
    rival: float,
) -> complex:
    """The z of the local minimum, or one on the way if its gain will not reach ``rival``."""
    powers, moved = work.powers, work.moved
    for e in range(entries.table.shape[1]):
        entries.table[SPARE_RE, e] = entries.table[SPARE_IM, e] = 0.0
    fill_powers(z, powers)
    blur = _FIRST_BLUR * abs(amplitude)
    gain = _smooth_gain(entries, amplitude, powers, blur)
    for count in range(_MOST_STEPS):
        smoothing = _sum_forces(entries, amplitude, powers, blur, work.sums)
        step = newton_step(
            amplitude, z, powers, entries.lengths, work.sums, entries.real, work.system
        )
        noise = ROUNDING * abs(amplitude) * moments(powers, entries.lengths)[0]
        if not step.decrement >= 0:
            break
        if count > 1 and gain + _HOPE * (step.decrement + smoothing) < rival:
            break
        share, stalled = step.longest, True
        for _ in range(_MOST_HALVINGS):
            next_amplitude, next_z = advance(amplitude, z, step, share, radii, powers, moved)
            next_gain = _smooth_gain(entries, next_amplitude, moved, blur)
            if next_gain >= gain + 0.01 * share * step.decrement - noise and next_amplitude != 0:
                _update_directions(entries, amplitude, powers, next_amplitude, moved, blur)
                stalled = next_gain <= gain + noise
                amplitude, z, gain = next_amplitude, next_z, next_gain
                powers, moved = moved, powers
                break
            share /= 2
        if stalled or step.decrement < min(smoothing, blur):
            if smoothing < noise or blur < _LAST_BLUR * abs(amplitude):
                break
            blur *= _SHARPENING
            gain = _smooth_gain(entries, amplitude, powers, blur)
    return z


@kernel(fastmath=True, allocates=False)
def _smooth_gain(entries: Entries, amplitude: complex, powers: Complexes, blur: float) -> float:
    """The smoothed error of the zero fit, less that of this one."""
    table, gain, floor = entries.table, 0.0, blur * blur + TINY
    for k in range(len(powers)):
        if powers[k] != 0:
            model = amplitude * powers[k]
            for e in range(entries.starts[k], entries.starts[k + 1]):
                re, im = table[RE, e] - model.real, table[IM, e] - model.imag
                squares = model.real * (table[RE, e] + re) + model.imag * (table[IM, e] + im)
                before = math.sqrt(table[SIZE, e] * table[SIZE, e] + floor)
                gain += squares / (before + math.sqrt(re * re + im * im + floor))
    return gain


@kernel(fastmath=True, allocates=False)
def _sum_forces(
    entries: Entries, amplitude: complex, powers: Complexes, blur: float, sums: Complexes
) -> float:
    """Fill the sums for Newton's step, and return a bound on what smoothing adds to the error."""
    table, floor, nearness = entries.table, blur * blur + TINY, 0.0
    for k in range(len(powers)):
        pull_re = pull_im = trace = skew_re = skew_im = 0.0
        if powers[k] != 0:
            model = amplitude * powers[k]
            for e in range(entries.starts[k], entries.starts[k + 1]):
                re, im = table[RE, e] - model.real, table[IM, e] - model.imag
                weight = 1 / math.sqrt(re * re + im * im + floor)
                re, im, nearness = re * weight, im * weight, nearness + weight
                dual_re, dual_im = table[SPARE_RE, e], table[SPARE_IM, e]
                pull_re, pull_im = pull_re + re, pull_im + im
                trace += weight * (2 - re * dual_re - im * dual_im)
                skew_re += weight * (re * dual_re - im * dual_im)
                skew_im += weight * (re * dual_im + im * dual_re)
        sums[PULL, k], sums[SKEW, k] = complex(pull_re, pull_im), complex(skew_re, skew_im)
        sums[TRACE, k] = trace
    return floor * nearness


@kernel(fastmath=True, allocates=False)
def _update_directions(
    entries: Entries,
    amplitude: complex,
    powers: Complexes,
    next_amplitude: complex,
    moved: Complexes,
    blur: float,
) -> None:
    """Newton's step for the duals, which are then drawn back into the unit disc."""
    table, floor = entries.table, blur * blur + TINY
    for k in range(len(powers)):
        if powers[k] != 0:
            model = amplitude * powers[k]
            change = model - next_amplitude * moved[k]
            for e in range(entries.starts[k], entries.starts[k + 1]):
                re, im = table[RE, e] - model.real, table[IM, e] - model.imag
                weight = 1 / math.sqrt(re * re + im * im + floor)
                along = (re * change.real + im * change.imag) * weight
                re = (re + change.real - table[SPARE_RE, e] * along) * weight
                im = (im + change.imag - table[SPARE_IM, e] * along) * weight
                shrink = 1 / max(1.0, math.sqrt(re * re + im * im))
                table[SPARE_RE, e], table[SPARE_IM, e] = re * shrink, im * shrink
