"""Namespaces that import a name's module on first use, so that light commands stay light."""

import ast
import sys
from collections.abc import Callable, Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any


def lazy_attributes(package: str, more: Mapping[str, str] = {}) -> Callable[[str], Any]:
    """A module-level ``__getattr__`` for the package's interface.

    The interface is the names that its ``__init__.py`` imports under ``if TYPE_CHECKING:``, so
    one list serves readers, type checkers and the interpreter. ``more`` maps further names to
    their modules.
    """

    def find(name: str) -> Any:
        origin = (more[name], name) if name in more else _interface(package).get(name)
        if origin is None:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module, name_there = origin
        return getattr(import_module(module, package), name_there)

    return find


@cache
def _interface(package: str) -> dict[str, tuple[str, str]]:
    source = Path(str(sys.modules[package].__file__)).read_bytes()
    return {
        alias.asname or alias.name: (str(statement.module), alias.name)
        for block in ast.parse(source).body
        if isinstance(block, ast.If)
        for statement in block.body
        if isinstance(statement, ast.ImportFrom)
        for alias in statement.names
    }
