"""Plane waves fitted to a signal subspace, with the errors that real arrays add.

Noise disturbs the subspace less the longer the recording is. Errors of gain and phase do not
average out, and their size is estimated from what the fit leaves, with each element as one
observation. See Viberg and Swindlehurst, IEEE Trans. Signal Processing 42, 1994, 3073-3083.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri, stdtrit

from evalframe._base import Complexes, Reals
from evalframe.doa._counting import FALSE_ALARM
from evalframe.doa._fits._search import search_columns
from evalframe.model import TURN, Scene

COVERAGE = 0.95


class Subspace(NamedTuple):
    vectors: Complexes  # (M, k), of unit norm
    variance: Reals  # that the noise gives each of their entries
    noise_dof: float  # complex degrees of freedom in the estimate of the noise


class Waves(NamedTuple):
    """K directions that were fitted to a subspace."""

    angle_deg: Reals
    elevation_deg: Reals
    stderr_deg: Reals
    half_width_deg: Reals  # of the interval
    shares: Reals  # each wave's part in the vectors, over the greatest
    units: Complexes  # (M, K): the responses, scaled to unit norm
    misfits: Reals  # the share of each vector that the waves leave
    noise_misfits: Reals  # what noise alone could leave, at the level of the tests

    @property
    def excess(self) -> float:
        """The greatest misfit beyond the noise's. If it is negative, the waves leave only noise."""
        return float((self.misfits - self.noise_misfits).max())

    @property
    def likeness(self) -> float:
        """Of the two responses that are most alike."""
        return float(np.triu(likeness(self.units, self.units), 1).max())


def likeness(first: Complexes, second: Complexes) -> Reals:
    """The squared cosine between each of some unit columns and each of some others."""
    return np.asarray(np.abs(first.conj().T @ second) ** 2)


def turn(angle_deg: Reals) -> Reals:
    """A difference of azimuths, the short way round."""
    return np.asarray((angle_deg + 180) % 360 - 180)


def unit_responses(scene: Scene, azimuth: Reals, elevation: Reals) -> Complexes:
    responses = scene.array.steering(azimuth, elevation).mT
    return np.asarray(responses / np.linalg.norm(responses, axis=-2, keepdims=True))


def independent_directions(scene: Scene) -> float:
    """About how many tries a search of the field gives to chance."""
    rate = TURN * float(scene.array.positions.std(axis=0).max())
    return math.prod(1 + rate * math.radians(b - a) for a, b in (scene.sector, scene.elevations))


def chance_of_misfit(share: float, waves: int, scene: Scene) -> float:
    """How often the last of so many waves leaves as small a share of a random vector.

    It is the volume of a tube around the array manifold; see Hotelling, Amer. J. Math. 61, 1939.
    """
    dof = 2 * (len(scene.array) - waves) - 1 - scene.searches_elevation
    return float(independent_directions(scene) * min(share, 1) ** (max(dof, 0) / 2))


def fit_waves(subspace: Subspace, scene: Scene, count: int) -> Waves:
    """Weighted subspace fitting. The first pass weighs all alike, to learn the errors' size."""
    (size, rank), scene = subspace.vectors.shape, scene.with_sources(count)
    weights = np.ones(size), np.ones(rank)
    fits = search_columns(subspace.vectors[None], scene)
    best = fits.angle_deg[:, 0], fits.elevation_deg[:, 0]
    waves, error_variance = _assessed(subspace, scene, np.vstack(best), *weights)
    if np.ptp(subspace.variance):
        total = subspace.variance + error_variance / size
        by_vector = total.mean(axis=0).min() / total.mean(axis=0)
        by_element = total.mean(axis=0).min() / (total * by_vector).mean(axis=1)
        moved = search_columns(subspace.vectors[None] * np.sqrt(by_vector), scene, by_element, best)
        directions = np.vstack([moved.angle_deg[:, 0], moved.elevation_deg[:, 0]])
        waves, _ = _assessed(subspace, scene, directions, by_element, by_vector)
    # Errors can favour a sidelobe, so an interval reaches any fit that is not significantly worse.
    dof = max(1, 2 * (size - count) - count)
    limit = fits.misfit[0, 0] * (1 + fdtri(1, dof, COVERAGE) / dof)
    rivals = fits.angle_deg[0, 1:][fits.misfit[0, 1:] < limit]
    reach = np.abs(turn(rivals[..., None] - waves.angle_deg)).min(axis=1).max(axis=0, initial=0)
    return waves._replace(half_width_deg=(waves.half_width_deg + reach).clip(max=180))


