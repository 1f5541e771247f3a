"""From a ``_target_`` in the config to its code, with digests of that and of its data files."""

import ast
import hashlib
import importlib
import json
import os
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from evalframe.engine.config._job import JobConfig
from evalframe.engine.plugins._modules import (
    ModuleCode,
    code_digest,
    imported_packages,
    is_installed,
    library_versions,
    modules_needed,
    reachable_code,
)
from evalframe.engine.plugins._target import Shipment, Target, describe, forget_shipped
from evalframe.store import revision_label

_read_by_command: dict[str, dict[str, Target]] = {}
MOST_FILES = 1000  # a folder with more is a data set or a home folder, not a checkpoint


def read_target(owner: str, node: Mapping[str, Any], config: JobConfig) -> Target:
    """The jobs of a sweep share it, so code and data files are read once for a command."""
    if config.command_id not in _read_by_command:
        _read_by_command.clear()
    read = _read_by_command.setdefault(config.command_id, {})
    if (key := json.dumps([node, config.environment])) not in read:
        read[key] = _read_target(owner, node, config)
    return read[key]


def _read_target(owner: str, node: Mapping[str, Any], config: JobConfig) -> Target:
    path = node.get("_target_")
    parameters = {key: value for key, value in node.items() if key not in ("_target_", "_partial_")}
    if isinstance(path, str) and (packed := config.functions.get(path)):
        shipment = Shipment(packed.modules, config.command_id, config.environment, packed.pickled)
        files = file_digests({**packed.keywords, **parameters}, config.module_folders)
        return Target(path, parameters, packed.digest, shipment, files)
    if str(path).startswith("function:"):
        raise ValueError(f"{owner} was passed to evalframe.run as a function; repeat that call")
    parts = path.split(".") if isinstance(path, str) else []
    if not isinstance(path, str) or len(parts) < 2 or not all(map(str.isidentifier, parts)):
        raise ValueError(f"{owner} needs a line `_target_: my_file.my_function`, got {path!r}")
    if parts[0] == "__main__":
        raise ValueError(
            f"{owner}: workers cannot import {path}; move it to a file of its own, or pass the "
            "function itself to evalframe.run"
        )
    if parts[0] == "evalframe":
        return Target(path, parameters, _built_in_revision(path))
    forget_shipped()
    with searching(config.module_folders):
        if importlib.util.find_spec(parts[0]) is None:
            folders = " or ".join(config.module_folders)
            raise ValueError(
                f"{owner}: there is no {parts[0]}.py in {folders}, and no such package"
            )
        try:
            modules, digest = _read_code(parts)
        except SyntaxError as error:
            raise ValueError(f"{owner}: cannot import {path}: {describe(error)}") from error
        shipped = {} if is_installed(parts[0]) else modules
    beside = [str(Path(file.path).parent) for file in shipped.values()]
    files = file_digests(parameters, [*config.module_folders, *beside])
    shipment = Shipment(shipped, config.command_id, config.environment)
    return Target(path, parameters, digest, shipment, files)


@contextmanager
def searching(folders: Sequence[str]) -> Iterator[None]:
    before = list(sys.path)
    sys.path[:0] = folders
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path[:] = before


def _built_in_revision(path: str) -> str | None:
    """Built-in noise has none: the simulation's identity holds a sample of what it draws."""
    with suppress(AttributeError, ImportError):
        return revision_label(resolve_name(path).revision)
    return None


def _read_code(parts: list[str]) -> tuple[dict[str, ModuleCode], str]:
    """The modules that a dotted name needs, and a digest of what it can reach in them."""
    modules: dict[str, ModuleCode] = {}
    for length in range(len(parts) - 1, 0, -1):
        module = ".".join(parts[:length])
        if modules := modules_needed(module):
            break
    used = dict(modules)
    if module in modules:
        code = reachable_code(ast.parse(modules[module].text), parts[length])
        used[module] = replace(modules[module], text=ast.unparse(code))
    own = {name.partition(".")[0] for name in modules}
    libraries = library_versions((imported_packages(used) | {parts[0]}) - own)
    return modules, hashlib.sha256(f"{code_digest(used)}{libraries}".encode()).hexdigest()[:16]


def file_digests(parameters: Mapping[str, object], folders: Sequence[str]) -> dict[str, str]:
    """A key ``NAME.(file)`` for each parameter that names files, in any of the ``folders``."""
    digests = {}
    for name, value in parameters.items():
        found = [each for text in _texts(value) for each in _digests(text, folders)]
        if found:
            digests[f"{name}.(file)"] = hashlib.sha256(repr(found).encode()).hexdigest()[:16]
    return digests


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str | os.PathLike):
        yield os.fspath(value)
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)


def _digests(text: str, folders: Sequence[str]) -> list[str]:
    """There is no telling where a function looks for a relative path, so all places count."""
    try:
        places = {Path(folder, Path(text).expanduser()).resolve() for folder in folders}
        return sorted({digest for place in places if text and (digest := _digest(place))})
    except (OSError, ValueError, RuntimeError):  # text that can be no path
        return []


def _digest(path: Path) -> str | None:
    if path.is_file():
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    if not path.is_dir() or Path.cwd().is_relative_to(path):
        return None
    files = sorted(islice(filter(Path.is_file, path.rglob("*")), MOST_FILES + 1))
    if len(files) > MOST_FILES:
        warnings.warn(
            f"{path} holds over {MOST_FILES:,} files, so a change in them will go unnoticed",
            stacklevel=1,
        )
        return None
    return repr([(file.relative_to(path).as_posix(), _digest(file)) for file in files])
