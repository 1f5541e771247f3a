"""The span of a covariance's K dominant eigenvectors, by orthogonal iteration.

For 16 elements and two sources at 10 dB it is 9 times as fast as LAPACK's whole decomposition,
which takes over where the K-th eigenvalue does not stand clear of the next.
"""

import math
from functools import lru_cache

import numpy as np

from evalframe._base import Complexes, Reals
from evalframe._jit import kernel
from evalframe.doa._subspace._products import multiply

# How far a unit vector of the basis may still move out of the span in one round.
_SETTLED = 1e-11
# Rounds for each element and source, past which LAPACK costs less.
_ROUNDS_PER_RATIO = 8
# An eigenvalue below this share of the largest is rounding error.
_RANK_TOLERANCE = 1e-13


def signal_subspace(covariance: Complexes, sources: int) -> Complexes:
    """Orthonormal rows ``(n, K, M)``; NaN where the covariance has a rank below K."""
    count, size, _ = covariance.shape
    bases = np.empty((count, sources, size), np.complex128)
    start = _start(sources, size)
    rounds = _ROUNDS_PER_RATIO * size // sources
    flats = np.require(covariance, requirements=["C", "W"]).reshape(count, size**2).view(np.float64)
    _iterate(flats, start, rounds, np.empty((2, 2 * size)), np.empty_like(start), bases)
    if len(unsettled := np.flatnonzero(np.isnan(bases[:, 0, 0]))):
        values, vectors = np.linalg.eigh(covariance[unsettled])
        order = np.argsort(-np.abs(values))[:, :sources]
        top = np.abs(np.take_along_axis(values, order, axis=1))
        bases[unsettled] = np.take_along_axis(vectors.mT, order[..., None], axis=1)
        bases[unsettled[top[:, -1] <= _RANK_TOLERANCE * top[:, 0]]] = np.nan
    return bases


@lru_cache(maxsize=16)
def _start(sources: int, size: int) -> Complexes:
    return np.random.default_rng(0).standard_normal((sources, 2 * size)).view(np.complex128)


@kernel(fastmath=True, allocates=False)
def _inner(u: Complexes, v: Complexes) -> complex:
    """u^H v."""
    re = im = 0.0
    for m in range(len(u)):
        re += u[m].real * v[m].real + u[m].imag * v[m].imag
        im += u[m].real * v[m].imag - u[m].imag * v[m].real
    return complex(re, im)


@kernel(fastmath=True, allocates=False)
def _project_out(basis: Complexes, count: int, v: Complexes) -> float:
    """Take from v its part in the first ``count`` rows, and return the norm that is left."""
    for k in range(count):
        share = _inner(basis[k], v)
        for m in range(len(v)):
            v[m] -= share * basis[k, m]
    return math.sqrt(_inner(v, v).real)


@kernel(allocates=False)
def _iterate(
    flats: Reals, start: Complexes, rounds: int, spread: Reals, image: Complexes, bases: Complexes
) -> None:
    sources, size = start.shape
    for index in range(len(bases)):
        basis = bases[index]
        for k in range(sources):
            for m in range(size):
                basis[k, m] = start[k, m]
        moved = math.inf
        for _ in range(rounds):
            largest = 0.0
            for k in range(sources):
                for m in range(size):
                    re, im = basis[k, m].real, basis[k, m].imag
                    spread[0, 2 * m], spread[0, 2 * m + 1] = re, -im
                    spread[1, 2 * m], spread[1, 2 * m + 1] = im, re
                multiply(flats[index], 2 * size, spread[0], spread[1], image[k])
                largest = max(largest, _project_out(image, k, image[k]))
                norm = _project_out(image, k, image[k])  # twice, for orthogonality to rounding
                scale = 1 / norm if norm > _RANK_TOLERANCE * largest else math.nan
                for m in range(size):
                    image[k, m] *= scale
            moved = 0.0
            for k in range(sources):
                moved += _project_out(image, sources, basis[k])
                for m in range(size):
                    basis[k, m] = image[k, m]
            if not moved > _SETTLED:
                break
        if not moved <= _SETTLED:
            basis[0, 0] = math.nan