def _assessed(
    subspace: Subspace, scene: Scene, directions: Reals, by_element: Reals, by_vector: Reals
) -> tuple[Waves, float]:
    """Carry noise and phase errors through the linearised fit. It also gives the errors' size."""
    (size, rank), count, axes = subspace.vectors.shape, scene.sources, 1 + scene.searches_elevation
    root = np.sqrt(by_element / by_element.mean())[:, None]
    vectors, variance = root * subspace.vectors, root**2 * subspace.variance
    responses = root * scene.array.steering(*directions).T
    inverse = np.linalg.pinv(responses)
    amplitudes = inverse @ vectors
    residual = vectors - responses @ amplitudes
    slopes = root * scene.array.derivatives(*directions)[:, :axes].reshape(-1, size).T
    slopes -= responses @ (inverse @ slopes)

    # How each azimuth responds to a small change of each entry.
    jacobian = slopes[:, None] * amplitudes.repeat(axes, axis=0).T
    weighted = jacobian.conj() * by_vector[:, None]
    information = np.einsum("mip,miq->pq", weighted, jacobian).real
    is_seen = information.diagonal()[::axes] > 0  # unlike the azimuth at endfire
    influence = weighted @ np.linalg.pinv(information, 0)[:, ::axes]

    # Noise explains part of the residual. Of the rest, the strongest vectors show the errors best.
    spare = max(1.0, size - count - count * axes / rank)
    dof = max(1.0, 2 * (size - count) - count * axes / rank)
    misfits, noise = (np.abs(residual) ** 2).sum(axis=0), variance.mean(axis=0) * dof / 2
    trust = (noise + misfits[noise.argmin()]) ** -2.0
    # The errors are taken as phases alone, unless those of gain are greater. Then they are taken
    # as half of each, like those of echoes and coupling, although gains hardly move an angle.
    fitted = (vectors - residual) / np.sqrt(1 - misfits.clip(max=1 - 1 / size))
    errors = (residual * fitted.conj()) @ trust
    error_dof = spare if errors.imag @ errors.imag > errors.real @ errors.real else dof
    error_variance = max(0.0, np.average(misfits - noise, weights=trust)) * size / error_dof

    by_phase = np.einsum("mik,mi->mk", influence, fitted).imag
    from_errors = error_variance * (by_phase**2).sum(axis=0)
    from_noise = np.einsum("mik,mi->k", np.abs(influence) ** 2, variance) / 2
    total = np.where(is_seen, from_noise + from_errors, np.inf)
    # Welch and Satterthwaite's degrees of freedom, for a sum of two estimated variances.
    share = from_errors / total
    welch = 1 / (share**2 / error_dof + (1 - share) ** 2 / (2 * subspace.noise_dof))
    shares = np.vecdot(amplitudes, amplitudes).real * np.vecdot(responses.T, responses.T).real
    waves = Waves(
        angle_deg=directions[0],
        elevation_deg=directions[1],
        stderr_deg=np.sqrt(total).clip(max=180),
        half_width_deg=stdtrit(welch, (1 + COVERAGE) / 2) * np.sqrt(total),
        shares=shares / shares.max(),
        units=unit_responses(scene, *directions),
        misfits=misfits,
        noise_misfits=noise * fdtri(dof, 2 * subspace.noise_dof, 1 - FALSE_ALARM),
    )
    return waves, float(error_variance)
