"""A robust MUSIC, after Tyler (1987) and Ollila and Koivunen (2003)."""

from evalframe.doa._contract._estimator import spectral_estimator
from evalframe.doa._contract._needs import COLUMN_SUBSPACE, schedule
from evalframe.doa._subspace._covariance import tyler_scatter
from evalframe.doa._subspace._pseudospectrum import PseudoSpectrum, music_spectrum
from evalframe.model import Mask, Measurements, Scene


@spectral_estimator(revision=1, needs=(schedule("snapshots"), COLUMN_SUBSPACE))
def tyler_music(x: Measurements, scene: Scene, *, mask: Mask | None = None) -> PseudoSpectrum:
    """`music` on Tyler's M-estimate of scatter, which ignores the size of each snapshot.

    It resists impulses that hit whole snapshots. Where most snapshots hold an impulse on some
    element, `ml_robust` does better.
    """
    return music_spectrum(tyler_scatter(x, mask), scene, mask)
