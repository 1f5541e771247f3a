"""Whose an output folder is, and whether a run is using it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from evalframe.store._format import (
    PREVIOUS_STORE,
    STORE,
    SWEEP_MANIFEST,
    check_store,
    read_manifest,
)
from evalframe.store._swap import STAGING

LOCK = ".evalframe.lock"
MANIFEST_DRAFT = ".sweep.json.partial"
# What a crash before the first store, git or a file manager leaves in an otherwise empty folder.
_HARMLESS = {LOCK, STAGING, MANIFEST_DRAFT, ".gitkeep", ".gitignore", ".DS_Store"}
# `evalframe status` holds the lock for an instant, which must not turn a run away.
_PATIENCE_SECONDS = 1.0


def check_folder(folder: Path, *, sweep: bool) -> None:
    """Refuse a folder that holds anything but the same kind of results."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise ValueError(f"output={folder} is a file; name a folder")
    names = {entry.name for entry in folder.iterdir()} - _HARMLESS
    is_run, is_sweep = bool(names & {STORE, PREVIOUS_STORE}), SWEEP_MANIFEST in names
    if is_run and sweep:
        raise ValueError(f"{folder} holds a single run; give the sweep another output")
    if is_sweep and not sweep:
        raise ValueError(f"{folder} holds a sweep; add -m to extend it, or choose another output")
    if names and not (is_run or is_sweep):
        raise ValueError(
            f"{folder} is not empty ({min(names)}) and holds no evalframe results; "
            "choose a new or empty folder for output"
        )
    if STORE in names:
        check_store(folder / STORE)
    if is_sweep:
        read_manifest(folder)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system drops this lock with the process, so a dead run never blocks the next."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder.resolve() / LOCK, is_singleton=True)  # one thread may nest it
    try:
        lock.acquire(timeout=_PATIENCE_SECONDS)
    except Timeout:
        raise ValueError(
            f"{folder} is in use by another run; wait for it, or choose another output"
        ) from None
    try:
        yield
    finally:
        lock.release()


def in_use(folder: Path) -> bool:
    if not (folder / LOCK).exists():
        return False
    try:
        with FileLock(folder / LOCK, timeout=0):
            return False
    except Timeout:
        return True
    except OSError:  # somebody else's results, or a read-only file system
        return False
