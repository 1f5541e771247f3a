"""Multiple signal classification, after Schmidt (1986)."""

from evalframe.doa._contract._estimator import spectral_estimator
from evalframe.doa._contract._needs import COLUMN_SUBSPACE, schedule
from evalframe.doa._subspace._covariance import sample_covariance
from evalframe.doa._subspace._pseudospectrum import PseudoSpectrum, music_spectrum
from evalframe.model import Mask, Measurements, Scene


@spectral_estimator(revision=1, needs=(schedule("snapshots"), COLUMN_SUBSPACE))
def music(x: Measurements, scene: Scene, *, mask: Mask | None = None) -> PseudoSpectrum:
    """Peaks of 1 / |E^H a|^2, E spanning the noise subspace of the sample covariance X X^H.

    Coherent sources share one eigenvector, which it cannot split: use `fbss_music` or `ml`.
    """
    return music_spectrum(sample_covariance(x, mask), scene, mask)
