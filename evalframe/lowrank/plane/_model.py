"""A matrix to fit, the model a p(z) of its anti-diagonals, and Newton's step on a and z.

p(z) is z^k for |z| <= 1, and beyond that the powers of 1 / z counted from the far end. Its largest
value is 1, so nothing overflows, and z = 0 and infinity are points like any other.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from evalframe._base import Complexes, Mask, Reals
from evalframe._jit import kernel
from evalframe.lowrank._antidiagonal import antidiagonal_lengths
from evalframe.lowrank._input import binary_exponent, times_power_of_two

# Below this |z|, and above its inverse, all but one anti-diagonal of a fit are rounding error.
_LEAST_RADIUS = 1e-16
# A fit may grow into a masked corner until its entries reach 2 to this power, about 1e295.
_LARGEST_EXPONENT = 980
# Powers below this cannot change a cost beyond rounding, and their entries are passed over.
_NEGLIGIBLE = 1e-18
# A pivot below this share of its diagonal entry is rounding error.
_LEAST_PIVOT = 1e-14
# The longest step in z, in lobes. A longer one could leap into another basin.
_LONGEST_STEP = 0.5
# Rows of the sums over each anti-diagonal that describe a cost around the model's value there:
# minus its gradient, and its Hessian, which maps v to (TRACE v - ANISOTROPY conj(v)) / 2.
DESCENT, TRACE, ANISOTROPY = range(3)


@dataclass(frozen=True)
class MatrixProblem:
    """A matrix to fit. Masked anti-diagonals at either end are no part of ``lengths``."""

    x: Complexes  # zero where masked; its largest part is between 1/2 and 1
    exponent: int  # the input is x times 2 to this power
    mask: Mask | None
    real: bool  # whether c and z must be real
    span: slice  # from the first to the last anti-diagonal that has an entry which counts
    lengths: Reals  # how many count on each of those
    radii: tuple[float, float]  # the range of |z| to search, besides the corners
    corners: tuple[complex, ...]  # those of z = 0 and infinity whose entry counts


def scaled_problem(x: Complexes, mask: Mask | None, real: bool) -> MatrixProblem:
    """Scale checked input by a power of two, which is exact, and find what the mask leaves."""
    exponent = binary_exponent(x)
    scaled = times_power_of_two(x, -exponent)
    if mask is None:
        lengths = antidiagonal_lengths(*x.shape)
    else:
        diagonals = sliding_window_view(np.arange(sum(x.shape) - 1), x.shape[1])
        lengths = np.bincount(diagonals[mask], minlength=sum(x.shape) - 1).astype(np.float64)
    first, last = map(int, np.flatnonzero(lengths)[[0, -1]])
    hidden = first, len(lengths) - 1 - last
    room = max(_LARGEST_EXPONENT - max(exponent, 0), 1)
    inner, outer = (max(_LEAST_RADIUS, 2 ** (-room / count) if count else 0) for count in hidden)
    corners = tuple(z for z, count in zip((0j, math.inf + 0j), hidden, strict=True) if not count)
    span = slice(first, last + 1)
    return MatrixProblem(
        scaled, exponent, mask, real, span, lengths[span], (inner, 1 / outer), corners
    )


class Step(NamedTuple):
    """A step of the model's value at the anti-diagonal ``anchor``, and of log z."""

    amplitude: complex
    log_step: complex
    anchor: int
    spread: float  # a lobe is 1 / spread wide in log z
    longest: float  # the share of the step that is safe to take
    decrement: float  # twice the fall in cost that the whole step promises


@kernel(allocates=False)
def fill_powers(z: complex, powers: Complexes) -> tuple[int, int]:
    """Set ``powers`` to p(z), and return the range outside which they are zero."""
    size, radius = len(powers), abs(z)
    ratio = z
    if radius > 1:
        ratio = z.conjugate() * (1 / radius) * (1 / radius) if radius < math.inf else 0j
    power, count = 1 + 0j, 0
    for k in range(size):
        powers[k if radius <= 1 else size - 1 - k] = power
        if power != 0:
            power, count = power * ratio, count + 1
            if abs(power.real) + abs(power.imag) < _NEGLIGIBLE:
                power = 0j
    return (0, count) if radius <= 1 else (size - count, size)


@kernel(allocates=False)
def moments(powers: Complexes, lengths: Reals) -> tuple[float, float, float]:
    """The sum of |p| over the entries, and the mean and deviation of k under those weights."""
    # Counting from the heavy end keeps a small variance from being lost to rounding.
    origin = 0 if powers[0] == 1 else len(powers) - 1
    norm = first = second = 0.0
    for k in range(len(powers)):
        weight = lengths[k] * math.sqrt(powers[k].real ** 2 + powers[k].imag ** 2)
        offset = float(k - origin)
        norm += weight
        first += weight * offset
        second += weight * offset * offset
    mean = first / norm
    return norm, origin + mean, math.sqrt(max(second / norm - mean * mean, 0.0))


