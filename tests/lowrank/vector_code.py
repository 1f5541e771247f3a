"""Finds out whether a kernel's arithmetic is compiled to vector instructions on this machine."""

import re

import numba
import numpy as np

from evalframe.lowrank import _antidiagonal, _spectral_peak
from evalframe.lowrank.unit_circle import _l1_bounds

_LINE, _TABLE, _STACK = np.zeros(1), np.zeros((1, 1)), np.zeros((1, 1, 1))
_MATRIX = _l1_bounds.Layout(2, 2, 4.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0)

# Each kernel that holds a hot loop, with arguments of the types that it is called with.
HOT_LOOPS = {
    function.__name__: (function, arguments)
    for function, *arguments in [
        (_antidiagonal._add_rows, _STACK, _TABLE),
        (_spectral_peak._expand, _TABLE, 0.0),
        (_l1_bounds.derotate, _TABLE, _TABLE, _MATRIX, 0.0),
        (_l1_bounds._bound, _TABLE, 0.0, 0.0, 0j, 0.0),
        (_l1_bounds.sum_signs, _STACK + 0j, _STACK, _LINE, _LINE),
        (_l1_bounds._sum_minorants, _TABLE, _TABLE, _MATRIX, 0.0, 0.0),
    ]
}


def vector_lanes(function, arguments):
    """The widest arithmetic in the kernel's own body, and the widest root if it takes roots."""
    # Code loaded from the cache cannot be inspected, so a copy is compiled with the same options.
    copy = numba.jit(**function.entry.targetoptions)(function.function)
    signature = tuple(map(numba.typeof, arguments))
    copy.compile(signature)
    body = copy.inspect_llvm(signature).partition("\ndefine ")[2].partition("\n}\n")[0]
    operation = r"llvm\.sqrt\.\w+\(" if "llvm.sqrt" in body else r"f(?:add|sub|mul) [a-z ]*"
    return max(map(int, re.findall(operation + r"<(?:vscale x )?(\d+) x double>", body)), default=1)
