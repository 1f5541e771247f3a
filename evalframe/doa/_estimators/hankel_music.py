"""The paper's baseline (ii), after Liao and Fannjiang."""

from evalframe.doa._contract._estimator import spectral_estimator
from evalframe.doa._contract._line_solver import LineSolver
from evalframe.doa._contract._needs import COLUMN_SUBSPACE, schedule, uniform_line
from evalframe.doa._subspace._covariance import sample_covariance
from evalframe.doa._subspace._pseudospectrum import PseudoSpectrum, music_spectrum
from evalframe.doa._subspace._signal_vector import beam_peak, left_vectors
from evalframe.model import LineArray, Measurements, Phases, Scene


def _one_source(x: Measurements, line: LineArray) -> Phases:
    return beam_peak(left_vectors(x), line)


@spectral_estimator(
    revision=1,
    needs=(schedule("sliding"), uniform_line, COLUMN_SUBSPACE),
    tuned=LineSolver(_one_source),
)
def hankel_music(x: Measurements, scene: Scene) -> PseudoSpectrum:
    """Peaks of |U^H a|, U holding the first K left singular vectors of X.

    It uses the aperture of one window only, and for that reason needs no coherence between windows.
    """
    return music_spectrum(sample_covariance(x), scene)
