"""Signals: all of them end a run the way Ctrl-C does, and none interrupts the clearing up."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import resource_tracker
from typing import Any

_ENDING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """Leaves alone a signal that somebody handles or ignores, as ``nohup`` does.

    SIGINT is the exception: a script's ``evalframe run &`` starts with it ignored, unasked.
    """
    free = [number for number in _ENDING if signal.getsignal(number) == signal.SIG_DFL]
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        free.append(signal.SIGINT)
    with _handled(free, signal.default_int_handler):
        yield


@contextmanager
def signals_held() -> Iterator[None]:
    """Deliver signals after the block. Threads and processes begun in it never get SIGINT."""
    arrived: list[int] = []
    live = [n for n in (signal.SIGINT, *_ENDING) if callable(signal.getsignal(n))]
    with _handled(live, lambda number, _: arrived.append(number)), _sigint_blocked():
        yield
    if arrived:
        signal.raise_signal(arrived[0])


@contextmanager
def _handled(numbers: list[int], handler: Any) -> Iterator[None]:
    in_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in numbers if in_main}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


@contextmanager
def _sigint_blocked() -> Iterator[None]:
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # its start unblocks signals in the thread that causes it
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
