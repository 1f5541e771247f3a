"""Compiled kernels. Importing this package, or a module with kernels, does not import numba."""

from evalframe._jit._interpreter import compiled_only
from evalframe._jit._kernel import kernel
from evalframe._jit._listeners import on_compile

__all__ = ["compiled_only", "kernel", "on_compile"]
