"""The command lines that a store remembers."""

import shlex
from collections.abc import Iterable
from pathlib import Path

_OUTPUT_KEYS = ("output", "hydra.run.dir", "hydra.sweep.dir")


def typed_settings(words: Iterable[str]) -> dict[str, str]:
    """The text that a command line gives to each key."""
    pairs = (word.partition("=") for word in words if "=" in word)
    return {key.lstrip("+"): text for key, _, text in pairs}


def resuming(command: str, folder: Path | None = None) -> str:
    """The command without ``replace``, which would start afresh, and aimed at ``folder``."""
    words = shlex.split(command)
    named = typed_settings(words).get("output")
    has_moved = folder is not None and not (named and _is_same_folder(Path(named), folder))
    dropped = ("replace", *_OUTPUT_KEYS * has_moved)
    kept = [word for word in words if typed_settings([word]).keys().isdisjoint(dropped)]
    return shlex.join(kept + [f"output={folder}"] * has_moved)


def _is_same_folder(named: Path, folder: Path) -> bool:
    return named.expanduser().resolve() == folder.resolve()
