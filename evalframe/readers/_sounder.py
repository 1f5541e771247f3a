"""HDF5 traces of Sounder, the recorder of the RENEW testbed, as ``(port, frame)`` channels.

Each slot of a trace holds a burst of identical OFDM pilot symbols, from which the channel is
estimated. This was written from the recorder's source code (RENEWLab v1.0.0 to v1.2.0), not from a
real trace.
"""

import hashlib
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from evalframe._base import Complexes, Indices, Mask
from evalframe.readers._hdf5 import check_written, hdf5_file
from evalframe.readers._stored import LoadedArray, Shape, choose_variable, shape_text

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
    pilot: Complexes  # one symbol in time, without its prefix
    prefix: int
    repetitions: int

    @property
    def symbol(self) -> Complexes:
        return np.concatenate([self.pilot[len(self.pilot) - self.prefix :], self.pilot])


def channel_estimates(slots: NDArray[np.complex64], burst: Burst) -> Complexes:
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


def _find_bursts(slots: NDArray[np.complex64], burst: Burst) -> tuple[Indices, Mask]:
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


def _at_carrier(tones: NDArray[Any], numbers: NDArray[Any], size: int) -> Complexes:
    """The mean over tones, once each port's remaining delay, a phase slope through DC, is out."""
    reach = LARGEST_RESIDUAL_DELAY * DELAY_OVERSAMPLING
    slopes = 2 * np.pi * np.arange(-reach, reach + 1) / (DELAY_OVERSAMPLING * size)
    strength = np.abs(tones @ np.exp(1j * np.outer(numbers, slopes)))
    best = strength[..., 1:-1].argmax(axis=-1)[..., None] + 1
    left, peak, right = (np.take_along_axis(strength, best + side, axis=-1) for side in (-1, 0, 1))
    curvature = 2 * peak - left - right
    shift = np.divide(right - left, 2 * curvature, out=np.zeros_like(peak), where=curvature > 0)
    slope = slopes[best] + shift.clip(-1, 1) * (slopes[1] - slopes[0])
    mean: Complexes = (tones * np.exp(1j * slope * numbers)).mean(axis=-1)
    return mean


PILOTS = "Data/Pilot_Samples"
FULL_SCALE = 32768
SLOT_LENGTH_NAMES = ("SLOT_SAMP_LEN", "SLOT_LEN", "SYMBOL_LEN")  # newest first
SAMPLES_AT_ONCE = 2**19


class SounderChannels(LoadedArray):
    """One column per frame of the file, NaN where it is empty; `whole` drops those."""

    axes = ("element", "sample")

    def __init__(self, channels: NDArray[Any], ports_per_radio: int, digest: str) -> None:
        super().__init__(channels)
        self.ports_per_radio = ports_per_radio
        self.digest = digest  # of the samples: the estimates' last bits differ between machines

    def whole(self) -> NDArray[Any]:
        channels = super().whole()
        return channels[:, ~np.isnan(channels).all(axis=0)]


@dataclass(frozen=True)
class _Part:
    """One file of a run, which holds a range of its ports."""

    path: Path
    samples: h5py.Dataset
    first_port: int
    ports: int


def is_sounder(path: Path) -> bool:
    """Also true of the look-alikes, so that they are refused by name."""
    with hdf5_file(path) as file:
        data = file.get("Data")
        has_settings = data is not None and "BS_FRAME_SCHED" in data.attrs
        return PILOTS in file or has_settings or _is_argos(file)


def open_sounder(files: Path | Sequence[Path], variable: str | None) -> SounderChannels:
    """The files of one run. ``variable`` names a pilot slot, normally one per client antenna."""
    paths = [files] if isinstance(files, Path) else files
    with ExitStack() as stack:
        parts = [_part(path, stack.enter_context(hdf5_file(path))) for path in paths]
        parts.sort(key=lambda part: part.first_port)
        _check_one_run(parts)
        first = parts[0]
        cell, slot = _choose_slot(first, variable)
        burst = _burst(first)
        channels, digest = _estimate(parts, cell, slot, burst)
        ports_per_radio = _integer(first.samples.parent, "BS_CH_PER_RADIO", 1)
    if np.isnan(channels).all():
        raise ValueError(
            f"{first.path}: no frame holds a pilot in pilot slot {slot}; the client was silent "
            "or too weak, or sends in another slot"
        )
    return SounderChannels(channels, ports_per_radio, digest)


def _is_argos(file: h5py.File) -> bool:
    return "Pilot_Samples" in file and "samples_per_user" in file.attrs


def _integer(group: h5py.Group, name: str, default: int | None = None) -> int:
    if name in group.attrs:
        return int(np.ravel(group.attrs[name])[0])
    if default is None:
        raise ValueError(f"{group.file.filename} lacks the Sounder attribute {name}")
    return default


