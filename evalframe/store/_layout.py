"""The names and version of the stored format, and what a folder holds.

This module loads no library, so that light commands stay light.
"""

import json
import os
import re
from enum import IntEnum
from pathlib import Path
from typing import Any

FORMAT_VERSION = 2
# Only a run with an unknown number of sources has this format. A reader of format 2 would take its
# missed sources for damage.
DETECTION_FORMAT = 3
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
# What a crash before the first store, git or a file manager leaves in an otherwise empty folder.
_HARMLESS = (STAGING, ".evalframe.", ".sweep.", "..sweep.", ".gitkeep", ".gitignore", ".DS_Store")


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
    if isinstance(version, int) and version > DETECTION_FORMAT:
        raise ValueError(
            f"{where} has format_version {version}, and this evalframe reads up to "
            f"{DETECTION_FORMAT}; upgrade evalframe to use it"
        )


def unreadable(where: Path) -> ValueError:
    return ValueError(
        f"{where} was not written by evalframe, or is damaged and has no backup; "
        "restore it, or run again into another output"
    )


def local_path(path: str | os.PathLike[str]) -> Path:
    """Refuses a URL, which would become a local folder named ``s3:``."""
    text = os.fspath(path)
    # A Path has already lost the second slash. One letter is a drive of Windows.
    if re.match(r"[A-Za-z][\w+.-]+(::|:/)", text):
        raise ValueError(
            f"{text} is a URL, but results are kept in a folder of a local or mounted file "
            "system; name one, and copy it to or from there"
        )
    return Path(text).expanduser()


def real_store(folder: Path) -> Path:
    """Where a run's store lies, which is elsewhere if it is a symbolic link."""
    store = folder / STORE
    return Path(os.path.realpath(store)) if store.is_symlink() else store


def beside(store: Path, name: str) -> Path:
    """`STAGING` or `PREVIOUS_STORE` for a store of any name, which may share its folder."""
    return store.with_name(name if store.name == STORE else f".{store.name}{name}")


def find_store(folder: Path) -> Path | None:
    """A run's store, also if a crash came between the two renames of a swap."""
    stores = folder / STORE, beside(real_store(folder), PREVIOUS_STORE)
    return next(filter(Path.exists, stores), None)


def is_read_only(folder: Path) -> bool:
    """Whether this process may not write to the folder of a run or sweep, or to its store."""
    paths = folder, folder / STORE
    return any(path.exists() and not os.access(path, os.W_OK) for path in paths)


def is_sweep(folder: Path) -> bool:
    return (folder / SWEEP_MANIFEST).exists() or (folder / MANIFEST_BACKUP).exists()


def check_folder(folder: Path, *, sweep: bool) -> None:
    """Refuse a folder that holds anything but the same kind of results."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise ValueError(f"output={folder} is a file; name a folder")
    if find_store(folder):
        if sweep:
            raise ValueError(f"{folder} holds a single run; give the sweep another output")
    elif (folder / STORE).is_symlink():
        raise ValueError(f"{folder / STORE} is a link to {real_store(folder)}, which is not there")
    elif is_sweep(folder):
        if not sweep:
            raise ValueError(
                f"{folder} holds a sweep; add -m to extend it, or choose another output"
            )
    elif names := [each.name for each in folder.iterdir() if not each.name.startswith(_HARMLESS)]:
        raise ValueError(
            f"{folder} is not empty ({min(names)}) and holds no evalframe results; "
            "choose a new or empty folder for output"
        )


def results_path(given: str | os.PathLike[str]) -> Path:
    """The folder of a sweep or of a run, or a store that was moved out of one."""
    path = local_path(given)
    if path.name in (STORE, PREVIOUS_STORE) and find_store(path.parent):
        return path.parent
    if is_sweep(path) or find_store(path) or _is_store(path):
        return path
    if not path.exists():
        raise ValueError(f"{path} does not exist")
    inside = sorted([*path.glob(f"*/{STORE}"), *path.glob(f"*/{SWEEP_MANIFEST}")])
    hint = f"; did you mean {inside[0].parent}?" if inside else ""
    raise ValueError(f"{path} holds no evalframe results ({STORE} or {SWEEP_MANIFEST}){hint}")


def report_folder(path: Path) -> Path:
    """Where files about these results belong: never inside a store."""
    return path.resolve().parent if _is_store(path) else path


def is_stored_file(path: Path) -> bool:
    """Whether to write here would be to write over results."""
    resolved = path.resolve()
    is_manifest = resolved.name in (SWEEP_MANIFEST, MANIFEST_BACKUP) and resolved.exists()
    return is_manifest or any(map(_is_store, resolved.parents))


def _is_store(path: Path) -> bool:
    return (path / METADATA).exists() or (path / "status" / METADATA).exists()
