"""The one decorator of compiled kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

import numba
from numba.core.registry import CPUDispatcher

from evalframe._jit._cache import KernelCache
from evalframe._jit._compiler import RepeatableCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# What a sum needs to run in vector lanes. "nnan" and "ninf" would let NaN checks be dropped.
_REORDERING = {"reassoc", "contract", "nsz", "arcp"}


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(
    *, fastmath: bool = False, inline: bool = False, allocates: bool = True
) -> Callable[[Function], Function]: ...
def kernel(
    function: Function | None = None,
    /,
    *,
    fastmath: bool = False,
    inline: bool = False,
    allocates: bool = True,
) -> Function | Callable[[Function], Function]:
    """Compile a function on its first call, and keep the machine code on disk.

    Kernels release the GIL, and real division by zero gives inf or NaN as in NumPy.

    Args:
        fastmath: let sums be reordered and products fused. NaN and infinity keep their meaning,
            but test for them with ``abs(x) < math.inf``: ``math.isfinite`` can be folded to True.
        inline: have the machine code copied into each calling kernel, as loops over it need in
            order to use vector instructions.
        allocates: False promises that the kernel neither creates nor returns an array, which
            spares it the counting of references to its arguments.
    """

    def decorate(function: Function) -> Function:
        if numba.config.DISABLE_JIT:
            return function
        # numba hands a caller's options down to a callee that leaves them unset.
        options = {
            "nopython": True,
            "nogil": True,
            "error_model": "numpy",
            "fastmath": _REORDERING if fastmath else False,
            "forceinline": inline,
            "no_cfunc_wrapper": True,
            "_nrt": allocates,
        }
        return cast(Function, _Kernel(function, options))

    return decorate if function is None else decorate(function)


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """Other kernels call a twin that lacks the entry from Python, and so compiles sooner."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        twin, entry = (options | {"no_cpython_wrapper": lacks} for lacks in (True, False))
        self._twin = CPUDispatcher(function, targetoptions=twin, pipeline_class=RepeatableCompiler)
        super().__init__(function, targetoptions=entry, pipeline_class=RepeatableCompiler)
        for dispatcher in (self, self._twin):
            KernelCache(dispatcher).attach()

    @property
    def _numba_type_(self) -> Any:
        return self._twin._numba_type_
