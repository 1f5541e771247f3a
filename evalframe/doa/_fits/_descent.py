"""From given waves to the nearest minimum of the misfit, by Newton's method in a trust region.

The amplitudes are eliminated by variable projection; see Golub and Pereyra, SIAM J. Numer. Anal.
10, 1973. Parameter ``f * K + k`` is axis f of wave k.

A column y has the amplitudes s = G^-1 A^H y, where G = A^H A, and the residual r = y - A s. Let
parameter i belong to wave k and j to wave l, with d_i the derivative of a_k, and t_i = d_i^H r.
Half of |r|^2 has the gradient -Re(s_k* t_i), and its Hessian is the real part of

    s_k* s_l d_i^H (1 - A G^-1 A^H) d_j                             (the information)
    + s_k* t_j (d_i^H A G^-1)_l + t_i* s_l (G^-1 A^H d_j)_k - t_i* t_j (G^-1)_kl
    - s_k* d_ij^H r                                                 (only if k = l)

Two close waves can lower the misfit all the way to a double pole: one direction twice, with
infinite and opposite amplitudes. A slight ridge on the amplitudes stops them short of it. It is
proportional to the misfit, so that noise-free data is fitted exactly.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Complexes, Indices, Reals
from evalframe._jit import kernel
from evalframe.doa._fits._problem import (
    AZIMUTH,
    ELEVATION,
    FREQUENCY,
    STENCIL,
    PatternTable,
    WaveGeometry,
    WaveProblem,
)

# Keeps the amplitudes defined where two waves coincide.
LEAST_RIDGE = 1e-14
# Newton's last step, at most this long, is taken unchecked: it leaves an error of its square.
_PRECISION = 1e-3
_ROUNDING = 1e-13
_MOST_STEPS = 80
# The gradient vanishes at endfire and on the horizon, to within this share of the curvature.
_FLAT = 1e-9
# Rows of `MisfitWork.sums`, summed over columns: how much the misfit would rise without a wave,
# which is |s_k|^2 / (G^-1)_kk, and the precision of its amplitude, 1 / (G^-1)_kk.
GAIN, PRECISION = range(2)
# Keeps G regular in a column that is masked altogether.
_TINY = 1e-200
# A wave with less than this share of its energy outside the span of the others adds nothing.
_DEPENDENT = 1e-20
# Taylor's series, highest power first, which are exact to rounding within an eighth of a turn.
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(8, -1, -1))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8, -1, -1))
# Entry [order, node, power] is a coefficient of that derivative of the node's Lagrange polynomial.
_BASIS = np.linalg.inv(np.vander(np.arange(STENCIL) - (STENCIL - 1) / 2, increasing=True))
_LAGRANGE = np.array(
    [np.pad(np.polynomial.polynomial.polyder(_BASIS, n), [(0, n), (0, 0)]).T for n in range(3)]
)


class PatternWork(NamedTuple):
    """Scratch space for the patterns, whose vectors are laid out as in a `PatternTable`."""

    weights: Reals  # (axis, order, node)
    row: Reals  # (order, 2 M): interpolated along azimuth only
    terms: Reals  # the patterns and their derivatives


class MisfitWork(NamedTuple):
    """One trial's scratch space, which `evaluate` leaves its results in."""

    phases: Reals
    phasors: Reals
    pattern: PatternWork
    vectors: Reals
    gram: Complexes  # of the rows A, D and minus the identity, with A eliminated
    residual: Reals
    products: Complexes  # the amplitudes, and then the residual's product with each derivative
    descent: Reals  # minus the gradient
    hessian: Reals  # a lower triangle, as is the information
    information: Reals
    sums: Reals

    @classmethod
    def of(cls, geometry: WaveGeometry, sources: int) -> "MisfitWork":
        rows, parameters = geometry.coordinates.shape[2], len(geometry.axes) * sources
        terms, size = len(geometry.orders) * sources, parameters + 2 * sources
        shapes = (2, 3, STENCIL), *((n, geometry.table.values.shape[3]) for n in (3, terms))
        return cls(
            phases=np.zeros((terms, rows)),
            phasors=np.zeros((sources, 2, rows)),
            pattern=PatternWork(*(np.zeros(shape) for shape in shapes)),
            vectors=np.zeros((terms, 2, rows)),
            gram=np.zeros((size, size), np.complex128),
            residual=np.zeros((2, rows)),
            products=np.zeros(terms, np.complex128),
            descent=np.zeros(parameters),
            hessian=np.zeros((parameters, parameters)),
            information=np.zeros((parameters, parameters)),
            sums=np.zeros((2, sources)),
        )


