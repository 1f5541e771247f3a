"""Headerless binary files, as GNU Radio's file sink and UHD's examples write them."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe._base._spelling import unknown_name
from evalframe.readers._iq import as_numbers, number_type
from evalframe.readers._stored import ReversedAxes, Shape, StoredArray


def pair_of(part: str | np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype([("i", part), ("q", part)])


# NumPy's name, then UHD's, SigMF's and those of common file extensions. All are little-endian.
SAMPLE_TYPES: dict[str, np.dtype[Any]] = {
    **dict.fromkeys(("complex64", "fc32", "cf32", "cfile"), np.dtype("<c8")),
    **dict.fromkeys(("complex128", "fc64", "cf64"), np.dtype("<c16")),
    **dict.fromkeys(("int16", "sc16", "ci16", "cs16"), pair_of("<i2")),
    **dict.fromkeys(("int8", "sc8", "ci8", "cs8"), pair_of("i1")),
    **dict.fromkeys(("uint8", "cu8"), pair_of("u1")),
}
SAMPLE_TYPE_HINT = (
    "complex64 (GNU Radio's complex, UHD's fc32), complex128, or I/Q pairs of int16, int8 or uint8"
)


class BinaryArray(StoredArray):
    """Row-major numbers from ``offset`` on.

    They are read, not mapped: every mapped page that was touched counts as the process's memory.
    """

    def __init__(self, path: Path, item: np.dtype[Any], shape: Shape, offset: int = 0) -> None:
        dtype = number_type(item)
        if dtype is None:
            raise ValueError(f"{path} holds {item}, not numbers")
        needed, size = offset + math.prod(shape) * item.itemsize, path.stat().st_size
        if size < needed:
            raise ValueError(
                f"{path} is truncated: it has {size:,} of {needed:,} bytes; copy it again"
            )
        self._path, self._item, self._offset = path, item, offset
        self.shape, self.dtype = shape or (1,), dtype

    def slabs(self, axis: int, spans: Iterable[slice]) -> Iterator[NDArray[Any]]:
        before, after = self.shape[:axis], self.shape[axis + 1 :]
        step = math.prod(after) * self._item.itemsize
        with self._path.open("rb") as file:
            for span in spans:
                length = span.stop - span.start
                runs = np.empty((math.prod(before), length * step), np.uint8)
                for index, run in enumerate(runs):
                    file.seek(self._offset + (index * self.shape[axis] + span.start) * step)
                    if file.readinto(run.data) != len(run):
                        raise ValueError(f"{self._path} was truncated while it was being read")
                yield as_numbers(runs.view(self._item).reshape(*before, length, *after))


def sample_type(name: str) -> np.dtype[Any]:
    key = name.strip().lower().removesuffix("_le")
    if key in ("float32", "float64", "float", "iq"):
        raise ValueError(f"dtype {name!r} does not name a complex sample; use {SAMPLE_TYPE_HINT}")
    if key not in SAMPLE_TYPES:
        raise ValueError(unknown_name("dtype", name, SAMPLE_TYPES))
    return SAMPLE_TYPES[key]


def open_raw(path: Path, dtype: str | None, channels: int | None = None) -> StoredArray:
    """One stream, or ``(channel, sample)`` where the channels take turns sample by sample."""
    dtype = dtype or (path.suffix[1:] if path.suffix[1:].lower() in SAMPLE_TYPES else None)
    if dtype is None:
        raise ValueError(
            f"{path} has no header that tells its type; give the option 'dtype' (--dtype): "
            f"{SAMPLE_TYPE_HINT}"
        )
    item = sample_type(dtype)
    size, step = path.stat().st_size, item.itemsize * (channels or 1)
    if size % step:
        unit = f"{channels} channels of {dtype}" if channels else dtype
        raise ValueError(
            f"{path} is truncated, or is not {unit}: its {size:,} bytes are not a whole number "
            f"of {step}-byte samples"
        )
    if channels is None:
        return BinaryArray(path, item, (size // step,))
    stored = ReversedAxes(BinaryArray(path, item, (size // step, channels)))
    stored.axes = ("element", "sample")
    return stored
