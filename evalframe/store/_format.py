"""The stored format, shared by the engine that writes it and the analysis that reads it."""

import json
from enum import IntEnum
from pathlib import Path
from typing import Any

FORMAT_VERSION = 1
STORE = "results.zarr"
# Where two renames stand in for an atomic swap, the store has this name between them.
PREVIOUS_STORE = ".results.previous.zarr"
SWEEP_MANIFEST = "sweep.json"


class Status(IntEnum):
    NOT_RUN = 0
    DONE = 1
    FAILED = 2


def check_store(store: Path) -> None:
    """Refuse a store that is not ours, or too new."""
    _check_version(_read_json(store / "zarr.json").get("attributes", {}), store)


def read_manifest(sweep: Path) -> dict[str, Any]:
    """The ``swept`` keys, the ``commands`` and the ``jobs`` of a sweep."""
    manifest = _read_json(sweep / SWEEP_MANIFEST)
    _check_version(manifest, sweep / SWEEP_MANIFEST)
    return manifest


def _read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_text(encoding="utf-8")))
    except (FileNotFoundError, NotADirectoryError, TypeError, ValueError):
        return {}


def _check_version(record: dict[str, Any], where: Path) -> None:
    version = record.get("format_version")
    if not isinstance(version, int):
        raise ValueError(f"{where} was not written by evalframe, or is damaged")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{where} has format_version {version}, and this evalframe reads up to "
            f"{FORMAT_VERSION}; upgrade evalframe to use it"
        )
