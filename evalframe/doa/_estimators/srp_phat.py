"""The steered response power with the phase transform, after DiBiase (2000)."""

import numpy as np

from evalframe._base import Complexes, Reals
from evalframe.doa._estimator import spectral_estimator
from evalframe.doa._needs import WIDEBAND
from evalframe.doa._subspace._wideband import (
    TINY,
    BinPowers,
    bin_covariances,
    heard_elements,
    normalised,
    square_roots,
)
from evalframe.model import Scene


@spectral_estimator(revision=1, family="beamformer", wideband=True, standard=True, needs=[WIDEBAND])
def srp_phat(x: Complexes, scene: Scene) -> BinPowers:
    """Peaks of the sum of |a^H (x / |x|)|^2 over all bins and frames, x / |x| being entry by entry.

    Every frequency counts alike, however loud, which suits one talker in a room. Like any
    beamformer, it cannot resolve sources within a beamwidth.
    """
    covariances = bin_covariances(_phases(x))
    return _Spectrum(scene, square_roots(covariances).conj().mT, heard_elements(covariances))


class _Spectrum(BinPowers):
    def terms(self, trials: slice, responses: Complexes) -> Reals:
        if not self.scene.array.is_ideal:  # the data have lost their moduli, so the model must too
            responses = normalised(_phases(responses))
        return super().terms(trials, responses)


def _phases(x: Complexes) -> Complexes:
    return np.asarray(x * (1 / np.maximum(np.abs(x), TINY)))
