"""The one decorator of compiled kernels."""

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast, overload

from evalframe._jit._interpreter import NeedsCompiling, interpret, is_interpreting, may_interpret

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
    """Compile a function when it is first needed, and keep the machine code on disk.

    Until then small calls are interpreted, so the function must also be right as plain Python.
    Kernels release the GIL, and real division by zero gives inf or NaN as in NumPy.

    Args:
        fastmath: let sums be reordered and products fused. NaN and infinity keep their meaning,
            but test for them with ``abs(x) < math.inf``: ``math.isfinite`` can be folded to True.
        inline: have the machine code copied into each calling kernel, as loops over it need in
            order to use vector instructions.
        allocates: False promises that the kernel neither creates nor returns an array, which
            spares it the counting of references to its arguments.
    """
    # numba hands a caller's options down to a callee that leaves them unset.
    options = {
        "nopython": True,
        "nogil": True,
        "error_model": "numpy",
        "fastmath": _REORDERING if fastmath else False,
        "forceinline": inline,
    }

    def decorate(function: Function) -> Function:
        return cast(Function, Kernel(function, options, allocates))

    return decorate if function is None else decorate(function)


class Kernel:
    """A function, and the numba dispatchers that are made for it when it is first needed."""

    def __init__(
        self, function: Callable[..., Any], options: dict[str, Any], allocates: bool
    ) -> None:
        functools.update_wrapper(self, function)
        self.function, self.options, self.allocates = function, options, allocates

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if is_interpreting():
            return self.function(*arguments, **keywords)
        if "entry" not in self.__dict__ and may_interpret() and self._was_never_compiled:
            with suppress(NeedsCompiling):
                return interpret(self.function, *arguments, **keywords)
        return self.entry(*arguments, **keywords)

    def __reduce__(self) -> str:
        return self.function.__qualname__

    @functools.cached_property
    def _was_never_compiled(self) -> bool:
        from evalframe._jit._cache import KernelFiles
        from evalframe._jit._fingerprint import fingerprint

        digest = fingerprint(self)
        return digest is not None and not KernelFiles(self.function, digest, True).exist()

    @functools.cached_property
    def entry(self) -> Any:
        """The dispatcher that Python calls."""
        from evalframe._jit._backend import dispatcher

        return dispatcher(self, from_python=True)

    @functools.cached_property
    def callee(self) -> Any:
        """The dispatcher that other kernels call."""
        from evalframe._jit._backend import dispatcher

        return dispatcher(self, from_python=False)
