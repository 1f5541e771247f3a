"""The paper's baseline (v): single-snapshot MUSIC."""

from evalframe._base import Complexes
from evalframe.doa._estimator import spectral_estimator
from evalframe.doa._needs import COHERENT_WINDOWS, FEWER_THAN_ELEMENTS, uniform_line
from evalframe.doa._subspace._covariance import autocorrelation
from evalframe.doa._subspace._eigenvectors import toeplitz_subspace
from evalframe.doa._subspace._spectra import QuadraticForm, music_spectrum
from evalframe.model import Scene, sensor_means


@spectral_estimator(
    revision=1,
    family="toeplitz",
    in_paper=True,
    needs=(*COHERENT_WINDOWS, uniform_line, FEWER_THAN_ELEMENTS),
)
def toeplitz_music(x: Complexes, scene: Scene) -> QuadraticForm:
    """MUSIC on the M x M Toeplitz matrix of the per-sensor means' biased autocorrelation.

    That matrix has full rank even without noise. So with several sources it is biased, and the
    second eigenvector of a strong source displaces one that is some 5 dB weaker.
    """
    lags = autocorrelation(sensor_means(x))
    return music_spectrum(toeplitz_subspace(lags, scene.sources), scene.array)
