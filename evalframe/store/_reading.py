"""An open store, whose values are read by label.

A block is a chunk of every variable along ``trial``. Opening a store verifies all of its blocks.
"""

import itertools
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe._base import Indices, Mask
from evalframe.model import Directions
from evalframe.store._arrays import COMPRESSOR, Damage, Region, ZarrArray
from evalframe.store._header import Arrays, read_header
from evalframe.store._identity import Identity, upgraded_identity
from evalframe.store._layout import METADATA, Status, find_store
from evalframe.store._pairing import paired_estimates
from evalframe.store._schema import PER_ESTIMATE, VARIABLES, Header, Labels, positions

Index = tuple[int, ...]
Values = Mapping[str, NDArray[Any]]

_NEVER_ALL_FILL = ("estimate_deg", "true_deg", "seconds")  # beside a done trial, in format 1
_IMPLIED_BY_FLAGS = ("estimate_count", "estimate_deg", "found_deg", "true_deg")
ATTEMPTS = 5
PAUSE_SECONDS = 0.1
_RESTLESS = "kept changing while it was read; try again"

Generation = tuple[Path, int, int]


@dataclass(frozen=True)
class Blocks:
    """The flags of the whole blocks are held, compressed; only what they call done is read.

    So a reader sees one moment of a store that is being filled, and nothing of a damaged block
    but its outside estimates, where the files that hold them are whole.
    """

    arrays: Arrays
    variables: tuple[str, ...]
    flags: dict[Index, bytes] = field(default_factory=dict)
    damaged: set[str] = field(default_factory=set)  # files that are read as blank
    irreplaceable: set[str] = field(default_factory=set)  # files with lost outside estimates
    restored: dict[str, NDArray[Any]] = field(default_factory=dict)  # in place of damaged files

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
        if array.file(region) in self.restored:
            return self.restored[array.file(region)]
        if array.file(region) in self.damaged:
            return array.blank(region)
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
    """``flags``, shaped to broadcast against values that may have an axis after ``trial``."""
    return flags[..., None] if values.ndim > flags.ndim else flags


def verified_blocks(header: Header, arrays: Arrays) -> tuple[Blocks, list[str]]:
    """Reads every chunk. Gives the blocks that are whole, and a sentence on each damage."""
    blocks = Blocks(arrays, header.variables)
    damage = _trial_damage(arrays["trial"])
    for index in blocks.indices():
        damage += _Verification(header, blocks, index).run()
    return blocks, damage


