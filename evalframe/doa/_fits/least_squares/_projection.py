"""The residual of given waves, and an orthonormal basis of what they span."""

import math

import numpy as np

from evalframe._base import Complexes, Reals
from evalframe._jit import kernel
from evalframe.doa._fits.least_squares._algebra import dot, load, subtract
from evalframe.doa._fits.least_squares._misfit import Work
from evalframe.doa._fits.least_squares._model import Manifold, Problem
from evalframe.doa._fits.least_squares._steering import steer, whiten

# A wave with less than this share of its energy outside the span of the others adds nothing.
_DEPENDENT = 1e-20


def projected(manifold: Manifold, problem: Problem, waves: Reals) -> tuple[Complexes, Complexes]:
    """For ``(n, K, 3)`` waves, residuals like the values, and K basis vectors like the roots."""
    count, sources = waves.shape[:2]
    residuals = problem.values.copy()
    bases = np.empty((count, sources, *problem.roots.shape[1:]), np.complex128)
    if sources:
        work, waves = Work.of(manifold, sources), np.ascontiguousarray(waves)
        _project_all(manifold, residuals, problem.roots, waves, work, bases)
    return residuals, bases


@kernel(allocates=False)
def project(
    manifold: Manifold, values: Complexes, roots: Reals, waves: Reals, work: Work, basis: Complexes
) -> None:
    """Turn one trial's values into residuals, by modified Gram-Schmidt."""
    vectors, residual = work.vectors, work.residual
    for column in range(len(values)):
        if column < len(manifold.coordinates):
            points, orders = manifold.coordinates[column], manifold.orders[:1]
            steer(points, orders, manifold.steps, waves, work.phases, work.phasors)
        if column < len(roots):
            whiten(roots[column], manifold.axes[:0], work.phases, work.phasors, vectors)
            least = _DEPENDENT * dot(vectors[0], vectors[0]).real
            for k in range(len(waves)):
                for j in range(k):
                    subtract(vectors[k], dot(vectors[j], vectors[k]), vectors[j])
                energy = dot(vectors[k], vectors[k]).real
                scale = 1 / math.sqrt(energy) if energy > least else 0.0
                for m in range(values.shape[1]):
                    vectors[k, 0, m] *= scale
                    vectors[k, 1, m] *= scale
                    basis[k, column, m] = complex(vectors[k, 0, m], vectors[k, 1, m])
        load(values[column], residual)
        for k in range(len(waves)):
            subtract(residual, dot(vectors[k], residual), vectors[k])
        for m in range(values.shape[1]):
            values[column, m] = complex(residual[0, m], residual[1, m])


@kernel(allocates=False)
def _project_all(
    manifold: Manifold, values: Complexes, roots: Reals, waves: Reals, work: Work, bases: Complexes
) -> None:
    for trial in range(len(values)):
        project(manifold, values[trial], roots[trial], waves[trial], work, bases[trial])
