"""Compiles a kernel to the same arithmetic, whatever the process compiled or loaded before.

Otherwise the last bit of an estimate would depend on which worker happened to make it.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# numba compiles its own helpers, such as the one for x ** 2, once, with the options of their first
# caller. Kernels with and without reordered sums therefore each get a set.
_helpers: dict[bool, dict[Any, Any]] = {False: {}, True: {}}


class RepeatableCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        context, flags = self.state.targetctx, self.state.flags  # a copy, for this kernel alone
        context.cached_internal_func = _helpers[bool(flags.fastmath)]
        if not flags.no_cpython_wrapper:
            self.state.library = _SelfContained(context.codegen(), "kernel")
            self.state.library.enable_object_caching()


class _SelfContained(JITCodeLibrary):  # type: ignore[misc]
    """Machine code that calls its own copies of other kernels.

    Each caller optimises its copy again, which can reorder sums, and numba would run whichever
    copy was loaded first.
    """

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
