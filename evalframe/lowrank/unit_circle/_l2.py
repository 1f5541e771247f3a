"""The best fit c exp(1j w (i + j)) of a matrix in the L2 norm."""

import numpy as np

from evalframe._base import Complexes, Mask, Reals
from evalframe.lowrank._antidiagonal import antidiagonal_sums
from evalframe.lowrank.unit_circle._peak import spectral_peak


def fit_circle_l2(
    x: Complexes, low: float, high: float, mask: Mask | None = None
) -> tuple[Reals, Complexes]:
    """Phase w in [low, high] and amplitude c for each of ``(n, D, W)`` matrices.

    ``x`` must be zero where ``mask`` is false. On the unit circle the model's norm does not depend
    on w, so the best w is the peak of the spectrum of the anti-diagonal sums.
    """
    phase, value = spectral_peak(antidiagonal_sums(x), low, high)
    entries = x.shape[1] * x.shape[2] if mask is None else mask.sum(axis=(1, 2))
    return phase, value / entries


def circle_l2_errors(x: Complexes, phases: Reals, mask: Mask | None = None) -> Reals:
    """The least L2 error of one matrix, as `fit_circle_l2` takes it, at each of these phases.

    It adds the scatter within anti-diagonals to the misfit of their means. Subtracting the fit's
    energy from the matrix's would lose half the digits of a small error.
    """
    kept = np.ones(x.shape, np.bool_) if mask is None else mask
    element = np.add.outer(np.arange(x.shape[0]), np.arange(x.shape[1]))
    sums = antidiagonal_sums(x)
    lengths = np.bincount(element[kept], minlength=len(sums))
    means = sums / np.maximum(lengths, 1)
    scatter = np.sum(np.abs(x - means[element])[kept] ** 2)
    misfits = np.empty(len(phases))
    for index, phase in enumerate(phases):
        derotated = means * np.exp(-1j * phase * np.arange(len(sums)))
        misfits[index] = lengths @ np.abs(derotated - lengths @ derotated / lengths.sum()) ** 2
    return np.asarray(np.sqrt(scatter + misfits))
