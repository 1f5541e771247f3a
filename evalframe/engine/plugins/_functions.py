"""A function that was handed over as an object: a lambda, a closure, a notebook's cell.

It travels as a pickle. Pickles hold file names, line numbers and addresses, so its identity is
taken apart from that: from its instructions and from every value that they can reach.
"""

import copyreg
import dis
import hashlib
import io
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, GetSetDescriptorType, MemberDescriptorType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from evalframe.engine.plugins._modules import (
    ModuleCode,
    code_digest,
    is_installed,
    library_versions,
    modules_needed,
)
from evalframe.model import Array

_ATOMS = (type(None), type(...), bool, int, float, complex, str, bytes)
_CACHED_FUNCTION = type(cache(len))
# Members of classes and modules that say where or when they were made, not what they do.
_BOOKKEEPING = {
    *("__module__", "__doc__", "__annotations__", "__firstlineno__", "__slotnames__", "_abc_impl"),
    *("__dataclass_fields__", "__dataclass_params__", "__orig_bases__", "__parameters__"),
    *("__builtins__", "__cached__", "__file__", "__loader__", "__path__", "__spec__"),
    *("__warningregistry__", "__annotate__", "__annotate_func__", "__annotations_cache__"),
}
# Stored digests hold the modules in which these public names once were, and an ideal array's state
# as it once was pickled. They stay here as they are, wherever the code moves. Never add to them.
_RELEASED_PLACES = {
    "_run": "run",
    "analysis.figures._plots": "plot_bars plot_distribution plot_error plot_time",
    "analysis.report._report": "write_report",
    "analysis.statistics._compare": "compare",
    "analysis.statistics._summary": "summarize",
    "analysis.tables._latex": "latex_table",
    "analysis.tables._terminal": "print_table",
    "doa._bounds._direction_bound": "direction_bound",
    "doa._bounds._sliding": "cramer_rao_bound",
    "doa._contract._estimator": "Estimator",
    "doa._estimate": "estimate_directions estimate_doa",
    "doa._fits._counting": "count_sources",
    "doa._model._array": "Array",
    "doa._model._directions": "Directions",
    "doa._model._line": "AliasingWarning",
    "doa._model._schedule": "Schedule",
    "doa._spectrum": "Spectrum spectrum",
    "engine._outside": "add_estimates",
    "engine._simulate": "simulate",
    "lowrank._fit": "Rank1Fit",
    "lowrank._rank1": "hankel_rank1 toeplitz_rank1",
    "lowrank.rank_k._exponentials": "fit_exponentials",
    "lowrank.rank_k._fits": "ExponentialFit LowRankFit",
    "lowrank.rank_k._hankel": "hankel_lowrank toeplitz_lowrank",
    "readers._read": "read_array",
    "store._load": "load",
    "testing": "check_estimator",
    "trials._impairments.frequency_offset": "FrequencyOffset",
    "trials._impairments.gain_error": "GainError",
    "trials._impairments.incoherent_windows": "IncoherentWindows",
    "trials._impairments.phase_drift": "PhaseDrift",
    "trials._impairments.phase_error": "PhaseError",
    "trials._impairments.second_path": "SecondPath",
    "trials._noise.alpha_stable": "AlphaStable",
    "trials._noise.gaussian": "Gaussian",
    "trials._noise.impulsive": "Impulsive",
    "trials._noise.impulsive_windows": "ImpulsiveWindows",
    "trials._noise.laplace": "Laplace",
    "trials._noise.student_t": "StudentT",
}
# These were digested by their instructions, which under Python 3.11 gave the following.
_RELEASED_CONSTRUCTORS = {
    "Array.line": "1063313f0e23b39057c6d565f038e275eaca0a74478ab6030d0af8533931a512",
    "Array.rectangular": "809b3942c3811407ce91415f437d47dad7aa17ffa218b8d60abfcba157bfd8c9",
    "Array.circular": "4005c3715181c2271533eb76521418bf8d86a3cfde7d5a0259413ac29efbeb32",
    "Schedule.sliding": "b0c20e95d3dab5bdaec50b998d9d7da542decde6c0f64df9111f92bc251a468b",
    "Schedule.snapshots": "5e67dddb4aac7c6ca94dfc6e8d4b34b1d0aac81149736b49b3fb277f254eddd0",
}


@dataclass(frozen=True)
class PackedFunction:
    pickled: bytes
    digest: str
    modules: Mapping[str, ModuleCode]  # the user's modules that it imports while it runs
    keywords: Mapping[str, Any]  # of a ``functools.partial``, which may name data files


def pack(function: Callable[..., Any], owner: str) -> PackedFunction:
    try:
        reach = _Reach()
        digest = reach.digest(function)
        with pickled_by_value(reach.own_modules):
            _Pickler(stream := io.BytesIO()).dump(function)
    except Exception as error:
        raise ValueError(
            f"{owner} cannot be sent to workers: {error}. It may use only values that can be "
            "pickled; open files and connections inside it"
        ) from error
    modules = {
        name: file for module in reach.imports for name, file in modules_needed(module).items()
    }
    parts = digest, code_digest(modules), library_versions(reach.libraries)
    keywords = function.keywords if isinstance(function, partial) else {}
    return PackedFunction(stream.getvalue(), _hash(parts)[:16], modules, keywords)


