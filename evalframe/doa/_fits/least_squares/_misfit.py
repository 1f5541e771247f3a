"""What K waves leave unexplained, with its gradient and Hessian, by variable projection.

A column y has the amplitudes s = G^-1 A^H y, where G = A^H A, and the residual r = y - A s. Let
parameter i belong to wave k and j to wave l, with d_i the derivative of a_k, and t_i = d_i^H r.
Half of |r|^2 has the gradient -Re(s_k* t_i), and its Hessian is the real part of

    s_k* s_l d_i^H (1 - A G^-1 A^H) d_j                             (the information)
    + s_k* t_j (d_i^H A G^-1)_l + t_i* s_l (G^-1 A^H d_j)_k - t_i* t_j (G^-1)_kl
    - s_k* d_ij^H r                                                 (only if k = l)

See Golub and Pereyra, SIAM J. Numer. Anal. 10, 1973. Parameter ``f * K + k`` is axis f of wave k.
"""

import math
from typing import NamedTuple

import numpy as np

from evalframe._base import Complexes, Reals
from evalframe._jit import kernel
from evalframe.doa._fits.least_squares._algebra import dot, eliminate, load, square, subtract
from evalframe.doa._fits.least_squares._model import Manifold
from evalframe.doa._fits.least_squares._steering import steer, whiten

# Rows of `Work.sums`, each a sum over the columns: how much the misfit would rise without a wave,
# which is |s_k|^2 / (G^-1)_kk, and the precision of its amplitude, 1 / (G^-1)_kk.
GAIN, PRECISION = range(2)
# Keeps G regular in a column that is masked altogether.
_TINY = 1e-200


class Work(NamedTuple):
    """One trial's scratch space, which `evaluate` leaves its results in."""

    phases: Reals
    phasors: Reals
    vectors: Reals
    gram: Complexes  # of the rows A, D and minus the identity, with A eliminated
    residual: Reals
    products: Complexes  # the amplitudes, and then the residual's product with each derivative
    descent: Reals  # minus the gradient
    hessian: Reals  # a lower triangle, as is the information
    information: Reals
    sums: Reals

    @classmethod
    def of(cls, manifold: Manifold, sources: int) -> "Work":
        rows, parameters = manifold.coordinates.shape[2], len(manifold.axes) * sources
        terms, size = len(manifold.orders) * sources, parameters + 2 * sources
        return cls(
            phases=np.zeros((terms, rows)),
            phasors=np.zeros((sources, 2, rows)),
            vectors=np.zeros((terms, 2, rows)),
            gram=np.zeros((size, size), np.complex128),
            residual=np.zeros((2, rows)),
            products=np.zeros(terms, np.complex128),
            descent=np.zeros(parameters),
            hessian=np.zeros((parameters, parameters)),
            information=np.zeros((parameters, parameters)),
            sums=np.zeros((2, sources)),
        )


@kernel(allocates=False)
def evaluate(
    manifold: Manifold, values: Complexes, roots: Reals, waves: Reals, ridge: float, work: Work
) -> tuple[float, float]:
    """The misfit of one trial, and the energy of its waves taken one by one.

    The amplitudes and derivatives are those of the misfit plus ``ridge`` times that energy.
    """
    count = len(waves)
    vectors, residual, products = work.vectors, work.residual, work.products
    for i in range(len(work.descent)):
        work.descent[i] = work.sums[GAIN, i % count] = work.sums[PRECISION, i % count] = 0.0
        for j in range(i + 1):
            work.hessian[i, j] = work.information[i, j] = 0.0
    misfit = energy = weight = 0.0
    for column in range(len(values)):
        if column < len(manifold.coordinates):
            points = manifold.coordinates[column]
            steer(points, manifold.orders, manifold.steps, waves, work.phases, work.phasors)
        if column < len(roots):
            whiten(roots[column], manifold.axes, work.phases, work.phasors, vectors)
            weight = _factorise(vectors, count, ridge, work.gram)
            if weight < 0:
                return math.inf, math.inf
        load(values[column], residual)
        _fit_amplitudes(vectors, work.gram, count, residual, products)
        for row in range(count, len(vectors)):
            products[row] = dot(vectors[row], residual)
        misfit += dot(residual, residual).real
        for k in range(count):
            inverse = len(work.gram) - count + k
            precision = -1 / work.gram[inverse, inverse].real
            work.sums[GAIN, k] += precision * square(products[k])
            work.sums[PRECISION, k] += precision
            energy += weight * square(products[k])
        _add_derivatives(work.gram, products, count, work.descent, work.hessian, work.information)
    return misfit, energy


@kernel(allocates=False)
def _factorise(vectors: Reals, count: int, ridge: float, gram: Complexes) -> float:
    """Fill `Work.gram`. The answer is the column's total weight, or -1 if G is singular."""
    inverse = len(gram) - count
    for i in range(len(gram)):
        for j in range(i + 1):
            gram[i, j] = dot(vectors[i], vectors[j]) if i < inverse else 0j
    weight = gram[0, 0].real
    for k in range(count):
        gram[k, k] += ridge * weight + _TINY
        gram[inverse + k, k] = -1
    return weight if eliminate(gram, count) else -1.0


@kernel(allocates=False)
def _fit_amplitudes(
    vectors: Reals, gram: Complexes, count: int, residual: Reals, amplitudes: Complexes
) -> None:
    """Take the waves out of a column. The last rows of ``gram`` begin with -L^-H."""
    inverse = len(gram) - count
    for k in range(count):
        amplitudes[k] = dot(vectors[k], residual)
    for j in range(count - 1, -1, -1):
        total = 0j
        for k in range(j + 1):
            total += gram[inverse + k, j].conjugate() * amplitudes[k]
        amplitudes[j] = total
    for k in range(count):
        total = 0j
        for j in range(k, count):
            total += gram[inverse + k, j] * amplitudes[j]
        amplitudes[k] = total
        subtract(residual, total, vectors[k])


@kernel(fastmath=True, allocates=False)
def _add_derivatives(
    gram: Complexes,
    products: Complexes,
    count: int,
    descent: Reals,
    hessian: Reals,
    information: Reals,
) -> None:
    inverse = len(gram) - count
    f = k = 0
    for i in range(len(descent)):
        s, t = products[k].conjugate(), products[count + i].conjugate()
        descent[i] += (s * products[count + i]).real
        second = inverse + (f * (f + 1) // 2) * count + k
        n = 0  # the wave of parameter j
        for j in range(i + 1):
            mixed = gram[inverse + max(k, n), inverse + min(k, n)]
            with_t = s * gram[inverse + n, count + i].conjugate()
            with_t += t * (mixed if k >= n else mixed.conjugate())
            expected = (s * gram[count + i, count + j] * products[n]).real
            rest = with_t * products[count + j] + t * gram[inverse + k, count + j] * products[n]
            if n == k:
                rest -= s * products[second]
                second += count
            information[i, j] += expected
            hessian[i, j] += expected + rest.real
            n = n + 1 if n + 1 < count else 0
        f, k = (f, k + 1) if k + 1 < count else (f + 1, 0)
