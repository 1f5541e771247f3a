"""The arrays of a Zarr 3 store, read and written a chunk at a time, with checksums.

The format is that of https://zarr-specs.readthedocs.io/en/latest/v3/core/. zarr-python spends
milliseconds on each array and chunk, which is most of a small job's cost to the driver, and reads
a deleted chunk as fill values. So it only reads layouts that evalframe does not write.

Zarr's metadata and a sweep's manifest are plain JSON, in which a flipped bit can go unseen. So
evalframe reads them from a backup that has a checksum, and compares the plain files with it.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, Zstd
from numpy.typing import NDArray

from evalframe.store._layout import METADATA, json_object
from evalframe.store._schema import VARIABLES, Header

CHECKSUM_BYTES = 4
PARTIAL = ".partial"
Region = Mapping[str, slice]  # by dimension; one that it lacks is taken whole

# Packs flags, times and NaN. Higher levels gain 6% on angles, and take twice as long.
COMPRESSOR = Zstd(level=-1)
_CODECS = {"bytes", "vlen-utf8", "zstd", "crc32c"}
# With the usual slash, each dimension would cost a level of folders.
_KEYS = {"name": "default", "configuration": {"separator": "."}}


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


@dataclass(frozen=True)
class ZarrArray:
    store: Path
    name: str
    metadata: Mapping[str, Any]
    backup: Mapping[str, bytes] = field(default_factory=dict)  # stands in for these files

    @classmethod
    def of(cls, store: Path, name: str, header: Header) -> Self:
        """The array that this format has for a variable or coordinate of ``header``."""
        variable, dimensions = VARIABLES[name], header.dimensions(name)
        chunks = header.chunks if name in header.variables else header.sizes
        serializer = {"name": "bytes", "configuration": {"endian": "little"}}
        if variable.dtype == "string":
            serializer = {"name": "vlen-utf8", "configuration": {}}
        compressor = {"level": COMPRESSOR.level, "checksum": False}
        metadata = {
            "zarr_format": 3,
            "node_type": "array",
            "shape": [header.sizes[dimension] for dimension in dimensions],
            "dimension_names": list(dimensions),
            "data_type": variable.dtype,
            "fill_value": "NaN" if variable.dtype.startswith("float") else variable.fill,
            "chunk_grid": {
                "name": "regular",
                "configuration": {"chunk_shape": [chunks[dimension] for dimension in dimensions]},
            },
            "chunk_key_encoding": _KEYS,
            "codecs": [
                serializer,
                {"name": "zstd", "configuration": compressor},
                {"name": "crc32c"},
            ],
            "attributes": variable.attributes,
        }
        return cls(store, name, metadata)

    @cached_property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.metadata["dimension_names"], self.metadata["shape"], strict=True))

    @cached_property
    def chunks(self) -> dict[str, int]:
        lengths = self.metadata["chunk_grid"]["configuration"]["chunk_shape"]
        return dict(zip(self.sizes, lengths, strict=True))

    @cached_property
    def codecs(self) -> set[str]:
        return {codec["name"] for codec in self.metadata["codecs"]}

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(object if "vlen-utf8" in self.codecs else self.metadata["data_type"])

    @property
    def fill(self) -> Any:
        return math.nan if self.dtype.kind == "f" else self.metadata["fill_value"]

    @property
    def is_current_format(self) -> bool:
        """False for format 1, and for a copy that another program wrote."""
        return bool(self.metadata["chunk_key_encoding"] == _KEYS)

    def file(self, region: Region) -> str:
        """The file, within the store, of the chunk in which ``region`` starts."""
        separator = self.metadata["chunk_key_encoding"]["configuration"]["separator"]
        index = [
            str(span.start // length)
            for span, length in zip(self._spans(region), self.chunks.values(), strict=True)
        ]
        return f"{self.name}/{separator.join(['c', *index])}"

    def blank(self, region: Region) -> NDArray[Any]:
        shape = [span.stop - span.start for span in self._spans(region)]
        return np.full(shape, self.fill, self.dtype)

    def read(self, region: Region) -> NDArray[Any] | None:
        """None if its chunk has no file. Raises ``Damage`` if the file cannot be right."""
        spans, file = self._spans(region), self.file(region)
        lengths = tuple(self.chunks.values())
        is_one_chunk = all(
            span.start % length == 0 and span.stop - span.start <= length
            for span, length in zip(spans, lengths, strict=True)
        )
        if not (is_one_chunk and self.codecs <= _CODECS):
            import zarr

            return np.asarray(zarr.open_array(self.store / self.name, mode="r")[spans])
        if (data := self.backup.get(file) or read_file(self.store / file)) is None:
            return None
        if "crc32c" in self.codecs:
            data = checked(data, file)
        try:
            chunk = self._decode(data, lengths)
        except (ValueError, RuntimeError, MemoryError, OverflowError) as error:
            raise Damage(f"{file} cannot be decoded") from error
        return chunk[tuple(slice(span.stop - span.start) for span in spans)]

    def write(self, region: Region, values: NDArray[Any]) -> None:
        """``region`` is a whole chunk, or as much of one as lies inside the array."""
        write_file(self.store / self.file(region), self.encode(values))

    def encode(self, values: NDArray[Any]) -> bytes:
        chunk = np.ascontiguousarray(values, self.dtype.newbyteorder("<"))
        if chunk.shape != (lengths := tuple(self.chunks.values())):
            chunk = np.full(lengths, self.fill, chunk.dtype)
            chunk[tuple(map(slice, values.shape))] = values
        plain = VLenUTF8().encode(chunk) if "vlen-utf8" in self.codecs else chunk
        return with_checksum(COMPRESSOR.encode(plain))

    def _decode(self, data: bytes, lengths: tuple[int, ...]) -> NDArray[Any]:
        if "zstd" in self.codecs:
            data = COMPRESSOR.decode(data)
        if "vlen-utf8" in self.codecs:
            return np.reshape(VLenUTF8().decode(data), lengths)
        return np.frombuffer(data, self.dtype.newbyteorder("<")).reshape(lengths)

    def _spans(self, region: Region) -> tuple[slice, ...]:
        return tuple(region.get(name, slice(0, size)) for name, size in self.sizes.items())
