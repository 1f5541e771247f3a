"""Imports a user's modules from the text that the driver read.

So workers need no access to the user's files, and the code that runs is the code that was
digested, even if a file is edited during the run or was imported earlier in a notebook.
"""

import os
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

from evalframe.engine.plugins._modules import ModuleSource


@dataclass(frozen=True)
class Shipment:
    sources: Mapping[str, ModuleSource] = field(default_factory=dict)
    # Each command imports afresh, even on a worker that outlives it: a module may read files.
    command_id: str = ""
    environment: Mapping[str, str] = field(default_factory=dict)  # hydra.job.env_set
    pickled: bytes | None = None  # a function that was handed over as an object


import_lock = threading.RLock()
_imported_from: dict[str, Shipment] = {}


class _ShippedModules(MetaPathFinder, Loader):
    def __init__(self, sources: Mapping[str, ModuleSource]) -> None:
        self._sources = sources

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        source = self._sources.get(name)
        if source is None:
            return None
        spec = ModuleSpec(name, self, origin=source.path)
        spec.has_location = True  # gives the module its __file__
        if source.is_package:
            spec.submodule_search_locations = [str(Path(source.path).parent)]
        return spec

    def exec_module(self, module: ModuleType) -> None:
        source = self._sources[module.__name__]
        exec(compile(source.text, source.path, "exec", dont_inherit=True), module.__dict__)


@contextmanager
def importable(shipment: Shipment) -> Iterator[None]:
    if not shipment.sources and not shipment.environment:
        yield
        return
    finder = _ShippedModules(shipment.sources)
    with import_lock:
        before = {name: os.environ.get(name) for name in shipment.environment}
        os.environ.update(shipment.environment)
        for name in shipment.sources:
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
