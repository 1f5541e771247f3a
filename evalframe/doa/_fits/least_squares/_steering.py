"""Steering vectors and their derivatives, in loops that run in vector lanes.

Row ``term * K + k`` of the work arrays belongs to wave k, differentiated as `Manifold.orders`
says for that term. Derivatives are taken with respect to the number of steps along an axis.
"""

import math

import numpy as np

from evalframe._base import Reals
from evalframe._jit import kernel
from evalframe.doa._fits.least_squares._model import AZIMUTH, ELEVATION, FREQUENCY, Indices

# Taylor's series, highest power first, which are exact to rounding within an eighth of a turn.
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(8, -1, -1))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8, -1, -1))


@kernel(fastmath=True, inline=True, allocates=False)
def _phasor(phase: float) -> complex:
    """exp(1j phase), as the fourth power of that of a small angle."""
    turns = phase * (0.5 / math.pi)
    angle = (turns - np.rint(turns)) * (0.5 * math.pi)
    cosine = sine = 0.0
    for n in range(len(_SINE)):
        cosine = cosine * (angle * angle) + _COSINE[n]
        sine = sine * (angle * angle) + _SINE[n]
    root = complex(cosine, sine * angle)
    root *= root
    return root * root


@kernel(inline=True, allocates=False)
def _differentiated(sine: float, cosine: float, order: int, step: float) -> tuple[float, float]:
    for _ in range(order):
        sine, cosine = step * cosine, -step * sine
    return sine, cosine


@kernel(fastmath=True, allocates=False)
def steer(
    points: Reals, orders: Indices, steps: Reals, waves: Reals, phases: Reals, phasors: Reals
) -> None:
    """Fill the phases p . q of ``(4, L)`` points with their derivatives, and exp(1j p . q)."""
    for k in range(len(waves)):
        azimuth, elevation = _phasor(waves[k, AZIMUTH]), _phasor(waves[k, ELEVATION])
        for term in range(len(orders)):
            around, up = orders[term, AZIMUTH], orders[term, ELEVATION]
            x, y = _differentiated(azimuth.imag, azimuth.real, around, steps[AZIMUTH])
            z, level = _differentiated(elevation.imag, elevation.real, up, steps[ELEVATION])
            x, y, z = x * level, y * level, z if around == 0 else 0.0
            frequency = waves[k, FREQUENCY] if term == 0 else 0.0
            if orders[term, FREQUENCY] > 0:
                x = y = z = 0.0
                frequency = steps[FREQUENCY] if around + up + orders[term, FREQUENCY] == 1 else 0.0
            phase = phases[term * len(waves) + k]
            for m in range(len(phase)):
                path = points[0, m] * x + points[1, m] * y + points[2, m] * z
                phase[m] = path + points[3, m] * frequency
        for m in range(phases.shape[1]):
            phasor = _phasor(phases[k, m])
            phasors[k, 0, m], phasors[k, 1, m] = phasor.real, phasor.imag


@kernel(fastmath=True, allocates=False)
def whiten(roots: Reals, axes: Indices, phases: Reals, phasors: Reals, vectors: Reals) -> None:
    """Fill the steering vectors, times the roots, and their derivatives along these axes."""
    count = len(phasors)
    for k in range(count):
        wave, term = vectors[k], 1 + len(axes)
        for m in range(len(roots)):
            wave[0, m], wave[1, m] = roots[m] * phasors[k, 0, m], roots[m] * phasors[k, 1, m]
        for f in range(len(axes)):
            slope, first = phases[(1 + f) * count + k], vectors[(1 + f) * count + k]
            for m in range(len(roots)):
                first[0, m], first[1, m] = -slope[m] * wave[1, m], slope[m] * wave[0, m]
            for g in range(f + 1):
                other, curvature = phases[(1 + g) * count + k], phases[term * count + k]
                second = vectors[term * count + k]
                for m in range(len(roots)):
                    factor = complex(-slope[m] * other[m], curvature[m])
                    product = factor * complex(wave[0, m], wave[1, m])
                    second[0, m], second[1, m] = product.real, product.imag
                term += 1
