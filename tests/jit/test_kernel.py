"""The decorator's options, and the fingerprints by which kernels are kept on disk."""

import ast
import importlib
import math
import pickle
import platform
from pathlib import Path
from types import ModuleType

import pytest

import evalframe
from evalframe._jit import _internals, kernel, on_compile
from evalframe._jit._fingerprint import fingerprint
from evalframe._jit._kernel import Kernel
from evalframe.lowrank._median import geometric_median
from tests.lowrank.vector_code import HOT_LOOPS, vector_lanes

SOURCES = list(Path(evalframe.__file__).parent.rglob("*.py"))
MODULE = """
import math
from typing import NamedTuple
import numpy as np
from evalframe._jit import kernel

LIMIT, TABLE, UNUSED = 1.0, np.array([1, 2]), 5

class Pair(NamedTuple):
    first: float
    second: float

@kernel(fastmath=False)
def inner(x, shift=0):
    'Words.'
    return math.sin(x) + LIMIT + TABLE[0] + settings.GAIN

@kernel
def outer(x):
    return Pair(inner(x), 7)
"""


def fingerprint_of(source, gain=1):
    settings = ModuleType("settings")
    settings.GAIN = gain
    namespace = {"__name__": "toy", "settings": settings}
    exec(source, namespace)
    return fingerprint(namespace["outer"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1.0,", "1,"),
        ("[1, 2]", "[1, 3]"),
        ("first", "third"),
        ("fastmath=False", "fastmath=True"),
        ("shift=0", "shift=1"),
        ("math.sin", "math.cos"),
        ("+ LIMIT", "- LIMIT"),
        (", 7)", ", 8)"),
    ],
)
def test_the_fingerprint_follows_all_that_a_kernel_reaches(old, new):
    assert fingerprint_of(MODULE.replace(old, new)) not in (fingerprint_of(MODULE), None)


def test_the_fingerprint_follows_another_modules_constants_and_nothing_unused():
    unused = MODULE.replace(", 5", ", 6").replace("Words", "More").replace("\n\n", "\n\n\n")
    assert fingerprint_of(unused) == fingerprint_of(MODULE) != fingerprint_of(MODULE, gain=2)


def test_a_kernel_that_reads_an_unknown_object_has_no_fingerprint():
    assert fingerprint_of(MODULE, gain=lambda: 1) is None


def test_every_kernel_of_the_package_can_be_kept_on_disk():
    root = Path(evalframe.__file__).parents[1]
    names = [
        ".".join(path.relative_to(root).with_suffix("").parts)
        for path in SOURCES
        if "\n@kernel" in path.read_text(encoding="utf-8")
    ]
    found = [value for name in names for value in vars(importlib.import_module(name)).values()]
    kernels = [value for value in found if isinstance(value, Kernel)]
    assert geometric_median in kernels
    assert [each.__name__ for each in kernels if fingerprint(each) is None] == []


def test_only_this_package_imports_numba():
    importers = {path.parent.name for path in SOURCES if _imports_numba(path)}
    assert importers == {"_jit"}


def _imports_numba(path):
    lines = path.read_text(encoding="utf-8").splitlines()
    return any(line.lstrip().startswith(("import numba", "from numba")) for line in lines)


def test_a_kernel_is_pickled_by_name():
    assert pickle.loads(pickle.dumps(geometric_median)) is geometric_median


def test_listeners_hear_once_of_a_kernel_with_its_callees():
    @kernel(allocates=False)
    def inner(x):
        return x + 1

    @kernel(allocates=False)
    def outer(x):
        return inner(x) * 2

    inner(0.5)  # the first call of a process also tries numba out
    heard = []
    with on_compile(heard.append):
        assert (outer(1), outer(2)) == (4, 6)
    assert outer(0.5) == 3
    assert heard == [True, False]


def test_reordered_sums_keep_nan_and_infinity():
    @kernel(fastmath=True, allocates=False)
    def is_finite(a, b):
        return abs(a + b) < math.inf

    assert [is_finite(a, 1.0) for a in (2.0, math.inf, math.nan)] == [True, False, False]


def test_no_kernel_with_reordered_sums_calls_isfinite():
    """numba computes it as x - x, which reordering folds to zero."""
    kernels = {
        node.name: ast.unparse(node)
        for path in SOURCES
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.FunctionDef)
        and any("fastmath=True" in ast.unparse(decorator) for decorator in node.decorator_list)
    }
    assert "_bound" in kernels
    assert [name for name, source in kernels.items() if "isfinite(" in source] == []


@pytest.mark.skipif(
    platform.machine().lower() not in {"x86_64", "amd64", "arm64", "aarch64"},
    reason="other processors may have no vector instructions",
)
@pytest.mark.slow
@pytest.mark.parametrize("name", HOT_LOOPS)
def test_hot_loops_use_vector_instructions(name):
    assert vector_lanes(*HOT_LOOPS[name]) >= 2


@pytest.mark.parametrize(
    "name", ["cached_internal_func", "_optimize_final_module", "_finalize_final_module"]
)
def test_the_self_check_misses_no_name_that_is_overridden(name, monkeypatch):
    _internals.check()
    context = _internals.cpu_target.target_context
    for owner in (context, *_internals.JITCodeLibrary.__mro__):
        if name in vars(owner):
            monkeypatch.delattr(owner, name)
    with pytest.raises(AttributeError, match=name):
        _internals.check()
