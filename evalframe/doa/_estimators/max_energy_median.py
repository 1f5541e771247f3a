"""A robust form of the paper's beamformer."""

from evalframe.doa._contract._estimator import spectral_estimator
from evalframe.doa._contract._line_solver import LineSolver
from evalframe.doa._contract._needs import COHERENT_WINDOWS, FEWER_THAN_ELEMENTS
from evalframe.doa._fits._sensor_medians import sensor_medians
from evalframe.doa._subspace._pseudospectrum import PseudoSpectrum
from evalframe.doa._subspace._signal_vector import beam_peak
from evalframe.model import LineArray, Mask, Measurements, Phases, Scene


def _one_source(x: Measurements, line: LineArray, *, mask: Mask | None = None) -> Phases:
    return beam_peak(sensor_medians(x, mask), line)


@spectral_estimator(
    revision=1, needs=(*COHERENT_WINDOWS, FEWER_THAN_ELEMENTS), tuned=LineSolver(_one_source)
)
def max_energy_median(x: Measurements, scene: Scene, *, mask: Mask | None = None) -> PseudoSpectrum:
    """Peaks of |a^H r|, r being the per-sensor geometric medians.

    The outermost sensors are read once or twice, so their impulses pass, as does a dead element.
    """
    return PseudoSpectrum(scene.array, sensor_medians(x, mask)[:, None])
