"""Fits from which the iteration starts: two that trust the windows' phases, and two that do not."""

import math
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from evalframe._base import Reals
from evalframe.lowrank import antidiagonal_sums, fit_circle_l1, fit_circle_l2, spectral_peak
from evalframe.model import Mask, Measurements

# In the third start each window has its own phase, and in the last its own gain too.
L1, L2, INCOHERENT, FADING = range(4)
# Starts that differ by fewer radians than this across the whole array end at the same fit.
_SAME_LOBE = 2.0
# Windows whose signs scatter as their noise explains, to within this many standard deviations, are
# so nearly coherent that the iteration reaches their phases from a coherent start.
_DEVIATIONS = 2.0


class Starts(NamedTuple):
    slopes: Reals  # (n, 4), NaN where a start is not worth trying
    amplitudes: NDArray[np.complex128]  # (n, 4), of the first two


def empty_starts(count: int) -> Starts:
    return Starts(np.empty((count, FADING + 1)), np.zeros((count, FADING + 1), np.complex128))


def find_starts(x: Measurements, low: float, high: float, mask: Mask | None) -> Starts:
    """For ``(n, D, W)`` matrices that are zero where masked; slopes lie in [low, high]."""
    slopes, amplitudes = empty_starts(len(x))
    slopes[:, L1], amplitudes[:, L1] = fit_circle_l1(x, low, high, mask)
    slopes[:, L2], amplitudes[:, L2] = fit_circle_l2(x, low, high, mask)
    apart = np.abs((slopes[:, L1] - slopes[:, L2] + math.pi) % math.tau - math.pi)
    slopes[apart * (sum(x.shape[1:]) - 1) <= _SAME_LOBE, L2] = np.nan
    slopes[:, INCOHERENT] = slopes[:, FADING] = _incoherent_slopes(x, low, high)
    return Starts(slopes, amplitudes)


def _incoherent_slopes(x: Measurements, low: float, high: float) -> Reals:
    """The peak of the windows' summed periodograms, of signs so that outliers do no harm."""
    rows, windows = x.shape[1:]
    magnitudes = np.sqrt(x.real**2 + x.imag**2)
    signs = x * (1 / np.where(magnitudes > 0, magnitudes, np.inf))
    spectra = scipy.fft.fft(signs.mT, scipy.fft.next_fast_len(2 * rows - 1)).view(np.float64)
    power = np.einsum("njk,njk->nk", spectra, spectra)
    lags = scipy.fft.ihfft(power[:, ::2] + power[:, 1::2])[:, :rows]
    slopes, peak = spectral_peak(np.concatenate([lags[:, :0:-1].conj(), lags], axis=1), low, high)

    # An analysis of variance of the signs, within the windows and between them.
    entries = lags[:, 0].real
    by_window = np.abs(peak) * windows / entries
    together = np.abs(spectral_peak(antidiagonal_sums(signs), low, high)[1]) ** 2 / entries
    between, within = by_window - together, entries - by_window
    limit = windows + _DEVIATIONS * math.sqrt(windows)
    return np.where(between * (entries - windows) > limit * within, slopes, np.nan)
