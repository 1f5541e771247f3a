"""The best fit c exp(1j w (i + j)) of a matrix, in the L2 and in the L1 norm.

Under L2 it is the peak of one spectrum. Under L1 it is proven global in three stages:

1. Start at the peak of the spectrum of the entries' signs, and descend to a local minimum.
2. Try one bound that covers all phases. It settles most large matrices.
3. For the rest, rule out what spectra can, and cover the remaining phases with local bounds.

docs/l1-search.md derives each bound.
"""

import math

import numpy as np
import scipy

from evalframe._base import Complexes, Indices, Mask, Reals
from evalframe.lowrank._antidiagonal import antidiagonal_sums
from evalframe.lowrank._spectral_peak import sample_count, spectral_peak
from evalframe.lowrank.unit_circle._l1_bounds import (
    MAGNITUDE,
    SIGN_IM,
    SIGN_RE,
    VALUE_IM,
    VALUE_RE,
    scratch_arrays,
    sum_signs,
)
from evalframe.lowrank.unit_circle._l1_search import (
    MOST_PENDING,
    BatchFits,
    MatrixBatch,
    Spectra,
    descend_all,
    fill_costs,
    prove_all,
    sum_all_about_zero,
)

# If this share of the entries is within R of zero, the best c is within 1.35 R. Clipping a further
# entry to _FAR * R then changes its term by a constant, give or take 6e-8 of the term.
_BULK, _FAR = 0.6, 4096.0
# With fewer entries, chance swamps the bounds on all phases that rely on convexity.
_MANY_ENTRIES = 400
# Where the best fit gains more than this share of its cost, the bound about zero adds nothing.
_WEAK_SIGNAL = 1 / 6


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
    diagonal = np.add.outer(np.arange(x.shape[0]), np.arange(x.shape[1]))
    sums = antidiagonal_sums(x)
    lengths = np.bincount(diagonal[kept], minlength=len(sums))
    means = sums / np.maximum(lengths, 1)
    scatter = np.sum(np.abs(x - means[diagonal])[kept] ** 2)
    misfits = np.empty(len(phases))
    for index, phase in enumerate(phases):
        derotated = means * np.exp(-1j * phase * np.arange(len(sums)))
        misfits[index] = lengths @ np.abs(derotated - lengths @ derotated / lengths.sum()) ** 2
    return np.asarray(np.sqrt(scatter + misfits))


def fit_circle_l1(
    x: Complexes, low: float, high: float, mask: Mask | None = None
) -> tuple[Reals, Complexes]:
    """Phase w in [low, high] and amplitude c for each of ``(n, D, W)`` matrices.

    Each matrix must be finite, zero where ``mask`` is false, not all zero, and of moderate scale.
    No other fit costs less by more than 2e-7 of the cost, plus rounding error.
    """
    x, masks = _wide(x, mask)
    entries = np.broadcast_to(masks.sum(axis=(1, 2)), len(x))
    sums, zeros, inverses = _sign_sums(x, entries)
    scale = np.ones(len(x))
    # Small entries make the sum of 1 / |x| large: this finds every matrix that has a far entry.
    suspects = sums[:, MAGNITUDE].max(axis=1) * inverses >= _FAR * (_BULK * entries - zeros)
    if suspects.any():
        x = x.copy()
        for index in np.flatnonzero(suspects):
            scale[index] = _clip_outliers(x[index], masks[index % len(masks)])
        sums, zeros, inverses = _sign_sums(x, entries)

    signs = sums[:, SIGN_RE] + 1j * sums[:, SIGN_IM]
    phases, peak = spectral_peak(signs, low, high)
    # Weiszfeld's first step from zero, lengthened as suits Gaussian noise.
    amplitudes = peak * ((2 - (peak.real**2 + peak.imag**2) / entries**2) / inverses)
    batch = MatrixBatch(x, masks, sums, float(low), float(high), *scratch_arrays(*x.shape[1:]))
    fits = BatchFits(phases, amplitudes, np.empty(len(x)), np.zeros_like(signs), np.empty(len(x)))
    descend_all(batch, fits)

    proven = fits.ceilings == math.inf
    if (tried := (entries >= _MANY_ENTRIES) & (fits.ceilings > 0) & ~proven).any():
        heights = np.abs(spectral_peak(fits.vectors[tried], low, high)[1])
        proven[tried] = heights <= fits.ceilings[tried]
    if len(chosen := np.flatnonzero(~proven)):
        values = sums[chosen, VALUE_RE] + 1j * sums[chosen, VALUE_IM]
        count = sample_count(signs.shape[1])
        samples = scipy.fft.fft(np.stack([signs[chosen], values], axis=1), count)
        thresholds = _correlation_thresholds(batch, chosen, entries[chosen], fits.levels[chosen])
        spectra = Spectra(chosen, samples, zeros[chosen], thresholds)
        prove_all(batch, fits, spectra, np.empty((2, count)), np.empty((MOST_PENDING, 2)))
    return phases, amplitudes * scale


