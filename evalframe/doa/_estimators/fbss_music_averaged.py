"""A stronger reading of the paper's `fbss_music` baseline."""

from evalframe._base import Complexes
from evalframe.doa._estimator import spectral_estimator
from evalframe.doa._needs import COHERENT_WINDOWS, COLUMN_SUBSPACE, uniform_line
from evalframe.doa._subspace._eigenvectors import smoothed_subspace
from evalframe.doa._subspace._spectra import QuadraticForm, music_spectrum
from evalframe.model import Scene, averaged


@spectral_estimator(
    revision=1,
    family="smoothing",
    variant_of="fbss_music",
    needs=(*COHERENT_WINDOWS, uniform_line, COLUMN_SUBSPACE),
)
def fbss_music_averaged(x: Complexes, scene: Scene) -> QuadraticForm:
    """`fbss_music` on the D x W Hankel matrix of the per-sensor means.

    Averaging first removes most of the noise, but needs coherent windows.
    """
    return music_spectrum(smoothed_subspace(averaged(x), scene.sources, x.shape[1]), scene.array)
