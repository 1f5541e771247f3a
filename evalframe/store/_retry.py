"""Reads a store that a run may replace at any moment."""

import time
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from evalframe.store._reading import StoredRun, find_store

T = TypeVar("T")

ATTEMPTS = 5
PAUSE_SECONDS = 0.1


def read_steadily(run: Path, read: Callable[[StoredRun], T]) -> T:
    """``read`` of the run's store, repeated if the store was replaced meanwhile."""
    for _ in range(ATTEMPTS):
        before = _generation(run)
        try:
            result = read(_open(before))
        except Exception:
            time.sleep(PAUSE_SECONDS)
            if _generation(run) == before:
                raise
        else:
            if _generation(run) == before:
                return result
    raise OSError(f"{run} kept changing while it was read; try again")


def _generation(run: Path) -> tuple[Any, ...]:
    """Changes when the store is replaced, and not when a block is written."""
    path = find_store(run) or run
    try:
        stat = (path / "status" / "zarr.json").stat()
    except OSError:
        return (path,)
    return path, stat.st_ino, stat.st_mtime_ns


def _open(generation: tuple[Any, ...]) -> StoredRun:
    # Attributes change within a generation, as failures are recorded.
    root = generation[0] / "zarr.json"
    return _open_cached(generation, root.stat().st_mtime_ns if root.exists() else None)


@lru_cache(maxsize=256)
def _open_cached(generation: tuple[Any, ...], _written: int | None) -> StoredRun:
    return StoredRun.open(generation[0])
