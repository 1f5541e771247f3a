"""Channel estimates from slots that each hold a burst of identical OFDM pilot symbols."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

# The stored pilot has single-precision rounding on its empty tones.
OCCUPIED_FRACTION = 1e-3
# In real recordings a dead port's normalised correlation is about 0.25, a live one's above 0.5.
LEAST_CORRELATION = 0.35
FALSE_ALARM = 1e-6  # per slot of white noise; decides instead where bursts are short
# A frame counts if this share of its ports hears the pilot: one polarisation may hear nothing.
LEAST_LIVE_SHARE = 0.25
EARLY_SAMPLES = 4  # the DFT starts this far inside the cyclic prefix, clear of the next symbol
DELAY_OVERSAMPLING = 8
LARGEST_RESIDUAL_DELAY = 2  # samples; whole samples are already taken out by the timing


@dataclass(frozen=True)
class Burst:
    pilot: NDArray[np.complex128]  # one symbol in time, without its prefix
    prefix: int
    repetitions: int

    @property
    def symbol(self) -> NDArray[np.complex128]:
        return np.concatenate([self.pilot[len(self.pilot) - self.prefix :], self.pilot])


def channel_estimates(slots: NDArray[np.complex64], burst: Burst) -> NDArray[np.complex128]:
    """The channel at the carrier, ``(frame, port)``, from samples ``(frame, port, sample)``.

    It is NaN for a slot that was never written, and for all ports of a frame with no pilot.
    """
    period = len(burst.symbol)
    written = slots.any(axis=-1)
    slots = slots - slots.mean(axis=-1, keepdims=True)  # the receiver's DC offset
    starts, live = _find_bursts(slots, burst)
    times = starts[..., None] + np.arange(burst.repetitions * period)
    bursts = np.take_along_axis(slots, times, axis=-1)

    # The offset is removed at each sample's place in the slot, the same clock for every port.
    turn = np.einsum("fpn,fpn->fp", bursts[..., period:], bursts[..., :-period].conj())
    offset = np.angle((turn * live).sum(axis=1)) / period
    rotation = np.exp(-1j * offset[:, None] * np.arange(slots.shape[-1])).astype(np.complex64)
    bursts *= np.take_along_axis(rotation[:, None], times, axis=-1)

    symbols = bursts.reshape(*starts.shape, burst.repetitions, period)
    channel = _at_carrier(
        *_tones(symbols.mean(axis=2, dtype=np.complex128), burst), len(burst.pilot)
    )
    has_pilot = live.sum(axis=1) >= np.maximum(1, LEAST_LIVE_SHARE * written.sum(axis=1))
    return np.where(written & has_pilot[:, None], channel, np.nan)


def _find_bursts(
    slots: NDArray[np.complex64], burst: Burst
) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """Where each slot's burst starts, and whether it is a burst at all.

    One symbol's correlation peaks at every repetition, so the start is where the sum over all
    repetitions peaks.
    """
    symbol = burst.symbol.astype(np.complex64)
    period, size = len(symbol), fft.next_fast_len(slots.shape[-1])
    length = burst.repetitions * period
    candidates = slots.shape[-1] - length + 1
    power = np.abs(fft.ifft(fft.fft(slots, size) * fft.fft(symbol, size).conj())) ** 2
    score = np.zeros((*slots.shape[:-1], candidates))
    for first in range(0, length, period):
        score += power[..., first : first + candidates]
    starts = score.argmax(axis=-1)

    heard = np.take_along_axis(np.abs(slots) ** 2, starts[..., None] + np.arange(length), axis=-1)
    most = heard.sum(axis=-1) * np.vdot(symbol, symbol).real
    noise = special.gammainccinv(burst.repetitions, FALSE_ALARM / candidates) / length
    return starts, score.max(axis=-1) > max(LEAST_CORRELATION**2, noise) * most


def _tones(symbols: NDArray[Any], burst: Burst) -> tuple[NDArray[Any], NDArray[Any]]:
    """The channel on each occupied tone, and those tones' signed numbers."""
    size = len(burst.pilot)
    sent = np.fft.fft(burst.pilot)
    occupied = np.abs(sent) > OCCUPIED_FRACTION * np.abs(sent).max()
    numbers = np.fft.fftfreq(size, 1 / size)[occupied]
    early = min(burst.prefix // 2, EARLY_SAMPLES)
    first = burst.prefix - early
    received = np.fft.fft(symbols[..., first : first + size])[..., occupied]
    return received * np.exp(2j * np.pi * numbers * early / size) / sent[occupied], numbers


def _at_carrier(tones: NDArray[Any], numbers: NDArray[Any], size: int) -> NDArray[np.complex128]:
    """The mean over tones, once each port's remaining delay, a phase slope through DC, is out."""
    reach = LARGEST_RESIDUAL_DELAY * DELAY_OVERSAMPLING
    slopes = 2 * np.pi * np.arange(-reach, reach + 1) / (DELAY_OVERSAMPLING * size)
    strength = np.abs(tones @ np.exp(1j * np.outer(numbers, slopes)))
    best = strength[..., 1:-1].argmax(axis=-1)[..., None] + 1
    left, peak, right = (np.take_along_axis(strength, best + side, axis=-1) for side in (-1, 0, 1))
    curvature = 2 * peak - left - right
    shift = np.divide(right - left, 2 * curvature, out=np.zeros_like(peak), where=curvature > 0)
    slope = slopes[best] + shift.clip(-1, 1) * (slopes[1] - slopes[0])
    mean: NDArray[np.complex128] = (tones * np.exp(1j * slope * numbers)).mean(axis=-1)
    return mean
