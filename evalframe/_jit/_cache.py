"""Compiled kernels on disk.

numba's own cache looks only at the file that defines a kernel, so it serves old code after a
callee in another file changes. It also fails without a writable folder, and lets every worker
compile at once. Here an entry is one file, named for all that its content depends on.
"""

import hashlib
import os
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from evalframe._jit._fingerprint import short_hash

# Far longer than any compilation: a holder this slow is suspended, and is not waited for.
_PATIENCE_SECONDS = 120.0
_POLL_SECONDS = 0.02
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelFiles:
    """One kernel's entries, one for each ``build``: a digest of the signature and the compiler.

    Any failure to read or write them only costs a compilation.
    """

    def __init__(self, function: Callable[..., Any], fingerprint: str, from_python: bool) -> None:
        self._name = f"{function.__module__}.{function.__name__}.{sys.implementation.cache_tag}"
        self._prefix = f"{self._name}-{fingerprint}"
        self._stem = f"{self._prefix}-{'entry' if from_python else 'callee'}"
        self._home = Path(function.__code__.co_filename).parent

    def read(self, build: str) -> bytes | None:
        """An intact entry, if there is one."""
        for folder in self._readable_folders():
            with suppress(OSError):
                content = self._entry(folder, build).read_bytes()
                checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if hashlib.sha256(payload).digest() == checksum:
                    return payload
        return None

    def exist(self) -> bool:
        """Whether there is an entry for any build. Asking does not import numba."""
        return any(
            any(folder.glob(f"{self._stem}-*.kernel")) for folder in self._readable_folders()
        )

    def write(self, build: str, payload: bytes) -> None:
        """Add an entry, and remove those of the kernel's earlier versions."""
        if self._folder is None:
            return
        entry = self._entry(self._folder, build)
        partial = entry.with_suffix(f".{uuid.uuid4().hex}")
        with suppress(OSError):
            try:
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                partial.replace(entry)
            finally:
                partial.unlink(missing_ok=True)
            for other in entry.parent.glob(f"{self._name}-*"):
                if not other.name.startswith(self._prefix):
                    other.unlink(missing_ok=True)

    def lock(self, build: str) -> AbstractContextManager[None]:
        """The right to compile an entry, which one process holds at a time."""
        if self._folder is None:
            return nullcontext()
        return _file_lock(self._entry(self._folder, build).with_suffix(".lock"))

    def _entry(self, folder: Path, build: str) -> Path:
        return folder / f"{self._stem}-{build}.kernel"

    def _readable_folders(self) -> Iterator[Path]:
        """A read-only install may have been filled beforehand, so it counts."""
        for folder in _candidate_folders(self._home):
            yield folder
            if folder == self._folder:
                break

    @cached_property
    def _folder(self) -> Path | None:
        for folder in _candidate_folders(self._home):
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
        return None


def _candidate_folders(home: Path) -> Iterator[Path]:
    """Never the shared temporary folder, where another user could plant code."""
    install = short_hash(str(home))
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "evalframe", install)
    yield home / "__pycache__"
    with suppress(RuntimeError):  # no home folder
        user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        yield Path(user or Path.home() / ".cache", "evalframe", install)


@contextmanager
def _file_lock(path: Path) -> Iterator[None]:
    """Exclude other processes where the system can. A holder that dies lets go."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            deadline = time.monotonic() + _PATIENCE_SECONDS
            with suppress(OSError):  # a file system without locks
                file = stack.enter_context(path.open("a"))
                stack.callback(_remove, path)
                while time.monotonic() < deadline:
                    try:
                        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        break
                    except BlockingIOError:
                        time.sleep(_POLL_SECONDS)
        yield


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
