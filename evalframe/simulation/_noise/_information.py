"""The Fisher information of a mixture of circular Gaussians."""

import math

import numpy as np
from numpy.typing import ArrayLike

# The integrand is a sum of smooth bumps in log energy, about 1 / sqrt(entries) wide. On such a
# function the trapezoidal rule converges exponentially, and this step gives six digits or more.
_STEP = 0.1
# A component's bump has fallen to nothing this many widths below and above its centre.
_WIDTHS_BELOW, _WIDTHS_ABOVE = 14, 8


def mixture_information(variances: ArrayLike, shares: ArrayLike, entries: int = 1) -> float:
    """Information on location, per real axis, where ``entries`` samples share one variance.

    With t the energy of those samples, the score is 2 n E[1 / variance | t], so the information
    is 2 E[t E[1 / variance | t]^2] / entries.
    """
    present = np.asarray(shares) > 0
    variance, share = np.asarray(variances)[present], np.asarray(shares)[present]
    centres, width = np.log(entries * variance), entries**-0.5
    low, high = centres.min() - _WIDTHS_BELOW * width, centres.max() + _WIDTHS_ABOVE * width
    total = 0.0
    for log_energy in np.arange(low, high, _STEP * width):
        ratio = math.exp(log_energy) / variance
        density = share * np.exp(entries * np.log(ratio) - ratio - math.lgamma(entries))
        if (mass := density.sum()) > 0:
            total += (density @ ratio) * (density @ (1 / variance) / mass)
    return float(2 * total * _STEP * width / entries)