class NewtonWork(NamedTuple):
    """One trial's scratch space. It holds the derivatives at the best waves so far."""

    descent: Reals
    hessian: Reals
    system: Reals  # the rows H, minus the gradient, and minus the identity
    proposed: Reals

    @classmethod
    def of(cls, geometry: WaveGeometry, sources: int) -> "NewtonWork":
        size = len(geometry.axes) * sources
        shapes = (size,), (size, size), (2 * size + 1, 2 * size + 1), (sources, 3)
        return cls(*(np.zeros(shape) for shape in shapes))


class StopRule(NamedTuple):
    """When a descent ends: at this precision, or when it is not going to beat a rival."""

    precision: float
    rival: float  # a misfit
    patience: float  # the rival is out of reach beyond this many times the expected decrease


class WaveFits(NamedTuple):
    """Several fits of each trial. An absent one has NaN for waves, and an infinite misfit."""

    waves: Reals  # (n, fits, K, 3)
    misfit: Reals  # (n, fits)

    def take(self, trials: NDArray[Any]) -> "WaveFits":
        return WaveFits(self.waves[trials], self.misfit[trials])


def descended(
    geometry: WaveGeometry, problem: WaveProblem, starts: Reals, patience: float = math.inf
) -> WaveFits:
    """A descent from each start. With finite ``patience``, only the best is sure to be finished."""
    fits = WaveFits(
        np.clip(starts, geometry.low, geometry.high, order="C"), np.empty(starts.shape[:2])
    )
    scratch = MisfitWork.of(geometry, starts.shape[2]), NewtonWork.of(geometry, starts.shape[2])
    _descend_all(geometry, problem, float(patience), *scratch, fits)
    return fits


@kernel(allocates=False)
def _descend_all(
    geometry: WaveGeometry,
    problem: WaveProblem,
    patience: float,
    work: MisfitWork,
    newton: NewtonWork,
    fits: WaveFits,
) -> None:
    for trial in range(len(fits.waves)):
        values, sqrt_weights, best = problem.values[trial], problem.sqrt_weights[trial], math.inf
        for start in range(fits.waves.shape[1]):
            waves, misfit = fits.waves[trial, start], math.inf
            if abs(waves[0, 0] + waves[-1, 0]) < math.inf:
                stop = StopRule(_PRECISION, best, patience)
                misfit = descend(geometry, values, sqrt_weights, waves, stop, work, newton)
            fits.misfit[trial, start], best = misfit, min(best, misfit)


@kernel(allocates=False)
def descend(
    geometry: WaveGeometry,
    values: Complexes,
    sqrt_weights: Reals,
    waves: Reals,
    stop: StopRule,
    work: MisfitWork,
    newton: NewtonWork,
) -> float:
    """Improve one trial's waves in place, and return their misfit."""
    total = energy(values)
    _copy(waves, newton.proposed)
    misfit = penalty = math.inf
    ridge, radius, length = LEAST_RIDGE, 1.0, 0.0
    for _ in range(_MOST_STEPS):
        new_misfit, new_penalty = evaluate(
            geometry, values, sqrt_weights, newton.proposed, ridge, work
        )
        if new_misfit + ridge * new_penalty < misfit + ridge * penalty:
            misfit, penalty, radius = new_misfit, new_penalty, max(radius, 2 * length)
            ridge = max(geometry.ridge * misfit / total, LEAST_RIDGE) if total > 0 else LEAST_RIDGE
            _copy(newton.proposed, waves)
            _hold_at_edges(geometry, waves, work.descent, work.hessian, newton)
        else:
            radius = length / 4
        if not (radius > 0 and misfit < math.inf):
            break
        length, decrease, damped = _propose(geometry, waves, radius, newton)
        cost = misfit + ridge * penalty
        if not damped and length < stop.precision and decrease <= stop.precision**2 * cost:
            _copy(newton.proposed, waves)
            return max(misfit - decrease, 0.0)
        if not decrease > _ROUNDING * cost or misfit - stop.patience * decrease > stop.rival:
            break
    return misfit


@kernel(allocates=False)
def _copy(waves: Reals, target: Reals) -> None:
    for k in range(len(waves)):
        for axis in range(3):
            target[k, axis] = waves[k, axis]


