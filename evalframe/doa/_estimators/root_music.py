"""Root-MUSIC, after Barabell."""

import numpy as np

from evalframe.doa._estimator import line_estimator
from evalframe.doa._line import LineArray, Phases
from evalframe.doa._measurements import Measurements
from evalframe.doa._subspace._roots import inner_roots
from evalframe.doa._subspace._signal_vector import autocorrelation, left_vectors
from evalframe.lowrank.unit_circle._peak import spectral_peak

# Rounding moves a double root by about 1e-8, in any direction. A root this near the circle is
# read from the spectrum instead, whose peak differs from it by the square of that distance.
_ON_CIRCLE = 1e-6


@line_estimator(revision=1)
def root_music(x: Measurements, array: LineArray) -> Phases:
    """Angle of the root of a(1 / z)^T (I - u u^H) a(z) nearest the unit circle.

    u is the top eigenvector of X X^H. It does not search, so an angle outside the sector becomes
    the nearest edge.
    """
    u = left_vectors(x)
    coefficients = autocorrelation(u)
    coefficients[:, u.shape[1] - 1] -= u.shape[1]
    roots = inner_roots(coefficients)
    nearest = roots[np.arange(len(x)), np.abs(roots).argmax(axis=1)]
    phases = np.angle(nearest)
    double = np.abs(nearest) > 1 - _ON_CIRCLE
    phases[double] = spectral_peak(u[double])[0]
    return np.asarray(phases)
