"""A well-conditioned basis of the sums of exponentials with given poles, and its derivatives.

The exponentials of nearly equal poles are nearly parallel, and a sum of them cancels. Such a
cluster is written as a contour integral instead: with q the monic polynomial that has its poles as
roots, its sums are the integrals of e(s) p(s) / q(s) around them, for polynomials p of lower
degree, e(s) being the exponential of the pole s. The coefficients of p and q are smooth parameters
where poles coincide, and where two real poles become a conjugate pair.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from evalframe._base import Complexes
from evalframe.lowrank.rank_k.poles._sampling import Flags, Sampling

# Poles within this many widths of each other form a cluster.
CLUSTER_WIDTHS = 0.2
# The trapezoidal rule. Poles lie within a third of the contour's radius, so its error is 3^-32.
_NODES = np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
# So many samples are worked on at once, which bounds the memory and stays in the cache.
_BLOCK = 4096
# A step moves a pole by at most this many widths: further, its exponential is a different one.
_LONGEST_STEP = 3.0
# Reported poles are parted by this change of q, so that each has a finite amplitude.
_LEAST_PARTING = 1e-11


@dataclass(frozen=True)
class Cluster:
    """Its poles have the coordinates ``centre + radius * s``, s being a root of ``q``."""

    members: NDArray[np.intp]
    centre: complex
    radius: float
    growing: bool
    q: Complexes  # lowest power first

    def coordinates(self, q: Complexes, real: bool) -> Complexes:
        if real and abs(self.centre.imag) < 1e-9 * self.radius:
            return np.asarray(self.centre.real + self.radius * polynomial.polyroots(q.real) + 0j)
        return np.asarray(self.centre + self.radius * polynomial.polyroots(q))

    def quadrature(self) -> Complexes:
        """The nodes' weights in the integrals of s^l / q, and then of s^l / q^2."""
        q = polynomial.polyval(_NODES, self.q)
        powers = _NODES ** np.arange(1, len(self.members) + 1)[:, None] / len(_NODES)
        return np.concatenate([powers / q, powers / q**2])

    def multiplication(self, p: Complexes) -> Complexes:
        """Column l is the remainder of p s^l after division by q."""
        columns = [p]
        for _ in p[1:]:
            columns.append(np.append(0, columns[-1][:-1]) - columns[-1][-1] * self.q[:-1])
        return np.transpose(columns)


