"""A robust MUSIC, after Tyler (1987) and Ollila and Koivunen (2003)."""

from evalframe._base import Complexes, Mask
from evalframe.doa._estimator import spectral_estimator
from evalframe.doa._needs import COLUMN_SUBSPACE, schedule
from evalframe.doa._subspace._covariance import tyler_scatter
from evalframe.doa._subspace._eigenvectors import signal_subspace
from evalframe.doa._subspace._spectra import QuadraticForm, music_spectrum
from evalframe.model import Scene, live_elements


@spectral_estimator(revision=1, family="adaptive", needs=(schedule("snapshots"), COLUMN_SUBSPACE))
def tyler_music(x: Complexes, scene: Scene, *, mask: Mask | None = None) -> QuadraticForm:
    """`music` on Tyler's M-estimate of scatter, which ignores the size of each snapshot.

    It resists impulses that hit whole snapshots. Where most snapshots hold an impulse on some
    element, `ml_robust` does better.
    """
    live = None if mask is None else live_elements(mask, scene.schedule)
    return music_spectrum(signal_subspace(tyler_scatter(x, mask), scene.sources), scene.array, live)
