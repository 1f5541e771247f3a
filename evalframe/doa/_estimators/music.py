"""Multiple signal classification, after Schmidt (1986)."""

from evalframe._base import Complexes, Mask
from evalframe.doa._estimator import spectral_estimator
from evalframe.doa._needs import COLUMN_SUBSPACE, schedule
from evalframe.doa._subspace._eigenvectors import column_subspace
from evalframe.doa._subspace._spectra import QuadraticForm, music_spectrum
from evalframe.model import Scene, live_elements


@spectral_estimator(
    revision=1,
    family="music",
    takes_covariance=True,
    standard=True,
    needs=(schedule("snapshots"), COLUMN_SUBSPACE),
)
def music(x: Complexes, scene: Scene, *, mask: Mask | None = None) -> QuadraticForm:
    """Peaks of 1 / |E^H a|^2, E spanning the noise subspace of the sample covariance X X^H.

    Coherent sources share one eigenvector, which it cannot split: use `fbss_music` or `ml`.
    """
    live = None if mask is None else live_elements(mask, scene.schedule)
    return music_spectrum(column_subspace(x, scene.sources, mask), scene.array, live)
