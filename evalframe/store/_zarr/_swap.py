"""Puts a staged store in the place of the current one, so that a crash loses neither."""

import ctypes
import errno
import os
import shutil
import sys
from pathlib import Path

from evalframe.store._folder import beside, real_store
from evalframe.store._format import PREVIOUS_STORE, STAGING
from evalframe.store._lock import Lock

_AT_FDCWD, _RENAME_EXCHANGE = -100, 2
# Any other error of fsync only says that this file system does not offer it.
_NOT_WRITTEN = (errno.EIO, errno.ENOSPC, errno.EDQUOT)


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
