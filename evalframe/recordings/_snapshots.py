"""A recording as numbered snapshots of a grid of elements, whatever its files look like."""

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Indices
from evalframe.readers import (
    InterleavedPairs,
    StoredArray,
    aligned,
    find_format,
    open_array,
    shape_text,
)
from evalframe.recordings._spec import MOST_ELEMENTS, Capture, Files

DEFAULT_AXES = ("element", "sample")
POLARISATIONS = ("A", "B")
MISSING = -1
# Beyond this, only the files in use stay loaded.
KEPT_BYTES = 2**26


class OpenFiles:
    """Opens files, and keeps those that are slow to open again."""

    def __init__(self) -> None:
        self._open: dict[Files, list[StoredArray]] = {}
        self._stamps: dict[Path, tuple[int, int]] = {}

    def arrays(self, files: Files) -> list[StoredArray]:
        """One for each file, but one in all for the files of a Sounder run."""
        for path in files.paths:
            self._check_unchanged(path)
        if files not in self._open:
            while self._resident_bytes() > KEPT_BYTES:
                del self._open[next(iter(self._open))]
            self._open[files] = _open(files)
        return self._open[files]

    def _resident_bytes(self) -> int:
        return sum(array.resident_bytes for arrays in self._open.values() for array in arrays)

    def _check_unchanged(self, path: Path) -> None:
        """Results are filed under a digest of the samples as they were first read."""
        if path.suffix == ".sigmf-meta":
            path = path.with_suffix(".sigmf-data")
        if path.exists():
            status = path.stat()
            stamp = status.st_size, status.st_mtime_ns
            if self._stamps.setdefault(path, stamp) != stamp:
                raise ValueError(f"{path} changed while it was in use; finish writing it first")


def _open(files: Files) -> list[StoredArray]:
    for index, path in enumerate(files.paths):
        if path in files.paths[:index]:
            raise ValueError(f"{path} is listed twice; each element has a file of its own")
    if find_format(files.paths[0], files.format, files.dtype) == "sounder":
        from evalframe.readers import open_sounder

        return [open_sounder(files.paths, files.variable)]
    arrays = [
        open_array(
            path, files.variable, format=files.format, dtype=files.dtype, channels=files.channels
        )
        for path in files.paths
    ]
    return aligned(list(map(_paired_by_name, arrays, files.paths)), files.paths)


def _paired_by_name(stored: StoredArray, path: Path) -> StoredArray:
    """A table whose headings say I and Q holds complex samples, whether or not dtype says so."""
    if stored.dtype.kind == "c" or (ordered := stored.interleaved()) is stored:
        return stored
    return InterleavedPairs(ordered, path)


class Snapshots:
    """Snapshot 0 is the first in ``capture.samples``. A line array is a grid of one row.

    For a switched receiver, the ``packet`` entries of a packet take the place of the elements.
    Samples must be complex unless they are ``wideband``.
    """

    def __init__(
        self, capture: Capture, opened: OpenFiles, packet: int | None = None, wideband: bool = False
    ) -> None:
        arrays, paths = opened.arrays(capture.files), capture.files.paths
        if packet and (len(arrays) > 1 or capture.ports):
            raise ValueError("a switched receiver's packets are in one file, and have no 'ports'")
        self._parts = [
            _name_packet_axes(stored, capture.axes, path, packet)
            if packet
            else _name_axes(stored, capture.axes, path, len(arrays) > 1, wideband)
            for stored, path in zip(arrays, paths, strict=False)
        ]
        # Only a Sounder trace has these two.
        ports_per_radio: int | None = getattr(arrays[0], "ports_per_radio", None)
        self.stored_digest: str | None = getattr(arrays[0], "digest", None)
        self.is_sounder = ports_per_radio is not None
        self.ports = _port_grid(self._parts, capture, ports_per_radio, packet)
        self.start, self.stop = _sample_range(self._parts, capture)
        self.dtype = np.result_type(np.float32, *(part.stored.dtype for part in self._parts))
        # All that the files state, in hertz.
        self.sample_rates = {each.sample_rate for each in arrays if each.sample_rate}
        self.carriers = {each.center_frequency for each in arrays if each.center_frequency}
        self.stored_elements = sum(
            rows * columns for rows, columns in (p.grid for p in self._parts)
        )

    def __len__(self) -> int:
        return self.stop - self.start

    def read(self, spans: Sequence[slice]) -> Iterator[NDArray[Any]]:
        """For each span, ``(snapshot, row, column)``, with NaN for a missing element."""
        shifted = [slice(span.start + self.start, span.stop + self.start) for span in spans]
        ports = self.ports.ravel()
        is_as_stored = np.array_equal(ports, np.arange(self.stored_elements))
        for pieces in zip(*(part.snapshots(shifted) for part in self._parts), strict=True):
            values = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)
            values = values.astype(self.dtype, copy=False)
            if not is_as_stored:
                values = values[:, ports]
                values[:, ports == MISSING] = np.nan
            yield values.reshape(-1, *self.ports.shape)


@dataclass(frozen=True)
class _NamedArray:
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


