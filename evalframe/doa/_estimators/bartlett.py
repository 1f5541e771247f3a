"""The conventional, or delay-and-sum, beamformer."""

import numpy as np

from evalframe._base import Complexes, Mask
from evalframe.doa._estimator import spectral_estimator
from evalframe.doa._needs import FEWER_THAN_ELEMENTS, schedule
from evalframe.doa._subspace._covariance import LEAST_LOADING, loaded, sample_covariance
from evalframe.doa._subspace._spectra import QuadraticForm
from evalframe.model import Scene, live_elements


@spectral_estimator(
    revision=1,
    family="beamformer",
    takes_covariance=True,
    standard=True,
    needs=(schedule("snapshots"), FEWER_THAN_ELEMENTS),
)
def bartlett(x: Complexes, scene: Scene, *, mask: Mask | None = None) -> QuadraticForm:
    """Peaks of a^H R a, R being the sample covariance.

    It needs only one snapshot and minds no coherence, but cannot resolve sources within a
    beamwidth, and each source's sidelobes bias the others.
    """
    if mask is None and x.shape[2] <= x.shape[1]:
        return QuadraticForm(scene.array, x.mT)
    live = None if mask is None else live_elements(mask, scene.schedule)
    factor = np.linalg.cholesky(loaded(sample_covariance(x, mask), LEAST_LOADING))
    return QuadraticForm(scene.array, np.asarray(factor, np.complex128).mT, live=live)
