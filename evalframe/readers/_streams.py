"""Several streams as the elements of one array: their order, and the instants that all hold."""

import re
import warnings
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from evalframe.readers._stored import JoinedArrays, StoredArray


class _Cropped(StoredArray):
    """The samples from ``start`` to ``stop`` along the first axis."""

    def __init__(self, stored: StoredArray, start: int, stop: int) -> None:
        self._stored, self._start, self._stop = stored, start, stop
        self.shape, self.dtype = (stop - start, *stored.shape[1:]), stored.dtype

    def slabs(self, axis: int, spans: Iterable[slice]) -> Iterator[NDArray[Any]]:
        if axis:
            return (slab[self._start : self._stop] for slab in self._stored.slabs(axis, spans))
        shifted = (slice(span.start + self._start, span.stop + self._start) for span in spans)
        return self._stored.slabs(0, shifted)


def aligned(arrays: Sequence[StoredArray], paths: Sequence[Path]) -> list[StoredArray]:
    """The streams of one array, cut to the instants that all hold if their files number them."""
    warn_of_numeric_order([str(path) for path in paths], "the files")
    runs = [array.runs or ((0, 0),) for array in arrays]
    if len(set(runs)) <= 1:
        return list(arrays)
    spans = [_clock_spans(*each) for each in zip(runs, arrays, paths, strict=True)]
    common = spans[0]
    for others in spans[1:]:
        overlaps = ((max(a, c), min(b, d)) for a, b in common for c, d in others)
        common = [(start, stop) for start, stop in overlaps if start < stop]
    if not common:
        raise ValueError(
            f"{paths[0]}: by their core:global_index, the streams share no instant; if "
            "they were recorded together all the same, delete that field from their metadata"
        )
    firsts = [0, *accumulate(stop - start for start, stop in common)]
    warnings.warn(
        f"{paths[0]}: the streams are aligned by their core:global_index, and cut to "
        f"the {firsts[-1]:,} samples that all hold",
        stacklevel=2,
    )
    streams: list[StoredArray] = []
    for array, own in zip(arrays, runs, strict=True):
        parts = []
        for start, stop in common:
            first, clock = own[bisect_right(own, start, key=lambda run: run[1]) - 1]
            parts.append(_Cropped(array, first + start - clock, first + stop - clock))
        stream = JoinedArrays(parts, axis=0).timed_like(array)
        stream.axes = array.axes
        stream.runs = tuple(zip(firsts, (start for start, _ in common), strict=False))
        streams.append(stream)
    return streams


def _clock_spans(
    runs: Sequence[tuple[int, int]], array: StoredArray, path: Path
) -> list[tuple[int, int]]:
    """Where each run starts and stops on the receiver's clock."""
    ends = [first for first, _ in runs[1:]] + [array.shape[0]]
    spans = [(clock, clock + end - first) for (first, clock), end in zip(runs, ends, strict=True)]
    if any(before[1] > after[0] for before, after in pairwise(spans)):
        raise ValueError(f"{path}: its core:global_index goes back, so it cannot be aligned")
    return spans


def warn_of_numeric_order(names: Sequence[str], what: str) -> None:
    """For names that differ only in their numbers. A shell puts rx10 before rx2."""

    def numeric(name: str) -> list[Any]:
        return [int(p) if i % 2 else p for i, p in enumerate(re.split(r"([0-9]+)", name))]

    falls = [(a, b) for a, b in pairwise(names) if numeric(a) > numeric(b)]
    if falls and len({re.sub("[0-9]+", "0", name) for name in names}) == 1:
        warnings.warn(
            f"{what} are out of numeric order: {falls[0][0]} comes before {falls[0][1]}. They are "
            "taken as the elements in the order given, so a wrong order gives a wrong angle; list "
            f"them from {min(names, key=numeric)} to {max(names, key=numeric)} by their numbers",
            stacklevel=2,
        )
