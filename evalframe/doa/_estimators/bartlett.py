"""The conventional, or delay-and-sum, beamformer."""

import numpy as np

from evalframe.doa._contract._estimator import spectral_estimator
from evalframe.doa._contract._needs import FEWER_THAN_ELEMENTS, schedule
from evalframe.doa._subspace._covariance import (
    LEAST_LOADING,
    loaded,
    sample_covariance,
)
from evalframe.doa._subspace._pseudospectrum import PseudoSpectrum
from evalframe.model import Mask, Measurements, Scene


@spectral_estimator(revision=1, needs=(schedule("snapshots"), FEWER_THAN_ELEMENTS))
def bartlett(x: Measurements, scene: Scene, *, mask: Mask | None = None) -> PseudoSpectrum:
    """Peaks of a^H R a, R being the sample covariance.

    It needs only one snapshot and minds no coherence, but cannot resolve sources within a
    beamwidth, and each source's sidelobes bias the others.
    """
    if mask is None and x.shape[2] <= x.shape[1]:
        return PseudoSpectrum(scene.array, x.mT)
    factor = np.linalg.cholesky(loaded(sample_covariance(x, mask), LEAST_LOADING))
    return PseudoSpectrum(scene.array, np.asarray(factor, np.complex128).mT)
