"""The tones in a switched receiver's packets, each with a free amplitude for every element.

Errors of the elements repeat with the switching, and give a tone sidebands. Free amplitudes
absorb those, and are then one snapshot. They also make the frequency nearly ambiguous by the rate
of the switching, so the packets settle it together.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import fft
from scipy.special import bdtrc, fdtrc

from evalframe._base import Complexes, Indices, Mask, Reals
from evalframe.doa._counting import FALSE_ALARM
from evalframe.doa._finding._selection import SAME_BEAM, WEAK, Finding
from evalframe.doa._finding._waves import COVERAGE
from evalframe.doa._fits._scan import time_lattice
from evalframe.doa._fits._search import search_columns
from evalframe.doa._rank import ROUNDING
from evalframe.model import TURN, Scene

# The exponent of Student's distribution with five degrees of freedom.
TAIL = 3.0
# Limits of work: the packets that decide on a further tone, the peaks of a packet that are
# compared, and the entries that are transformed at once.
_MOST_TONES, _JURY, _CANDIDATES, _RUN_ENTRIES = 4, 8, 5, 2**17
_OVERSAMPLING, _NEWTON_STEPS, _TINY = 4, 2, np.finfo(float).tiny ** 0.5


class Tone(NamedTuple):
    frequency: Reals  # (..., packet)
    amplitudes: Complexes  # (..., packet, M)
    samples: Complexes  # (..., packet, entry)
    is_in_doubt: bool = False  # whether an alias of the frequency fits nearly as well

    @property
    def energy(self) -> Reals:
        return np.asarray(np.vecdot(self.samples, self.samples).real)


class Packets:
    """The schedule of ``(packet, entry)`` data that are zero where the mask is false."""

    def __init__(self, scene: Scene, mask: Mask) -> None:
        self.scene, self.mask = scene, mask
        self.element, time = scene.schedule.element.ravel(), scene.schedule.time.ravel()
        self.time = time - time.mean()
        self.lattice, self.band = time_lattice(self.time, scene.frequencies)
        self.reads = (self.element[:, None] == np.arange(len(scene.array))).astype(float)
        self.counts: Reals = mask @ self.reads
        self.live: Mask = self.counts.min(axis=0) > 0
        self.delays = mask * (self.time - self.means(mask * self.time).real[:, self.element])

    def means(self, x: Complexes) -> Complexes:
        return np.asarray(x @ self.reads / self.counts.clip(1))

    def spare(self, tones: int) -> float:
        """The degrees of freedom that so many sets of free amplitudes leave in a packet."""
        return float(np.median(self.counts.sum(axis=1) - tones * (self.counts > 0).sum(axis=1)))

    def tone_at(self, x: Complexes, frequency: Reals) -> Tone:
        carrier = np.exp(1j * TURN * frequency[..., None] * self.time)
        amplitudes = self.means(x * carrier.conj())
        return Tone(frequency, amplitudes, amplitudes[..., self.element] * carrier * self.mask)

    def tones(self, x: Complexes) -> tuple[list[Tone], Mask]:
        """The tones that most packets hold, and the packets that hold any, if more than chance."""
        tones = [self.strongest_tone(x)]
        rest = x - tones[0].samples
        heard = self._stands_out(tones[0], rest, 1)
        heard &= bdtrc(heard.sum() - 1, len(x), FALSE_ALARM) <= 2 * FALSE_ALARM
        few = np.flatnonzero(heard)[:: 1 + heard.sum() // _JURY]
        while len(few) and len(tones) < _MOST_TONES and self.scene.signal == "tone":
            jury, least = Packets(self.scene, self.mask[few]), WEAK * tones[0].energy[few]
            if not jury._hears(rest[few], least, len(tones) + 1):
                break
            tones.append(self.strongest_tone(rest))
            rest = rest - tones[-1].samples
            for index in list(range(len(tones))) * _MOST_TONES:  # each is fitted without the others
                alone = rest + tones[index].samples
                tones[index] = self.strongest_tone(alone)
                rest = alone - tones[index].samples
        return tones, heard

    def _hears(self, x: Complexes, least: Reals, tones: int) -> bool:
        """Whether most packets hold the last of so many tones, with more than this energy."""
        if self.spare(tones) < tones or np.mean(np.vecdot(x, x).real > least) <= 0.5:
            return False
        tone = self.strongest_tone(x)
        is_heard = self._stands_out(tone, x - tone.samples, tones)
        return bool(np.mean(is_heard & (tone.energy > least)) > 0.5)

    def _stands_out(self, tone: Tone, rest: Complexes, tones: int) -> Mask:
        """The F test of the last of so many tones."""
        size, spare, tries = self.live.sum(), self.spare(tones), 1.0
        if self.scene.signal == "tone":
            spare, tries = spare - tones / 2, 2 * np.ptp(self.time) * self.band
        noise = np.vecdot(rest, rest).real / spare + ROUNDING * tone.energy.max()
        chance = tries * fdtrc(2 * size, 2 * spare, tone.energy / size / noise)
        return np.asarray(chance < FALSE_ALARM)

    def strongest_tone(self, x: Complexes) -> Tone:
        if self.scene.signal == "constant":
            return self.tone_at(x, np.zeros(len(x)))
        peaks = self.tone_at(x, self._peaks(x))
        chosen, is_in_doubt = self._likeliest(peaks, x)
        at = chosen, np.arange(len(x))
        tone = Tone(peaks.frequency[at], peaks.amplitudes[at], peaks.samples[at])
        for _ in range(_NEWTON_STEPS):  # with the curvature of a tone that has no noise
            slope = TURN * self.delays * tone.samples
            curvature = np.vecdot(slope, slope).real.clip(_TINY)
            frequency = tone.frequency + np.vecdot(slope, x).imag / curvature
            tone = self.tone_at(x, frequency.clip(*self.scene.frequencies or (-np.inf, np.inf)))
        return tone._replace(is_in_doubt=is_in_doubt)

    def _peaks(self, x: Complexes) -> Reals:
        """``(candidate, packet)`` frequencies: the peaks of the elements' summed spectra."""
        lattice, band = self.lattice, self.band
        length = 2 ** math.ceil(math.log2(_OVERSAMPLING * (lattice.places.max() + 1)))
        low, high = self.scene.frequencies or (-band / 2, band / 2)
        step = 1 / (length * lattice.step)
        bins = np.arange(math.floor(low / step) - 1, math.ceil(min(high, low + band) / step) + 2)
        x = x / np.sqrt(self.counts.clip(1))[:, self.element]
        run, power = max(1, _RUN_ENTRIES // (length * len(self.live))), []
        for part in np.split(x.astype(np.complex64), range(run, len(x), run)):
            series = np.zeros((len(part), len(self.live), length), np.complex64)
            np.add.at(series.T, (lattice.places, self.element), part.T)
            spectra = fft(series, overwrite_x=True)[..., bins % length]
            power.append((spectra.real**2 + spectra.imag**2).sum(axis=1))
        spectrum = np.concatenate(power).astype(float)
        before, height, after = spectrum[:, :-2], spectrum[:, 1:-1], spectrum[:, 2:]
        bend = np.maximum(2 * height - before - after, abs(after - before) + _TINY)
        shift = (after - before) / (2 * bend)
        is_peak = (height >= before) & (height >= after)
        tops = np.where(is_peak, height + shift * (after - before) / 4, ROUNDING * height)
        best = np.argsort(-tops, axis=1)[:, :_CANDIDATES]
        best = np.where(np.take_along_axis(is_peak, best, axis=1), best, best[:, :1])
        frequencies = (bins[best + 1] + np.take_along_axis(shift, best, axis=1)) * step
        return np.asarray(frequencies.T.clip(low, high))

    def _likeliest(self, peaks: Tone, x: Complexes) -> tuple[Indices, bool]:
        """Each packet's candidate, and whether the choice is in doubt.

        The candidates of the clearest packet are compared, by the energy that their like explain
        in all packets, and by how near they are to a plane wave. A switch's settling can bias the
        first, so it is taken to have Student's tails. Another transmitter's packets keep their own.
        """
        packets, counts, energy = np.arange(len(x)), self.counts.mean(axis=0), peaks.energy
        left = (np.vecdot(x, x).real - energy.max(axis=0)).clip(ROUNDING * energy.max())
        heights = energy * self.spare(1) / left  # log-likelihoods
        clearest, counts = heights.max(axis=0).argmax(), counts[self.live]
        units = peaks.amplitudes[..., self.live] * np.sqrt(counts / (energy[..., None] + _TINY))
        matches = np.abs(units @ units[:, clearest].conj().T).argmax(axis=0).T
        losses, matched = heights.max(axis=0) - heights[matches, packets], units[matches, packets]
        first = matched[heights[:, clearest].argmax()]
        is_like = np.abs(first @ first[clearest].conj()) ** 2 > SAME_BEAM
        loss = _above_vertex(peaks.frequency[:, clearest], losses[:, is_like].sum(axis=1))
        common = np.linalg.eigh(matched.mT @ matched.conj())[1][..., -1:] / np.sqrt(counts)[:, None]
        misfits = search_columns(common, Finding.none(self.scene, self.live).scene, counts).misfit
        by_noise = (spare := len(counts) - 1) / (heights.max(axis=0).sum() + _TINY)
        scores = -TAIL * np.log1p(loss / TAIL) - spare * np.log(misfits[:, 0] + by_noise)
        best = scores.argmax()
        rivals = scores[peaks.frequency[:, clearest] != peaks.frequency[best, clearest]]
        is_other = losses[best] > 4 * np.quantile(losses[best], 0.25) - math.log(FALSE_ALARM)
        is_in_doubt = np.exp(rivals - scores[best]).sum() > 1 - COVERAGE
        return np.where(is_other, heights.argmax(axis=0), matches[best]), bool(is_in_doubt)

    def offset(self, x: Complexes) -> complex:
        """The constant that all entries share beside the strongest tone, if it is significant."""
        frequency = self.strongest_tone(x - x.sum() / self.mask.sum() * self.mask).frequency
        ones, rest = (
            y - self.tone_at(y, frequency).samples for y in (self.mask.astype(complex), x)
        )
        size = np.vdot(ones, ones).real + ROUNDING * self.mask.sum()
        offset = np.vdot(ones, rest) / size
        noise = np.mean(np.abs(rest - offset * ones) ** 2)
        return complex(offset) if abs(offset) ** 2 * size > -math.log(FALSE_ALARM) * noise else 0j


def _above_vertex(frequency: Reals, loss: Reals) -> Reals:
    """Each loss over that of the frequency between them which the samples of a slot point to."""
    frequency, first = np.unique(frequency, return_index=True)
    vertex, near = loss.min(), np.argsort(loss[first])[:3]
    if len(near) == 3:
        a, b, c = np.polyfit(frequency[near] - frequency[near[0]], loss[first][near], 2)
        vertex = c - b**2 / (4 * a) if a > 0 else vertex
    return np.asarray(loss - min(vertex, loss.min()))