class _Reach:
    """Walks what pickling by value would send. A library's objects count by their names."""

    def __init__(self) -> None:
        self.own_modules: set[str] = set()
        self.libraries: set[str] = set()
        self.imports: set[str] = set()
        self._seen: dict[int, tuple[object, str]] = {}  # holds the object, so that its id lasts

    def digest(self, value: Any) -> str:
        if type(value) in _ATOMS:
            return _hash(value)
        if _is_ours(value) and value.__qualname__ in _RELEASED_CONSTRUCTORS:
            self.libraries.add("evalframe")
            return _RELEASED_CONSTRUCTORS[value.__qualname__]
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "a cycle"
            self._seen[id(value)] = value, _hash([self.digest(p) for p in self._parts(value)])
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        kind = type(value)
        if kind in (tuple, list):
            return [kind.__name__, *value]
        if kind is dict:
            return ["dict", *value, *value.values()]
        if kind in (set, frozenset):  # whose order differs from process to process
            return ["set", *sorted(map(self.digest, value))]
        if kind is np.ndarray and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()]
        if kind is CodeType:
            return list(self._instructions(value))
        if isinstance(value, ModuleType):
            return [value.__name__] if self._is_library(value.__name__) else [_members(value)]
        if isinstance(value, FunctionType | type):
            is_library = self._is_library(value.__module__)
            if _is_ours(value):
                return [_released_module(value.__qualname__), value.__qualname__]
            if is_library and _has_a_name(value):
                return [value.__module__, value.__qualname__]
            return _definition(value)
        if kind is _CACHED_FUNCTION:
            return [value.__wrapped__]
        if hasattr(kind, "_make_finalizer"):  # numba's, which pickle with a random name
            return [value.py_func, value.targetoptions]
        if kind is Array and value == Array(value.positions):
            return [copyreg.__newobj__, (Array,), {"_positions": value.positions}, None, None]  # type: ignore[attr-defined]
        reducer = cloudpickle.Pickler.dispatch_table.get(kind) or copyreg.dispatch_table.get(kind)
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return [kind, reduced]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def _instructions(self, code: CodeType) -> Iterator[Any]:
        """Each instruction with the value that it names, so that a docstring changes nothing."""
        named = code.co_argcount, code.co_kwonlyargcount, code.co_varnames, code.co_exceptiontable
        yield named
        for step in dis.get_instructions(code):
            if step.opname == "IMPORT_NAME" and not self._is_library(step.argval):
                self.imports.add(step.argval)
            if step.opname != "NOP":
                constant = step.opcode in dis.hasconst and step.arg is not None
                yield step.opname, code.co_consts[step.arg or 0] if constant else step.argval

    def _is_library(self, module: str) -> bool:
        if installed := _is_installed(module):
            self.libraries.add(module.partition(".")[0])
        else:
            self.own_modules.add(module)
        return installed


def _is_ours(value: object) -> bool:
    """Whether it is a function or class of evalframe, whose place and code must not count."""
    if not isinstance(value, FunctionType | type) or "<" in value.__qualname__:
        return False
    return str(value.__module__).partition(".")[0] == "evalframe"


def _released_module(name: str) -> str:
    owner = name.partition(".")[0]
    places = (place for place, names in _RELEASED_PLACES.items() if owner in names.split())
    return next((f"evalframe.{place}" for place in places), "evalframe")


def _definition(value: FunctionType | type) -> list[Any]:
    if isinstance(value, type):
        return [value.__name__, value.__bases__, _members(value)]
    used = {
        name: value.__globals__[name] for name in _globals(value.__code__) & {*value.__globals__}
    }
    defaults = value.__defaults__, value.__kwdefaults__
    cells = [_content(cell) for cell in value.__closure__ or ()]
    return [value.__code__, defaults, cells, sorted(used.items()), vars(value)]


def _globals(code: CodeType) -> set[str]:
    steps = dis.get_instructions(code)
    names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    return names.union(*(_globals(each) for each in code.co_consts if isinstance(each, CodeType)))


def _content(cell: Any) -> Any:
    with suppress(ValueError):  # a variable that has no value yet
        return cell.cell_contents
    return None


def _members(holder: object) -> list[tuple[str, Any]]:
    return sorted(
        (name, member)
        for name, member in vars(holder).items()
        if name not in _BOOKKEEPING
        and not isinstance(member, GetSetDescriptorType | MemberDescriptorType)
    )


def _has_a_name(value: FunctionType | type) -> bool:
    """False for what a library makes to order, such as a decorator's wrapper."""
    found: Any = sys.modules.get(value.__module__)
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value or value.__module__ == "builtins"


def _is_installed(module: str | None) -> bool:
    if module is None or module == "__main__":
        return False
    top, loaded = module.partition(".")[0], sys.modules.get(module)
    if top == "evalframe" or top in sys.stdlib_module_names:
        return True
    if file := getattr(loaded, "__file__", None):
        parts = Path(file).parts
        return not file.endswith(".py") or "site-packages" in parts or "dist-packages" in parts
    with suppress(ValueError):  # a module that was made by hand
        return find_spec(top) is not None and is_installed(top)
    return False


def _hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode(errors="backslashreplace")).hexdigest()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if type(value) is _CACHED_FUNCTION:  # else sent by a name that workers do not know
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], options: Mapping[str, Any]) -> Callable[..., Any]:
    cached: Callable[..., Any] = lru_cache(**options)(function)
    return cached


@contextmanager
def pickled_by_value(modules: Iterable[str]) -> Iterator[None]:
    """A user's modules are sent as they are in memory, as workers may not have their files."""
    names = {*modules} & {*sys.modules} - cloudpickle.list_registry_pickle_by_value()
    own = [sys.modules[name] for name in names if not _is_installed(name)]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
