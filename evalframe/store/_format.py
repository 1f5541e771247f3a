"""The names and version of the stored format. This module loads no library."""

import json
from enum import IntEnum
from pathlib import Path
from typing import Any

FORMAT_VERSION = 2
STORE = "results.zarr"
SWEEP_MANIFEST = "sweep.json"
METADATA = "zarr.json"
# Where two renames stand in for an atomic swap, the store has this name between them.
PREVIOUS_STORE = ".results.previous.zarr"
STAGING = ".results.staging"
# Beside the store: chunks that a repair replaced, and that held estimates from outside.
DAMAGED_FILES = "damaged"
# Inside an array's folder, where Zarr does not look and it needs no folder of its own.
HEADER_BACKUP = "trial/backup"
MANIFEST_BACKUP = ".sweep.backup"


class Status(IntEnum):
    NOT_RUN = 0
    DONE = 1
    FAILED = 2


def json_object(data: bytes | None) -> dict[str, Any]:
    """The JSON object in a file's bytes; empty if they hold none."""
    try:
        found = json.loads(data or b"")
    except ValueError:
        return {}
    return found if isinstance(found, dict) else {}


def refuse_newer(record: Any, where: Path) -> None:
    version = record.get("format_version") if isinstance(record, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(
            f"{where} has format_version {version}, and this evalframe reads up to "
            f"{FORMAT_VERSION}; upgrade evalframe to use it"
        )


def unreadable(where: Path) -> ValueError:
    return ValueError(
        f"{where} was not written by evalframe, or is damaged and has no backup; "
        "restore it, or run again into another output"
    )
