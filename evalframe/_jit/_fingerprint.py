"""A digest of everything that a kernel's machine code is compiled from.

It is taken from the objects that numba reads: the bytecode, and the values of the globals that it
names, at any depth. So it is true of the code as it was imported, whatever has happened to the
files since, and an edit changes it only for the kernels that reach the edit.
"""

import dis
import hashlib
from collections.abc import Iterator
from functools import cache
from types import CodeType, ModuleType

import numpy as np

from evalframe._jit._kernel import Kernel

# Their functions are known by name, as their versions are part of every cache entry's name.
_LIBRARIES = {"builtins", "cmath", "math", "_operator", "operator", "numba", "numpy"}
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, slice, np.generic, np.dtype)


class _Opaque(Exception):
    """A value of which there is no telling whether it has changed."""


@cache
def fingerprint(kernel: Kernel) -> str | None:
    """The digest, or None for a kernel that cannot be kept on disk, such as a closure."""
    function = kernel.function
    if function.__qualname__ != function.__name__ or function.__module__ == "__main__":
        return None
    options = {name: sorted(v) if isinstance(v, set) else v for name, v in kernel.options.items()}
    try:
        parts = [options, kernel.allocates, describe(function.__defaults__ or ())]
        parts += _code_parts(function.__code__, kernel)
    except (_Opaque, RecursionError):  # kernels that call each other in a ring
        return None
    return short_hash(parts)


def short_hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def _code_parts(code: CodeType, kernel: Kernel) -> Iterator[object]:
    yield code.co_code, code.co_names, code.co_varnames[: code.co_argcount], code.co_exceptiontable
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_parts(constant, kernel)
        else:
            yield describe(None if constant is kernel.function.__doc__ else constant)
    for value in _globals_read(code, kernel.function.__globals__):
        yield "itself" if value is kernel else describe(value)


def _globals_read(code: CodeType, namespace: dict[str, object]) -> list[object]:
    """Their values, with ``module.name`` resolved. Built-ins are None."""
    values: list[object] = []
    for instruction in dis.get_instructions(code):
        if instruction.opname == "LOAD_GLOBAL":
            values.append(namespace.get(instruction.argval))
        elif instruction.opname in ("LOAD_ATTR", "LOAD_METHOD") and values:
            last = values[-1]
            if isinstance(last, ModuleType) and not _in_library(last.__name__):
                values[-1] = getattr(last, instruction.argval, last)
    return values


def describe(value: object) -> object:
    """Plain data that differs whenever the value would compile differently."""
    if isinstance(value, Kernel):
        if (digest := fingerprint(value)) is not None:
            return value.function.__module__, value.function.__name__, digest
    elif isinstance(value, _PLAIN):
        return type(value).__name__, repr(value)
    elif isinstance(value, np.ndarray):
        return value.dtype.descr, value.shape, value.strides, short_hash(value.tobytes())
    elif isinstance(value, frozenset):
        return sorted(map(repr, value))
    elif isinstance(value, tuple):
        return describe(type(value)), [describe(item) for item in value]
    elif isinstance(value, type) and hasattr(value, "_fields"):  # a named tuple
        defaults = describe(tuple(getattr(value, "_field_defaults", {}).values()))
        return value.__module__, value.__qualname__, value._fields, defaults
    elif isinstance(value, ModuleType):
        if _in_library(value.__name__):
            return value.__name__
    elif isinstance(value, np.ufunc) or _in_library(getattr(value, "__module__", None) or ""):
        return getattr(value, "__module__", None), getattr(value, "__name__", None)
    raise _Opaque


def _in_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES
