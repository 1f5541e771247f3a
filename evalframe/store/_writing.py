"""Writing a store. Results collect in memory, and reach the disk in whole blocks.

A store never changes its shape in place: a new one is written beside it, and swapped in.
"""

import ctypes
import errno
import os
import shutil
import sys
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Mask
from evalframe.store._additions import carry_over
from evalframe.store._arrays import ZarrArray
from evalframe.store._header import write_header
from evalframe.store._layout import (
    DAMAGED_FILES,
    PREVIOUS_STORE,
    STAGING,
    Status,
    beside,
    real_store,
)
from evalframe.store._lock import Lock
from evalframe.store._reading import Blocks, Index, StoredRun, Values, cut, open_run, per_source
from evalframe.store._schema import PER_ESTIMATE, Header

# A kill loses what came since the last flush. Within these limits, the pause between flushes is
# so many times what the last one took.
SHORTEST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 1.0, 10.0
PAUSE_PER_FLUSH = 1000
MOST_BLOCKS_HELD = 24  # of at most 7 MB with one source
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2
# Any other error of fsync only says that this file system does not offer it.
_NOT_WRITTEN = (errno.EIO, errno.ENOSPC, errno.EDQUOT)


def rebuild(
    lock: Lock,
    header: Header,
    old: StoredRun | None,
    discard: Collection[str],
    complete: Callable[["StoreWriter"], None] | None = None,
) -> None:
    """Create, grow or repair the locked folder's store, by writing a new one and swapping it in.

    The new store has this header, and the old one's results but those of ``discard``. ``complete``
    may write more to it. Until the swap, the old one stays whole and in place.
    """
    staging = beside(real_store(lock.folder), f"{STAGING}.{lock.token}")
    arrays = {name: ZarrArray.of(staging, name, header) for name in header.arrays}
    try:
        staging.mkdir()
        for name in arrays:
            (staging / name).mkdir()
        if old is not None:
            _copy_results(old, discard, Blocks(arrays, header.variables), header)
            _keep_irreplaceable(old, lock)
            carry_over(old.store, old.header, staging, header)
        write_header(staging, header, arrays, old.store if old else None)
        arrays["trial"].write({}, np.arange(header.trials))
        if complete is not None:
            complete(StoreWriter(lock, open_run(staging)))
        swap_in(staging, lock)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _copy_results(old: StoredRun, discard: Collection[str], new: Blocks, header: Header) -> None:
    labels = header.labels
    kept = tuple(None if name in discard else name for name in labels["estimator"])
    for index in new.indices():
        region = new.region(index)
        part = {name: axis[region[name]] for name, axis in {**labels, "estimator": kept}.items()}
        trials = region["trial"]
        if old.read("status", part, trials).any():
            new.write(
                index, {name: old.read_for(header, name, part, trials) for name in new.variables}
            )


def _keep_irreplaceable(old: StoredRun, lock: Lock) -> None:
    """Most of a damaged file is usually intact, and it may be a user's only copy."""
    for file in old.blocks.irreplaceable:
        if (old.store / file).exists():
            copy = lock.folder / DAMAGED_FILES / lock.token[:8] / file
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(old.store / file, copy)


@dataclass
class _HeldBlock:
    values: Values
    changed: bool = False


