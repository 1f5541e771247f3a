"""Puts a staged store in the place of the current one, so that a crash loses neither."""

import ctypes
import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from evalframe.store._format import PREVIOUS_STORE, STORE

STAGING = ".results.staging.zarr"
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def swap_in(folder: Path) -> None:
    """Afterwards the staging name may hold the old store, for the caller to delete."""
    staging, store = folder / STAGING, folder / STORE
    if not store.exists():
        staging.rename(store)
        return
    _flush(staging)  # Zarr does not, and the only other copy is about to go
    if not _exchange(staging, store):
        store.rename(folder / PREVIOUS_STORE)
        staging.rename(store)
        (folder / PREVIOUS_STORE).rename(staging)


def recover(folder: Path) -> None:
    """Clear up after a crash in a swap. Only the holder of the folder's lock may."""
    previous = folder / PREVIOUS_STORE
    if previous.exists() and not (folder / STORE).exists():
        previous.rename(folder / STORE)
    for leftover in (previous, folder / STAGING):
        shutil.rmtree(leftover, ignore_errors=True)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two names in one step. Linux can, on local file systems; NFS cannot."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    return rename is not None and not rename(
        _AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second), _RENAME_EXCHANGE
    )


def _flush(tree: Path) -> None:
    for path in tree.rglob("*"):
        with suppress(PermissionError):  # Windows cannot open a folder
            descriptor = os.open(path, os.O_RDWR if path.is_file() else os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
