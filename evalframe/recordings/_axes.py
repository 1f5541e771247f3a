"""Matches a stored array's axes to their names."""

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from evalframe.readers import InterleavedPairs, StoredArray, shape_text
from evalframe.recordings._spec import MOST_ELEMENTS

DEFAULT_AXES = ("element", "sample")


@dataclass(frozen=True)
class NamedArray:
    """``positions`` says where each named axis is; any others have length 1."""

    stored: StoredArray
    positions: dict[str, int]

    def length(self, name: str) -> int:
        return self.stored.shape[self.positions[name]] if name in self.positions else 1

    @property
    def grid(self) -> tuple[int, int]:
        return self.length("row"), self.length("column") * self.length("element")

    def snapshots(self, spans: Iterable[slice]) -> Iterator[NDArray[Any]]:
        """For each span of samples, ``(sample, element)`` with the rows one after another."""
        order = [self.positions[n] for n in ("sample", "row", "column") if n in self.positions]
        order += [axis for axis in range(len(self.stored.shape)) if axis not in order]
        if "sample" in self.positions:
            slabs = self.stored.slabs(self.positions["sample"], spans)
        else:
            slabs = (self.stored.whole() for _ in spans)
        return (slab.transpose(order).reshape(-1, math.prod(self.grid)) for slab in slabs)


class _Packets(StoredArray):
    """One long stream as ``(packet, entry)``."""

    def __init__(self, stream: StoredArray, axis: int, entries: int) -> None:
        self._stream, self._axis = stream, axis
        self.shape, self.dtype = (stream.shape[axis] // entries, entries), stream.dtype

    def slabs(self, axis: int, spans: Iterable[slice]) -> Iterator[NDArray[Any]]:
        assert axis == 0
        entries = self.shape[1]
        scaled = (slice(span.start * entries, span.stop * entries) for span in spans)
        return (slab.reshape(-1, entries) for slab in self._stream.slabs(self._axis, scaled))


def name_packet_axes(
    stored: StoredArray, axes: tuple[str, ...] | None, path: Path, entries: int
) -> NamedArray:
    """A packet's entries are the axis ``element``. Without names, their number finds them."""
    if stored.dtype.kind != "c":
        stored = _as_complex(stored, 1, path)
    shape, names = stored.shape, axes
    long_axes = [axis for axis, length in enumerate(shape) if length != 1]
    if len(long_axes) == 1 and shape[long_axes[0]] % entries == 0 and 0 not in shape:
        return NamedArray(_Packets(stored, long_axes[0], entries), {"sample": 0, "element": 1})
    if len(long_axes) == 2 and 0 not in shape:
        names = names or (DEFAULT_AXES[::-1] if shape[long_axes[1]] == entries else DEFAULT_AXES)
        named = NamedArray(stored, dict(zip(names, long_axes, strict=False)))
        if named.grid == (1, entries):
            return named
    raise ValueError(
        f"{path} is {shape_text(shape)}, and the schedule has {entries} entries; it must hold a "
        "row for each packet, or whole packets one after another"
    )


def name_axes(
    stored: StoredArray, axes: tuple[str, ...] | None, path: Path, one_of_several: bool
) -> NamedArray:
    names = axes or stored.axes or DEFAULT_AXES
    if stored.dtype.kind != "c":
        stored = _as_complex(stored, 1 if one_of_several else len(names), path)
    shape = stored.shape
    if 0 in shape:
        raise ValueError(f"{path} holds no samples: its array is {shape_text(shape)}")
    long_axes = [axis for axis, length in enumerate(shape) if length > 1]
    if one_of_several and len(long_axes) <= 1:
        return NamedArray(stored, {"sample": long_axes[0] if long_axes else 0})
    kept = range(len(shape)) if len(shape) == len(names) else long_axes
    if len(kept) != len(names):
        fix = (
            "list one file per element; or, if the elements take turns in one raw file, give "
            "their number as 'channels'; or, for one snapshot, give the axis 'element' alone"
            if len(long_axes) <= 1
            else "name each axis in 'axes', in order, from element, row, column and sample"
        )
        raise ValueError(
            f"{path} is {shape_text(shape)}, which does not fit the axes {', '.join(names)}; {fix}"
        )
    named = NamedArray(stored, dict(zip(names, kept, strict=True)))
    _check_order(named, path, is_assumed=not (axes or stored.axes))
    return named


def _as_complex(stored: StoredArray, named_axes: int, path: Path) -> StoredArray:
    if len(stored.shape) > named_axes and stored.shape[-1] == 2:
        return InterleavedPairs(stored, path)
    raise ValueError(
        f"{path} holds real numbers ({shape_text(stored.shape)}), which cannot tell an angle from "
        "its negative; if its last axis runs I, Q, I, Q, give dtype 'iq'"
    )


def _check_order(named: NamedArray, path: Path, is_assumed: bool) -> None:
    elements, samples = math.prod(named.grid), named.length("sample")
    reading = (
        f"{path} is {shape_text(named.stored.shape)}, which the axes {', '.join(named.positions)} "
        f"make {elements:,} elements and {samples:,} samples"
    )
    if elements > MOST_ELEMENTS:
        raise ValueError(
            f"{reading}; an array has at most {MOST_ELEMENTS:,} elements, so the axes are "
            "probably swapped: give their order as 'axes'"
        )
    if is_assumed and elements > samples > 1:
        warnings.warn(f"{reading}; if they are swapped, give their order as 'axes'", stacklevel=2)
