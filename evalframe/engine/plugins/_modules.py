"""The source code that a module depends on, and a digest that changes when that code does."""

import ast
import hashlib
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import decode_source, find_spec, resolve_name
from pathlib import Path


@dataclass(frozen=True)
class ModuleSource:
    text: str
    path: str
    is_package: bool


def package_sources(module: str) -> dict[str, ModuleSource]:
    """``module`` and all it imports, at any depth, from the folder that holds its top package.

    Imports are read from the text and nothing is run. Where that folder holds installed
    libraries, only the module's own top package is followed.
    """
    top = module.partition(".")[0]
    home = _home_folder(top)
    if home is None:
        return {}
    own_package_only = is_installed(top)
    found: dict[str, ModuleSource] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        other = name.partition(".")[0]
        if name in found or (other != top and (own_package_only or other == "evalframe")):
            continue
        source = _read(name, home)
        if source is not None:
            found[name] = source
            package = name if source.is_package else name.rpartition(".")[0]
            waiting.extend(_imports(source.text, package))
            if "." in name:
                waiting.append(name.rpartition(".")[0])
    return found


def code_digest(sources: Mapping[str, ModuleSource]) -> str:
    """A digest of what the code does: comments, docstrings and layout do not count."""
    digest = hashlib.sha256()
    for name in sorted(sources):
        digest.update(_syntax_digest(sources[name].text))
    return digest.hexdigest()[:16]


def imported_packages(sources: Mapping[str, ModuleSource]) -> set[str]:
    """Top-level names that these modules import."""
    return {
        name.partition(".")[0]
        for module, source in sources.items()
        for name in _imports(
            source.text, module if source.is_package else module.rpartition(".")[0]
        )
    }


def is_installed(top: str) -> bool:
    """Whether a top-level module is a library, not a file that its user edits."""
    home = _home_folder(top)
    return (
        home is None
        or top in sys.stdlib_module_names
        or not {"site-packages", "dist-packages"}.isdisjoint(Path(home).parts)
    )


def _home_folder(top: str) -> str | None:
    spec = find_spec(top)
    if spec is None:
        return None
    if spec.submodule_search_locations:
        return str(Path(next(iter(spec.submodule_search_locations))).parent)
    return str(Path(spec.origin).parent) if spec.origin and spec.has_location else None


def _read(module: str, home: str) -> ModuleSource | None:
    *parents, last = module.split(".")
    spec: ModuleSpec | None = PathFinder.find_spec(last, [str(Path(home, *parents))])
    if spec is None:
        return None
    if spec.origin is None:  # a folder without __init__.py
        return ModuleSource("", str(Path(home, *parents, last, "__init__.py")), is_package=True)
    if not spec.origin.endswith(".py"):
        return None
    text = decode_source(Path(spec.origin).read_bytes())
    return ModuleSource(text, spec.origin, spec.submodule_search_locations is not None)


@cache
def _imports(text: str, package: str) -> tuple[str, ...]:
    names: list[str] = []
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    # The root namespace names every public function, and would tie all code to all code.
    return tuple(name for name in names if name != "evalframe")


@cache
def _syntax_digest(text: str) -> bytes:
    return hashlib.sha256("\0".join(_tokens(ast.parse(text))).encode()).digest()


def _tokens(node: object) -> Iterator[str]:
    """The tree without its empty fields, which differ between Python versions."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return  # a docstring
    if isinstance(node, ast.AST):
        yield f"({type(node).__name__}"
        for field, value in ast.iter_fields(node):
            if value is not None and value != []:
                yield field
                yield from _tokens(value)
        yield ")"
    elif isinstance(node, list):
        for item in node:
            yield from _tokens(item)
    else:
        yield ascii(node)