@kernel(allocates=False)
def newton_step(
    amplitude: complex,
    z: complex,
    powers: Complexes,
    lengths: Reals,
    sums: Complexes,
    real: bool,
    system: Reals,
) -> Step:
    """The step downhill from a p(z), for a cost with these sums. ``system`` is 5 x 4 scratch.

    The model's own curvature is toned down until the Hessian is positive.
    """
    _, mean, spread = moments(powers, lengths)
    anchor, side = int(mean + 0.5), 1.0 if abs(z) <= 1 else -1.0
    descent0 = descent1 = descent2 = anisotropy0 = anisotropy1 = anisotropy2 = 0j
    trace0 = trace1 = trace2 = 0.0
    for k in range(len(powers)):
        power, offset = powers[k], float(k - anchor)
        descent = sums[DESCENT, k].conjugate() * power
        trace = sums[TRACE, k].real * (power.real**2 + power.imag**2) / 2
        anisotropy = sums[ANISOTROPY, k].conjugate() * power * power * -0.5
        descent0 += descent
        descent1 += descent * offset
        descent2 += descent * (offset * (offset - side))
        trace0 += trace
        trace1 += trace * offset
        trace2 += trace * offset * offset
        anisotropy0 += anisotropy
        anisotropy1 += anisotropy * offset
        anisotropy2 += anisotropy * (offset * offset)

    # The unknowns are the real parts of u and v, then the imaginary, for a change (u + v arm) p.
    inverse = amplitude.conjugate() * (1 / (amplitude.real**2 + amplitude.imag**2))
    for share in (1.0, 0.7, 0.3, 0.0):
        _set_block(system, 0, 0, trace0, anisotropy0)
        _set_block(system, 0, 1, trace1, anisotropy1 - share * descent1 * inverse)
        _set_block(system, 1, 0, trace1, anisotropy1 - share * descent1 * inverse)
        _set_block(system, 1, 1, trace2, anisotropy2 - share * descent2 * inverse)
        system[4, 0], system[4, 1] = descent0.real, descent1.real
        system[4, 2], system[4, 3] = (0.0, 0.0) if real else (-descent0.imag, -descent1.imag)
        if _solve(system, 2 if real else 4):
            break
    change, slope = complex(system[4, 0], system[4, 2]), complex(system[4, 1], system[4, 3])
    log_step = slope * inverse
    longest = min(1.0, _LONGEST_STEP / (abs(log_step) * spread), 2 * abs(amplitude) / abs(change))
    decrement = (descent0 * change + descent1 * slope).real
    return Step(change, log_step, anchor, spread, longest, decrement)


@kernel(allocates=False)
def advance(
    amplitude: complex,
    z: complex,
    step: Step,
    share: float,
    radii: tuple[float, float],
    powers: Complexes,
    moved: Complexes,
) -> tuple[complex, complex]:
    """a and z after this share of a step. ``powers`` holds p(z), and ``moved`` gets the new p."""
    # The step is straight in z or in 1 / z, so that it can pass through 0 or infinity.
    factor = 1 + step.log_step * (share if abs(z) <= 1 else -share)
    factor = factor if factor != 0 else 1e-16 + 0j
    z = z * factor if abs(z) <= 1 else z / factor
    z *= min(max(abs(z), radii[0]), radii[1]) / abs(z)
    fill_powers(z, moved)
    if moved[step.anchor] == 0:
        return 0j, z
    return (amplitude + share * step.amplitude) * powers[step.anchor] / moved[step.anchor], z


@kernel(allocates=False)
def _set_block(system: Reals, i: int, j: int, trace: float, anisotropy: complex) -> None:
    """Write the form trace Re(conj(u) v) + Re(anisotropy u v) of unknowns i and j."""
    system[i, j], system[i + 2, j + 2] = trace + anisotropy.real, trace - anisotropy.real
    system[i, j + 2] = system[i + 2, j] = -anisotropy.imag


@kernel(allocates=False)
def _solve(system: Reals, size: int) -> bool:
    """Overwrite the last row with the solution, and tell whether the matrix was positive.

    This is Cholesky's method with its pivots raised above zero, so the answer leads downhill.
    """
    positive = True
    for j in range(size):
        least = _LEAST_PIVOT * abs(system[j, j]) + 1e-200
        for i in range(j, 5):
            for k in range(j):
                system[i, j] -= system[i, k] * system[j, k]
        positive = positive and system[j, j] > -least
        root = math.sqrt(max(abs(system[j, j]), least))
        for i in range(j, 5):
            system[i, j] = system[i, j] / root if i > j else root
    for j in range(size - 1, -1, -1):
        for i in range(j + 1, size):
            system[4, j] -= system[i, j] * system[4, i]
        system[4, j] /= system[j, j]
    return positive
