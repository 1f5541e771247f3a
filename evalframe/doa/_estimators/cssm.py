"""The coherent signal-subspace method, after Wang and Kaveh (1985) and Hung and Kaveh (1988)."""

import numpy as np

from evalframe._base import Complexes, Reals
from evalframe.doa._estimator import spectral_estimator
from evalframe.doa._needs import WIDEBAND, sources_at_most
from evalframe.doa._subspace._eigenvectors import signal_subspace
from evalframe.doa._subspace._peaks import highest_peaks
from evalframe.doa._subspace._spectra import QuadraticForm, grid_step_deg, music_spectrum
from evalframe.doa._subspace._wideband import (
    BinPowers,
    bin_covariances,
    heard_elements,
    square_roots,
    unit_responses,
)
from evalframe.model import Scene

# Hung and Kaveh focus on each first estimate, and a quarter of a beamwidth to each side of it.
_POINTS_PER_BEAMWIDTH = 4
_OFFSETS = np.array([[0, 0], [-1, 0], [1, 0], [0, -1], [0, 1]])
# This much of the identity settles the rotation where no direction of focus does.
_IDENTITY = 1e-6


def _most_sources(scene: Scene) -> int:
    elements, bins, frames = scene.schedule.shape
    return min(elements - 1, bins * frames)


@spectral_estimator(
    revision=1,
    family="smoothing",
    wideband=True,
    standard=True,
    takes_covariance=True,
    needs=(WIDEBAND, sources_at_most(_most_sources)),
)
def cssm(x: Complexes, scene: Scene) -> QuadraticForm:
    """MUSIC on the sum of T R T^H over the bins, where T focuses a bin on the middle frequency.

    T is the unitary matrix that best maps the bin's responses to those of the middle frequency,
    around the beamformer's K highest peaks and then around its own. Summing over frequency also
    separates a source from its delayed echo. It inherits a gross error of the beamformer.
    """
    assert scene.schedule.frequencies is not None
    covariances = bin_covariances(x)
    live, middle = heard_elements(covariances), scene.array.at(scene.schedule.frequencies.mean())
    beams = BinPowers(scene, square_roots(covariances).conj().mT, live)

    def focused(azimuth: Reals, elevation: Reals) -> QuadraticForm:
        az, el, found = _around(
            azimuth, elevation, scene, grid_step_deg(middle, _POINTS_PER_BEAMWIDTH)
        )
        wanted = middle.steering(az, el).mT * found[:, None] * live[..., None]
        products = (
            wanted[:, None] @ (unit_responses(scene, az, el) * live[:, None, :, None]).conj().mT
        )
        size = np.linalg.norm(products, axis=(2, 3), keepdims=True)
        left, _, right = np.linalg.svd(products + _IDENTITY * size * np.eye(len(middle)))
        rotations = left @ right
        pooled = (rotations @ covariances @ rotations.conj().mT).sum(axis=1)
        return music_spectrum(
            signal_subspace(pooled, scene.sources), middle, None if live.all() else live
        )

    first = focused(*highest_peaks(beams, scene, scene.sources, beams.array))
    return focused(*highest_peaks(first, scene, scene.sources, middle))


def _around(azimuth: Reals, elevation: Reals, scene: Scene, step_deg: float) -> Reals:
    """The azimuth and elevation of each direction of focus, and 0 for those of a missing peak."""
    offsets = step_deg * _OFFSETS[: 5 if scene.searches_elevation else 3]
    points = (np.stack([azimuth, elevation], axis=-1)[:, :, None] + offsets).reshape(
        len(azimuth), -1, 2
    )
    az, el = np.moveaxis(np.nan_to_num(points), -1, 0)
    az = az if scene.full_circle else az.clip(*scene.sector)
    return np.stack([az, el.clip(*scene.elevations), np.isfinite(points[..., 0])])