@kernel(allocates=False)
def _hold_at_edges(
    geometry: WaveGeometry, waves: Reals, descent: Reals, hessian: Reals, newton: NewtonWork
) -> None:
    """Copy the derivatives, and hold the parameters that press against one of their limits."""
    for i in range(len(descent)):
        newton.descent[i] = descent[i]
        for j in range(i + 1):
            newton.hessian[i, j] = hessian[i, j]
    for i in range(len(descent)):
        axis = geometry.axes[i // len(waves)]
        value = waves[i % len(waves), axis]
        outward = int(value >= geometry.high[axis]) - int(value <= geometry.low[axis])
        if outward != 0 and abs(descent[i]) < -_FLAT * hessian[i, i]:  # a maximum, not a minimum
            newton.descent[i] = outward * hessian[i, i]
        elif outward != 0 and outward * descent[i] >= 0:
            for j in range(len(descent)):
                newton.hessian[max(i, j), min(i, j)] = 0.0
            newton.descent[i], newton.hessian[i, i] = 0.0, 1.0


@kernel(allocates=False)
def _propose(
    geometry: WaveGeometry, waves: Reals, radius: float, newton: NewtonWork
) -> tuple[float, float, bool]:
    """Propose a step in the radius. Return its length, its expected gain and if it is damped."""
    size, system = len(newton.descent), newton.system
    steepest = damping = length = 0.0
    for i in range(size):
        steepest = max(steepest, abs(newton.descent[i]))
    while True:
        for i in range(len(system)):
            for j in range(i + 1):
                system[i, j] = newton.hessian[i, j] if i < size else 0.0
        for i in range(size):
            system[i, i] += damping
            system[size, i], system[size + 1 + i, i] = newton.descent[i], -1.0
        if eliminate(system, size):
            length = 0.0
            for i in range(size):
                length = max(length, abs(system[size + 1 + i, size]))
            if length <= radius:
                break
        damping = max(3 * damping, steepest / (16 * radius))
        if not 0 < damping < math.inf:
            return 0.0, 0.0, True
    _copy(waves, newton.proposed)
    decrease = -system[size, size]
    for i in range(size):
        axis, k = geometry.axes[i // len(waves)], i % len(waves)
        step = system[size + 1 + i, size]
        moved = waves[k, axis] + step * geometry.steps[axis]
        newton.proposed[k, axis] = min(max(moved, geometry.low[axis]), geometry.high[axis])
        decrease += damping * step * step
    return length, decrease, damping > 0


@kernel(allocates=False)
def evaluate(
    geometry: WaveGeometry,
    values: Complexes,
    sqrt_weights: Reals,
    waves: Reals,
    ridge: float,
    work: MisfitWork,
) -> tuple[float, float]:
    """Return one trial's misfit, and the sum of the energies of its waves.

    The amplitudes and derivatives are those of the misfit plus ``ridge`` times that energy.
    """
    count = len(waves)
    vectors, residual, products = work.vectors, work.residual, work.products
    for i in range(len(work.descent)):
        work.descent[i] = work.sums[GAIN, i % count] = work.sums[PRECISION, i % count] = 0.0
        for j in range(i + 1):
            work.hessian[i, j] = work.information[i, j] = 0.0
    misfit = energy = weight = 0.0
    column, layouts = 0, len(geometry.coordinates)
    for _ in range(len(values)):
        if column < len(sqrt_weights):
            _fill_vectors(geometry, column, len(geometry.axes), waves, sqrt_weights[column], work)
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
        column = _next_column(column, layouts, len(values))
    return misfit, energy


@kernel(inline=True, allocates=False)
def _next_column(column: int, layouts: int, columns: int) -> int:
    """The columns of one layout come together, so that they can share their vectors."""
    return column + layouts if column + layouts < columns else column + layouts - columns + 1


@kernel(allocates=False)
def _factorise(vectors: Reals, count: int, ridge: float, gram: Complexes) -> float:
    """Fill `MisfitWork.gram`. Return the column's total weight, or -1 if G is singular."""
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


def projected(
    geometry: WaveGeometry, problem: WaveProblem, waves: Reals
) -> tuple[Complexes, Complexes]:
    """The residuals of ``(n, K, 3)`` waves, and an orthonormal basis of what they span."""
    count, sources = waves.shape[:2]
    residuals = problem.values.copy()
    bases = np.empty((count, sources, *problem.sqrt_weights.shape[1:]), np.complex128)
    if sources:
        work, waves = MisfitWork.of(geometry, sources), np.ascontiguousarray(waves)
        _project_all(geometry, residuals, problem.sqrt_weights, waves, work, bases)
    return residuals, bases


@kernel(allocates=False)
def project(
    geometry: WaveGeometry,
    values: Complexes,
    sqrt_weights: Reals,
    waves: Reals,
    work: MisfitWork,
    basis: Complexes,
) -> None:
    """Turn one trial's values into residuals, by modified Gram-Schmidt."""
    vectors, residual = work.vectors, work.residual
    column, layouts = 0, len(geometry.coordinates)
    for _ in range(len(values)):
        if column < len(sqrt_weights):
            _fill_vectors(geometry, column, 0, waves, sqrt_weights[column], work)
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
        column = _next_column(column, layouts, len(values))


@kernel(allocates=False)
def _project_all(
    geometry: WaveGeometry,
    values: Complexes,
    sqrt_weights: Reals,
    waves: Reals,
    work: MisfitWork,
    bases: Complexes,
) -> None:
    for trial in range(len(values)):
        project(geometry, values[trial], sqrt_weights[trial], waves[trial], work, bases[trial])


# Plane waves and their derivatives per step along an axis. Row ``term * K + k`` of a work array
# belongs to wave k, differentiated as `WaveGeometry.orders` says for that term.


@kernel(inline=True, allocates=False)
def _fill_vectors(
    geometry: WaveGeometry,
    column: int,
    axes: int,
    waves: Reals,
    sqrt_weights: Reals,
    work: MisfitWork,
) -> None:
    """Fill a column's weighted waves, and their derivatives along so many of the axes."""
    orders, table = geometry.orders[: (axes + 1) * (axes + 2) // 2], geometry.table
    if column < len(geometry.coordinates):
        points = geometry.coordinates[column]
        steer(points, orders, geometry.steps, waves, work.phases, work.phasors)
        if column < len(table.values):
            _interpolate(table, column, orders, geometry.steps, waves, work.pattern)
    whiten(sqrt_weights, geometry.axes[:axes], work.phases, work.phasors, work.vectors)
    if len(table.values):
        element = geometry.element[column % len(geometry.element)]
        _apply_patterns(work.pattern.terms, element, axes, len(waves), work.vectors)


@kernel(fastmath=True, inline=True, allocates=False)
def _phasor(phase: float) -> complex:
    """exp(1j phase), as the fourth power of a Taylor series, which runs in vector lanes."""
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
def whiten(
    sqrt_weights: Reals, axes: Indices, phases: Reals, phasors: Reals, vectors: Reals
) -> None:
    """Fill the weighted steering vectors, and their derivatives along these axes."""
    count = len(phasors)
    for k in range(count):
        wave, term = vectors[k], 1 + len(axes)
        for m in range(len(sqrt_weights)):
            wave[0, m], wave[1, m] = (
                sqrt_weights[m] * phasors[k, 0, m],
                sqrt_weights[m] * phasors[k, 1, m],
            )
        for f in range(len(axes)):
            slope, first = phases[(1 + f) * count + k], vectors[(1 + f) * count + k]
            for m in range(len(sqrt_weights)):
                first[0, m], first[1, m] = -slope[m] * wave[1, m], slope[m] * wave[0, m]
            for g in range(f + 1):
                other, curvature = phases[(1 + g) * count + k], phases[term * count + k]
                second = vectors[term * count + k]
                for m in range(len(sqrt_weights)):
                    factor = complex(-slope[m] * other[m], curvature[m])
                    product = factor * complex(wave[0, m], wave[1, m])
                    second[0, m], second[1, m] = product.real, product.imag
                term += 1


@kernel(fastmath=True, allocates=False)
def _interpolate(
    table: PatternTable, band: int, orders: Indices, steps: Reals, waves: Reals, work: PatternWork
) -> None:
    """Fill the waves' patterns in one bin, and their derivatives."""
    values, (weights, row, terms) = table.values[band], work
    for k in range(len(waves)):
        offset = waves[k, AZIMUTH] - table.first[AZIMUTH]
        offset -= 2 * math.pi * math.floor(offset / (2 * math.pi) + _ROUNDING)
        left = _stencil(offset, table.spacing[0], steps[0], values.shape[1], weights[0])
        offset = waves[k, ELEVATION] - table.first[ELEVATION]
        bottom = _stencil(offset, table.spacing[1], steps[1], len(values), weights[1])
        for i in range(min(STENCIL, len(values))):
            nodes = values[bottom + i, left:]
            for order in range(min(3, len(orders))):
                for m in range(row.shape[1]):
                    total = 0.0
                    for j in range(STENCIL):
                        total += weights[0, order, j] * nodes[j, m]
                    row[order, m] = total
            for term in range(len(orders)):
                weight = weights[1, orders[term, ELEVATION], i] * (orders[term, FREQUENCY] == 0)
                part, whole = row[orders[term, AZIMUTH]], terms[term * len(waves) + k]
                for m in range(len(part)):
                    whole[m] = weight * part[m] + (whole[m] if i else 0.0)


@kernel(fastmath=True, allocates=False)
def _stencil(offset: float, spacing: float, step: float, nodes: int, weights: Reals) -> int:
    """Return the first node around a place, and fill the nodes' weights for each derivative."""
    if nodes == 1:
        weights[0, 0] = 1.0
        return 0
    first = min(max(int(offset / spacing) - (STENCIL // 2 - 1), 0), nodes - STENCIL)
    place, scale = offset / spacing - first - (STENCIL - 1) / 2, 1.0
    for order in range(3):
        for node in range(STENCIL):
            total = 0.0
            for power in range(STENCIL - 1, -1, -1):
                total = total * place + _LAGRANGE[order, node, power]
            weights[order, node] = scale * total
        scale *= step / spacing
    return first


@kernel(fastmath=True, allocates=False)
def _apply_patterns(terms: Reals, element: Indices, axes: int, count: int, vectors: Reals) -> None:
    """Multiply the vectors by the patterns, with Leibniz's rule for their derivatives."""
    for k in range(count):
        term = 1 + axes
        for f in range(axes):
            for g in range(f + 1):
                second, one, other = term * count + k, (1 + f) * count + k, (1 + g) * count + k
                _add_product(terms[k], element, vectors[second], 0.0, vectors[second])
                _add_product(terms[one], element, vectors[other], 1.0, vectors[second])
                _add_product(terms[other], element, vectors[one], 1.0, vectors[second])
                _add_product(terms[second], element, vectors[k], 1.0, vectors[second])
                term += 1
        for first in range(count + k, (1 + axes) * count, count):
            _add_product(terms[k], element, vectors[first], 0.0, vectors[first])
            _add_product(terms[first], element, vectors[k], 1.0, vectors[first])
        _add_product(terms[k], element, vectors[k], 0.0, vectors[k])


@kernel(fastmath=True, inline=True, allocates=False)
def _add_product(pattern: Reals, element: Indices, u: Reals, kept: float, v: Reals) -> None:
    """v = kept v + pattern[element] u."""
    for m in range(len(element)):
        gain = complex(pattern[element[m]], pattern[element[m] + len(pattern) // 2])
        product = gain * complex(u[0, m], u[1, m])
        v[0, m], v[1, m] = kept * v[0, m] + product.real, kept * v[1, m] + product.imag


# Linear algebra so small that a call to LAPACK would cost more. A vector is an array (2, L) of its
# real and imaginary parts, which is twice as fast as a complex one.


@kernel(inline=True, allocates=False)
def square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel(fastmath=True, allocates=False)
def energy(values: Complexes) -> float:
    """The sum of squares of a matrix."""
    total = 0.0
    for column in range(len(values)):
        for m in range(values.shape[1]):
            total += square(values[column, m])
    return total


@kernel(allocates=False)
def load(values: Complexes, u: Reals) -> None:
    for m in range(len(values)):
        u[0, m], u[1, m] = values[m].real, values[m].imag


@kernel(fastmath=True, allocates=False)
def dot(u: Reals, v: Reals) -> complex:
    """u^H v."""
    real = imag = 0.0
    for m in range(u.shape[1]):
        real += u[0, m] * v[0, m] + u[1, m] * v[1, m]
        imag += u[0, m] * v[1, m] - u[1, m] * v[0, m]
    return complex(real, imag)


@kernel(fastmath=True, allocates=False)
def subtract(u: Reals, factor: complex, v: Reals) -> None:
    """u -= factor v."""
    for m in range(u.shape[1]):
        product = factor * complex(v[0, m], v[1, m])
        u[0, m] -= product.real
        u[1, m] -= product.imag


@kernel(allocates=False)
def eliminate(matrix: NDArray[Any], pivots: int) -> bool:
    """The first steps of a Cholesky factorisation, in the lower triangle of a Hermitian matrix.

    They turn [[G], [B, C]] into [[L], [B L^-H, C - B G^-1 B^H]], where G = L L^H has ``pivots``
    rows. Return whether G is positive definite.
    """
    for k in range(pivots):
        if not matrix[k, k].real > 0:
            return False
        scale = 1 / math.sqrt(matrix[k, k].real)
        for i in range(k, len(matrix)):
            matrix[i, k] *= scale
            for j in range(k + 1, i + 1):
                matrix[i, j] -= matrix[i, k] * matrix[j, k].conjugate()
    return True
