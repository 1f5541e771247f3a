"""The paper's baseline (v): single-snapshot MUSIC."""

from evalframe.doa._estimator import line_estimator
from evalframe.doa._line import LineArray, Phases
from evalframe.doa._measurements import Measurements
from evalframe.doa._sensors import sensor_means
from evalframe.doa._subspace._signal_vector import beam_peak, toeplitz_vectors


@line_estimator(revision=1)
def toeplitz_music(x: Measurements, array: LineArray) -> Phases:
    """Angle that maximises |a(theta)^H u|, u being the top eigenvector of a Toeplitz covariance.

    The covariance is M x M, and holds the biased autocorrelation of the per-sensor means.
    """
    return beam_peak(toeplitz_vectors(sensor_means(x)), array)
