"""The minimum-variance distortionless response, after Capon (1969)."""

import math

import numpy as np

from evalframe._base import Complexes, Mask, real_number
from evalframe.doa._estimator import spectral_estimator
from evalframe.doa._needs import FEWER_THAN_ELEMENTS, schedule
from evalframe.doa._subspace._covariance import LEAST_LOADING, loaded, sample_covariance
from evalframe.doa._subspace._spectra import QuadraticForm
from evalframe.model import Scene, live_elements


@spectral_estimator(
    revision=1,
    family="capon",
    takes_covariance=True,
    standard=True,
    needs=(schedule("snapshots"), FEWER_THAN_ELEMENTS),
)
def capon(
    x: Complexes, scene: Scene, *, mask: Mask | None = None, loading: float | None = None
) -> QuadraticForm:
    """Peaks of 1 / (a^H R^-1 a), R being the sample covariance with diagonal loading.

    ``loading`` is a share of R's mean eigenvalue. By default there is none to speak of, unless
    snapshots are fewer than elements: then it is the noise power, as the eigenvalues past the K-th
    show it. Coherent sources cancel each other.
    """
    covariance, size = sample_covariance(x, mask), x.shape[1]
    share = np.zeros(len(x))
    if loading is not None:
        if not 0 <= real_number(loading) < math.inf:
            raise ValueError(f"loading must be a number, at least 0; got {loading!r}")
        share += loading
    elif scene.snapshots < size:
        values = np.linalg.eigvalsh(covariance)
        share = values[:, : size - scene.sources].mean(axis=1) / values.mean(axis=1)
    factor = np.linalg.cholesky(loaded(covariance, np.maximum(share, LEAST_LOADING)))
    whitening = np.conj(np.linalg.inv(factor), dtype=np.complex128)
    live = None if mask is None else live_elements(mask, scene.schedule)
    if live is not None:
        whitening *= live[:, None]
    return QuadraticForm(scene.array, whitening, sign=-1.0, ceiling=np.zeros(len(x)), live=live)