def _name_packet_axes(
    stored: StoredArray, axes: tuple[str, ...] | None, path: Path, entries: int
) -> _NamedArray:
    """A packet's entries are the axis ``element``. Without names, their number finds them."""
    if stored.dtype.kind != "c":
        stored = _as_complex(stored, 1, path, may_be_real=False)
    shape, names = stored.shape, axes
    long_axes = [axis for axis, length in enumerate(shape) if length != 1]
    if len(long_axes) == 1 and shape[long_axes[0]] % entries == 0 and 0 not in shape:
        return _NamedArray(_Packets(stored, long_axes[0], entries), {"sample": 0, "element": 1})
    if len(long_axes) == 2 and 0 not in shape:
        names = names or (DEFAULT_AXES[::-1] if shape[long_axes[1]] == entries else DEFAULT_AXES)
        named = _NamedArray(stored, dict(zip(names, long_axes, strict=False)))
        if named.grid == (1, entries):
            return named
    raise ValueError(
        f"{path} is {shape_text(shape)}, and the schedule has {entries} entries; it must hold a "
        "row for each packet, or whole packets one after another"
    )


def _name_axes(
    stored: StoredArray,
    axes: tuple[str, ...] | None,
    path: Path,
    one_of_several: bool,
    wideband: bool,
) -> _NamedArray:
    names = axes or stored.axes or DEFAULT_AXES
    if stored.dtype.kind != "c":
        stored = _as_complex(stored, 1 if one_of_several else len(names), path, wideband)
    shape = stored.shape
    if 0 in shape:
        raise ValueError(f"{path} holds no samples: its array is {shape_text(shape)}")
    long_axes = [axis for axis, length in enumerate(shape) if length > 1]
    if one_of_several and len(long_axes) <= 1:
        return _NamedArray(stored, {"sample": long_axes[0] if long_axes else 0})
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
    named = _NamedArray(stored, dict(zip(names, kept, strict=True)))
    _check_order(named, path, is_assumed=not (axes or stored.axes))
    return named


def _as_complex(stored: StoredArray, named_axes: int, path: Path, may_be_real: bool) -> StoredArray:
    if len(stored.shape) > named_axes and stored.shape[-1] == 2:
        return InterleavedPairs(stored, path)
    if may_be_real:
        return stored
    raise ValueError(
        f"{path} holds real numbers ({shape_text(stored.shape)}), which cannot tell an angle from "
        "its negative at one frequency. If it is sound, give the array in metres and 'speed', "
        "as in --array microphones.csv --speed 343; if its last axis runs I, Q, I, Q, give "
        "dtype 'iq'"
    )


def _check_order(named: _NamedArray, path: Path, is_assumed: bool) -> None:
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


def _port_grid(
    parts: list[_NamedArray], capture: Capture, ports_per_radio: int | None, packet: int | None
) -> Indices:
    """Each element's index among those stored."""
    path = capture.files.paths[0]
    if any("row" in part.positions for part in parts):
        if len(parts) > 1 or capture.ports:
            raise ValueError(
                "axes row and column describe one file that is already in order; to arrange "
                "several files or ports, use the axis 'element' and a list of rows in 'ports'"
            )
        rows, columns = parts[0].grid
        return np.arange(rows * columns).reshape(rows, columns)
    available = np.arange(sum(part.grid[1] for part in parts))
    if len(available) > MOST_ELEMENTS and not packet:
        raise ValueError(f"an array has at most {MOST_ELEMENTS:,} elements, not {len(available):,}")
    if ports_per_radio == len(POLARISATIONS):
        if capture.polarisation is None:
            raise ValueError(f"{path} has two polarisations; choose A or B as 'polarisation'")
        available = available[POLARISATIONS.index(capture.polarisation) :: len(POLARISATIONS)]
    elif capture.polarisation is not None and ports_per_radio is None:
        raise ValueError(f"polarisation applies to Sounder traces; for {path}, use 'ports'")
    if capture.ports is None:
        if ports_per_radio is not None:
            raise ValueError(
                f"{path} does not say where its {len(available)} radios are; list them in "
                "physical order as 'ports', a list per row for a rectangular array"
            )
        return available[None]
    listed = [port for row in capture.ports for port in row if port is not None]
    for index, port in enumerate(listed):
        if not 0 <= port < len(available):
            kind = "elements" if ports_per_radio is None else "radios"
            raise ValueError(
                f"ports includes {port}, but {path} has {kind} 0 to {len(available) - 1}"
            )
        if port in listed[:index]:
            raise ValueError(f"ports includes {port} twice")
    return np.array(
        [[MISSING if p is None else available[p] for p in row] for row in capture.ports]
    )


def _sample_range(parts: list[_NamedArray], capture: Capture) -> tuple[int, int]:
    lengths = [part.length("sample") for part in parts]
    shortest = min(lengths)
    path = capture.files.paths[lengths.index(shortest)]
    start, stop = capture.samples or (0, None)
    if stop is None and shortest < max(lengths):
        raise ValueError(
            f"{path} has {shortest:,} samples and another file has {max(lengths):,}; it is "
            f"truncated, or else give a range that all have, such as samples [0, {shortest}]"
        )
    if start >= shortest or (stop or 0) > shortest:
        raise ValueError(
            f"samples [{start}, {'end' if stop is None else stop}] goes past the end of {path}, "
            f"which has {shortest:,}; the file is truncated, or its axes or dtype are not as given"
        )
    return start, stop or shortest
