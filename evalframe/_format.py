"""The stored format, shared by the engine that writes it and the analysis that reads it."""

from enum import IntEnum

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
