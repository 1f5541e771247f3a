"""Complex samples that are stored as two real numbers."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.readers._stored import NUMERIC_KINDS, StoredArray, shape_text

# Field names of a compound type, in lower case. h5py itself makes ("r", "i") complex.
PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"), ("real", "imaginary"))


def part_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The real and the imaginary field of a compound type that stands for a complex number."""
    names = {name.lower(): name for name in dtype.names or ()}
    if all(dtype[name].kind in "iuf" for name in names.values()):
        for real, imaginary in PART_NAMES:
            if names.keys() == {real, imaginary}:
                return names[real], names[imaginary]
    return None


def number_type(dtype: np.dtype[Any]) -> np.dtype[Any] | None:
    """The type that `as_numbers` gives, or None where ``dtype`` holds no numbers."""
    if fields := part_fields(dtype):
        return np.result_type(dtype[fields[0]], dtype[fields[1]], np.complex64)
    return dtype.newbyteorder("=") if dtype.kind in NUMERIC_KINDS else None


def as_numbers(values: NDArray[Any]) -> NDArray[Any]:
    if fields := part_fields(values.dtype):
        return _join(values[fields[0]], values[fields[1]])
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def _join(
    real: NDArray[Any], imaginary: NDArray[Any], part: np.dtype[Any] | None = None
) -> NDArray[Any]:
    joined = np.empty(real.shape, np.result_type(real, imaginary, np.complex64))
    joined.real, joined.imag = real, imaginary
    return centred(joined, real.dtype if part is None else part)


def centred(samples: NDArray[Any], part: np.dtype[Any]) -> NDArray[Any]:
    """Unsigned converters put zero at the middle of their range. ``samples`` is changed."""
    if part.kind == "u":
        samples -= 2 ** (8 * part.itemsize - 1) * (1 + 1j)
    return samples


class InterleavedPairs(StoredArray):
    """A real array whose last axis runs I, Q, I, Q. A last axis of one pair is dropped.

    ``part`` is the converter's type, where the file does not keep it, as a text file does not.
    """

    def __init__(
        self, stored: StoredArray, where: object, part: np.dtype[Any] | None = None
    ) -> None:
        *outer, length = stored.shape
        if length % 2:
            raise ValueError(
                f"{where} is {shape_text(stored.shape)}: its last axis has an odd length, "
                "so it cannot hold pairs of I and Q"
            )
        self._stored = stored
        self._part = stored.written_as if part is None else part
        self._drops_axis = length == 2 and bool(outer)
        self.shape = tuple(outer) if self._drops_axis else (*outer, length // 2)
        self.dtype = np.result_type(stored.dtype, np.complex64)
        self.resident_bytes, self.sample_rate = stored.resident_bytes, stored.sample_rate

    def slabs(self, axis: int, spans: Iterable[slice]) -> Iterator[NDArray[Any]]:
        if axis == len(self._stored.shape) - 1:
            spans = (slice(2 * span.start, 2 * span.stop) for span in spans)
        for slab in self._stored.slabs(axis, spans):
            joined = _join(slab[..., 0::2], slab[..., 1::2], self._part)
            yield joined[..., 0] if self._drops_axis else joined
