"""Digests of the files that a plug-in's parameters name, such as a network's weights."""

import hashlib
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path

MOST_FILES = 1000  # a folder with more is a data set or a home folder, not a checkpoint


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
