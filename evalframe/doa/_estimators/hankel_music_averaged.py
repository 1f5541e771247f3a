"""A stronger reading of the paper's `hankel_music` baseline."""

from evalframe.doa._contract._estimator import spectral_estimator
from evalframe.doa._contract._line_solver import LineSolver
from evalframe.doa._contract._needs import COHERENT_WINDOWS, COLUMN_SUBSPACE, uniform_line
from evalframe.doa._subspace._covariance import sample_covariance
from evalframe.doa._subspace._pseudospectrum import PseudoSpectrum, music_spectrum
from evalframe.doa._subspace._signal_vector import beam_peak, left_vectors
from evalframe.model import LineArray, Measurements, Phases, Scene, averaged


def _one_source(x: Measurements, line: LineArray) -> Phases:
    return beam_peak(left_vectors(averaged(x)), line)


@spectral_estimator(
    revision=1,
    needs=(*COHERENT_WINDOWS, uniform_line, COLUMN_SUBSPACE),
    tuned=LineSolver(_one_source),
)
def hankel_music_averaged(x: Measurements, scene: Scene) -> PseudoSpectrum:
    """`hankel_music` on the D x W Hankel matrix of the per-sensor means.

    Averaging first removes most of the noise, but needs coherent windows.
    """
    return music_spectrum(sample_covariance(averaged(x)), scene)