class _Verification:
    """Reads the files of one block, and gives `Blocks` the flags that can be trusted."""

    def __init__(self, header: Header, blocks: Blocks, index: Index) -> None:
        self._header, self._blocks, self._index = header, blocks, index
        self._region = blocks.region(index)
        *spans, trials = self._region.values()
        requested = header.per_cell["trials_requested"][*spans, None]
        self._requested = np.arange(trials.start, trials.stop) < requested
        self._outside = np.isin(header.labels["estimator"][spans[-1]], header.outside)[:, None]
        # The variable that every done trial has a value of.
        self._answer = "estimate_count" if header.found else "estimate_deg"
        self._has_sources: Mask = np.array(True)
        if header.found:
            self._has_sources = header.per_cell["true_count"][*spans[:-1], None, None] > 0
        # Format 1 compressed a store once nothing was missing.
        self._finished = bool(header.attributes.get("finished", "zstd" in blocks.status.codecs))
        self._faults: dict[str, str] = {}  # by variable

    def run(self) -> list[str]:
        flags = self._flags()  # first, as a running driver writes them last
        if flags is None and not self._faults:
            return []
        if flags is None:
            flags = self._flags_from_estimates()
        for name in self._blocks.variables:
            if name != "status":
                self._check(name, flags)
        if not self._faults:
            self._blocks.hold(self._index, flags)
            return []
        fault = self._faults.get("status") or next(iter(self._faults.values()))
        message = f"{fault}, so {_describe(self._header, self._region)} must be computed again"
        if (self._requested & self._outside).any() and not self._rescue_outside(flags):
            message += ", and its outside estimates added again"
        return [message]

    def _file(self, name: str) -> str:
        return self._blocks.arrays[name].file(self._region)

    def _read(self, name: str) -> NDArray[Any] | None:
        try:
            return self._blocks.arrays[name].read(self._region)
        except Damage as error:
            self._faults[name] = str(error)
            return None

    def _flags(self) -> NDArray[Any] | None:
        flags = self._read("status")
        if flags is None:
            # Outside estimates are written with their store, so their flags are never yet to come.
            had_flags = self._finished and self._requested.any()
            if had_flags or (self._outside.any() and self._flags_from_estimates().any()):
                self._faults.setdefault("status", f"{self._file('status')} is missing")
        elif flags.min() < min(Status) or flags.max() > max(Status):
            self._faults["status"] = f"{self._file('status')} holds unknown flags"
            return None
        return flags

    def _flags_from_estimates(self) -> NDArray[np.int8]:
        """The flags of the outside estimates, as far as their values tell them."""
        flags = np.zeros(self._requested.shape, np.int8)
        if self._finished:
            flags[self._requested & self._outside] = Status.FAILED
        if (values := self._read(self._answer)) is not None:
            flags[self._held(self._answer, values) & self._outside] = Status.DONE
        return flags

    def _held(self, name: str, values: NDArray[Any]) -> Mask:
        if name == "estimate_count":
            return np.asarray(values >= 0)
        has_last = VARIABLES[name].last in self._blocks.arrays[name].sizes
        return np.asarray(np.isfinite(values).any(axis=-1) if has_last else np.isfinite(values))

    def _check(self, name: str, flags: NDArray[Any]) -> None:
        if (values := self._read(name)) is None:
            if self._blocks.needs_file(name, flags):
                self._faults.setdefault(name, f"{self._file(name)} is missing")
        # A checksum says nothing of a file that the disk left in an earlier state.
        elif name in _IMPLIED_BY_FLAGS and not self._agree(name, values, flags):
            self._faults[name] = f"{self._file(name)} disagrees with {self._file('status')}"

    def _agree(self, name: str, values: NDArray[Any], flags: NDArray[Any]) -> bool:
        done, held = flags == Status.DONE.value, self._held(name, values)
        if name in ("estimate_deg", "true_deg"):
            done &= self._has_sources
        if name in PER_ESTIMATE and name != self._answer:
            # An answer may hold no direction. If it holds one, both of these have it.
            other = "found_deg" if name == "estimate_deg" else "estimate_deg"
            done &= (twin := self._read(other)) is not None and self._held(other, twin)
        if name not in PER_ESTIMATE:  # outside estimates may have outlived their true angles
            return bool((held >= (done & ~self._outside).any(axis=-2)).all())
        never_changes = self._finished and not self._blocks.status.is_current_format
        return bool((held == done if never_changes else held >= done).all())

    def _rescue_outside(self, flags: NDArray[Any]) -> bool:
        """Keep the block's outside estimates, unless their only copy is damaged."""
        answers = (PER_ESTIMATE.keys() - {"status", "seconds"}) & {*self._blocks.variables}
        if answers & self._faults.keys() and not self._pair_again(flags):
            self._blocks.irreplaceable.update(map(self._file, answers))
            return False
        self._blocks.damaged.update(map(self._file, self._faults))
        self._blocks.hold(self._index, flags * self._outside)
        return True

    def _pair_again(self, flags: NDArray[Any]) -> bool:
        """Restore the paired outside estimates from the directions found, if those are whole."""
        names = [name for name in self._blocks.variables if name.startswith(("found_", "true_"))]
        if not self._header.found or self._faults.keys() & {"estimate_count", *names}:
            return False
        done = (flags == Status.DONE.value) & self._outside
        *cell, _, trial = np.nonzero(done)
        read = {name: self._blocks.arrays[name].read(self._region) for name in names}
        values = {
            name: each[done] if name in PER_ESTIMATE else each[*cell, trial]
            for name, each in read.items()
            if each is not None
        }
        found = Directions.padded(values["found_deg"], values.get("found_elevation_deg", 0))
        paired = paired_estimates(found, values, full_circle=self._header.full_circle)
        for name, estimates in paired.items():
            restored = self._blocks.arrays[name].blank(self._region)
            restored[done] = estimates
            self._blocks.restored[self._file(name)] = restored
        return True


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


