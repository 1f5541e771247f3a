"""A store open for writing. Results collect in memory, and reach the disk in whole blocks."""

import shutil
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.store._additions import carry_over
from evalframe.store._folder import beside, real_store
from evalframe.store._format import DAMAGED_FILES, STAGING, Status
from evalframe.store._lock import Lock
from evalframe.store._reading import StoredRun, open_run
from evalframe.store._schema import PER_ESTIMATE, Header, Labels
from evalframe.store._zarr._blocks import Blocks, Index, Values, cut, per_source
from evalframe.store._zarr._header import arrays_of, write_header
from evalframe.store._zarr._swap import swap_in

# A kill loses what came since the last flush. Within these limits, the pause between flushes is
# so many times what the last one took.
SHORTEST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 1.0, 10.0
PAUSE_PER_FLUSH = 1000
MOST_BLOCKS_HELD = 24  # of at most 7 MB with one source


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
    arrays = arrays_of(staging, header)
    try:
        staging.mkdir()
        for name in arrays:
            (staging / name).mkdir()
        if old is not None:
            _copy_results(old, discard, Blocks(arrays, header.variables), header.labels)
            _keep_irreplaceable(old, lock)
            carry_over(old.store, old.header, staging, header)
        write_header(staging, header, arrays, old.store if old else None)
        arrays["trial"].write({}, np.arange(header.trials))
        if complete is not None:
            complete(StoreWriter(lock, open_run(staging)))
        swap_in(staging, lock)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _copy_results(old: StoredRun, discard: Collection[str], new: Blocks, labels: Labels) -> None:
    kept = tuple(None if name in discard else name for name in labels["estimator"])
    for index in new.indices():
        region = new.region(index)
        part = {name: axis[region[name]] for name, axis in {**labels, "estimator": kept}.items()}
        trials = region["trial"]
        if old.read("status", part, trials).any():
            new.write(index, {name: old.read(name, part, trials) for name in new.variables})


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
        self._at_opening = dict(stored.blocks.flags)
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
        blocks = replace(self._blocks, flags=self._at_opening)
        return blocks.count(Status.DONE) + blocks.count(Status.FAILED)

    def position(self, labels: Sequence[Any]) -> tuple[Any, ...]:
        """Of a cell, or of a cell and an estimator."""
        return tuple(index[label] for index, label in zip(self._positions, labels, strict=False))

    def read(self, name: str, cell: Sequence[Any], start: int, stop: int) -> NDArray[Any]:
        """``([estimator,] trial[, source])``, with what has not been flushed."""
        estimators: tuple[Any, ...] = (slice(None),) * (name in PER_ESTIMATE)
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
        needed: NDArray[np.bool_],
        values: Values,
    ) -> None:
        """Store the ``needed`` estimates, ``(row, trial)``. One that holds a NaN has failed."""
        failed = np.zeros(needed.shape, bool)
        for name in values.keys() & {"estimate_deg", "estimate_elevation_deg"}:
            failed |= ~np.isfinite(values[name]).reshape(*needed.shape, -1).all(axis=-1)
        flags = np.where(failed, np.int8(Status.FAILED), np.int8(Status.DONE))
        if failed.any():
            values = {
                name: np.where(per_source(failed, each), np.nan, each)
                if name in PER_ESTIMATE
                else each
                for name, each in values.items()
            }
        for block, at, inside, part in self._parts(cell, start, start + needed.shape[1]):
            block.changed = True
            # The flags come last here too, as an interrupt is followed by a flush.
            for name, given in {**values, "status": flags}.items():
                if name not in PER_ESTIMATE:
                    block.values[name][*at, inside] = given[part]
                    continue
                chosen = per_source(needed, given)[:, part]
                held, every = block.values[name][*at, :, inside], chosen.all()
                held[rows] = (
                    given[:, part] if every else np.where(chosen, given[:, part], held[rows])
                )
        self.flush_if_due()

    def update(self, per_cell: Values | None = None, **attributes: Any) -> None:
        """Change the header, with the next flush."""
        self.header = replace(
            self.header,
            per_cell={**self.header.per_cell, **(per_cell or {})},
            attributes={**self.header.attributes, **attributes},
        )

    def count(self, flag: Status) -> NDArray[np.int64]:
        """By cell and estimator."""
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
