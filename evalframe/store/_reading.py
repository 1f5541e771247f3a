"""An open store, verified, whose values are read by label."""

import itertools
import time
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.store._blocks import Blocks, cut, verified_blocks
from evalframe.store._header import read_header
from evalframe.store._identity import Identity, upgraded_identity
from evalframe.store._layout import METADATA, Status, find_store
from evalframe.store._schema import PER_ESTIMATE, VARIABLES, Header, Labels, positions

ATTEMPTS = 5
PAUSE_SECONDS = 0.1

Generation = tuple[Path, int, int]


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
        held = Identity.from_json(self.header.attributes["identity"])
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
        raise _restless(self.folder)

    def _read_from(
        self, newer: "StoredRun", name: str, labels: Labels, trials: slice
    ) -> NDArray[Any]:
        labels = {**self.header.labels, **labels}
        done, still_done = (
            run.read("status", labels, trials) == Status.DONE.value for run in (self, newer)
        )
        if self.identity.changes(newer.identity) or (done > still_done).any():
            raise ValueError("they were replaced")
        values = newer.read(name, labels, trials)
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
    raise _restless(folder)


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


def _by_chunk(at: NDArray[np.intp], length: int) -> list[tuple[int, Any, Any]]:
    """For each chunk that these positions reach: which of them do, and where within it."""
    chunks, offsets = np.divmod(at, length)
    reached = sorted(set(chunks.tolist()) - {-1})
    return [(each, np.flatnonzero(chunks == each), offsets[chunks == each]) for each in reached]


def _restless(folder: Path) -> OSError:
    return OSError(f"{folder} kept changing while it was read; try again")