class Basis:
    """k functions that span the sums, and k that span what a move of the poles adds to them."""

    def __init__(self, sampling: Sampling, poles: Complexes, link: float = CLUSTER_WIDTHS) -> None:
        self.sampling, self.rank = sampling, len(poles)
        self.x, self.growing = sampling.local(poles)
        self.poles = sampling.reflected(self.x, self.growing)
        self.width = sampling.width(self.x, self.growing)
        self.clusters = list(self._find_clusters(link))
        self.single: Flags = np.ones(self.rank, np.bool_)
        for cluster in self.clusters:
            self.single[cluster.members] = False

    def _find_clusters(self, link: float) -> Iterator[Cluster]:
        seen = self.sampling.reflected(self.poles[None], self.growing[:, None])
        near = np.abs(seen - self.x[:, None]) < link * np.minimum(self.width, self.width[:, None])
        if np.count_nonzero(near) <= self.rank:
            return
        near |= near.T
        for _ in range(self.rank.bit_length()):
            near = near @ near
        for first in sorted(set(near.argmax(axis=1)[near.sum(axis=1) > 1])):
            members = np.flatnonzero(near[first])
            growing = np.array([self.growing[members].all()])
            x = self.sampling.reflected(self.poles[members], growing)
            centre = x.mean(keepdims=True)
            radius = max(self.sampling.width(centre, growing)[0], 3 * np.abs(x - centre).max())
            q = np.poly((x - centre) / radius)[::-1] + 0j
            yield Cluster(members, centre[0], radius, growing[0], q)

    def blocks(self) -> Iterator[tuple[slice, Complexes]]:
        """The 2k functions, as rows, on one block of the samples that count after another."""
        position = self.sampling.position
        if len(position) <= _BLOCK:
            yield slice(None), self._only_block
            return
        for start in range(0, len(position), _BLOCK):
            block = slice(start, start + _BLOCK)
            yield block, self._functions(position[block])

    @cached_property
    def _only_block(self) -> Complexes:
        return self._functions(self.sampling.position)

    def _functions(self, position: NDArray[Any]) -> Complexes:
        sampling, rank = self.sampling, self.rank
        rows = np.empty((2 * rank, len(position)), np.complex128)
        rows[:rank] = sampling.exponentials(self.x, self.growing, position)
        np.multiply(rows[:rank], position + 0j, out=rows[rank:])
        rows[rank:][self.growing] = rows[:rank][self.growing] * (sampling.span - position)
        rows[rank:] *= (self.width * sampling.log_derivatives(self.x)[0])[:, None]
        for cluster in self.clusters:
            nodes = np.asarray(cluster.centre + cluster.radius * _NODES, np.complex128)
            values = sampling.exponentials(nodes, np.full(len(nodes), cluster.growing), position)
            rows[np.append(cluster.members, cluster.members + rank)] = cluster.quadrature() @ values
        return rows

    def series(self, coefficients: Complexes) -> Complexes:
        """The sum at all samples, the masked ones too."""
        blocks = np.array_split(
            self.sampling.everywhere, len(self.sampling.everywhere) // _BLOCK + 1
        )
        return np.concatenate([coefficients @ self._functions(at)[: self.rank] for at in blocks])

    def jacobian(self, coefficients: Complexes) -> Complexes:
        """Takes a step of the poles to the coefficients that it gives the last k functions."""
        jacobian = np.diag(coefficients)
        for cluster in self.clusters:
            members = cluster.members
            jacobian[members[:, None], members] = cluster.multiplication(coefficients[members])
        return jacobian

    def moved(self, step: Complexes, real: bool) -> Complexes:
        """The poles after a step, which is in widths, or in a cluster comes off q."""
        step = step / np.maximum(1, np.abs(step) / np.where(self.single, _LONGEST_STEP, 1))
        if real:
            step = np.where(self.single & (self.x.imag == 0), step.real, step)
        x, growing = self.x + self.width * step, self.growing.copy()
        for cluster in self.clusters:
            q = cluster.q - np.append(step[cluster.members], 0)
            x[cluster.members] = cluster.coordinates(q, real)
            growing[cluster.members] = cluster.growing
        return self.sampling.reflected(x, growing)

    def components(self, coefficients: Complexes, real: bool) -> tuple[Complexes, Complexes, Flags]:
        """Distinct poles, their amplitudes at one end, and whether that end is the last."""
        x, amplitudes, growing = self.x.copy(), coefficients.copy(), self.growing.copy()
        for cluster in self.clusters:
            members, q = cluster.members, cluster.q.copy()
            roots = (cluster.coordinates(q, real) - cluster.centre) / cluster.radius
            if np.abs(_products_of_gaps(roots)).min() < _LEAST_PARTING ** (1 - 1 / len(roots)):
                q[0] -= _LEAST_PARTING
            x[members], growing[members] = cluster.coordinates(q, real), cluster.growing
            roots = (x[members] - cluster.centre) / cluster.radius
            residues = polynomial.polyval(roots, coefficients[members]) / _products_of_gaps(roots)
            amplitudes[members] = residues
        return self.sampling.reflected(x, growing), amplitudes, growing


def _products_of_gaps(roots: Complexes) -> Complexes:
    """The derivative of their monic polynomial at each root."""
    return np.asarray((roots[:, None] - roots + np.eye(len(roots))).prod(axis=1))


def conjugate_partners(poles: Complexes) -> NDArray[np.intp] | None:
    """The index of each pole's conjugate; None if the poles are not those of a real series."""
    upper, lower = np.flatnonzero(poles.imag > 0), list(np.flatnonzero(poles.imag < 0))
    if len(upper) != len(lower):
        return None
    partners = np.arange(len(poles))
    for index in upper:
        partner = lower.pop(int(np.abs(poles[lower] - poles[index].conjugate()).argmin()))
        partners[[index, partner]] = partner, index
    return partners
