"""From samples to the frequency bins of a wideband scene."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe._base import (
    Complexes,
    Indices,
    Reals,
    number_array,
    positive_number,
    real_number,
    real_pair,
    whole_number,
)
from evalframe.model import Array, Schedule

# Converters filter the frequencies beyond this share of the rate, each channel in its own way.
_USABLE = 0.45
# A default band spans three octaves, as the array is too small to gain from lower ones. It begins
# no higher than this many hertz, so that it holds speech however small the array is.
_BAND_RATIO, _HIGHEST_START = 8, 500.0
# A default frame holds about this many cycles of the highest frequency: 32 ms for speech.
_CYCLES = 128
_SHORTEST_FRAME, _LONGEST_FRAME = 8, 2**20
# An array that leaves less than this share of the rate is more likely in the wrong unit.
_LEAST_BAND = 0.01
# Silence with an offset leaves rounding errors below this share of it, which would show a source.
_ROUNDING = 1e-13
# A baseline adds a dimension if it leaves the span of the shorter ones by this sine.
_ACROSS = 0.25


def stft(
    samples: ArrayLike,
    rate: float,
    band: tuple[float, float] | None = None,
    *,
    array: Array | None = None,
    carrier: float = 0.0,
    frame: int | None = None,
) -> tuple[Complexes, Schedule]:
    """The short-time Fourier transform of a recording, and its wideband schedule.

    Frames have a Hann window and overlap by half. Samples after the last whole frame are left out.

    Args:
        samples: shape ``(..., M, n)``: real, as audio is, or complex IQ.
        rate: samples a second.
        band: the lowest and the highest frequency to keep, in hertz, the carrier included. For
            real samples, the default ends where ``array`` begins to alias or at 0.45 of the rate,
            and begins at an eighth of that or at 500 Hz, whichever is lower. For IQ it is all
            within 0.45 of the rate, but for the three bins that a DC offset reaches.
        array: in metres, with a speed. Real samples need it or a ``band``.
        carrier: the frequency to which the receiver of IQ samples was tuned, in hertz.
        frame: its length in samples; by default a power of two that gives about 128 bins.

    Returns:
        x, of shape ``(..., M, bins, frames)``, and a schedule, whose ``frequencies`` are those of
        the bins.

    Example:
        >>> import evalframe as ef
        >>> array = ef.Array([[0, 0], [-0.04, 0], [-0.08, 0]], speed=320)
        >>> sound = np.random.default_rng(0).standard_normal(8000)
        >>> samples = [np.roll(sound, delay) for delay in (0, 1, 2)]
        >>> x, schedule = ef.stft(samples, rate=16000, array=array)
        >>> x.shape, schedule.frequencies[[0, -1]].tolist()
        ((3, 113, 30), [500.0, 4000.0])
        >>> ef.estimate_directions(x, 1, array, schedule, method="srp_phat").angle_deg.round(1)
        array([30.])
    """
    values = number_array("samples", samples)
    if values.ndim < 2 or not 2 <= values.shape[-2] <= values.shape[-1]:
        raise ValueError(
            f"samples must have shape (..., M, n), channel by sample, with at least 2 channels; "
            f"got {values.shape}. Audio libraries return sample by channel, so pass samples.T"
        )
    *_, channels, length = values.shape
    framing = Framing.of(rate, np.iscomplexobj(values), band, array, carrier, frame)
    if array is not None and len(array) != channels:
        raise ValueError(f"the array has {len(array)} elements, but there are {channels} channels")
    schedule = framing.schedule(channels, length)
    return framing.transform(values), schedule


@dataclass(frozen=True)
class Framing:
    """How a recording is cut into frames, and which of their bins are kept."""

    rate: float
    frame: int
    carrier: float  # 0 for real samples
    bins: tuple[int, ...]  # ascending, and counted from the carrier

    @classmethod
    def of(
        cls,
        rate: float,
        is_complex: bool,
        band: Any = None,
        array: Array | None = None,
        carrier: float = 0.0,
        frame: int | None = None,
    ) -> Self:
        """Checks the arguments of `stft`, and fills in its defaults."""
        rate = positive_number("rate", rate, "samples a second")
        carrier = _carrier(carrier, is_complex)
        recorded = max(0, carrier - rate / 2), carrier + rate / 2
        low, high = _default_band(rate, carrier, array) if band is None else real_pair(band)
        if not recorded[0] <= low < high <= recorded[1]:
            raise ValueError(
                f"band must be (low, high) in hertz, within the recorded {recorded[0]:.10g} to "
                f"{recorded[1]:.10g}; got {band!r}"
            )
        if frame is None:
            frame = 2 ** round(math.log2(_CYCLES * rate / (high - low if is_complex else high)))
        frame = whole_number("frame", frame, _SHORTEST_FRAME)
        if frame > _LONGEST_FRAME:
            raise ValueError(
                f"a frame of {frame:,} samples is over the limit of {_LONGEST_FRAME:,}; check "
                "that the band is in hertz, widen it, or give a shorter frame"
            )
        # The bin at half the rate is left out: it cannot tell a delay from an advance.
        first = max(math.ceil((low - carrier) * frame / rate), -((frame - 1) // 2))
        last = min(math.floor((high - carrier) * frame / rate), (frame - 1) // 2)
        bins: Indices = np.arange(first, last + 1)
        bins = bins[carrier + bins * rate / frame > 0]
        if band is None:  # Hann's main lobe would bring in the other edge of the band
            bins = bins[np.abs(bins) <= frame / 2 - 2]
        if band is None or not is_complex:  # or a DC offset
            bins = bins[np.abs(bins) > 1]
        if not len(bins):
            raise ValueError(
                f"frames of {frame} samples have no bin from {low:.10g} to {high:.10g} Hz; widen "
                "the band, or lengthen the frame"
            )
        return cls(rate, frame, carrier, tuple(bins.tolist()))

    @property
    def hop(self) -> int:
        return self.frame // 2

    @property
    def frequencies(self) -> Reals:
        return np.asarray(self.carrier + np.array(self.bins) * self.rate / self.frame)

    @property
    def band(self) -> tuple[float, float]:
        """The frequencies of the first and the last bin."""
        return float(self.frequencies[0]), float(self.frequencies[-1])

    def frames(self, samples: int) -> int:
        if samples < self.frame:
            raise ValueError(
                f"{samples} samples are fewer than one frame of {self.frame}; give a shorter frame"
            )
        return (samples - self.frame) // self.hop + 1

    def schedule(self, elements: int, samples: int) -> Schedule:
        return Schedule.wideband(elements, self.frequencies, self.frames(samples))

    def transform(self, samples: NDArray[Any]) -> Complexes:
        """``(..., n)`` samples as ``(..., bins, frames)``, with the power of white noise kept."""
        from scipy.signal import ShortTimeFFT, get_window

        window = get_window("hann", self.frame)
        transform = ShortTimeFFT(
            window / np.linalg.norm(window),
            self.hop,
            self.rate,
            fft_mode="twosided" if self.carrier else "onesided",
            phase_shift=None,
        )
        values = samples.astype(np.complex128 if self.carrier else np.float64, copy=False)
        frames = self.frames(values.shape[-1])
        with np.errstate(invalid="ignore"):
            spectra = transform.stft(values, 0, frames, k_offset=transform.m_num_mid)
        kept = np.ascontiguousarray(spectra[..., self.bins, :])
        kept[np.abs(kept) < _ROUNDING * np.abs(spectra[..., :1, :])] = 0
        return kept


def aliasing_frequency(array: Array) -> float:
    """Below it no two directions are aliases, but for mirror images in the array's own plane.

    There, the shortest baselines that span the array are all within half a wavelength.
    """
    if not isinstance(array, Array) or array.speed is None:
        raise ValueError("array must be in metres, with a speed, as in Array(positions, speed=343)")
    first, second = np.triu_indices(len(array), 1)
    baselines = array.positions[first] - array.positions[second]
    lengths, longest = np.linalg.norm(baselines, axis=1), 0.0
    for _ in range(3):
        across = np.linalg.norm(baselines, axis=1)
        if not len(new := np.flatnonzero(across > _ACROSS * lengths)):
            break
        shortest = new[lengths[new].argmin()]
        longest, axis = lengths[shortest], baselines[shortest] / across[shortest]
        baselines = baselines - np.outer(baselines @ axis, axis)
    return float(array.speed / (2 * longest))


def _default_band(rate: float, carrier: float, array: Array | None) -> tuple[float, float]:
    if carrier:  # an emitter may lie anywhere in what the receiver was tuned to
        return max(0, carrier - _USABLE * rate), carrier + _USABLE * rate
    if array is None:
        raise ValueError(
            "give band=(low, high) in hertz, or array= for a band that is free of spatial aliasing"
        )
    high = min(aliasing_frequency(array), _USABLE * rate)
    if high < _LEAST_BAND * rate:
        raise ValueError(
            f"this array aliases above {high:.3g} Hz, which leaves little of the recording; check "
            "that its positions are metres, or give a band"
        )
    return min(high / _BAND_RATIO, _HIGHEST_START), high


def _carrier(carrier: Any, is_complex: bool) -> float:
    if not is_complex and carrier != 0:
        raise ValueError(
            "real samples have no carrier; if the channels are I and Q in turn, pass I + 1j * Q"
        )
    if is_complex and not 0 < real_number(carrier) < math.inf:
        raise ValueError(
            f"complex samples need their carrier, the frequency in hertz that the receiver was "
            f"tuned to; got {carrier!r}"
        )
    return float(carrier)
