"""A robust form of the paper's beamformer."""

from evalframe.doa._estimator import line_estimator
from evalframe.doa._fits._sensor_medians import sensor_medians
from evalframe.doa._line import LineArray, Phases
from evalframe.doa._measurements import Mask, Measurements
from evalframe.doa._subspace._signal_vector import beam_peak


@line_estimator(revision=1)
def max_energy_median(x: Measurements, array: LineArray, *, mask: Mask | None = None) -> Phases:
    """Angle that maximises |a(theta)^H r|, r being the per-sensor geometric medians.

    The outermost sensors are read once or twice, so their impulses pass, as does a dead element.
    """
    return beam_peak(sensor_medians(x, mask), array)
