"""The best fit c exp(1j w (i + j)) of a matrix in the L1 norm, proven global.

1. Start at the peak of the spectrum of the entries' signs, and descend to a local minimum.
2. Try one bound that covers all phases. It settles most large matrices.
3. For the rest, rule out what spectra can, and cover the remaining phases with local bounds.
"""

import math

import numpy as np
import scipy.fft

from evalframe.lowrank.unit_circle._batch import MANY_ENTRIES, descend_all, fill_costs, prove_all
from evalframe.lowrank.unit_circle._layout import Complexes, Flags, scratch_arrays
from evalframe.lowrank.unit_circle._peak import Reals, sample_count, spectral_peak
from evalframe.lowrank.unit_circle._screen import (
    MAGNITUDE,
    SIGN_IM,
    SIGN_RE,
    VALUE_IM,
    VALUE_RE,
    sum_signs,
)
from evalframe.lowrank.unit_circle._search import MOST_PENDING

# If this share of the entries is within R of zero, the best c is within 1.35 R. Drawing a further
# entry in to _FAR * R then changes its term by a constant, give or take 6e-8 of the term.
_BULK, _FAR = 0.6, 4096.0


def fit_circle_l1(
    x: Complexes, low: float, high: float, mask: Flags | None = None
) -> tuple[Reals, Complexes]:
    """Phase w in [low, high] and amplitude c for each of ``(n, D, W)`` matrices.

    Each matrix must be finite, zero where ``mask`` is false, not all zero, and of moderate scale.
    No other fit costs less by more than 2e-7 of the cost, plus rounding error.
    """
    x, counts = _wide(x, mask)
    entries = counts.sum(axis=(1, 2))
    sums, zeros, nearness = _sign_sums(x, entries)
    scale = np.ones(len(x))
    # Small entries make the nearness large: this finds every matrix that has a far entry.
    suspects = sums[:, MAGNITUDE].max(axis=1) * nearness >= _FAR * (_BULK * entries - zeros)
    if suspects.any():
        x = x.copy()
        for index in np.flatnonzero(suspects):
            scale[index] = _draw_in(x[index], counts[index % len(counts)])
        sums, zeros, nearness = _sign_sums(x, entries)

    signs = sums[:, SIGN_RE] + 1j * sums[:, SIGN_IM]
    phases, pull = spectral_peak(signs, low, high)
    # Weiszfeld's first step from zero, lengthened as suits Gaussian noise.
    amplitudes = pull * ((2 - (pull.real**2 + pull.imag**2) / entries**2) / nearness)
    batch = (x, counts, sums, float(low), float(high), *scratch_arrays(*x.shape[1:]))
    vectors, ceilings = np.zeros_like(signs), np.empty(len(x))
    descend_all(*batch, phases, amplitudes, vectors, ceilings)

    proven = ceilings == math.inf
    if (tried := (entries >= MANY_ENTRIES) & (ceilings > 0) & ~proven).any():
        proven[tried] = np.abs(spectral_peak(vectors[tried], low, high)[1]) <= ceilings[tried]
    if len(chosen := np.flatnonzero(~proven)):
        values = sums[chosen, VALUE_RE] + 1j * sums[chosen, VALUE_IM]
        samples = sample_count(signs.shape[1])
        spectra = scipy.fft.fft(np.stack([signs[chosen], values], axis=1), samples)
        scratch = np.empty((2, samples)), np.empty((MOST_PENDING, 2))
        prove_all(*batch, phases, amplitudes, vectors, ceilings, chosen, zeros, spectra, *scratch)
    return phases, amplitudes * scale


def circle_l1_costs(x: Complexes, phases: Reals, mask: Flags | None = None) -> Reals:
    """The least L1 error of one matrix, as `fit_circle_l1` takes it, at each of these phases."""
    x, counts = _wide(x[None], None if mask is None else mask[None])
    magnitudes = _sign_sums(x, counts.sum(axis=(1, 2)))[0][0, MAGNITUDE]
    costs = np.empty(len(phases))
    fill_costs(x[0], counts[0], magnitudes, *scratch_arrays(*x.shape[1:]), np.array(phases), costs)
    return costs


def _wide(x: Complexes, mask: Flags | None) -> tuple[Complexes, Flags]:
    """Matrices and masks with long rows, along which the kernels run. Transposing keeps i + j."""
    counts = np.ones((1, *x.shape[1:]), np.bool_) if mask is None else mask
    if x.shape[1] > x.shape[2]:
        x, counts = x.mT, counts.mT
    x = np.require(x, np.complex128, ["C", "A", "W"])
    return x, np.require(counts, np.bool_, ["C", "A", "W"])


def _sign_sums(x: Complexes, entries: Reals) -> tuple[Reals, Reals, Reals]:
    count, rows, columns = x.shape
    sums = np.zeros((count, MAGNITUDE + 1, rows + columns - 1))
    zeros, nearness = np.empty(count), np.empty(count)
    sum_signs(x, sums, zeros, nearness)
    return sums, zeros - (rows * columns - entries), nearness


def _draw_in(x: Complexes, counts: Flags) -> float:
    """Shorten far entries and rescale, in place; return the factor that undoes the scaling.

    An outlier of 1e12 would otherwise make the whole fit a rounding error of the cost.
    """
    magnitudes = np.abs(x)
    rank = math.ceil(_BULK * counts.sum()) - 1
    bulk = float(np.partition(magnitudes[counts], rank)[rank])
    far = magnitudes > _FAR * bulk
    if bulk < np.finfo(np.float64).smallest_normal or not far.any():
        return 1.0
    with np.errstate(under="ignore"):
        x[far] *= _FAR * bulk / magnitudes[far]
    x *= 1 / bulk
    return bulk
