"""An array in a file, of which only the slices that are asked for are read."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from evalframe._base import unknown_name

Shape = tuple[int, ...]
NUMERIC_KINDS = "biufc"
# Of what is loaded whole. Anything larger is a recording, which is read in slices.
LARGEST_LOAD_BYTES = 2**30
LONGEST_LISTING = 12


class StoredArray(ABC):
    """No file stays open between reads."""

    shape: Shape
    dtype: np.dtype[Any]
    axes: tuple[str, ...] | None = None  # where the format says what they are
    sample_rate: float | None = None  # in hertz, likewise
    center_frequency: float | None = None  # in hertz, likewise
    # For each unbroken run, its first sample and that sample's number on the receiver's clock.
    runs: tuple[tuple[int, int], ...] = ()
    written_as: np.dtype[Any] | None = None  # where the values are widened from the file's type
    resident_bytes: int = 0

    @abstractmethod
    def slabs(self, axis: int, spans: Iterable[slice]) -> Iterator[NDArray[Any]]:
        """For each span, which lies within ``axis``, that part of the array."""

    def whole(self) -> NDArray[Any]:
        if 0 in self.shape:
            return np.empty(self.shape, self.dtype)
        [values] = self.slabs(0, [slice(0, self.shape[0])])
        return values

    def interleaved(self) -> "StoredArray":
        """With the last axis in the order I, Q, I, Q, if the file says that it has another."""
        return self

    def timed_like(self, other: "StoredArray") -> Self:
        self.sample_rate, self.center_frequency = other.sample_rate, other.center_frequency
        self.runs = other.runs
        return self


class LoadedArray(StoredArray):
    """For formats that cannot be read in part."""

    def __init__(self, values: NDArray[Any]) -> None:
        self._values = np.atleast_1d(values)
        self.shape, self.dtype = self._values.shape, self._values.dtype
        self.resident_bytes = values.nbytes

    def slabs(self, axis: int, spans: Iterable[slice]) -> Iterator[NDArray[Any]]:
        return (self._values[along(axis, span)] for span in spans)


class ReversedAxes(StoredArray):
    """A column-major array, given as the row-major one that has the same bytes."""

    def __init__(self, stored: StoredArray) -> None:
        self._stored = stored
        self.shape, self.dtype = stored.shape[::-1], stored.dtype

    def slabs(self, axis: int, spans: Iterable[slice]) -> Iterator[NDArray[Any]]:
        return (slab.T for slab in self._stored.slabs(len(self.shape) - 1 - axis, spans))


class ConvertedArray(StoredArray):
    """An array whose values pass through ``convert`` as they are read."""

    def __init__(
        self, stored: StoredArray, convert: Callable[[NDArray[Any]], NDArray[Any]]
    ) -> None:
        self._stored, self._convert = stored, convert
        self.shape, self.resident_bytes = stored.shape, stored.resident_bytes
        self.dtype = convert(np.empty(0, stored.dtype)).dtype

    def slabs(self, axis: int, spans: Iterable[slice]) -> Iterator[NDArray[Any]]:
        return map(self._convert, self._stored.slabs(axis, spans))


class JoinedArrays(StoredArray):
    """Arrays end to end along axis 0 or 1. Vectors joined along axis 1 become columns."""

    def __init__(self, parts: Sequence[StoredArray], axis: int) -> None:
        self._parts, self._axis = parts, axis
        shapes = [(*part.shape, 1)[: max(len(part.shape), axis + 1)] for part in parts]
        self._ends = np.cumsum([0, *(shape[axis] for shape in shapes)]).tolist()
        self.shape = (*shapes[0][:axis], self._ends[-1], *shapes[0][axis + 1 :])
        self.dtype = np.result_type(*{part.dtype for part in parts})

    def slabs(self, axis: int, spans: Iterable[slice]) -> Iterator[NDArray[Any]]:
        for span in spans:
            pieces: list[NDArray[Any]] = []
            for part, (start, stop) in zip(self._parts, pairwise(self._ends), strict=True):
                within = slice(max(span.start, start) - start, min(span.stop, stop) - start)
                if axis != self._axis:
                    pieces += part.slabs(axis, [span])
                elif within.start < within.stop:
                    pieces += (
                        part.slabs(axis, [within]) if axis < len(part.shape) else [part.whole()]
                    )
            join = np.column_stack if self._axis else np.concatenate
            yield join(pieces).astype(self.dtype, copy=False)


def along(axis: int, span: slice) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, span)


def shape_text(shape: Shape) -> str:
    return " x ".join(map(str, shape)) or "1"


def check_loadable(where: object, size_bytes: int, fix: str) -> None:
    if size_bytes > LARGEST_LOAD_BYTES:
        raise ValueError(
            f"{where} takes {size_bytes / 2**30:,.2f} GiB, and at most "
            f"{LARGEST_LOAD_BYTES / 2**30:g} GiB is loaded at once; {fix}"
        )


def choose_variable(path: Path, variables: Mapping[str, Shape | str], wanted: str | None) -> str:
    """``wanted``, or else the only array of more than one number.

    ``variables`` gives the shape of each numeric array, and a phrase for anything else.
    """
    if wanted is not None:
        if wanted not in variables:
            raise ValueError(f"{path}: {unknown_name('variable', wanted, variables)}")
        if isinstance(variables[wanted], str):
            raise ValueError(
                f"{path}: {wanted!r} is {variables[wanted]}, not an array of numbers; "
                f"the file holds {_listing(variables)}"
            )
        return wanted
    arrays = {k: v for k, v in variables.items() if not isinstance(v, str) and math.prod(v) > 1}
    if not arrays:
        raise ValueError(f"{path} holds no array of numbers; it holds {_listing(variables)}")
    if len(arrays) > 1:
        raise ValueError(
            f"{path} holds several arrays: {_listing(arrays)}; choose one with the option "
            f"'variable' (--variable {min(arrays)})"
        )
    return next(iter(arrays))


def _listing(variables: Mapping[str, Shape | str]) -> str:
    entries = [
        f"{name} ({kind if isinstance(kind, str) else shape_text(kind)})"
        for name, kind in sorted(variables.items())
    ]
    if len(entries) > LONGEST_LISTING:
        entries[LONGEST_LISTING:] = [f"and {len(entries) - LONGEST_LISTING} more"]
    return ", ".join(entries) or "nothing"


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
        stored = stored.interleaved()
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
        self.resident_bytes = stored.resident_bytes
        self.timed_like(stored)

    def slabs(self, axis: int, spans: Iterable[slice]) -> Iterator[NDArray[Any]]:
        if axis == len(self._stored.shape) - 1:
            spans = (slice(2 * span.start, 2 * span.stop) for span in spans)
        for slab in self._stored.slabs(axis, spans):
            joined = _join(slab[..., 0::2], slab[..., 1::2], self._part)
            yield joined[..., 0] if self._drops_axis else joined
