"""The stochastic (unconditional) Cramer-Rao bound: Gaussian signals in Gaussian noise.

N snapshots have the covariance R = A P A^H + I, and the Fisher matrix has the entries
N tr(R^-1 dR_i R^-1 dR_j). The noise's variance is unknown, as are the sources' powers.
"""

import numpy as np

from evalframe._base import Complexes
from evalframe.doa._bounds._fisher import (
    DirectionBound,
    PlaneWaves,
    bound_from,
    projected_information,
    steering_and_derivatives,
)
from evalframe.model import Scene


def stochastic_bound(scene: Scene, waves: PlaneWaves) -> DirectionBound:
    """For any unknown P, which takes fewer sources than elements.

    The Fisher matrix over the directions is 2 N Re[(D^H P_A D) * (P A^H R^-1 A P)^T], where P_A
    projects off A. See Stoica and Nehorai, *Performance study of conditional and unconditional
    direction-of-arrival estimation*, 1990.
    """
    steering, derivatives = steering_and_derivatives(scene, waves)
    # With P = L L^H and L^H A^H A L = V g V^H, the second factor is L V g / (1 + g) V^H L^H.
    powers, axes = np.linalg.eigh(waves.covariance)
    root = axes * np.sqrt(powers.clip(0))[:, None]
    received = root.mT @ steering
    gains, vectors = np.linalg.eigh(_gram(received, received))
    factor = root @ vectors * np.sqrt(1 - 1 / (1 + gains.clip(0)))[:, None]
    information = projected_information(steering, derivatives, factor @ factor.conj().mT)
    return bound_from(2 * scene.schedule.shape[1] * information, scene)


def uncorrelated_bound(scene: Scene, waves: PlaneWaves) -> DirectionBound:
    """For a P that is known to be diagonal. A sparse array may then have K >= M.

    See Liu and Vaidyanathan, *Cramer-Rao bounds for coprime and other sparse arrays, which find
    more sources than sensors*, 2017.
    """
    steering, derivatives = steering_and_derivatives(scene, waves)
    amplitudes = np.sqrt(np.diagonal(waves.covariance, axis1=1, axis2=2).real)[..., None]
    kinds = derivatives.shape[1] // scene.sources
    steering, derivatives = amplitudes * steering, np.tile(amplitudes, (1, kinds, 1)) * derivatives
    # The SVD gives R^(-1/2) without forming R, whose condition grows with the SNR.
    basis, singular, _ = np.linalg.svd(steering.mT)
    inverse = np.ones(basis.shape[:2])
    inverse[:, : singular.shape[1]] /= 1 + singular**2
    whitening = basis.conj() * np.sqrt(inverse)[:, None]
    # For a direction or a power, dR = x y^H + y x^H.
    x = np.concatenate([derivatives, steering], axis=1) @ whitening
    y = np.tile(steering @ whitening, (1, kinds + 1, 1))
    cross = _gram(y, x)
    information = 2 * (cross * cross.mT + _gram(y, y) * _gram(x, x).mT).real
    # For the noise's variance, dR = I.
    with_noise = 2 * np.vecdot(y, x * inverse[:, None]).real[..., None]
    of_noise = np.vecdot(inverse, inverse)[:, None, None]
    whole = np.block([[information, with_noise], [with_noise.mT, of_noise]])
    return bound_from(scene.schedule.shape[1] * whole, scene)


def _gram(left: Complexes, right: Complexes) -> Complexes:
    """Entry [i, j] is left_i^H right_j."""
    return np.asarray(left.conj() @ right.mT)
