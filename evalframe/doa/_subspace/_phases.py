"""Directions from the signal subspace of a line without a search: by its shifts, or by roots.

The roots of MUSIC's polynomial come in pairs z and 1 / conj(z), so Aberth's method tracks only
those inside the unit circle. A sweep costs O(D^2), against O(D^3) for the eigenvalues of a
companion matrix. It is 20, 42 and 130 times as fast as LAPACK at M = 8, 32 and 128.
"""

import math

import numpy as np

from evalframe._base import Complexes, Indices, Reals
from evalframe._jit import kernel
from evalframe.doa._subspace._covariance import autocorrelation
from evalframe.lowrank import spectral_peak
from evalframe.model import Directions, Scene

# A system with a determinant below this maps one subarray to nothing like the other.
_SINGULAR = 1e-200
# Rounding moves a double root by about 1e-8, in any direction. One source's root this near the
# circle is read from the spectrum instead, whose peak differs by the square of that distance.
_ON_CIRCLE = 1e-6
# Convergence is cubic, and linear at the double root of noise-free data, which takes about 30.
_MOST_SWEEPS = 80
# A root is found once the polynomial there is rounding error: for each coefficient, this share
# of the sum of its terms' sizes.
_ROUNDING = 4e-16
_ROOT_RE, _ROOT_IM, _VALUE_RE, _VALUE_IM, _SLOPE_RE, _SLOPE_IM, _RADIUS, _SIZE = range(8)


def least_squares_phases(basis: Complexes) -> Reals:
    """The phases of the eigenvalues of the matrix that best maps U[:-1] to U[1:]."""
    if basis.shape[1] == 1:
        return np.asarray(np.angle(np.vecdot(basis[..., :-1], basis[..., 1:])))
    first = basis[..., :-1].conj()
    return _eigenphases(first @ basis[..., :-1].mT, first @ basis[..., 1:].mT)


def total_least_squares_phases(basis: Complexes) -> Reals:
    """The same by total least squares, which allows for errors in both subarrays."""
    sources = basis.shape[1]
    if sources == 1:  # the two fits then differ in modulus alone
        return least_squares_phases(basis)
    pair = np.nan_to_num(np.concatenate([basis[..., :-1], basis[..., 1:]], axis=1))
    null = np.linalg.eigh(pair.conj() @ pair.mT)[1][..., :sources]
    phases = _eigenphases(null[:, sources:], -null[:, :sources])
    return np.where(np.isnan(basis[..., 0]), np.nan, phases)


def root_phases(basis: Complexes, places: Indices) -> Reals:
    """The phases of the K roots of a(1 / z)^T (I - U U^H) a(z) nearest inside the unit circle.

    ``places`` are those of the elements on the line's lattice.
    """
    sources, whole = basis.shape[1], ~np.isnan(basis[:, 0, 0])
    filled = np.zeros((whole.sum(), sources, places.max() + 1), np.complex128)
    filled[..., places] = basis[whole]
    coefficients = autocorrelation(filled).sum(axis=1)
    coefficients[:, places.max()] -= len(places)
    roots = inner_roots(coefficients)
    nearest = np.take_along_axis(roots, np.argsort(-np.abs(roots))[:, :sources], axis=1)
    found = np.angle(nearest)
    if sources == 1:
        double = np.abs(nearest[:, 0]) > 1 - _ON_CIRCLE
        found[double, 0] = spectral_peak(filled[double, 0])[0]
    phases = np.full(basis.shape[:2], np.nan)
    phases[whole] = found
    return phases


def phase_directions(phases: Reals, scene: Scene) -> Directions:
    """A phase outside the sector becomes the nearest edge. Two on one edge are not two sources."""
    assert scene.line is not None
    angles = scene.line.angle_deg(phases)
    if angles.shape[1] > 1:
        angles[(np.diff(np.sort(angles)) == 0).any(axis=1)] = np.nan
    return Directions.of(angles, scene.elevations[0])


def _eigenphases(left: Complexes, right: Complexes) -> Reals:
    """The phases of the eigenvalues of left^-1 right."""
    phases = np.full(left.shape[:2], np.nan)
    regular = np.abs(np.linalg.det(np.nan_to_num(left))) > _SINGULAR
    phases[regular] = np.angle(np.linalg.eigvals(np.linalg.solve(left[regular], right[regular])))
    return phases


