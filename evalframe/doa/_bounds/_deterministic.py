"""The deterministic (conditional) Cramer-Rao bound: the signals are unknown parameters.

See Stoica and Nehorai, *MUSIC, maximum likelihood, and Cramer-Rao bound*, 1989. In isotropic noise
the Fisher matrix is I Re(J^H J), with J the Jacobian of the noise-free measurement and I the
noise's information. The amplitudes enter linearly, so a projection eliminates them.
"""

from collections.abc import Iterator

import numpy as np

from evalframe._base import Complexes, Reals
from evalframe.doa._bounds._fisher import (
    DirectionBound,
    PlaneWaves,
    bound_from,
    projected_information,
    steering_and_derivatives,
)
from evalframe.doa._bounds._instants import ScheduleMatrix, by_instant
from evalframe.doa._bounds._noise import BoundedNoise, location_information
from evalframe.model import TURN, Scene


def deterministic_bound(
    scene: Scene, waves: PlaneWaves, noise: BoundedNoise | None = None
) -> DirectionBound:
    """For any array, schedule and signal. It depends on the phases between the sources."""
    instants = by_instant(scene.schedule)
    counts, which = np.unique(instants.chains, return_inverse=True)
    weights = np.array([location_information(noise, int(count)) for count in counts])[which]
    steering, derivatives = steering_and_derivatives(scene, waves)
    if scene.signal == "free":
        information = np.zeros((len(steering), derivatives.shape[1], derivatives.shape[1]))
        for rows, columns in _subarrays(instants):
            if len(rows) > scene.sources:  # else the signals explain all that is read
                information += weights[columns[0]] * projected_information(
                    steering[..., rows], derivatives[..., rows], _products(waves, columns)
                )
        return bound_from(information, scene)
    elements, instant = instants.element[instants.is_read], np.nonzero(instants.is_read)[1]
    if scene.signal == "constant":  # an element's entries differ only by their noise
        root = np.sqrt(np.bincount(elements, weights[instant], len(scene.array)))
        steering, derivatives = steering * root, derivatives * root
    else:
        tones = _tones(waves.frequency, instants.time, weights)[..., instant]
        steering = steering[..., elements] * tones
        by_angle = derivatives[..., elements] * np.tile(tones, (1, 1 + scene.searches_elevation, 1))
        by_frequency = 1j * (instants.time - instants.time.mean())[instant] * steering
        derivatives = np.concatenate([by_angle, by_frequency], axis=1)
    return bound_from(projected_information(steering, derivatives, waves.covariance), scene)


def _tones(frequency: Reals, time: Reals, weights: Reals) -> Complexes:
    return np.asarray(np.sqrt(weights) * np.exp(1j * TURN * frequency[..., None] * time))


def _subarrays(instants: ScheduleMatrix) -> Iterator[tuple[list[int], list[int]]]:
    """Each set of elements that is read together, with the instants at which it is."""
    if (instants.element == instants.element[:, :1]).all() and instants.is_read.all():
        yield instants.element[:, 0].tolist(), list(range(len(instants.time)))
        return
    groups: dict[tuple[int, ...], list[int]] = {}
    for instant, column in enumerate(instants.element.T.tolist()):
        groups.setdefault(tuple(column[: instants.chains[instant]]), []).append(instant)
    yield from ((list(elements), columns) for elements, columns in groups.items())


def _products(waves: PlaneWaves, instants: list[int]) -> Complexes:
    """The sum of s s^H over these instants, or else its expected value."""
    if waves.signals is None:
        return len(instants) * waves.covariance
    signals = waves.signals[..., instants]
    return np.asarray(np.vecdot(signals[:, None], signals[:, :, None]))
