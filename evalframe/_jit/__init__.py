"""Compiled kernels. Importing this package, or a module with kernels, does not import numba."""

from evalframe._jit._kernel import kernel
from evalframe._jit._listeners import on_compile

__all__ = ["kernel", "on_compile"]
