"""Checksums, atomic writes, and small files that are read through a checksummed backup.

Zarr's metadata and a sweep's manifest are plain JSON, in which a flipped bit can go unseen. So
evalframe reads them from the backup, and compares the plain files with it.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import google_crc32c

from evalframe.store._format import METADATA, json_object

CHECKSUM_BYTES = 4
PARTIAL = ".partial"


class Damage(ValueError):
    """A file does not hold what was written. The message is a sentence that names it."""


def with_checksum(data: bytes) -> bytes:
    """As Zarr's ``crc32c`` codec writes it."""
    checksum: int = google_crc32c.value(data)
    return data + checksum.to_bytes(CHECKSUM_BYTES, "little")


def checked(data: bytes, name: str) -> bytes:
    content = data[:-CHECKSUM_BYTES]
    if not content or google_crc32c.value(content) != int.from_bytes(
        data[len(content) :], "little"
    ):
        raise Damage(f"{name} fails its checksum")
    return content


def read_file(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None


def write_file(path: Path, data: bytes) -> None:
    """A reader, or the next run after a kill, finds the old content or the new."""
    draft = path.with_name(f".{path.name}{PARTIAL}")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise


def write_backed_up(
    folder: Path, files: Mapping[str, bytes], backup: str, extended: Mapping[str, bytes] = {}
) -> None:
    """Write those of the files that differ. Meanwhile the backup names them as changing.

    ``extended`` holds what to write in place of some: the same, with a user's additions.
    """
    plain = {**files, **extended}
    changing = [name for name, data in plain.items() if read_file(folder / name) != data]
    texts = {name: data.decode("latin-1") for name, data in files.items()}

    def packed(changing: list[str]) -> bytes:
        return with_checksum(json.dumps({"changing": changing, "files": texts}).encode())

    if changing:
        write_file(folder / backup, packed(changing))
    for name in changing:
        write_file(folder / name, plain[name])
    if read_file(folder / backup) != (settled := packed([])):
        write_file(folder / backup, settled)


def read_backed_up(folder: Path, backup: str) -> tuple[dict[str, bytes], list[str]]:
    """The files as the backup holds them, none if it is lost, and a sentence on each damage."""
    while True:
        if (data := read_file(folder / backup)) is None:
            return {}, [f"{backup} is missing"]
        try:
            record = json.loads(checked(data, backup))
        except Damage as error:
            return {}, [str(error)]
        files = {name: text.encode("latin-1") for name, text in record["files"].items()}
        damage = [
            f"{name} {'is missing' if found is None else 'differs from what was written'}"
            for name, written in files.items()
            if name not in record["changing"]
            and (found := read_file(folder / name)) != written
            and not (name.endswith(METADATA) and contains(json_object(found), json_object(written)))
        ]
        if not damage or read_file(folder / backup) == data:  # or else a run has just written
            return files, damage


def contains(found: Any, written: Any) -> bool:
    """Whether JSON holds all that was written, whatever keys a user has added since."""
    if found == {"name": "bytes"}:  # zarr-python drops the byte order of one-byte numbers
        return isinstance(written, dict) and written.get("name") == "bytes"
    if isinstance(found, list) and isinstance(written, list) and len(found) == len(written):
        return all(map(contains, found, written))
    if isinstance(found, dict) and isinstance(written, dict):
        return all(key in found and contains(found[key], value) for key, value in written.items())
    return bool(found == written)
