"""Runs a call in a forked process, so that a crash takes nothing else with it."""

import os
import pickle
import signal
import warnings
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class ProcessDied(Exception):
    pass


def in_child_process(call: Callable[[], T]) -> T:
    """``multiprocessing`` cannot do this: a Dask worker is a daemon, and may have no children."""
    if not hasattr(os, "fork"):
        return call()
    reading, writing = os.pipe()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()  # the child takes none of the locks that the worker's threads use
    if child == 0:
        try:
            with os.fdopen(writing, "wb") as pipe:
                pickle.dump(call(), pipe)
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        answer = pipe.read()
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if code or not answer:
        raise ProcessDied(f"exit status {code}" if code >= 0 else signal.Signals(-code).name)
    result: T = pickle.loads(answer)
    return result
