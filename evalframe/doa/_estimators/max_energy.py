"""The paper's baseline (iv): a beamformer."""

from evalframe.doa._contract._estimator import spectral_estimator
from evalframe.doa._contract._line_solver import LineSolver
from evalframe.doa._contract._needs import COHERENT_WINDOWS, FEWER_THAN_ELEMENTS
from evalframe.doa._subspace._pseudospectrum import PseudoSpectrum
from evalframe.doa._subspace._signal_vector import beam_peak
from evalframe.model import LineArray, Mask, Measurements, Phases, Scene, sensor_means


def _one_source(x: Measurements, line: LineArray, *, mask: Mask | None = None) -> Phases:
    return beam_peak(sensor_means(x, mask), line)


@spectral_estimator(
    revision=1, needs=(*COHERENT_WINDOWS, FEWER_THAN_ELEMENTS), tuned=LineSolver(_one_source)
)
def max_energy(x: Measurements, scene: Scene, *, mask: Mask | None = None) -> PseudoSpectrum:
    """Peaks of |a^H r|, r being the per-sensor means.

    An outer sensor, read once, counts as much as a middle one, read D times, so the error stays
    above the Cramer-Rao bound. It cannot resolve sources within a beamwidth.
    """
    return PseudoSpectrum(scene.array, sensor_means(x, mask)[:, None])
