"""The best fit c exp(1j w (i + j)) of a matrix in the L1 norm, proven global.

1. Start at the peak of the spectrum of the entries' signs, and descend to a local minimum.
2. Try one bound that covers all phases. It settles most large matrices.
3. For the rest, rule out what spectra can, and cover the remaining phases with local bounds.
"""

import math

import numpy as np
import scipy.fft

from evalframe.lowrank._arrays import Complexes, Mask, Reals
from evalframe.lowrank.unit_circle._batch import MANY_ENTRIES, descend_all, fill_costs, prove_all
from evalframe.lowrank.unit_circle._branch_and_bound import MOST_PENDING
from evalframe.lowrank.unit_circle._layout import scratch_arrays
from evalframe.lowrank.unit_circle._peak import sample_count, spectral_peak
from evalframe.lowrank.unit_circle._spectral_bounds import (
    MAGNITUDE,
    SIGN_IM,
    SIGN_RE,
    VALUE_IM,
    VALUE_RE,
    sum_signs,
)

# If this share of the entries is within R of zero, the best c is within 1.35 R. Clipping a further
# entry to _FAR * R then changes its term by a constant, give or take 6e-8 of the term.
_BULK, _FAR = 0.6, 4096.0


def fit_circle_l1(
    x: Complexes, low: float, high: float, mask: Mask | None = None
) -> tuple[Reals, Complexes]:
    """Phase w in [low, high] and amplitude c for each of ``(n, D, W)`` matrices.

    Each matrix must be finite, zero where ``mask`` is false, not all zero, and of moderate scale.
    No other fit costs less by more than 2e-7 of the cost, plus rounding error.
    """
    x, mask = _wide(x, mask)
    entries = mask.sum(axis=(1, 2))
    sums, zeros, inverse_distances = _sign_sums(x, entries)
    scale = np.ones(len(x))
    # Small entries make this sum large, so it finds every matrix that has a far entry.
    suspects = sums[:, MAGNITUDE].max(axis=1) * inverse_distances >= _FAR * (
        _BULK * entries - zeros
    )
    if suspects.any():
        x = x.copy()
        for index in np.flatnonzero(suspects):
            scale[index] = _clip_outliers(x[index], mask[index % len(mask)])
        sums, zeros, inverse_distances = _sign_sums(x, entries)

    signs = sums[:, SIGN_RE] + 1j * sums[:, SIGN_IM]
    phases, correlation = spectral_peak(signs, low, high)
    # Weiszfeld's first step from zero, lengthened as suits Gaussian noise.
    amplitudes = correlation * (
        (2 - (correlation.real**2 + correlation.imag**2) / entries**2) / inverse_distances
    )
    batch = (x, mask, sums, float(low), float(high), *scratch_arrays(*x.shape[1:]))
    vectors, thresholds = np.zeros_like(signs), np.empty(len(x))
    descend_all(*batch, phases, amplitudes, vectors, thresholds)

    proven = thresholds == math.inf
    if (tried := (entries >= MANY_ENTRIES) & (thresholds > 0) & ~proven).any():
        proven[tried] = np.abs(spectral_peak(vectors[tried], low, high)[1]) <= thresholds[tried]
    if len(chosen := np.flatnonzero(~proven)):
        values = sums[chosen, VALUE_RE] + 1j * sums[chosen, VALUE_IM]
        samples = sample_count(signs.shape[1])
        spectra = scipy.fft.fft(np.stack([signs[chosen], values], axis=1), samples)
        scratch = np.empty((2, samples)), np.empty((MOST_PENDING, 2))
        prove_all(*batch, phases, amplitudes, vectors, thresholds, chosen, zeros, spectra, *scratch)
    return phases, amplitudes * scale


def circle_l1_costs(x: Complexes, phases: Reals, mask: Mask | None = None) -> Reals:
    """The least L1 error of one matrix, as `fit_circle_l1` takes it, at each of these phases."""
    x, mask = _wide(x[None], None if mask is None else mask[None])
    magnitudes = _sign_sums(x, mask.sum(axis=(1, 2)))[0][0, MAGNITUDE]
    costs = np.empty(len(phases))
    fill_costs(x[0], mask[0], magnitudes, *scratch_arrays(*x.shape[1:]), np.array(phases), costs)
    return costs


def _wide(x: Complexes, mask: Mask | None) -> tuple[Complexes, Mask]:
    """Matrices and masks with long rows, along which the kernels run. Transposing keeps i + j."""
    mask = np.ones((1, *x.shape[1:]), np.bool_) if mask is None else mask
    if x.shape[1] > x.shape[2]:
        x, mask = x.mT, mask.mT
    x = np.require(x, np.complex128, ["C", "A", "W"])
    return x, np.require(mask, np.bool_, ["C", "A", "W"])


def _sign_sums(x: Complexes, entries: Reals) -> tuple[Reals, Reals, Reals]:
    count, rows, columns = x.shape
    sums = np.zeros((count, MAGNITUDE + 1, rows + columns - 1))
    zeros, inverse_distances = np.empty(count), np.empty(count)
    sum_signs(x, sums, zeros, inverse_distances)
    return sums, zeros - (rows * columns - entries), inverse_distances


def _clip_outliers(x: Complexes, mask: Mask) -> float:
    """Shorten far entries and rescale, in place; return the factor that undoes the scaling.

    An outlier of 1e12 would otherwise make the whole fit a rounding error of the cost.
    """
    magnitudes = np.abs(x)
    rank = math.ceil(_BULK * mask.sum()) - 1
    bulk = float(np.partition(magnitudes[mask], rank)[rank])
    far = magnitudes > _FAR * bulk
    if bulk < np.finfo(np.float64).smallest_normal or not far.any():
        return 1.0
    with np.errstate(under="ignore"):
        x[far] *= _FAR * bulk / magnitudes[far]
    x *= 1 / bulk
    return bulk
