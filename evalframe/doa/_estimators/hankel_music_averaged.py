"""A stronger reading of the paper's `hankel_music` baseline."""

from evalframe._base import Complexes
from evalframe.doa._estimator import spectral_estimator
from evalframe.doa._needs import COHERENT_WINDOWS, COLUMN_SUBSPACE, uniform_line
from evalframe.doa._subspace._eigenvectors import column_subspace
from evalframe.doa._subspace._spectra import QuadraticForm, music_spectrum
from evalframe.model import Scene, averaged


@spectral_estimator(
    revision=1,
    family="music",
    variant_of="hankel_music",
    needs=(*COHERENT_WINDOWS, uniform_line, COLUMN_SUBSPACE),
)
def hankel_music_averaged(x: Complexes, scene: Scene) -> QuadraticForm:
    """`hankel_music` on the D x W Hankel matrix of the per-sensor means.

    Averaging first removes most of the noise, but needs coherent windows.
    """
    return music_spectrum(column_subspace(averaged(x), scene.sources), scene.array)