@dataclass(frozen=True)
class StoredRun:
    """The store as it was when opened. Damaged blocks count as not run."""

    folder: Path
    generation: Generation
    header: Header
    blocks: Blocks
    damage: tuple[str, ...]

    @property
    def store(self) -> Path:
        return self.generation[0]

    @cached_property
    def identity(self) -> Identity:
        held = Identity(**self.header.json("identity"))
        return upgraded_identity(held, self.header.attributes["format_version"])

    @property
    def is_current_format(self) -> bool:
        return self.blocks.status.is_current_format

    @property
    def missing(self) -> NDArray[np.int64]:
        """The requested trials that have not run, by cell and estimator."""
        return self.blocks.missing(self.header.per_cell["trials_requested"])

    def read(self, name: str, labels: Labels, trials: slice) -> NDArray[Any]:
        """A variable along ``trial`` at these labels; its fill where the store does not reach."""
        header = self.header
        array = self.blocks.arrays.get(name)
        dimensions = array.sizes if array else header.dimensions(name)
        names = [each for each in header.labels if each in dimensions]
        shape = [*(len(labels[each]) for each in names), trials.stop - trials.start]
        shape += [header.sizes[each] for each in list(dimensions)[len(names) + 1 :]]
        if array is None:
            return np.full(shape, VARIABLES[name].fill, VARIABLES[name].dtype)
        values = np.full(shape, array.fill, array.dtype)
        *lengths, length = self.blocks.status.chunks.values()
        wanted = {**header.labels, **{each: labels[each] for each in names}}
        axes = map(_by_chunk, map(positions, header.labels.values(), wanted.values()), lengths)
        for picks in itertools.product(*axes):
            index, targets, offsets = zip(*picks, strict=True)
            target, offset = np.ix_(*targets[: len(names)]), np.ix_(*offsets[: len(names)])
            for at, inside, part in cut(trials.start, min(trials.stop, header.trials), length):
                if (*index, at) in self.blocks.flags:
                    values[*target, part] = self.blocks.read(name, (*index, at))[*offset, inside]
        return values

    def read_for(self, other: Header, name: str, labels: Labels, trials: slice) -> NDArray[Any]:
        """The same values, for a store that has room for another number of sources."""
        leading = self.header.dimensions(name).index("trial") + 1
        return other.fitted(name, self.read(name, labels, trials), leading)

    def read_later(self, name: str, labels: Labels, trials: slice) -> NDArray[Any]:
        """The same values, although a run may since have replaced the store with a larger one."""
        if name == "status":
            return self.read(name, labels, trials)
        for _ in range(ATTEMPTS):
            now = _generation(self.folder)
            try:
                if now == self.generation:
                    values = self.read(name, labels, trials)
                else:
                    values = self._read_from(_successor(self.folder, now), name, labels, trials)
            except ValueError as error:
                time.sleep(PAUSE_SECONDS)
                if _generation(self.folder) == now:
                    raise ValueError(
                        f"the results in {self.folder} have changed ({error}); load them again"
                    ) from error
            else:
                if _generation(self.folder) == now:
                    return values
        raise OSError(f"{self.folder} {_RESTLESS}")

    def _read_from(
        self, newer: "StoredRun", name: str, labels: Labels, trials: slice
    ) -> NDArray[Any]:
        labels = {**self.header.labels, **labels}
        done, still_done = (
            run.read("status", labels, trials) == Status.DONE.value for run in (self, newer)
        )
        if self.identity.changes(newer.identity) or (done > still_done).any():
            raise ValueError("they were replaced")
        values = newer.read_for(self.header, name, labels, trials)
        if name in PER_ESTIMATE:
            values[~done] = VARIABLES[name].fill
        return values


def open_run(folder: Path) -> StoredRun:
    """The store in a run's folder, or at this path. A run may replace it at any moment."""
    folder = folder.absolute()
    for _ in range(ATTEMPTS):
        before = _generation(folder)
        try:
            header, arrays, in_header = read_header(before[0])
            blocks, in_blocks = verified_blocks(header, arrays)
        except ValueError:
            time.sleep(PAUSE_SECONDS)
            if _generation(folder) == before:
                raise
        else:
            if _generation(folder) == before:
                damage = tuple(f"{before[0].name}/{each}" for each in (*in_header, *in_blocks))
                return StoredRun(folder, before, header, blocks, damage)
    raise OSError(f"{folder} {_RESTLESS}")


def _generation(folder: Path) -> Generation:
    """Changes when the store is replaced, and not when a block or the header is written."""
    store = find_store(folder) or folder
    try:
        stat = (store / "status" / METADATA).stat()
    except OSError:
        return store, 0, 0
    return store, stat.st_ino, stat.st_mtime_ns


@lru_cache(maxsize=256)
def _successor(folder: Path, _generation: Generation) -> StoredRun:
    return open_run(folder)


def _by_chunk(at: Indices, length: int) -> list[tuple[int, Any, Any]]:
    """For each chunk that these positions reach: which of them do, and where within it."""
    chunks, offsets = np.divmod(at, length)
    reached = sorted(set(chunks.tolist()) - {-1})
    return [(each, np.flatnonzero(chunks == each), offsets[chunks == each]) for each in reached]
