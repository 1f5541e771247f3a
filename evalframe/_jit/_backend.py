"""Makes a kernel's dispatchers: from numba's internals if they work, else from `numba.jit`."""

import logging
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

import numba
from numba.core import event
from numba.extending import typeof_impl

from evalframe._jit._fingerprint import fingerprint
from evalframe._jit._kernel import Kernel
from evalframe._jit._listeners import announce

_log = logging.getLogger(__name__)


def dispatcher(kernel: Kernel, from_python: bool) -> Any:
    if numba.config.DISABLE_JIT:
        return kernel.function
    return _chosen_backend()(kernel, from_python)


@typeof_impl.register(Kernel)  # type: ignore[untyped-decorator]
def _type_of_kernel(kernel: Kernel, _context: Any) -> Any:
    return numba.typeof(kernel.callee)


@cache
def _chosen_backend() -> Callable[[Kernel, bool], Any]:
    try:
        from evalframe._jit import _internals

        _internals.check()
    except Exception as error:  # changed internals can fail in any way
        _log.warning(
            "numba %s differs from the versions that evalframe knows (%s: %s), so kernels take "
            "longer to compile, and the last bit of a result may differ between processes",
            numba.__version__,
            type(error).__name__,
            error,
        )
        event.register("numba:compile", _Announcer())
        return _public_dispatcher
    return _internals.KernelDispatcher


def _public_dispatcher(kernel: Kernel, from_python: bool) -> Any:
    """numba's own cache goes by name, so the name carries the fingerprint of all callees."""
    if not from_python:
        return kernel.entry
    source, digest = kernel.function, fingerprint(kernel)
    if digest is not None:
        renamed = FunctionType(source.__code__, source.__globals__, argdefs=source.__defaults__)
        renamed.__qualname__ = f"{source.__name__}_{digest}"
        try:
            return numba.jit(cache=True, **kernel.options)(renamed)
        except RuntimeError:  # no writable folder
            pass
    return numba.jit(**kernel.options)(source)


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, _event: Any) -> None:
        announce(True)

    def on_end(self, _event: Any) -> None:
        announce(False)
