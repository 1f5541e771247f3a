"""Dispatchers built on numba's internals, which no other module touches.

They add two things to numba's public interface: the cache of `_cache`, and the same arithmetic
whatever the process compiled or loaded before. Without the second, the last bit of an estimate
would depend on which worker happened to make it.
"""

import gc
import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from evalframe._jit._cache import KernelFiles
from evalframe._jit._fingerprint import describe, fingerprint, short_hash
from evalframe._jit._kernel import Kernel, kernel
from evalframe._jit._listeners import announce

# Raise it with any change to this module that changes the machine code.
_REVISION = 2
# Settings of numba that change the machine code.
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")

# numba compiles its own helpers, such as the one for x ** 2, once, with the options of their first
# caller. Kernels with and without reordered sums therefore each get a set.
_helpers: dict[bool, dict[Any, Any]] = {False: {}, True: {}}


class KernelDispatcher(CPUDispatcher):  # type: ignore[misc]
    """A kernel for Python to call, or for other kernels, which is quicker to compile."""

    def __init__(self, kernel: Kernel, from_python: bool) -> None:
        options = kernel.options | {
            "no_cfunc_wrapper": True,
            "no_cpython_wrapper": not from_python,
            "_nrt": kernel.allocates,
        }
        super().__init__(kernel.function, targetoptions=options, pipeline_class=_Compiler)
        if (digest := fingerprint(kernel)) is not None:
            self._cache = _Cache(KernelFiles(kernel.function, digest, from_python), from_python)

    def compile(self, sig: Any) -> Any:
        # Locks are taken from caller to callee, by one thread a process: they form no cycle.
        with global_compiler_lock:
            if tuple(sig) in self.overloads:
                return super().compile(sig)
            if not isinstance(self._cache, _Cache):
                with _compiling():
                    return super().compile(sig)
            files, build = self._cache.files, self._cache.build(sig, self.targetctx.codegen())
            if files.read(build):
                return super().compile(sig)
            with _compiling(), files.lock(build):
                return super().compile(sig)


@contextmanager
def _compiling() -> Iterator[None]:
    """Collecting garbage among the compiler's many objects would take a twentieth of the time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        announce(True)
        yield
    finally:
        if collecting:
            gc.enable()
        announce(False)


class _Cache(NullCache):  # type: ignore[misc]
    def __init__(self, files: KernelFiles, from_python: bool) -> None:
        self.files, self._from_python = files, from_python

    def build(self, signature: Any, codegen: Any) -> str:
        versions = (_REVISION, sys.version, numba.__version__, np.__version__)
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        arguments = signature, list(_named_tuples(signature))
        return short_hash((self._from_python, arguments, codegen.magic_tuple(), versions, settings))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        payload = self.files.read(self.build(sig, target_context.codegen()))
        if payload is None:
            return None
        # numba's own cache loads the whole compiler here, which takes longer than all else.
        rtsys.initialize(target_context)
        return CompileResult._rebuild(target_context, *pickle.loads(payload))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:
            self.files.write(self.build(sig, cres.codegen), dumps(cres._reduce()))


def _named_tuples(types: Any) -> Iterator[object]:
    """The classes among these types, whose printed names show neither module nor fields."""
    for item in types:
        if isinstance(item, numba.types.BaseNamedTuple):
            yield describe(item.instance_class)
        if isinstance(item, numba.types.BaseTuple):
            yield from _named_tuples(item.types)


class _Compiler(Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        context, flags = self.state.targetctx, self.state.flags  # a copy, for this kernel alone
        context.cached_internal_func = _helpers[bool(flags.fastmath)]
        library = _Callee if flags.no_cpython_wrapper else _SelfContained
        self.state.library = library(context.codegen(), "kernel")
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


class _Callee(JITCodeLibrary):  # type: ignore[misc]
    """Code for callers to copy. Its own machine code would never run, so none is generated."""

    def _finalize_final_module(self) -> None:
        module, self._finalized = self._final_module, True
        self._get_module_for_linking()  # sets the copy aside
        # Kernels that call each other in a ring do so by address.
        if not any(".unresolved" in variable.name for variable in module.global_variables):
            for function in module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"
        super()._finalize_final_module()


@kernel(allocates=False)
def _double(x: float) -> float:
    return 2 * x


def check() -> None:
    """Raise unless this numba can compile, save and load a kernel in both of its forms.

    After the first time they are on disk, and are only loaded.
    """
    # numba would ignore an attribute or a method of ours whose name it no longer uses.
    for owner, name in (
        (cpu_target.target_context, "cached_internal_func"),
        (JITCodeLibrary, "_optimize_final_module"),
        (JITCodeLibrary, "_finalize_final_module"),
        (CPUDispatcher, "compile"),
        (NullCache, "load_overload"),
        (NullCache, "save_overload"),
    ):
        getattr(owner, name)
    assert isinstance(_double, Kernel)
    for from_python in (False, True):
        dispatcher = KernelDispatcher(_double, from_python)
        dispatcher.compile((numba.float64,))
        if dispatcher.stats.cache_misses:
            dispatcher = KernelDispatcher(_double, from_python)
            dispatcher.compile((numba.float64,))
    if dispatcher(1.5) != 3:
        raise ArithmeticError("a compiled kernel gave a wrong result")
