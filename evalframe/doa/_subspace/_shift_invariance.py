"""Directions from the signal subspace of a line, without a search."""

import numpy as np

from evalframe._base import Complexes, Reals
from evalframe.model import Directions, Scene

# A system with a determinant below this maps one subarray to nothing like the other.
_SINGULAR = 1e-200


def least_squares_phases(basis: Complexes) -> Reals:
    """The phases of the eigenvalues of the matrix that best maps U[:-1] to U[1:]."""
    first = basis[..., :-1].conj()
    return _eigenphases(first @ basis[..., :-1].mT, first @ basis[..., 1:].mT)


def total_least_squares_phases(basis: Complexes) -> Reals:
    """The same by total least squares, which allows for errors in both subarrays."""
    sources = basis.shape[1]
    pair = np.nan_to_num(np.concatenate([basis[..., :-1], basis[..., 1:]], axis=1))
    null = np.linalg.eigh(pair.conj() @ pair.mT)[1][..., :sources]
    phases = _eigenphases(null[:, sources:], -null[:, :sources])
    return np.where(np.isnan(basis[..., 0]), np.nan, phases)


def phase_directions(phases: Reals, scene: Scene) -> Directions:
    """A phase outside the sector becomes the nearest edge. Two on one edge are not two sources."""
    assert scene.line is not None
    angles = np.sort(scene.line.angle_deg(phases))
    angles[(np.diff(angles) == 0).any(axis=1)] = np.nan
    return Directions.of(angles, scene.elevations[0])


def _eigenphases(left: Complexes, right: Complexes) -> Reals:
    """Of left^-1 right."""
    phases = np.full(left.shape[:2], np.nan)
    regular = np.abs(np.linalg.det(np.nan_to_num(left))) > _SINGULAR
    phases[regular] = np.angle(np.linalg.eigvals(np.linalg.solve(left[regular], right[regular])))
    return phases