class StoreWriter:
    """A cell is a label on each cell dimension; ``rows`` are positions along ``estimator``."""

    def __init__(self, lock: Lock, stored: StoredRun) -> None:
        self.header = stored.header
        # A kill may have left the header's files behind their backup, so the first flush looks.
        self._written_header: Header | None = None
        self._at_opening = replace(stored.blocks, flags=dict(stored.blocks.flags))
        self._lock = lock
        self._blocks = stored.blocks
        self._held: dict[Index, _HeldBlock] = {}
        self._positions = [
            {label: at for at, label in enumerate(labels)} for labels in self.header.labels.values()
        ]
        self._due = time.monotonic() + SHORTEST_PAUSE_SECONDS

    @cached_property
    def ran_before(self) -> NDArray[np.int64]:
        """Trials that were done or had failed at the opening, by cell and estimator."""
        return self._at_opening.count(Status.DONE) + self._at_opening.count(Status.FAILED)

    def position(self, labels: Sequence[Any]) -> tuple[Any, ...]:
        """The index of a cell, or of a cell and an estimator."""
        return tuple(index[label] for index, label in zip(self._positions, labels, strict=False))

    def read(self, name: str, cell: Sequence[Any], start: int, stop: int) -> NDArray[Any]:
        """A cell's values as ``([estimator,] trial[, source])``, flushed or not."""
        estimators = [slice(None)] if name in PER_ESTIMATE else []
        parts = [
            block.values[name][*at, *estimators, inside]
            for block, at, inside, _ in self._parts(cell, start, stop)
        ]
        return np.concatenate(parts, axis=len(estimators))

    def write(
        self,
        cell: Sequence[Any],
        start: int,
        rows: Sequence[int],
        needed: Mask,
        values: Values,
    ) -> None:
        """Store the ``needed`` estimates, ``(row, trial)``.

        One has failed if its ``estimate_count`` is negative or, without that, if it holds a NaN.
        """
        failed = np.zeros(needed.shape, bool)
        if "estimate_count" in values:
            failed = values["estimate_count"] < 0
            self._make_room(values["found_deg"].shape[-1])
        else:
            for name in values.keys() & {"estimate_deg", "estimate_elevation_deg"}:
                failed |= ~np.isfinite(values[name]).reshape(*needed.shape, -1).all(axis=-1)
        values = {
            name: self.header.fitted(name, given, 2 if name in PER_ESTIMATE else 1)
            for name, given in values.items()
        }
        flags = np.where(failed, np.int8(Status.FAILED), np.int8(Status.DONE))
        for block, at, inside, part in self._parts(cell, start, start + needed.shape[1]):
            block.changed = True
            # The flags come last here too, as an interrupt is followed by a flush.
            for name, given in {**values, "status": flags}.items():
                if name not in PER_ESTIMATE:
                    block.values[name][*at, inside] = given[part]
                    continue
                held = block.values[name][*at, :, inside]
                chosen = (needed if name == "status" else needed & ~failed)[:, part]
                if chosen.all():
                    held[rows] = given[:, part]
                elif chosen.any():
                    held[rows] = np.where(per_source(chosen, held), given[:, part], held[rows])
        self.flush_if_due()

    def update(self, per_cell: Values | None = None, **attributes: Any) -> None:
        """Change the header, with the next flush."""
        self.header = replace(
            self.header,
            per_cell={**self.header.per_cell, **(per_cell or {})},
            attributes={**self.header.attributes, **attributes},
        )

    def count(self, flag: Status) -> NDArray[np.int64]:
        """The trials that have this flag, by cell and estimator."""
        self._write_blocks()
        return self._blocks.count(flag)

    def finish(self) -> None:
        """In a store that is marked as finished, an absent block is known to be damage."""
        self._write_blocks()
        missing = self._blocks.missing(self.header.per_cell["trials_requested"])
        self.update(finished=int(not missing.any()))
        self.flush()

    def flush_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        started = time.monotonic()
        self._write_blocks()
        if self.header is not self._written_header:
            self._lock.check()
            write_header(self._blocks.status.store, self.header, self._blocks.arrays)
            self._written_header = self.header
        pause = PAUSE_PER_FLUSH * (time.monotonic() - started)
        self._due = time.monotonic() + min(
            max(pause, SHORTEST_PAUSE_SECONDS), LONGEST_PAUSE_SECONDS
        )

    def _make_room(self, found: int) -> None:
        """Swap in a store with a longer dimension ``found``, if an answer needs it."""
        if found <= self.header.found:
            return
        self.flush()  # so that an interrupt below leaves nothing to write in the old shape
        self._held.clear()
        rebuild(self._lock, self.header.with_room(found), open_run(self._lock.folder), ())
        wider = open_run(self._lock.folder)
        self._blocks = wider.blocks
        self.header = self._written_header = wider.header

    def _write_blocks(self) -> None:
        for index in list(self._held):
            if self._held[index].changed:
                self._write(index)
            else:  # idle since the last flush
                del self._held[index]

    def _write(self, index: Index) -> None:
        if (block := self._held[index]).changed:
            self._lock.check()
            self._blocks.write(index, block.values)
            block.changed = False

    def _parts(
        self, cell: Sequence[Any], start: int, stop: int
    ) -> Iterator[tuple[_HeldBlock, tuple[Any, ...], slice, slice]]:
        """Each block that the trials reach, the cell and trials within it, and which those are."""
        *lengths, _, length = self._blocks.status.chunks.values()
        leading, at = zip(*map(divmod, self.position(cell), lengths), strict=True)
        for last, inside, part in cut(start, stop, length):
            yield self._hold((*leading, 0, last)), at, inside, part

    def _hold(self, index: Index) -> _HeldBlock:
        if index not in self._held:
            if len(self._held) >= MOST_BLOCKS_HELD:
                self._write(oldest := next(iter(self._held)))
                del self._held[oldest]
            read = {name: self._blocks.read(name, index) for name in self.header.variables}
            self._held[index] = _HeldBlock({n: np.require(v, None, "W") for n, v in read.items()})
        return self._held[index]


def swap_in(staging: Path, lock: Lock) -> None:
    """Afterwards the staging name may hold the old store, for the caller to delete."""
    store = real_store(lock.folder)
    previous = beside(store, PREVIOUS_STORE)
    if store.exists():
        _sync(staging)  # the only other copy is about to go
    lock.check()
    if not store.exists():
        staging.rename(store)
    elif not _exchange(staging, store):
        store.rename(previous)
        staging.rename(store)
        previous.rename(staging)


def recover(lock: Lock) -> None:
    """Clear up after a crash in a swap."""
    store = real_store(lock.folder)
    previous = beside(store, PREVIOUS_STORE)
    if previous.exists() and not store.exists():
        previous.rename(store)
    for leftover in list(store.parent.iterdir()):
        if leftover.name.startswith((previous.name, beside(store, STAGING).name)):
            shutil.rmtree(leftover, ignore_errors=True)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two names in one step. Linux can, on local file systems; NFS cannot."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    return rename is not None and not rename(
        _AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second), _RENAME_EXCHANGE
    )


def _sync(tree: Path) -> None:
    for path in [*tree.rglob("*"), tree]:
        is_file = path.is_file()
        try:
            descriptor = os.open(path, os.O_RDWR if is_file else os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        except OSError as error:
            if is_file and error.errno in _NOT_WRITTEN:
                raise
