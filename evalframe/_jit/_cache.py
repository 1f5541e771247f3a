"""Compiled kernels on disk.

numba's own cache looks only at the file that defines a kernel, so it serves old code after a
callee in another file changes. It also fails without a writable folder, and lets every worker
compile at once. Here an entry is one file, named for all that its content depends on.
"""

import hashlib
import os
import pickle
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from evalframe._base._code import ModuleSource, code_digest, package_sources

# Far longer than any compilation: a holder this slow is suspended, and is not waited for.
_PATIENCE_SECONDS = 120.0
_POLL_SECONDS = 0.02
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# Settings of numba that change the machine code.
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")

# Each module as it was when its kernels were defined: its file may have been edited since.
_as_imported: dict[str, ModuleSource] = {}


class KernelCache(NullCache):  # type: ignore[misc]
    """The cache of one kernel. Any failure to read or write it only costs a compilation."""

    def __init__(self, dispatcher: Any) -> None:
        function = dispatcher.py_func
        module = function.__module__
        self._dispatcher = dispatcher
        self._name = f"{module}.{function.__name__}"
        sources = {} if module == "__main__" else package_sources(module)
        # A closure's code depends on values that no source shows.
        self._cacheable = module in sources and function.__qualname__ == function.__name__
        if self._cacheable:
            _as_imported[module] = sources[module]
        self._sources = {name: _as_imported.get(name, now) for name, now in sources.items()}
        self._home = Path(function.__code__.co_filename).parent

    def attach(self) -> None:
        """Serve the dispatcher, and let one process at a time compile each of its signatures."""
        if not self._cacheable:
            return
        dispatcher = self._dispatcher
        compile_signature = dispatcher.compile

        def compile_in_turn(signature: Any) -> Any:
            # Locks are taken from caller to callee, by one thread a process: they form no cycle.
            with global_compiler_lock:
                name = self._entry_name(signature, dispatcher.targetctx.codegen())
                if self._read(name) or self._folder is None:
                    return compile_signature(signature)
                with _file_lock((self._folder / name).with_suffix(".lock")):
                    return compile_signature(signature)

        dispatcher._cache = self
        dispatcher.compile = compile_in_turn

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        payload = self._read(self._entry_name(sig, target_context.codegen()))
        if payload is None:
            return None
        # numba's own cache loads the whole compiler here, which takes longer than all else.
        rtsys.initialize(target_context)
        return CompileResult._rebuild(target_context, *pickle.loads(payload))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if self._folder is None or cres.library.has_dynamic_globals:
            return
        entry = self._folder / self._entry_name(sig, cres.codegen)
        payload = dumps(cres._reduce())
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

    def _read(self, name: str) -> bytes | None:
        """An intact entry. A read-only install may have been filled beforehand, so it counts."""
        for folder in _candidate_folders(self._home):
            with suppress(OSError):
                content = (folder / name).read_bytes()
                checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if hashlib.sha256(payload).digest() == checksum:
                    return payload
            if folder == self._folder:
                break
        return None

    @cached_property
    def _prefix(self) -> str:
        return f"{self._name}-{code_digest(self._sources)}"

    @cached_property
    def _folder(self) -> Path | None:
        for folder in _candidate_folders(self._home):
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
        return None

    def _entry_name(self, signature: Any, codegen: Any) -> str:
        versions = (sys.version, numba.__version__, np.__version__)
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        twin = self._dispatcher.targetoptions["no_cpython_wrapper"]
        build = _short_hash((twin, signature, codegen.magic_tuple(), versions, settings))
        return f"{self._prefix}-{build}.kernel"


def _candidate_folders(home: Path) -> Iterator[Path]:
    """Never the shared temporary folder, where another user could plant code."""
    install = _short_hash(str(home))
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, "evalframe", install)
    yield home / "__pycache__"
    with suppress(RuntimeError):  # no home folder
        user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        yield Path(user or Path.home() / ".cache", "evalframe", install)


def _short_hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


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
