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


def check_format_version(version: object, where: object) -> None:
    if not isinstance(version, int):
        raise ValueError(f"{where} was not written by evalframe: it has no format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{where} has format_version {version}, and this evalframe reads up to "
            f"{FORMAT_VERSION}; upgrade evalframe to use it"
        )


def read_manifest(sweep: Path) -> dict[str, Any]:
    """The ``swept`` keys, the ``commands`` and the ``jobs`` of a sweep."""
    path = sweep / SWEEP_MANIFEST
    try:
        manifest = dict(json.loads(path.read_text(encoding="utf-8")))
    except (TypeError, ValueError):
        raise ValueError(f"{path} was not written by evalframe, or is damaged") from None
    check_format_version(manifest.get("format_version"), path)
    return manifest
