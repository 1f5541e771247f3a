"""Opens a recording's files, and keeps those that are slow to open again."""

from pathlib import Path

from evalframe.readers import StoredArray, find_format, open_array
from evalframe.recordings._spec import Files

# Beyond this, only the files in use stay loaded.
KEPT_BYTES = 2**26


class OpenFiles:
    def __init__(self) -> None:
        self._open: dict[Files, list[StoredArray]] = {}
        self._stamps: dict[Path, tuple[int, int]] = {}

    def arrays(self, files: Files) -> list[StoredArray]:
        """One for each file, but one in all for the files of a Sounder run."""
        for path in files.paths:
            self._check_unchanged(path)
        if files not in self._open:
            while self._resident_bytes() > KEPT_BYTES:
                del self._open[next(iter(self._open))]
            self._open[files] = _open(files)
        return self._open[files]

    def _resident_bytes(self) -> int:
        return sum(array.resident_bytes for arrays in self._open.values() for array in arrays)

    def _check_unchanged(self, path: Path) -> None:
        """Results are filed under a digest of the samples as they were first read."""
        if path.suffix == ".sigmf-meta":
            path = path.with_suffix(".sigmf-data")
        if path.exists():
            status = path.stat()
            stamp = status.st_size, status.st_mtime_ns
            if self._stamps.setdefault(path, stamp) != stamp:
                raise ValueError(f"{path} changed while it was in use; finish writing it first")


def _open(files: Files) -> list[StoredArray]:
    for index, path in enumerate(files.paths):
        if path in files.paths[:index]:
            raise ValueError(f"{path} is listed twice; each element has a file of its own")
    if find_format(files.paths[0], files.format, files.dtype) == "sounder":
        from evalframe.readers import open_sounder

        return [open_sounder(files.paths, files.variable)]
    return [
        open_array(
            path, files.variable, format=files.format, dtype=files.dtype, channels=files.channels
        )
        for path in files.paths
    ]
