"""Runs small calls as plain Python, so that they need not wait for the compiler.

Compiling a fit takes ten seconds or more, while one small measurement is interpreted in a fraction
of a second. So a process may spend a fixed time on interpreting kernels that were never compiled,
and compiles them once that is used up. The two ways agree up to rounding.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

# A fifth of what a fit takes to compile, which bounds the loss where compiling follows anyway.
ALLOWANCE_SECONDS = 2.5
# The clock is read between kernels only. This keeps the loops inside one of them short.
MOST_NUMBERS = 2**16


class NeedsCompiling(Exception):
    """The call was not made, or was given up and left its arguments as they were."""


class _Thread(threading.local):
    deadline: float | None = None  # in the thread's processor time, while it interprets


_thread = _Thread()
_spent = 0.0
_forbidden = 0


@contextmanager
def compiled_only() -> Iterator[None]:
    """Interpret nothing within the block, whose results are then the same to the last bit."""
    global _forbidden
    _forbidden += 1
    try:
        yield
    finally:
        _forbidden -= 1


def may_interpret() -> bool:
    return not _forbidden and _spent < ALLOWANCE_SECONDS


def is_interpreting() -> bool:
    """Whether the caller is an interpreted kernel. Raises once the allowance is used up."""
    if _thread.deadline is None:
        return False
    if time.thread_time() > _thread.deadline:
        raise NeedsCompiling
    return True


def interpret(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Call a kernel's function, and those of the kernels that it calls."""
    global _spent
    arrays = list(_arrays_in((*arguments, *keywords.values())))
    if sum(array.size for array in arrays) > MOST_NUMBERS:
        raise NeedsCompiling
    copies = [(array, array.copy()) for array in arrays if array.flags.writeable]
    start = time.thread_time()
    _thread.deadline = start + ALLOWANCE_SECONDS - _spent
    try:
        with np.errstate(all="ignore"):
            return function(*arguments, **keywords)
    except Exception as error:  # Python raises where machine code gives infinity or NaN
        for array, copy in copies:
            array[...] = copy
        raise NeedsCompiling from error
    finally:
        _thread.deadline = None
        _spent += time.thread_time() - start


def _arrays_in(value: object) -> Iterator[np.ndarray[Any, Any]]:
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for item in value:
            yield from _arrays_in(item)
