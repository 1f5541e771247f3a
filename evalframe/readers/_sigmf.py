"""SigMF recordings, archives and collections, as ``(sample, channel)``.

Integers keep their stored values. A collection's recordings are the channels of one array.
"""

import hashlib
import json
import tarfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from evalframe.readers._raw import BinaryArray, sigmf_type
from evalframe.readers._stored import JoinedArrays, StoredArray, choose_variable
from evalframe.readers._streams import aligned

META, DATA, COLLECTION, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf-collection", ".sigmf"
SUFFIXES = (META, DATA, COLLECTION, ARCHIVE)
# Up to this size the checksum is verified, which takes about a tenth of a second.
LARGEST_VERIFIED_BYTES = 2**26


@dataclass(frozen=True)
class _File:
    """A file of its own, or a member of an archive."""

    path: Path
    start: int
    size: int

    def read(self) -> bytes:
        with self.path.open("rb") as file:
            file.seek(self.start)
            return file.read(self.size)

    def check(self, digest: str | None, name: object) -> None:
        is_due = digest and self.size <= LARGEST_VERIFIED_BYTES
        if is_due and hashlib.sha512(self.read()).hexdigest() != str(digest).lower():
            raise ValueError(f"{self.path} is truncated or damaged: {name} fails its checksum")


Finder = Callable[[PurePosixPath], _File | None]


def open_sigmf(path: Path, variable: str | None) -> StoredArray:
    """``variable`` names one recording of an archive or a collection."""
    with _well_formed(path):
        if path.suffix.lower() == ARCHIVE:
            return _open_archive(path, variable)

        def find(name: PurePosixPath) -> _File | None:
            file = path.parent / name
            return _File(file, 0, file.stat().st_size) if file.is_file() else None

        name = PurePosixPath(path.name)
        if path.suffix == COLLECTION:
            return _open_collection(path, find, name, variable)
        if variable is not None:
            raise ValueError(f"{path} holds one recording; leave out the variable {variable!r}")
        return _open_recording(path, find, name if path.suffix != DATA else name.with_suffix(META))


@contextmanager
def _well_formed(path: Path) -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise ValueError(f"{path} is not SigMF: its metadata lacks {error}") from None
    except (
        json.JSONDecodeError,
        UnicodeError,
        tarfile.TarError,
        TypeError,
        AttributeError,
    ) as error:
        raise ValueError(f"{path} is truncated or damaged, or is not SigMF: {error}") from None


def _open_archive(path: Path, variable: str | None) -> StoredArray:
    with tarfile.open(path, "r:") as archive:
        files = {
            PurePosixPath(member.name): _File(path, member.offset_data, member.size)
            for member in archive
            if member.isfile() and not PurePosixPath(member.name).name.startswith("._")  # macOS
        }
    collections = [name for name in files if name.suffix == COLLECTION]
    metas = [name for name in files if name.suffix == META]
    if not metas:
        raise ValueError(f"{path} is truncated, or is not SigMF: it holds no {META} file")
    if len(collections) == 1 and variable is None:
        by_name = {name.name: name for name in files}  # each recording may have its own folder

        def find(name: PurePosixPath) -> _File | None:
            return files.get(name) or files.get(by_name.get(name.name, name))

        return _open_collection(path, find, collections[0], None)
    is_unique = len({name.stem for name in metas}) == len(metas)
    names = {name.stem if is_unique else str(name.with_suffix("")): name for name in metas}
    return _open_chosen(path, files.get, names, variable)


def _open_chosen(
    path: Path, find: Finder, metas: dict[str, PurePosixPath], variable: str | None
) -> StoredArray:
    if variable not in metas:
        shapes = {
            key: _open_recording(path, find, name, False).shape for key, name in metas.items()
        }
        variable = choose_variable(path, shapes, variable)
    return _open_recording(path, find, metas[variable])


def _open_collection(
    path: Path, find: Finder, name: PurePosixPath, variable: str | None
) -> StoredArray:
    metas = {}
    for stream in json.loads(_needed(path, find, name).read())["collection"]["core:streams"]:
        # Before version 1.1, a stream was a pair.
        key, digest = (stream["name"], stream.get("hash")) if isinstance(stream, dict) else stream
        metas[key] = name.parent / (key.removesuffix(META) + META)
        _needed(path, find, metas[key]).check(digest, metas[key])
    if variable is not None or len(metas) < 2:
        return _open_chosen(path, find, metas, variable)
    streams = [_open_recording(path, find, meta) for meta in metas.values()]
    streams = aligned(streams, [path] * len(streams))
    if len({(stream.shape[0], stream.sample_rate) for stream in streams}) > 1:
        raise ValueError(
            f"{path}: its recordings differ in length or sample rate, so they are not the channels "
            f"of one array; choose one with the option 'variable' (--variable {min(metas)})"
        )
    joined = JoinedArrays(streams, axis=1).timed_like(streams[0])
    joined.axes = ("sample", "element")
    return joined


