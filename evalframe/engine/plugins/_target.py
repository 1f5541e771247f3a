"""A ``_target_`` with its parameters and a digest of its code, as it travels to workers.

A user's modules are imported from the text that the driver read. So workers need no access to the
user's files, and the code that runs is the code that was digested, even if a file is edited during
the run or was imported earlier in a notebook.
"""

import inspect
import json
import os
import pickle
import sys
import threading
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

from evalframe.doa import check_parameters
from evalframe.engine.plugins._modules import ModuleCode

Loaded = tuple[Callable[..., Any], Mapping[str, Any]]
_loaded: dict[str, tuple["Shipment", Loaded]] = {}


@dataclass(frozen=True)
class Shipment:
    modules: Mapping[str, ModuleCode] = field(default_factory=dict)
    # Each command imports afresh, even on a worker that outlives it: a module may read files.
    command_id: str = ""
    environment: Mapping[str, str] = field(default_factory=dict)  # hydra.job.env_set
    pickled: bytes | None = None  # a function that was handed over as an object


import_lock = threading.RLock()
_imported_from: dict[str, Shipment] = {}


class _ShippedModules(MetaPathFinder, Loader):
    def __init__(self, modules: Mapping[str, ModuleCode]) -> None:
        self._modules = modules

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        file = self._modules.get(name)
        if file is None:
            return None
        spec = ModuleSpec(name, self, origin=file.path)
        spec.has_location = True  # gives the module its __file__
        if file.is_package:
            spec.submodule_search_locations = [str(Path(file.path).parent)]
        return spec

    def exec_module(self, module: ModuleType) -> None:
        file = self._modules[module.__name__]
        exec(compile(file.text, file.path, "exec", dont_inherit=True), module.__dict__)


@contextmanager
def importable(shipment: Shipment) -> Iterator[None]:
    if not shipment.modules and not shipment.environment:
        yield
        return
    finder = _ShippedModules(shipment.modules)
    with import_lock:
        before = {name: os.environ.get(name) for name in shipment.environment}
        os.environ.update(shipment.environment)
        for name in shipment.modules:
            if _imported_from.get(name) != shipment:
                sys.modules.pop(name, None)
                _imported_from[name] = shipment
        sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        with import_lock:
            sys.meta_path.remove(finder)
            for name, value in before.items():
                if value is None:
                    os.environ.pop(name, None)
                else:
                    os.environ[name] = value


def forget_shipped() -> None:
    """Let the next search find the files as they are now, wherever they are now."""
    with import_lock:
        for name in _imported_from:
            sys.modules.pop(name, None)
        _imported_from.clear()


@dataclass(frozen=True)
class Target:
    """Plain data, so that it travels to workers; a user's own modules travel inside it."""

    path: str
    parameters: Mapping[str, Any]
    code: str | None
    shipped: Shipment = field(default_factory=Shipment, repr=False)
    files: Mapping[str, str] = field(default_factory=dict)  # digests of its data files

    @property
    def built_in(self) -> bool:
        return self.path.startswith("evalframe.")

    def identity(self) -> dict[str, Any]:
        return {"_target_": self.path, **self.parameters, **self.files, "(code)": self.code}

    @contextmanager
    def loaded(self) -> Iterator[Loaded]:
        """The callable and the parameters to call it with; a class takes them when it is made."""
        key = json.dumps(self.identity(), sort_keys=True)
        # Another thread may be loading another user's module of the same name.
        with import_lock, importable(self.shipped):
            if key not in _loaded or _loaded[key][0] != self.shipped:
                found, parameters = self._find(), self.parameters
                if inspect.isclass(found):
                    found, parameters = found(**parameters), {}
                _loaded[key] = self.shipped, (found, parameters)
            loaded = _loaded[key][1]
        with importable(self.shipped):
            yield loaded

    def _find(self) -> Any:
        pickled = self.shipped.pickled
        return resolve_name(self.path) if pickled is None else pickle.loads(pickled)

    def imported(self, owner: str) -> Callable[..., Any]:
        """The function or class, or a message that says why there is none."""
        try:
            with importable(self.shipped):
                found: Callable[..., Any] = self._find()
        except (Exception, SystemExit) as error:
            raise ValueError(f"{owner}: cannot import {self.path}: {describe(error)}") from error
        if not callable(found):
            raise ValueError(f"{owner}: {self.path} is not a function or a class")
        return found

    def check(self, owner: str, positional: int, supplied: Collection[str] = ()) -> None:
        """Import the target, and see that it can be called with its parameters."""
        if inspect.isclass(found := self.imported(owner)):
            positional, supplied = 0, ()
        check_parameters(found, self.parameters, owner, positional, supplied)
        try:
            with self.loaded():
                pass
        except Exception as error:
            reason = str(error) if isinstance(error, ValueError) else describe(error)
            raise ValueError(f"{owner}: {reason}") from error


@dataclass(frozen=True)
class UserModel:
    """Stands in for a user's noise, impairment or waveform, which loads where it is first used."""

    target: Target

    @property
    def __name__(self) -> str:
        return self.target.path.rpartition(".")[2]

    @property
    def __signature__(self) -> inspect.Signature:
        with self.target.loaded() as (function, _):
            return inspect.signature(function)

    @property
    def keywords(self) -> Mapping[str, Any]:
        return self.target.parameters

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        with self.target.loaded() as (function, parameters):
            try:
                return function(*arguments, **named, **parameters)
            except Exception as error:
                raise ValueError(f"{self.target.path} failed: {describe(error)}") from error

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "target":  # pickle asks before the field is set
            raise AttributeError(name)
        with self.target.loaded() as (function, _):
            return getattr(function, name)


def describe(error: BaseException) -> str:
    """One line: the error, and the last place in a user's code that it passed through."""
    text = " ".join(f"{type(error).__name__}: {error}".split())
    library = (
        "site-packages",
        "dist-packages",
        "<frozen",
        sys.base_prefix,
        *sys.modules["evalframe"].__path__,
    )
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if not any(part in frame.filename for part in library):
            return f"{text} ({frame.filename}, line {frame.lineno})"
    return text


@dataclass(frozen=True)
class ConfiguredEstimator:
    """One entry of ``estimators``, as it travels to workers."""

    name: str
    target: Target
    batched: bool  # it takes many measurements in one call
    label: str | None = None  # for figures; no part of its identity
    told: tuple[str, ...] = ()  # what it asks to know of the noise
    overridden: tuple[str, ...] = ()  # arguments whose default None the run replaces

    def identity(self) -> dict[str, Any]:
        given = {"(given)": list(self.overridden)} if self.overridden else {}
        return self.target.identity() | given