def circle_l1_costs(x: Complexes, phases: Reals, mask: Mask | None = None) -> Reals:
    """The least L1 error of one matrix, as `fit_circle_l1` takes it, at each of these phases."""
    x, masks = _wide(x[None], None if mask is None else mask[None])
    sums = _sign_sums(x, masks.sum(axis=(1, 2)))[0]
    batch = MatrixBatch(x, masks, sums, -math.pi, math.pi, *scratch_arrays(*x.shape[1:]))
    costs = np.empty(len(phases))
    fill_costs(batch, np.array(phases), costs)
    return costs


def _correlation_thresholds(
    batch: MatrixBatch, chosen: Indices, entries: Reals, levels: Reals
) -> Reals:
    """For each chosen matrix, a correlation G up to which no cost is below its level.

    About c = 0, a cost is at least total - G |c| + convexity |c| min(|c|, radius). Any radius is
    valid; this one balances the two cases. The anti-diagonals' anisotropies add up as a spectrum
    at twice the phase, whose peak is far below the sum of their moduli.
    """
    thresholds, totals = np.zeros(len(chosen)), batch.sums[chosen, MAGNITUDE].sum(axis=1)
    gains = totals - levels
    weak = (entries >= _MANY_ENTRIES) & (gains > 0) & (gains < _WEAK_SIGNAL * levels)
    if weak.any():
        gain, mean = gains[weak] / entries[weak], totals[weak] / entries[weak]
        radii = 8 * gain + 4 * np.sqrt(gain * (4 * gain + mean))
        traces = np.empty(len(radii))
        anisotropies = np.empty((len(radii), batch.sums.shape[2]), np.complex128)
        sum_all_about_zero(batch, chosen[weak], radii, traces, anisotropies)
        convexity = np.maximum(traces - np.abs(spectral_peak(anisotropies)[1]), 0) / 4
        thresholds[weak] = np.minimum(2 * np.sqrt(gains[weak] * convexity), radii * convexity)
    return thresholds


def _wide(x: Complexes, mask: Mask | None) -> tuple[Complexes, Mask]:
    """Matrices and masks with long rows, along which the kernels run. Transposing keeps i + j."""
    masks = np.ones((1, *x.shape[1:]), np.bool_) if mask is None else mask
    if x.shape[1] > x.shape[2]:
        x, masks = x.mT, masks.mT
    x = np.require(x, np.complex128, ["C", "A", "W"])
    return x, np.require(masks, np.bool_, ["C", "A", "W"])


def _sign_sums(x: Complexes, entries: Reals) -> tuple[Reals, Reals, Reals]:
    """The sums along anti-diagonals, the zeros among the entries that count, and sum 1 / |x|."""
    count, rows, columns = x.shape
    sums = np.zeros((count, MAGNITUDE + 1, rows + columns - 1))
    zeros, inverses = np.empty(count), np.empty(count)
    sum_signs(x, sums, zeros, inverses)
    return sums, zeros - (rows * columns - entries), inverses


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
