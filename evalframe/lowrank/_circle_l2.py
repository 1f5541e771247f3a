"""The best fit c exp(1j w (i + j)) of a matrix in the L2 norm."""

import numpy as np
from numpy.typing import NDArray

from evalframe.lowrank._antidiagonal import antidiagonal_sums
from evalframe.lowrank._peak import spectral_peak


def fit_circle_l2(
    x: NDArray[np.complex128], low: float, high: float, mask: NDArray[np.bool_] | None = None
) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    """Phase w in [low, high] and amplitude c for each of ``(n, D, W)`` matrices.

    ``x`` must be zero where ``mask`` is false. On the unit circle the model's norm does not depend
    on w, so the best w is the peak of the spectrum of the anti-diagonal sums.
    """
    phase, value = spectral_peak(antidiagonal_sums(x), low, high)
    entries = x.shape[1] * x.shape[2] if mask is None else mask.sum(axis=(1, 2))
    return phase, value / entries