def _needed(path: Path, find: Finder, name: PurePosixPath) -> _File:
    if (file := find(name)) is None:
        kind = "metadata" if name.suffix == META else "samples"
        raise ValueError(f"{path} needs its {kind}, {name.name}, unpacked in the same folder")
    return file


def _open_recording(
    path: Path, find: Finder, name: PurePosixPath, verify: bool = True
) -> StoredArray:
    meta = json.loads(_needed(path, find, name).read())
    fields = meta["global"]
    dataset = PurePosixPath(fields.get("core:dataset", name.stem + DATA)).name
    if fields.get("core:metadata_only") and not find(name.with_name(dataset)):
        raise ValueError(f"{path} is metadata only: it was published without its samples")
    data = _needed(path, find, name.with_name(dataset))
    if verify:
        data.check(fields.get("core:sha512"), dataset)
    item, channels = sigmf_type(fields["core:datatype"]), fields.get("core:num_channels", 1)
    if not isinstance(channels, int) or channels < 1:
        raise ValueError(f"{path} is not SigMF: core:num_channels is {channels!r}")
    parts = [
        BinaryArray(data.path, item, (count, channels)[: 1 + (channels > 1)], data.start + start)
        for start, count in _segments(path, meta, data.size, item.itemsize * channels)
    ]
    stored = parts[0] if len(parts) == 1 else JoinedArrays(parts, axis=0)
    stored.axes = ("sample", "element") if channels > 1 else None
    stored.sample_rate = fields.get("core:sample_rate")
    tunings = {capture.get("core:frequency") for capture in meta.get("captures") or []} - {None}
    stored.center_frequency = tunings.pop() if len(tunings) == 1 else None
    stored.runs = _runs(meta, stored.shape[0])
    return stored


def _capture_starts(meta: Any) -> list[int]:
    """The first sample of each capture, counted from the start of the file."""
    starts = [capture.get("core:sample_start", 0) for capture in meta.get("captures") or []]
    # Indices count from the start of a recording that may be split over files; not all obey that.
    offset = meta["global"].get("core:offset", 0)
    return [start - offset for start in starts] if min(starts, default=0) >= offset else starts


def _runs(meta: Any, samples: int) -> tuple[tuple[int, int], ...]:
    """A run ends where ``core:global_index`` jumps, which shows that samples were dropped."""
    runs: list[tuple[int, int]] = []
    for capture, start in zip(meta.get("captures") or [], _capture_starts(meta), strict=True):
        if (clock := capture.get("core:global_index")) is None:
            runs = runs or [(0, 0)]
        elif not isinstance(clock, int) or not 0 <= clock < 2**63:
            raise TypeError(f"core:global_index is {clock!r}")
        elif not runs:
            runs = [(0, clock - start)]
        elif runs[-1][0] < start < samples and clock - start != runs[-1][1] - runs[-1][0]:
            runs.append((start, clock))
    return () if runs == [(0, 0)] else tuple(runs)


def _segments(path: Path, meta: Any, size: int, sample_bytes: int) -> list[tuple[int, int]]:
    """The first byte and the number of samples of each run that no header interrupts."""
    captures, starts = meta.get("captures") or [], _capture_starts(meta)
    segments, byte, sample = [], 0, 0
    for capture, start in zip(captures, starts, strict=True):
        if header := capture.get("core:header_bytes"):
            count = start - sample
            segments += [(byte, count)] if count else []
            byte, sample = byte + count * sample_bytes + header, sample + count
    count, rest = divmod(size - meta["global"].get("core:trailing_bytes", 0) - byte, sample_bytes)
    segments.append((byte, count))
    is_short = sample + count < max(starts, default=0)
    if rest or is_short or min(count for _, count in segments) < 0:
        raise ValueError(
            f"{path} is truncated or damaged: {size:,} bytes are not the whole {sample_bytes}-byte "
            "samples that its metadata describes"
        )
    return segments
