"""Newton's method from a direction to the nearest peak of a pseudospectrum's form, in radians."""

import math
from typing import NamedTuple

from evalframe._base import Complexes, Reals
from evalframe._jit import kernel

# Rows of the work space: the steering vector a and its derivatives, and the same of the form.
_VALUE, _AZ, _AZ_AZ, _EL, _AZ_EL, _EL_EL = range(6)
DERIVATIVES = 6
# Convergence is quadratic: after a step this short, in cells, none is left.
_LAST_STEP = 1e-5
# Between two peaks that all but merge it is linear, and ends within this.
_MOST_STEPS = 80
# A fall of the form by this share is rounding error.
_ROUNDING = 1e-13
# A step stops this share short of an edge: at endfire the gradient vanishes, peak or not.
_SHORT_OF_EDGE = 0.1
_AT_EDGE = 1e-3  # cells
_SAME_STEP = 1e-13  # radians


class Field(NamedTuple):
    """Where to search. A fixed elevation has equal edges; a full circle has infinite ones."""

    az_low: float
    az_high: float
    el_low: float
    el_high: float
    cell: float  # the grid's step, which is also the longest step of an ascent


@kernel(fastmath=True, allocates=False)
def _fill_steering(wavenumbers: Reals, az: float, el: float, count: int, out: Complexes) -> None:
    """The first ``count`` derivatives of a, given 2 pi times the positions."""
    sin_az, cos_az, sin_el, cos_el = math.sin(az), math.cos(az), math.sin(el), math.cos(el)
    a = turn = 1 + 0j
    before = step = 0.0
    for m in range(len(wavenumbers)):
        x, y, z = wavenumbers[m, 0], wavenumbers[m, 1], wavenumbers[m, 2]
        along, across = x * sin_az + y * cos_az, x * cos_az - y * sin_az
        phase, by_az = along * cos_el + z * sin_el, across * cos_el
        if abs(phase - before - step) > _SAME_STEP:  # even spacing needs no new sine
            step = phase - before
            turn = complex(math.cos(step), math.sin(step))
        out[_VALUE, m] = a = a * turn
        before += step
        out[_AZ, m] = a * complex(0, by_az)
        out[_AZ_AZ, m] = a * complex(-by_az * by_az, -along * cos_el)
        if count > _EL:
            by_el = z * cos_el - along * sin_el
            out[_EL, m] = a * complex(0, by_el)
            out[_AZ_EL, m] = a * complex(-by_az * by_el, -across * sin_el)
            out[_EL_EL, m] = a * complex(-by_el * by_el, -phase)


@kernel(fastmath=True, allocates=False)
def _fill_form(vectors: Complexes, sign: float, count: int, work: Complexes, out: Reals) -> None:
    """The form and its derivatives. The last column of ``work`` holds each v^H a."""
    for i in range(DERIVATIVES):
        out[i] = 0.0
    for v in vectors:
        for i in range(count):
            re = im = 0.0
            for m in range(len(v)):
                re += v[m].real * work[i, m].real + v[m].imag * work[i, m].imag
                im += v[m].real * work[i, m].imag - v[m].imag * work[i, m].real
            work[i, -1] = complex(re, im)
        value, by_az, by_el = work[_VALUE, -1].conjugate(), work[_AZ, -1], work[_EL, -1]
        for i in range(count):
            out[i] += (sign if i == _VALUE else 2 * sign) * (value * work[i, -1]).real
        out[_AZ_AZ] += 2 * sign * (by_az.conjugate() * by_az).real
        if count > _EL:
            out[_AZ_EL] += 2 * sign * (by_az.conjugate() * by_el).real
            out[_EL_EL] += 2 * sign * (by_el.conjugate() * by_el).real


@kernel(allocates=False)
def _newton_step(form: Reals, az: float, el: float, field: Field) -> tuple[float, float]:
    """At most a cell long, and along an edge that the gradient pushes against."""
    g, h = form[_AZ], form[_EL]
    a, b, c = -form[_AZ_AZ], -form[_AZ_EL], -form[_EL_EL]
    if (el >= field.el_high and h >= 0) or (el <= field.el_low and h <= 0):
        h, b, c = 0.0, 0.0, a
    if (az >= field.az_high and g >= 0) or (az <= field.az_low and g <= 0):
        g, b, a = 0.0, 0.0, c
    least = (a + c) / 2 - math.sqrt((a - c) * (a - c) / 4 + b * b)
    if least <= 0:  # not concave: Levenberg's shift
        shift = math.sqrt(g * g + h * h) / field.cell - least
        a, c = a + shift, c + shift
    determinant = a * c - b * b
    if not determinant > 0:
        return 0.0, 0.0
    by_az, by_el = (c * g - b * h) / determinant, (a * h - b * g) / determinant
    scale = 1 / max(1.0, abs(by_az) * math.cos(el) / field.cell, abs(by_el) / field.cell)
    return by_az * scale, by_el * scale


@kernel(allocates=False)
def _moved(start: float, step: float, low: float, high: float, cell: float) -> float:
    if low < start + step < high:
        return start + step
    edge = low if start + step <= low else high
    gap = edge - start
    return edge if abs(gap) < _AT_EDGE * cell else edge - _SHORT_OF_EDGE * gap


@kernel(allocates=False)
def ascend(
    wavenumbers: Reals,
    vectors: Complexes,
    sign: float,
    field: Field,
    start: tuple[float, float],
    work: Complexes,
    form: Reals,
) -> tuple[float, float, float]:
    """The azimuth, elevation and height of a peak. ``work`` is ``(DERIVATIVES, M + 1)``."""
    count = DERIVATIVES if field.el_low < field.el_high else _EL
    az, el = next_az, next_el = start
    height, by_az, by_el = -math.inf, 0.0, 0.0
    for _ in range(_MOST_STEPS):
        _fill_steering(wavenumbers, next_az, next_el, count, work)
        _fill_form(vectors, sign, count, work, form)
        if form[_VALUE] >= height - _ROUNDING * abs(height):
            az, el, height = next_az, next_el, form[_VALUE]
            by_az, by_el = _newton_step(form, az, el, field)
        else:
            by_az, by_el = by_az / 4, by_el / 4
        next_az = _moved(az, by_az, field.az_low, field.az_high, field.cell)
        next_el = _moved(el, by_el, field.el_low, field.el_high, field.cell)
        if not max(abs(by_az), abs(by_el)) > _LAST_STEP * field.cell:
            break
    return next_az, next_el, height
