"""A store's blocks, each a chunk of every variable along ``trial``, and which are whole."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe.store._format import Status
from evalframe.store._schema import Header
from evalframe.store._zarr._array import COMPRESSOR, Region, ZarrArray
from evalframe.store._zarr._backup import Damage
from evalframe.store._zarr._header import Arrays

Index = tuple[int, ...]
Values = Mapping[str, NDArray[Any]]

_NEVER_ALL_FILL = ("estimate_deg", "true_deg", "seconds")  # beside a done trial, in format 1


@dataclass(frozen=True)
class Blocks:
    """The flags of the whole blocks are held, compressed; only what they call done is read.

    So a reader sees one moment of a store that is being filled, and nothing of a damaged block.
    """

    arrays: Arrays
    variables: tuple[str, ...]
    flags: dict[Index, bytes] = field(default_factory=dict)

    @property
    def status(self) -> ZarrArray:
        return self.arrays["status"]

    def indices(self) -> Iterator[Index]:
        counts = (-(-size // self.status.chunks[name]) for name, size in self.status.sizes.items())
        return itertools.product(*map(range, counts))

    def region(self, index: Index) -> Region:
        return {
            name: slice(at * length, min((at + 1) * length, self.status.sizes[name]))
            for at, (name, length) in zip(index, self.status.chunks.items(), strict=True)
        }

    def read(self, name: str, index: Index) -> NDArray[Any]:
        array, region = self.arrays[name], self.region(index)
        if index not in self.flags:
            return array.blank(region)
        shape = [span.stop - span.start for span in region.values()]
        flags = np.frombuffer(COMPRESSOR.decode(self.flags[index]), np.int8).reshape(shape)
        if name == "status":
            return flags
        done = flags == Status.DONE.value
        if (values := array.read(region)) is None:
            if self.needs_file(name, flags):
                raise Damage(f"{array.file(region)} is missing")
            return array.blank(region)
        if "estimator" not in array.sizes or done.all():
            return values
        return np.where(per_source(done, values), values, array.fill)

    def write(self, index: Index, values: Values) -> None:
        """Flags go last: whenever the process dies, what is flagged is whole."""
        for name in sorted(self.variables, key=lambda name: name == "status"):
            self.arrays[name].write(self.region(index), values[name])
        self.hold(index, values["status"])

    def hold(self, index: Index, flags: NDArray[Any]) -> None:
        self.flags[index] = COMPRESSOR.encode(np.ascontiguousarray(flags, np.int8))

    def needs_file(self, name: str, flags: NDArray[Any]) -> bool:
        if self.status.is_current_format:
            return True
        return name in _NEVER_ALL_FILL and bool((flags == Status.DONE.value).any())

    def count(self, flag: Status, trials: ArrayLike | None = None) -> NDArray[np.int64]:
        """How many of the first ``trials`` of each cell and estimator have this flag."""
        *shape, length = self.status.sizes.values()
        counts = np.zeros(shape, np.int64)
        limits = np.broadcast_to(length if trials is None else trials, shape)
        for index in self.flags:
            *spans, span = self.region(index).values()
            flagged, limit = self.read("status", index) == flag.value, limits[*spans, None]
            if limit.min() < span.stop:
                flagged &= np.arange(span.start, span.stop) < limit
            counts[*spans] += np.count_nonzero(flagged, axis=-1)
        return counts

    def missing(self, requested: NDArray[np.int64]) -> NDArray[np.int64]:
        """How many of the ``requested`` trials of each cell and estimator have not run."""
        return requested - self.count(Status.DONE, requested) - self.count(Status.FAILED, requested)


def cut(start: int, stop: int, length: int) -> Iterator[tuple[int, slice, slice]]:
    """Each chunk of ``length`` that a range reaches, and the overlap within it and in the range."""
    for first in range(start - start % length, stop if start < stop else 0, length):
        low, high = max(start, first), min(stop, first + length)
        yield first // length, slice(low - first, high - first), slice(low - start, high - start)


def per_source(flags: NDArray[Any], values: NDArray[Any]) -> NDArray[Any]:
    """``flags``, shaped to broadcast against values that may end in a ``source`` axis."""
    return flags[..., None] if values.ndim > flags.ndim else flags


def verified_blocks(header: Header, arrays: Arrays) -> tuple[Blocks, list[str]]:
    """Reads every chunk. Gives the blocks that are whole, and a sentence on each damage."""
    blocks, damage = Blocks(arrays, header.variables), _trial_damage(arrays["trial"])
    for index in blocks.indices():
        region = blocks.region(index)
        try:
            if (flags := _verified_flags(header, blocks, region)) is not None:
                blocks.hold(index, flags)
        except Damage as error:
            damage.append(f"{error}, so {_describe(header, region)} must be computed again")
    return blocks, damage


def _verified_flags(header: Header, blocks: Blocks, region: Region) -> NDArray[Any] | None:
    status = blocks.status
    # Format 1 compressed a store once nothing was missing.
    finished = header.attributes.get("finished", "zstd" in status.codecs)
    if (flags := status.read(region)) is None:  # first, as a running driver writes it last
        requested = header.per_cell["trials_requested"][tuple(region.values())[:-1]]
        if finished and requested.max() > region["trial"].start:
            raise Damage(f"{status.file(region)} is missing")
        return None
    if flags.min() < min(Status) or flags.max() > max(Status):
        raise Damage(f"{status.file(region)} holds unknown flags")
    for name in blocks.variables:
        array = blocks.arrays[name]
        if (values := flags if name == "status" else array.read(region)) is None:
            if blocks.needs_file(name, flags):
                raise Damage(f"{array.file(region)} is missing")
        # A checksum says nothing of a file that the disk left in an earlier state.
        elif name in ("estimate_deg", "true_deg") and not _agree(flags, values, array, finished):
            raise Damage(f"{array.file(region)} disagrees with {status.file(region)}")
    return flags


def _agree(flags: NDArray[Any], values: NDArray[Any], array: ZarrArray, finished: bool) -> bool:
    done = flags == Status.DONE.value
    held = np.isfinite(values[..., 0] if "source" in array.sizes else values)
    if "estimator" not in array.sizes:
        return bool((held >= done.any(axis=-2)).all())
    never_changes = finished and not array.is_current_format
    return bool((held == done if never_changes else held >= done).all())


def _trial_damage(array: ZarrArray) -> list[str]:
    try:
        values = array.read({})
    except Damage as error:
        return [str(error)]
    if values is None:
        is_fill = array.sizes["trial"] == 1 and not array.is_current_format
        return [] if is_fill else [f"{array.file({})} is missing"]
    return [] if (values == np.arange(len(values))).all() else [f"{array.file({})} is out of order"]


def _describe(header: Header, region: Region) -> str:
    labels = {**header.labels, "trial": range(header.trials)}
    ends = {name: labels[name][span] for name, span in region.items() if name != "estimator"}
    return " ".join(
        f"{name}={held[0]}" + f"..{held[-1]}" * (len(held) > 1) for name, held in ends.items()
    )
