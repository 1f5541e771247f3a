"""A recording as numbered snapshots of a grid of elements, whatever its files look like."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.recordings._axes import NamedArray, name_axes, name_packet_axes
from evalframe.recordings._open_files import OpenFiles
from evalframe.recordings._spec import MOST_ELEMENTS, Capture

POLARISATIONS = ("A", "B")
MISSING = -1


class Snapshots:
    """Snapshot 0 is the first in ``capture.samples``. A line array is a grid of one row."""

    def __init__(self, capture: Capture, opened: OpenFiles) -> None:
        arrays, paths = opened.arrays(capture.files), capture.files.paths
        if capture.packet and (len(arrays) > 1 or capture.ports):
            raise ValueError("a switched receiver's packets are in one file, and have no 'ports'")
        self._parts = [
            name_packet_axes(stored, capture.axes, path, capture.packet)
            if capture.packet
            else name_axes(stored, capture.axes, path, one_of_several=len(arrays) > 1)
            for stored, path in zip(arrays, paths, strict=False)
        ]
        # Only a Sounder trace has these two.
        ports_per_radio: int | None = getattr(arrays[0], "ports_per_radio", None)
        self.stored_digest: str | None = getattr(arrays[0], "digest", None)
        self.is_sounder = ports_per_radio is not None
        self.ports = _port_grid(self._parts, capture, ports_per_radio)
        self.start, self.stop = _sample_range(self._parts, capture)
        self.dtype = np.result_type(*(part.stored.dtype for part in self._parts))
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
            if not is_as_stored:
                values = values[:, ports]
                values[:, ports == MISSING] = np.nan
            yield values.reshape(-1, *self.ports.shape)


def _port_grid(
    parts: list[NamedArray], capture: Capture, ports_per_radio: int | None
) -> NDArray[np.intp]:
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
    if len(available) > MOST_ELEMENTS and not capture.packet:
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


def _sample_range(parts: list[NamedArray], capture: Capture) -> tuple[int, int]:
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
