"""Other ways to pool snapshots, for a source that is rare or that impulses drown."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.special import gammainccinv

from evalframe._base import Complexes
from evalframe.direction_finding.snapshots._moments import Moments, moments_of

Slices = Iterable[NDArray[Any]]

# In medians of the modulus. Gaussian values pass the first 6% of the time, and the second 0.002%.
_LIMIT, _IMPULSE = 2.0, 4.0
_BURST_LENGTHS = 1, 8, 64, 512
_BURST_FALSE_ALARM = 1e-6
_MOST_BURST_ENTRIES = 2**21


def other_poolings(
    slices: Callable[[], Slices], weights: Complexes, live: NDArray[np.bool_], length: int
) -> Iterator[tuple[Moments, str]]:
    """Each with a remark on what it pools. Each takes another pass over the recording."""
    bursts = _bursts(map(_without_median, slices()))
    if count := sum(map(len, bursts)):
        remark = (
            f"the source is brief, so the answer and its power rest on the loudest {count:,} of "
            "the snapshots"
        )
        yield moments_of(bursts, weights, live, count), remark
    quieter = (limited(_without_median(x), axis=None) for x in slices())
    remark = "the noise has impulses, so large values are cut down; the power may be too low"
    if (moments := moments_of(quieter, weights, live, length)).covariance.any():
        yield moments, remark


def limited(x: Complexes, axis: tuple[int, ...] | None) -> Complexes:
    """Where there are impulses, no entry is left far above the median modulus over these axes."""
    modulus = np.abs(x)
    usual = np.median(modulus, axis, keepdims=True)
    has_impulses = (usual > 0) & (modulus.max(axis, keepdims=True) > _IMPULSE * usual)
    cut = has_impulses & (modulus > _LIMIT * usual)
    return np.asarray(x * np.divide(_LIMIT * usual, modulus, out=np.ones(x.shape), where=cut))


def _without_median(x: NDArray[Any]) -> Complexes:
    """A receiver's DC offset would hide both bursts and impulses."""
    if len(x) < _BURST_LENGTHS[2]:
        return x.astype(np.complex128)
    return np.asarray(x - np.median(x.real, axis=0) - 1j * np.median(x.imag, axis=0), np.complex128)


def _bursts(slices: Iterable[Complexes]) -> list[Complexes]:
    """The snapshots about which the mean energy is higher than steady noise would make it."""
    bursts: list[Complexes] = []
    for x in slices:
        modulus = np.abs(x)
        energy = ((modulus / (modulus.max() or 1)) ** 2).sum(axis=(1, 2))
        for length in _BURST_LENGTHS:
            mean, entries = uniform_filter1d(energy, length), length * x[0].size
            rise = gammainccinv(entries, _BURST_FALSE_ALARM) / gammainccinv(entries, 0.5)
            if (loud := mean > rise * np.median(mean)).any():
                bursts.append(x[loud])
                break
        if sum(burst.size for burst in bursts) > _MOST_BURST_ENTRIES:
            break
    return bursts