def _part(path: Path, file: h5py.File) -> _Part:
    as_stored = "to read its arrays as they are stored, give format 'hdf5'"
    if _is_argos(file):
        raise ValueError(f"{path} is an Argos trace, not a Sounder one; {as_stored}")
    if PILOTS not in file:
        raise ValueError(f"{path} has no {PILOTS}, which direction finding needs; {as_stored}")
    samples, data = file[PILOTS], file["Data"]
    if "TX_ZERO_PREFIX_LEN" in data.attrs:
        raise ValueError(
            f"{path} has TX_ZERO_PREFIX_LEN, so another recorder wrote it; {as_stored}"
        )
    for flag in ("RECIPROCAL_CALIB", "FULL_MATRIX_MEAS"):
        if _integer(data, flag, 0):
            raise ValueError(f"{path} is an internal measurement ({flag}), with no client's pilots")
    if samples.ndim != 5 or samples.shape[-1] % 2 or 0 in samples.shape:
        raise ValueError(
            f"{path}: {PILOTS} is {shape_text(samples.shape)}, not frames x cells x pilot slots "
            f"x ports x I/Q samples; {as_stored}"
        )
    check_written(path, samples)
    first_port = _integer(data, "ANT_OFFSET", 0)
    total = _integer(data, "ANT_TOTAL", first_port + samples.shape[3])
    return _Part(path, samples, first_port, max(0, min(samples.shape[3], total - first_port)))


def _check_one_run(parts: Sequence[_Part]) -> None:
    """Ports keep their numbers in the run, so none may be missing before the last one given."""
    if parts[0].first_port:
        raise ValueError(
            f"{parts[0].path} holds the ports from {parts[0].first_port} on; list all files of "
            "the run, in a descriptor's 'path' or to `evalframe estimate`"
        )
    for before, after in pairwise(parts):
        if after.first_port != before.first_port + before.ports:
            raise ValueError(
                f"{before.path} ends at port {before.first_port + before.ports - 1} and "
                f"{after.path} begins at port {after.first_port}; list each file of one run once"
            )
        if any(before.samples.shape[axis] != after.samples.shape[axis] for axis in (1, 2, 4)):
            raise ValueError(f"{before.path} and {after.path} have different slots: not one run")


def _choose_slot(part: _Part, variable: str | None) -> tuple[int, int]:
    frames, cells, slots = part.samples.shape[:3]
    places = {
        (f"cell{cell}/" if cells > 1 else "") + f"pilot{slot}": (cell, slot)
        for cell in range(cells)
        for slot in range(slots)
    }
    shape: Shape = (part.ports, frames)
    return places[choose_variable(part.path, dict.fromkeys(places, shape), variable)]


def _burst(part: _Part) -> Burst:
    data, length = part.samples.parent, part.samples.shape[-1] // 2
    stated = next((name for name in SLOT_LENGTH_NAMES if name in data.attrs), None)
    if stated and _integer(data, stated) != length:
        raise ValueError(
            f"{part.path}: {stated} is {_integer(data, stated)}, but a slot has {length} samples"
        )
    size, prefix = _integer(data, "FFT_SIZE"), _integer(data, "CP_LEN")
    # The spectrum in OFDM_PILOT_F is stored in either of two orders, so it is not used.
    parts = np.asarray(data.attrs.get("OFDM_PILOT", []), dtype=np.float64)
    if parts.shape != (2 * size,) or not parts.any():
        raise ValueError(f"{part.path}: OFDM_PILOT does not hold a symbol of {size} samples")
    padding = _integer(data, "PREFIX_LEN") + _integer(data, "POSTFIX_LEN")
    repetitions = (length - padding) // (size + prefix)
    if repetitions < 1 or padding < 0 or not 0 <= prefix <= size:
        raise ValueError(
            f"{part.path}: a slot of {length} samples, {padding} of them padding, has no room "
            f"for a symbol of {size} + {prefix}"
        )
    return Burst(parts[0::2] + 1j * parts[1::2], prefix, repetitions)


def _estimate(parts: Sequence[_Part], cell: int, slot: int, burst: Burst) -> tuple[Complexes, str]:
    # Each file's frame axis grows in blocks of its own.
    frames = min(len(part.samples) for part in parts)
    ports = sum(part.ports for part in parts)
    step = max(1, 2 * SAMPLES_AT_ONCE // (ports * parts[0].samples.shape[-1]))
    channels = np.full((frames, ports), np.nan, np.complex128)
    digest = hashlib.sha256(burst.symbol.tobytes() + str(burst.repetitions).encode())
    for start in range(0, frames, step):
        span = slice(start, min(start + step, frames))
        stored = np.concatenate([p.samples[span, cell, slot, : p.ports] for p in parts], axis=1)
        values = stored.astype("<f4")
        digest.update(values.data)
        if values.any():
            channels[span] = channel_estimates((values / FULL_SCALE).view(np.complex64), burst)
    return channels.T, digest.hexdigest()
