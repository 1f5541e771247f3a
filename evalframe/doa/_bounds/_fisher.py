"""Fisher matrices over the directions of K sources, for n trials at once.

Parameters are ordered by kind and then by source: K azimuths, K elevations if they are estimated,
and then any others.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evalframe._base import Complexes, Reals
from evalframe.model import TURN, Scene, unit_vectors

# What is left of a vector or an eigenvalue below these shares of its size is rounding.
_LEAST_RESIDUAL, _LEAST_EIGENVALUE = 1e-11, 1e-13
_LEAST_NULL_SHARE = 1e-8


@dataclass(frozen=True)
class PlaneWaves:
    """The K sources of n trials, in units of the noise's standard deviation.

    ``covariance[n, k, l]`` is the expected s_k conj(s_l); for constant signals and tones, that at
    the first instant. ``signals`` are the values that free signals took at each instant, if known.
    """

    angle_deg: Reals  # (n, K)
    elevation_deg: Reals  # (n, K)
    covariance: Complexes  # (n, K, K)
    frequency: Reals  # (n, K), of tones
    signals: Complexes | None = None  # (n, K, instant)


class DirectionBound(NamedTuple):
    """Least standard deviations in degrees, of shape ``(..., K)``. NaN is a known elevation."""

    angle_deg: Reals
    elevation_deg: Reals


def steering_and_derivatives(scene: Scene, waves: PlaneWaves) -> tuple[Complexes, Complexes]:
    """``(n, K, M)`` steering vectors, and ``(n, K or 2 K, M)`` derivatives by degree.

    The derivatives are about the array's centre. That changes them by multiples of the steering
    vectors, which the unknown amplitudes absorb.
    """
    azimuth, elevation = waves.angle_deg, waves.elevation_deg
    tangents = [unit_vectors(azimuth + 90) * np.cos(np.radians(elevation))[..., None]]
    if scene.searches_elevation:
        tangents.append(unit_vectors(azimuth, elevation + 90))
    tangent = np.concatenate(tangents, axis=1)
    tangent[np.abs(tangent) < _LEAST_RESIDUAL] = 0  # so that endfire has no information at all
    centred = scene.array.positions - scene.array.positions.mean(axis=0)
    steering = scene.array.steering(azimuth, elevation)
    phase_rate = np.radians(TURN) * np.vecdot(tangent[:, :, None], centred)
    return steering, 1j * phase_rate * np.tile(steering, (1, len(tangents), 1))


def projected_information(
    steering: Complexes, derivatives: Complexes, products: Complexes
) -> Reals:
    """Re[(D^H P D) * products^T], where P projects off the steering vectors.

    ``products`` is the ``(n, K, K)`` sum of s s^H. The result is NaN where the steering vectors
    are dependent. Gram-Schmidt keeps the digits that normal equations lose on close sources.
    """
    sources = steering.shape[1]
    vectors = np.concatenate([steering, derivatives], axis=1)
    floor = _LEAST_RESIDUAL**2 * np.vecdot(vectors, vectors).real
    for k in range(sources):
        vector, later = vectors[:, k : k + 1], vectors[:, k + 1 :]
        energy = np.vecdot(vector, vector).real
        inverse = 1 / np.where(energy > floor[:, k : k + 1], energy, np.nan)
        later -= (np.vecdot(vector, later) * inverse)[..., None] * vector
    rest = vectors[:, sources:]
    rest[np.vecdot(rest, rest).real <= floor[:, sources:]] = 0
    kinds = rest.shape[1] // sources
    gram = np.vecdot(rest[:, :, None], rest[:, None])
    return np.asarray((gram * np.tile(products.conj(), (1, kinds, kinds))).real)


def bound_from(information: Reals, scene: Scene) -> DirectionBound:
    """Roots of the inverse's diagonal; infinite for a parameter that the data cannot show."""
    information = np.nan_to_num(information, nan=0.0)
    diagonal = np.diagonal(information, axis1=1, axis2=2)
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    values, vectors = np.linalg.eigh(information * scale[:, :, None] * scale[:, None])
    shares, is_null = vectors**2, values[:, None] < _LEAST_EIGENVALUE
    variance = (shares / np.where(is_null, np.inf, values[:, None])).sum(axis=-1)
    is_hidden = shares.sum(axis=-1, where=is_null) > _LEAST_NULL_SHARE
    deviation = np.where(is_hidden, np.inf, scale * np.sqrt(variance))
    azimuth, elevation, _ = np.split(deviation, [scene.sources, 2 * scene.sources], axis=1)
    return DirectionBound(
        azimuth, elevation if scene.searches_elevation else np.full_like(azimuth, np.nan)
    )
