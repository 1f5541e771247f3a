"""The paper's baseline (v): single-snapshot MUSIC."""

from evalframe.doa._contract._estimator import spectral_estimator
from evalframe.doa._contract._line_solver import LineSolver
from evalframe.doa._contract._needs import COHERENT_WINDOWS, FEWER_THAN_ELEMENTS, uniform_line
from evalframe.doa._subspace._covariance import toeplitz
from evalframe.doa._subspace._pseudospectrum import PseudoSpectrum, music_spectrum
from evalframe.doa._subspace._signal_vector import autocorrelation, beam_peak, toeplitz_vectors
from evalframe.model import LineArray, Measurements, Phases, Scene, sensor_means


def _one_source(x: Measurements, line: LineArray) -> Phases:
    return beam_peak(toeplitz_vectors(sensor_means(x)), line)


@spectral_estimator(
    revision=1,
    needs=(*COHERENT_WINDOWS, uniform_line, FEWER_THAN_ELEMENTS),
    tuned=LineSolver(_one_source),
)
def toeplitz_music(x: Measurements, scene: Scene) -> PseudoSpectrum:
    """MUSIC on the M x M Toeplitz matrix of the per-sensor means' biased autocorrelation.

    That matrix has full rank even without noise. So with several sources it is biased, and the
    second eigenvector of a strong source displaces one that is some 5 dB weaker.
    """
    return music_spectrum(toeplitz(autocorrelation(sensor_means(x))), scene)
