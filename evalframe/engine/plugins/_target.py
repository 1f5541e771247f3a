"""A ``_target_`` with its parameters and a digest of its code."""

import ast
import hashlib
import importlib
import inspect
import json
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from importlib import metadata
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from evalframe._base._code import (
    ModuleSource,
    code_digest,
    imported_packages,
    is_installed,
    package_sources,
)
from evalframe._version import __version__
from evalframe.doa._calling import check_parameters
from evalframe.engine.plugins._reachable import reachable_code
from evalframe.engine.plugins._shipping import Shipment, forget_shipped, import_lock, importable
from evalframe.store._identity import revision_label

if TYPE_CHECKING:  # workers load this module, and need no Hydra
    from evalframe.engine.config._compose import JobConfig

# Their versions are recorded, but an upgrade of one does not make an estimator another.
NUMERICAL_LIBRARIES = ("numpy", "scipy", "numba")

Loaded = tuple[Callable[..., Any], Mapping[str, Any]]
_loaded: dict[str, tuple[Shipment, Loaded]] = {}


@dataclass(frozen=True)
class Target:
    """Plain data, so that it travels to workers; a user's own modules travel inside it."""

    path: str
    parameters: Mapping[str, Any]
    code: str | None
    shipped: Shipment = field(default_factory=Shipment, repr=False)

    @property
    def built_in(self) -> bool:
        return self.path.startswith("evalframe.")

    def identity(self) -> dict[str, Any]:
        return {"_target_": self.path, **self.parameters, "(code)": self.code}

    @contextmanager
    def loaded(self) -> Iterator[Loaded]:
        """The callable and the parameters to call it with; a class takes them when it is made."""
        key = json.dumps(self.identity(), sort_keys=True)
        # Another thread may be loading another user's module of the same name.
        with import_lock, importable(self.shipped):
            if key not in _loaded or _loaded[key][0] != self.shipped:
                _loaded[key] = self.shipped, self._load()
            loaded = _loaded[key][1]
        with importable(self.shipped):
            yield loaded

    def _load(self) -> Loaded:
        found = resolve_name(self.path)
        is_class = inspect.isclass(found)
        return (found(**self.parameters), {}) if is_class else (found, self.parameters)

    def check(self, owner: str, positional: int) -> None:
        """Import the target, and see that it can be called with its parameters."""
        try:
            with importable(self.shipped):
                found = resolve_name(self.path)
        except (Exception, SystemExit) as error:
            raise ValueError(f"{owner}: cannot import {self.path}: {describe(error)}") from error
        if not callable(found):
            raise ValueError(f"{owner}: {self.path} is not a function or a class")
        check_parameters(found, self.parameters, owner, 0 if inspect.isclass(found) else positional)
        try:
            with self.loaded():
                pass
        except Exception as error:
            reason = str(error) if isinstance(error, ValueError) else describe(error)
            raise ValueError(f"{owner}: {reason}") from error


@dataclass(frozen=True)
class UserModel:
    """Stands in for a user's noise model or impairment, which loads wherever it is first used."""

    target: Target

    @property
    def __name__(self) -> str:
        return self.target.path.rpartition(".")[2]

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


def read_target(owner: str, node: Mapping[str, Any], config: "JobConfig") -> Target:
    path = node.get("_target_")
    parts = path.split(".") if isinstance(path, str) else []
    if not isinstance(path, str) or len(parts) < 2 or not all(map(str.isidentifier, parts)):
        raise ValueError(f"{owner} needs a line `_target_: my_file.my_function`, got {path!r}")
    if parts[0] == "__main__":
        raise ValueError(f"{owner}: workers cannot import {path}; move it to a file of its own")
    parameters = {key: value for key, value in node.items() if key not in ("_target_", "_partial_")}
    if parts[0] == "evalframe":
        return Target(path, parameters, _built_in_revision(path))
    try:
        with _searching(config.module_folders):
            return _user_target(owner, parts, parameters, config)
    except SyntaxError as error:
        raise ValueError(f"{owner}: cannot import {path}: {describe(error)}") from error


def describe(error: BaseException) -> str:
    """One line: the error, and the last place in a user's code that it passed through."""
    text = " ".join(f"{type(error).__name__}: {error}".split())
    library = ("site-packages", "dist-packages", "<frozen", sys.base_prefix, *_own_folder())
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if not any(part in frame.filename for part in library):
            return f"{text} ({frame.filename}, line {frame.lineno})"
    return text


def _built_in_revision(path: str) -> str | None:
    """Built-in noise has none: the simulation's identity holds a sample of what it draws."""
    with suppress(AttributeError, ImportError):
        return revision_label(resolve_name(path).revision)
    return None


def _own_folder() -> Sequence[str]:
    return list(sys.modules["evalframe"].__path__)


def _user_target(
    owner: str, parts: list[str], parameters: Mapping[str, Any], config: "JobConfig"
) -> Target:
    if importlib.util.find_spec(parts[0]) is None:
        folders = " or ".join(config.module_folders)
        raise ValueError(f"{owner}: there is no {parts[0]}.py in {folders}, and no such package")
    sources: dict[str, ModuleSource] = {}
    for length in range(len(parts) - 1, 0, -1):
        module = ".".join(parts[:length])
        if sources := package_sources(module):
            break
    used = dict(sources)
    if module in sources:
        code = reachable_code(ast.parse(sources[module].text), parts[length])
        used[module] = replace(sources[module], text=ast.unparse(code))
    own = {name.partition(".")[0] for name in sources}
    libraries = _versions((imported_packages(used) | {parts[0]}) - own)
    digest = hashlib.sha256(f"{code_digest(used)}{libraries}".encode()).hexdigest()[:16]
    shipment = Shipment({} if is_installed(parts[0]) else sources, config.command_id)
    return Target(".".join(parts), parameters, digest, shipment)


def _versions(packages: set[str]) -> list[str]:
    versions = []
    for package in sorted(packages - {*NUMERICAL_LIBRARIES, *sys.stdlib_module_names}):
        with suppress(metadata.PackageNotFoundError):
            found = __version__ if package == "evalframe" else _distribution_version(package)
            versions.append(f"{package} {found}")
    return versions


def _distribution_version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:  # named unlike its distribution, as sklearn is
        return metadata.version(metadata.packages_distributions().get(package, [package])[0])


@contextmanager
def _searching(folders: Sequence[str]) -> Iterator[None]:
    forget_shipped()
    before = list(sys.path)
    sys.path[:0] = folders
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path[:] = before
