"""Tells callers when this process is held up by compiling."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_listeners: list[Callable[[bool], object]] = []
# A kernel's callees are compiled within it, and numba compiles in one thread at a time.
_depth = 0


@contextmanager
def on_compile(listener: Callable[[bool], object]) -> Iterator[None]:
    """Call ``listener(True)`` when this process starts to compile, and ``listener(False)`` after.

    One pair of calls spans a kernel with all its callees, and any wait for another process that
    is compiling them. Loading a kernel from disk makes none. They come from the compiling thread.
    """
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def announce(compiling: bool) -> None:
    """Note that the compilation of one kernel starts or ends."""
    global _depth
    _depth += 1 if compiling else -1
    if _depth == (1 if compiling else 0):
        for listener in tuple(_listeners):
            listener(compiling)