def inner_roots(coefficients: Complexes) -> Complexes:
    """The n least roots of each row of 2 n + 1 coefficients, which equals its conjugate reverse.

    The highest power comes first.
    """
    count = coefficients.shape[1] // 2
    roots = np.empty((len(coefficients), count), np.complex128)
    _find_all(np.ascontiguousarray(coefficients), np.empty((8, count)), roots)
    for index in np.flatnonzero(np.isnan(roots).any(axis=1)):
        found = np.roots(coefficients[index])
        roots[index] = found[np.argsort(np.abs(found))[:count]]
    return roots


@kernel(fastmath=True, allocates=False)
def _evaluate(coefficients: Complexes, work: Reals) -> None:
    """Horner's rule at all roots at once: the value, the slope, and the sum of terms' sizes."""
    for i in range(work.shape[1]):
        work[_VALUE_RE, i] = work[_VALUE_IM, i] = work[_SLOPE_RE, i] = work[_SLOPE_IM, i] = 0.0
        work[_RADIUS, i] = math.sqrt(work[_ROOT_RE, i] ** 2 + work[_ROOT_IM, i] ** 2)
        work[_SIZE, i] = 0.0
    for term in coefficients:
        size = abs(term.real) + abs(term.imag)
        for i in range(work.shape[1]):
            x, y = work[_ROOT_RE, i], work[_ROOT_IM, i]
            re, im = work[_VALUE_RE, i], work[_VALUE_IM, i]
            slope_re, slope_im = work[_SLOPE_RE, i], work[_SLOPE_IM, i]
            work[_SLOPE_RE, i] = slope_re * x - slope_im * y + re
            work[_SLOPE_IM, i] = slope_re * y + slope_im * x + im
            work[_VALUE_RE, i] = re * x - im * y + term.real
            work[_VALUE_IM, i] = re * y + im * x + term.imag
            work[_SIZE, i] = work[_SIZE, i] * work[_RADIUS, i] + size


@kernel(fastmath=True, allocates=False)
def _repulsion(work: Reals, own: int) -> complex:
    """The sum of 1 / (z - other) over all other roots, mirror images included."""
    x, y = work[_ROOT_RE, own], work[_ROOT_IM, own]
    re = im = 0.0
    for i in range(work.shape[1]):
        u, v = work[_ROOT_RE, i], work[_ROOT_IM, i]
        near = 0.0 if i == own else 1 / ((x - u) ** 2 + (y - v) ** 2)
        p, q = x * u + y * v - 1, y * u - x * v  # z conj(other) - 1
        far = 1 / (p * p + q * q)
        re += (x - u) * near + (u * p - v * q) * far
        im -= (y - v) * near + (u * q + v * p) * far
    return complex(re, im)


@kernel(allocates=False)
def _find_all(coefficients: Complexes, work: Reals, roots: Complexes) -> None:
    """Roots are NaN where the sweeps do not settle."""
    count = roots.shape[1]
    radius = math.exp(-2 * math.log(count + 1) / count)  # where a plane wave's other roots lie
    for index in range(len(roots)):
        for i in range(count):
            phase = 2 * math.pi * i / count + 1
            work[_ROOT_RE, i], work[_ROOT_IM, i] = (
                radius * math.cos(phase),
                radius * math.sin(phase),
            )
        settled = False
        for _ in range(_MOST_SWEEPS):
            _evaluate(coefficients[index], work)
            settled = True
            for i in range(count):
                re, im = work[_VALUE_RE, i], work[_VALUE_IM, i]
                if abs(re) + abs(im) <= _ROUNDING * coefficients.shape[1] * work[_SIZE, i]:
                    continue
                settled = False
                value = complex(re, im) * (1 / work[_SIZE, i])
                slope = complex(work[_SLOPE_RE, i], work[_SLOPE_IM, i]) * (1 / work[_SIZE, i])
                slope -= value * _repulsion(work, i)
                step = value * slope.conjugate() * (1 / (slope.real**2 + slope.imag**2))
                x, y = work[_ROOT_RE, i] - step.real, work[_ROOT_IM, i] - step.imag
                mirror = 1 / max(1.0, x * x + y * y)
                work[_ROOT_RE, i], work[_ROOT_IM, i] = x * mirror, y * mirror
            if settled:
                break
        for i in range(count):
            roots[index, i] = complex(work[_ROOT_RE, i] if settled else math.nan, work[_ROOT_IM, i])
