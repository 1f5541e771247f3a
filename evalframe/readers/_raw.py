"""Headerless binary files, as GNU Radio's file sink and UHD's examples write them."""

import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from evalframe._base import unknown_name
from evalframe.readers._stored import ReversedAxes, Shape, StoredArray, as_numbers


def pair_of(part: str | np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype([("i", part), ("q", part)])


# NumPy's name, then UHD's, SigMF's and those of common extensions; little-endian without "_be".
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
        dtype = as_numbers(np.empty(0, item)).dtype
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


def dtype_name(dtype: DTypeLike) -> str:
    """NumPy's types and codes such as ``>c8`` as names, which keep the byte order."""
    if isinstance(dtype, str) and not re.fullmatch(r"[<>=|][a-z]\d+", dtype):
        return dtype
    try:
        item = np.dtype(dtype)
    except TypeError:
        raise ValueError(unknown_name("dtype", dtype, SAMPLE_TYPES)) from None
    return item.name + ("_be" if item.str.startswith(">") else "")


def sigmf_type(name: str) -> np.dtype[Any]:
    found = re.fullmatch(r"([cr])(f32|f64|[iu](?:8|16|32))(_le|_be)?", name)
    if not found:
        raise ValueError(f"{name!r} is no SigMF datatype, such as cf32_le or ri16_be")
    part = np.dtype(f"{'>' if found[3] == '_be' else '<'}{found[2][0]}{int(found[2][1:]) // 8}")
    return pair_of(part) if found[1] == "c" else part


def sample_type(name: str) -> np.dtype[Any]:
    key = name.strip().lower()
    if key.endswith("_be"):
        return sample_type(key.removesuffix("_be")).newbyteorder(">")
    key = key.removesuffix("_le")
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
            f"{path} has no header that tells its format. If it holds nothing but samples, give "
            f"the option 'dtype' (--dtype): {SAMPLE_TYPE_HINT}"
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
