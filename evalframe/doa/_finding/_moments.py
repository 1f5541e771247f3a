"""One pass over a recording's snapshots, which keeps small sums of the usual and the loud ones.

A snapshot's size is measured against Tyler's scatter (Annals of Statistics 15, 1987), which
neither impulses nor strong sources mislead. Those that Gaussian data would not reach are loud:
they are bursts of noise, or else a brief source.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainccinv

from evalframe._base import Complexes, Mask, Reals
from evalframe.doa._counting import FALSE_ALARM
from evalframe.doa._finding._motion import MOST_SEGMENTS
from evalframe.doa._finding._selection import Pooled
from evalframe.doa._rank import ROUNDING

# An entry of this many times the median modulus is an impulse, as is a Gaussian one in 65,000.
IMPULSE = 4.0
# The energy is also averaged over so many snapshots, to find a source that is brief and weak.
_BURST_LENGTHS = 8, 64, 512
# Limits of work and memory: the snapshots that stand for all, and the entries of the segments.
_SAMPLE, _TYLER_STEPS, _SEGMENT_ENTRIES = 4096, 4, 2**22


@dataclass(frozen=True)
class Moments:
    """Means over calibrated snapshots x, in units of ``scale``."""

    covariance: Complexes  # of x x^H
    constant: Complexes  # the same of the mean of x
    segments: Complexes  # the covariances of consecutive parts
    loud: Complexes  # the covariance of the loud snapshots, which the others leave out
    sample: Complexes  # (snapshot, M): the first ones of the first line
    at_rail: Reals  # each element's share of values at their very largest
    length: int  # of the usual snapshots
    loud_length: int
    cut_length: int  # of those in which an impulse was cut down
    lines: int
    scale: float

    def of_elements(self, kept: Mask) -> "Moments":
        square = "covariance", "constant", "segments", "loud"
        parts = {name: getattr(self, name)[..., kept, :][..., kept] for name in square}
        return replace(self, **parts, sample=self.sample[:, kept], at_rail=self.at_rail[kept])

    def centred(self) -> "Moments":
        floor = ROUNDING * np.diag(self.covariance.diagonal())  # above the difference's rounding
        return replace(
            self,
            covariance=self.covariance - self.constant + floor,
            segments=self.segments - self.constant + floor,
            sample=self.sample - self.sample.mean(axis=0),
        )

    def pooled(self) -> Pooled:
        return Pooled(self.covariance, self.independent, self.segments)

    @cached_property
    def independent(self) -> float:
        """Noise that is correlated in time, or heavy-tailed, is worth fewer snapshots."""
        count, x = self.length * self.lines, self.sample[:, self.sample.any(axis=0)]
        length, size = x.shape
        x = x - x.mean(axis=0)
        noise = x @ np.linalg.eigh(x.conj().T @ x)[1][:, : (size + 1) // 2]
        if not 0 < 4 * size <= length or not (norms := np.linalg.norm(noise, axis=0)).all():
            return count
        noise, lags = noise / norms, round(np.sqrt(length))
        spectrum = (np.abs(np.fft.fft(noise, 2 * length, axis=0)) ** 2).mean(axis=1)
        correlations = np.abs(np.fft.ifft(spectrum)[1 : lags + 1]) ** 2 - 1 / noise.size
        energy = np.vecdot(noise, noise).real
        kurtosis = length * (energy @ energy) / (len(norms) * (len(norms) + 1))
        return float(max(2 * size, count / max(1, kurtosis + 2 * correlations.sum())))


def moments_of(slices: Iterable[NDArray[Any]], weights: Complexes, length: int) -> Moments:
    """Of ``length`` snapshots in ``(snapshot, line, element)`` slices, pooled over the lines.

    ``weights`` calibrate each line's elements, and are zero for dead ones.
    """
    lines, size = weights.shape
    parts = max(1, min(MOST_SEGMENTS, length // 8, _SEGMENT_ENTRIES // size**2))
    edges = np.linspace(0, length, parts + 1).astype(int)[1:-1]
    products, counts = np.zeros((parts, size, size), complex), np.zeros(parts)
    loud, total, at_rail = np.zeros((size, size), complex), np.zeros_like(weights), np.zeros(size)
    sample, done, cut, scale = np.empty((0, size), complex), 0, 0, 0.0
    for stored in slices:
        scale = scale or float(np.abs(stored).max())
        at_rail += _at_rail(stored.reshape(-1, size))
        x, is_cut, is_loud = _screened(stored * (weights / scale), length)
        cut += int(is_cut.sum())
        loud += _product(levelled(x[is_loud]))
        sample = np.vstack([sample, x[~is_loud, 0][: _SAMPLE - len(sample)]])
        x[is_loud], cuts = 0, (edges - done).clip(0)
        products += [_product(part) for part in np.split(x, cuts)]
        counts += [np.count_nonzero(part) for part in np.split(~is_loud, cuts)]
        total, done = total + x.sum(axis=0), done + len(x)
    usual = int(counts.sum())
    return Moments(
        covariance=products.sum(axis=0) / (usual * lines),
        constant=_product(total / usual) / lines,
        segments=products / (counts.clip(1)[:, None, None] * lines),
        loud=loud / (max(1, length - usual) * lines),
        sample=sample,
        at_rail=at_rail / (length * lines),
        length=usual,
        loud_length=length - usual,
        cut_length=cut,
        lines=lines,
        scale=scale,
    )


def levelled(x: Complexes) -> Complexes:
    """With each of the ``(n, ., .)`` arrays scaled down to at most their median norm."""
    norms = np.linalg.norm(x, axis=(1, 2), keepdims=True)
    return x * np.median(norms) / norms.clip(np.median(norms) or 1) if len(x) else x


def limited(x: Complexes, usual: Reals) -> Complexes:
    """With each impulse cut down to the usual modulus, which broadcasts to ``x``."""
    return np.where((np.abs(x) > IMPULSE * usual) & (usual > 0), np.sign(x) * usual, x)


def _product(x: Complexes) -> Complexes:
    flat = x.reshape(-1, x.shape[-1])
    return np.asarray(flat.T @ flat.conj())


def _screened(x: Complexes, tries: int) -> tuple[Complexes, Mask, Mask]:
    """The snapshots without impulses, which of them had some, and which are loud."""
    is_cut, size = np.zeros(len(x), np.bool_), x.shape[2]
    spread = slice(None, None, max(1, len(x) // max(_SAMPLE, 8 * size)))
    varying = x - (centre := levelled(x[spread]).mean(axis=0))
    if np.count_nonzero(varying[spread].any(axis=(1, 2))) < 4 * size:
        return x, is_cut, is_cut
    # An impulse stands out both among its element's entries and among its snapshot's.
    usual = np.median((modulus := np.abs(varying))[spread], axis=0)
    rows = np.flatnonzero((modulus > IMPULSE * usual).any(axis=(1, 2)))
    others = np.median(modulus[rows], axis=2, keepdims=True)
    quieter = limited(varying[rows], np.maximum(usual, others))
    is_cut[rows], varying[rows] = (quieter != varying[rows]).any(axis=(1, 2)), quieter
    x[is_cut] = varying[is_cut] + centre
    return x, is_cut, _are_loud(varying, varying[spread], tries)


def _are_loud(x: Complexes, sample: Complexes, tries: int) -> Mask:
    """Each snapshot's size has a gamma distribution, which is scaled to their median."""
    white = sample = sample[sample.any(axis=2)]
    for _ in range(_TYLER_STEPS):
        values, vectors = np.linalg.eigh(_product(sample / np.linalg.norm(white, axis=1)[:, None]))
        whitening = vectors.conj() / np.sqrt(values.clip(ROUNDING * values[-1]))
        white = sample @ whitening
    sizes = (np.abs(x @ whitening) ** 2).sum(axis=(1, 2))
    # Lines may all hear the same sources, so they are not counted as independent.
    rank = np.count_nonzero(values > ROUNDING * values[-1])
    for span in (1, *(span for span in _BURST_LENGTHS if 2 * span < len(x))):
        sums = np.cumsum(np.pad(sizes, (span // 2 + 1, (span - 1) // 2), "reflect"))
        means = sums[span:] - sums[:-span] if span > 1 else sizes
        rise = gammainccinv(span * rank, FALSE_ALARM / tries) / gammainccinv(span * rank, 0.5)
        if (is_loud := means > rise * (np.median(means) or np.inf)).any():
            break
    return np.asarray(is_loud)


def _at_rail(stored: NDArray[Any]) -> NDArray[np.intp]:
    """How often each element's I, Q or modulus is at the largest size that it has in a slice."""
    values = np.ascontiguousarray(stored.T)
    sizes = np.abs([values.real, values.imag, np.abs(values)])
    top = sizes.max(axis=2, keepdims=True)
    # A converter's two rails differ by one step in 128.
    tolerance = np.where(top == np.round(top), top >= 127, top * 1e-6)
    return np.asarray(((sizes >= top - tolerance) & (top > 0)).sum(axis=2).max(axis=0) - 1)
