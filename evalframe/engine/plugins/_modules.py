"""The code of a user's modules, and a digest that changes when what it does changes.

People keep several estimators in one file. Adding or editing one must not disown the stored
results of the others, so only the part that a function can reach is digested.
"""

import ast
import hashlib
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import decode_source, find_spec, resolve_name
from pathlib import Path

from evalframe.doa import built_in, estimator_names

# With any of these in the file, a name can be reached without being spelt out.
_DYNAMIC = {"globals", "vars", "locals", "eval", "exec", "__name__", "__import__"}
# Their versions are recorded, but an upgrade of one does not make an estimator another.
NUMERICAL_LIBRARIES = ("numpy", "scipy", "numba")
_FIRST_RELEASE = "0.1.0"


@dataclass(frozen=True)
class ModuleCode:
    text: str
    path: str
    is_package: bool


def modules_needed(module: str) -> dict[str, ModuleCode]:
    """``module`` and all it imports, at any depth, from the folder that holds its top package.

    Imports are read from the text and nothing is run. Where that folder holds installed
    libraries, only the module's own top package is followed.
    """
    top = module.partition(".")[0]
    home = _home_folder(top)
    if home is None:
        return {}
    own_package_only = is_installed(top)
    found: dict[str, ModuleCode] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        other = name.partition(".")[0]
        if name in found or (other != top and (own_package_only or other == "evalframe")):
            continue
        file = _read(name, home)
        if file is not None:
            found[name] = file
            package = name if file.is_package else name.rpartition(".")[0]
            waiting.extend(_imports(file.text, package))
            if "." in name:
                waiting.append(name.rpartition(".")[0])
    return found


def code_digest(modules: Mapping[str, ModuleCode]) -> str:
    """A digest of what the code does: comments, docstrings and layout do not count."""
    digest = hashlib.sha256()
    for name in sorted(modules):
        digest.update(_syntax_digest(modules[name].text))
    return digest.hexdigest()[:16]


def imported_packages(modules: Mapping[str, ModuleCode]) -> set[str]:
    """Top-level names that these modules import."""
    return {
        name.partition(".")[0]
        for module, file in modules.items()
        for name in _imports(file.text, module if file.is_package else module.rpartition(".")[0])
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


def _read(module: str, home: str) -> ModuleCode | None:
    *parents, last = module.split(".")
    spec: ModuleSpec | None = PathFinder.find_spec(last, [str(Path(home, *parents))])
    if spec is None:
        return None
    if spec.origin is None:  # a folder without __init__.py
        return ModuleCode("", str(Path(home, *parents, last, "__init__.py")), is_package=True)
    if not spec.origin.endswith(".py"):
        return None
    text = decode_source(Path(spec.origin).read_bytes())
    return ModuleCode(text, spec.origin, spec.submodule_search_locations is not None)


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


def reachable_code(module: ast.Module, name: str) -> ast.Module:
    """``module`` without the plain definitions, imports and constants that ``name`` never uses."""
    body = [statement for statement in module.body if not _is_script_part(statement)]
    kept = {index for index, statement in enumerate(body) if _defines(statement) is None}
    needed = {name}
    while True:
        needed |= {
            node.id
            for index in kept
            for node in ast.walk(body[index])
            if isinstance(node, ast.Name)
        }
        if needed & _DYNAMIC:
            return module
        more = {i for i, statement in enumerate(body) if needed & (_defines(statement) or set())}
        if more <= kept:
            return ast.Module([body[index] for index in sorted(kept)], type_ignores=[])
        kept |= more


def _defines(statement: ast.stmt) -> set[str] | None:
    """The names bound by a statement that does nothing else; None if it may do more."""
    match statement:
        case ast.FunctionDef(decorator_list=[]) | ast.ClassDef(decorator_list=[], bases=[]):
            return {statement.name}
        case ast.Import(names) | ast.ImportFrom(names=names) if all(a.name != "*" for a in names):
            return {(alias.asname or alias.name).partition(".")[0] for alias in names}
        case ast.Assign([ast.Name(name)], value) if not any(
            isinstance(node, ast.Call | ast.Name) for node in ast.walk(value)
        ):
            return {name}
    return None


def _is_script_part(statement: ast.stmt) -> bool:
    return (
        isinstance(statement, ast.If)
        and not statement.orelse
        and ast.unparse(statement.test) == "__name__ == '__main__'"
    )


def library_versions(packages: set[str]) -> list[str]:
    versions = []
    for package in sorted(packages - {*NUMERICAL_LIBRARIES, *sys.stdlib_module_names}):
        with suppress(metadata.PackageNotFoundError):
            found = _own_version() if package == "evalframe" else _distribution_version(package)
            versions.append(f"{package} {found}")
    return versions


@cache
def _own_version() -> str:
    """Changes with the numbers of an estimator that a plug-in may call, not with each release."""
    revisions = {name: built_in(name).revision for name in estimator_names()}
    return " ".join([_FIRST_RELEASE, *(f"{name}-{n}" for name, n in revisions.items() if n > 1)])


def _distribution_version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:  # named unlike its distribution, as sklearn is
        return metadata.version(metadata.packages_distributions().get(package, [package])[0])
