"""One pass over a recording's snapshots, after which only small sums of them are kept."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from evalframe._base import Complexes

_MOST_SEGMENTS, _SHORTEST_SEGMENT = 32, 8
_SEGMENT_ENTRIES = 2**22  # in all their covariances
# A lone snapshot is held to this many times the energy of its neighbours, which Gaussian signals
# hardly reach. A burst of three snapshots or more passes whole.
_LOUDEST, _NEIGHBOURHOOD = 30.0, 5
# If they are this rare they are glitches, not pulses, and get no more than the usual energy.
_GLITCH_SHARE = 1e-4


@dataclass(frozen=True)
class Moments:
    """Means over calibrated snapshots x, in units of ``scale``. Each matrix is ``(M, M)``."""

    covariance: Complexes  # x x^H
    lagged: Complexes  # x times the snapshot before it
    constant: Complexes  # the same of the mean of x
    slow: Complexes  # the same of the means of consecutive parts
    segments: Complexes  # (segment, M, M): the covariances of consecutive parts
    length: int  # snapshots in time
    count: int  # the same, times the lines of a grid
    unevenness: float  # the mean square of a snapshot's energy, over the square of its mean
    steadiness: float  # how alike successive advances of phase are: 1 for any run of tones
    at_rail: NDArray[np.float64]  # each element's share of values at their very largest
    scale: float

    def of_elements(self, kept: NDArray[np.bool_]) -> Self:
        names = ("covariance", "lagged", "constant", "slow", "segments")
        parts = {name: getattr(self, name)[..., kept, :][..., kept] for name in names}
        return replace(self, **parts, at_rail=self.at_rail[kept])

    def centred(self) -> Self:
        names = ("covariance", "lagged", "slow", "segments")
        parts = {name: getattr(self, name) - self.constant for name in names}
        return replace(self, **parts, steadiness=0.0)  # which the constant part would fake

    @property
    def independent(self) -> float:
        """The effective number of snapshots, if the noise is a first-order autoregression."""
        values, vectors = np.linalg.eigh(self.covariance)
        if self.length < 4 * len(values) or values[0] <= 1e-12 * values[-1]:
            return self.count
        correlation = min(1, abs(vectors[:, 0].conj() @ self.lagged @ vectors[:, 0]) / values[0])
        return float(max(len(values), self.count * (1 - correlation**2) / (1 + correlation**2)))


def moments_of(
    slices: Iterable[NDArray[Any]], weights: Complexes, live: NDArray[np.bool_], length: int
) -> Moments:
    """Of ``length`` snapshots in ``(snapshot, line, element)`` slices, pooled over lines."""
    lines, size = live.shape
    parts = max(1, min(_MOST_SEGMENTS, length // _SHORTEST_SEGMENT, _SEGMENT_ENTRIES // size**2))
    edges = np.linspace(0, length, parts + 1).astype(int)
    segments, lagged = np.zeros((parts, size, size), np.complex128), np.zeros((size, size), complex)
    sums, before = np.zeros((parts, lines, size), np.complex128), np.zeros((lines, size), complex)
    rails, done, scale, fourth = _Rails(size), 0, 0.0, 0.0
    alike = 0.0
    for stored in slices:
        rails.add(stored.reshape(-1, size))
        scale = scale or float(np.abs(stored).max()) or 1.0
        x = stored * (weights / scale)
        fourth += float((_limit_impulses(x) ** 2).sum())
        lagged += _product(x[1:], x[:-1]) + _product(x[0], before)
        flat = x.reshape(len(x), -1)
        advances = np.sign(np.vecdot(flat[:-1], flat[1:]))
        alike += np.vdot(advances[:-1], advances[1:]).real
        for index, part in enumerate(np.split(x, (edges[1:-1] - done).clip(0))):
            segments[index] += _product(part, part)
            sums[index] += part.sum(axis=0)
        before, done = x[-1], done + len(x)
    pairs = np.maximum(live.T.astype(int) @ live, 1)
    covariance, total = segments.sum(axis=0), sums.sum(axis=0)
    lengths = np.diff(edges)[:, None, None]
    return Moments(
        covariance=covariance / (length * pairs),
        lagged=lagged / (length * pairs),
        constant=_product(total, total) / (length**2 * pairs),
        slow=_product(np.asarray(sums / lengths, np.complex128), sums) / (length * pairs),
        segments=segments / (lengths * pairs),
        length=length,
        count=length * lines,
        unevenness=length * fourth / (covariance.trace().real ** 2 or 1),
        steadiness=alike / length,
        at_rail=rails.hits.max(axis=0) / (length * lines),
        scale=scale,
    )


def plain_moments(snapshots: NDArray[Any]) -> Moments:
    """Of ``(snapshot, 1, element)`` values that need no calibration."""
    live = np.ones(snapshots.shape[1:], np.bool_)
    return moments_of([snapshots], live.astype(np.complex128), live, len(snapshots))


def equivalent_snapshots(covariance: Complexes, count: int) -> Complexes:
    """``(..., M, count)`` snapshots of equal energy that have this covariance, up to its rank."""
    values, vectors = np.linalg.eigh(covariance)
    factor = (vectors * np.sqrt(values.clip(0))[..., None, :])[..., -count:]
    harmonics = np.outer(np.arange(factor.shape[-1]), np.arange(count))
    return np.asarray(factor @ np.exp(2j * math.pi * harmonics / count))


def _product(first: Complexes, second: Complexes) -> Complexes:
    size = first.shape[-1]
    return np.asarray(first.reshape(-1, size).T @ second.reshape(-1, size).conj())


def _limit_impulses(x: Complexes) -> NDArray[np.float64]:
    """Scales down lone, loud snapshots in place, and returns every snapshot's energy."""
    energy = np.asarray((x.real**2 + x.imag**2).sum(axis=(1, 2)))
    if energy.max() > _LOUDEST * (usual := np.median(energy)) > 0:
        limit = _LOUDEST * np.maximum(median_filter(energy, _NEIGHBOURHOOD, mode="mirror"), usual)
        loud = energy > limit
        if loud.sum() <= max(2, _GLITCH_SHARE * len(x)):
            limit /= _LOUDEST
        x[loud] *= np.sqrt(limit[loud] / energy[loud])[:, None, None]
        energy[loud] = limit[loud]
    return energy


class _Rails:
    """How often each element's I, Q and modulus are at the largest size that they ever have."""

    def __init__(self, size: int) -> None:
        self._largest, self.hits = np.zeros((2, 3, size))

    def add(self, stored: NDArray[Any]) -> None:
        values = np.ascontiguousarray(stored.T)
        for part, largest, hits in zip(
            (values.real, values.imag, values), self._largest, self.hits, strict=True
        ):
            sizes = np.abs(part)
            top = np.maximum(largest, sizes.max(axis=1))
            # A converter's two rails differ by one step in 128.
            tolerance = np.where(top == np.round(top), top >= 127, top * 1e-6)
            hits *= largest >= top - tolerance
            hits += np.count_nonzero(sizes >= (top - tolerance)[:, None], axis=1) * (top > 0)
            largest[:] = top
