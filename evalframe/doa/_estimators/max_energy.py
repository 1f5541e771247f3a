"""The paper's baseline (iv): a beamformer."""

from evalframe.doa._estimator import line_estimator
from evalframe.doa._line import LineArray, Phases
from evalframe.doa._measurements import Mask, Measurements
from evalframe.doa._sensors import sensor_means
from evalframe.doa._subspace._signal_vector import beam_peak


@line_estimator(revision=1)
def max_energy(x: Measurements, array: LineArray, *, mask: Mask | None = None) -> Phases:
    """Angle that maximises |a(theta)^H r|, r being the per-sensor means.

    An outer sensor, read once, counts as much as a middle one, read D times, so the error stays
    above the Cramer-Rao bound.
    """
    return beam_peak(sensor_means(x, mask), array)
