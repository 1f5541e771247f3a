"""From a ``_target_`` in the config to its code and a digest of that code."""

import ast
import hashlib
import importlib
import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from evalframe.engine.config._job import JobConfig
from evalframe.engine.plugins._data_files import file_digests
from evalframe.engine.plugins._libraries import library_versions
from evalframe.engine.plugins._modules import (
    ModuleSource,
    code_digest,
    imported_packages,
    is_installed,
    package_sources,
)
from evalframe.engine.plugins._reachable import reachable_code
from evalframe.engine.plugins._shipping import Shipment, forget_shipped
from evalframe.engine.plugins._target import Target, describe
from evalframe.store import revision_label

_read_by_command: dict[str, dict[str, Target]] = {}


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
        shipment = Shipment(packed.sources, config.command_id, config.environment, packed.pickled)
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
            sources, digest = _read_code(parts)
        except SyntaxError as error:
            raise ValueError(f"{owner}: cannot import {path}: {describe(error)}") from error
        shipped = {} if is_installed(parts[0]) else sources
    beside = [str(Path(source.path).parent) for source in shipped.values()]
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


def _read_code(parts: list[str]) -> tuple[dict[str, ModuleSource], str]:
    """The modules that a dotted name needs, and a digest of what it can reach in them."""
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
    libraries = library_versions((imported_packages(used) | {parts[0]}) - own)
    return sources, hashlib.sha256(f"{code_digest(used)}{libraries}".encode()).hexdigest()[:16]
