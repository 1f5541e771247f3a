"""NumPy's .npy and .npz. Only headers are parsed, so nothing is ever unpickled."""

import math
import struct
import tokenize
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from evalframe.readers._raw import BinaryArray
from evalframe.readers._stored import (
    LoadedArray,
    ReversedAxes,
    Shape,
    StoredArray,
    as_numbers,
    check_loadable,
    choose_variable,
    number_type,
)

# A zip member's own header: 26 bytes, then the lengths of the name and of the extra field.
ZIP_MEMBER_HEADER = struct.Struct("<26xHH")
# Up to this size a member is loaded, which also checks its CRC.
SMALL_MEMBER_BYTES = 2**22


@dataclass(frozen=True)
class _Header:
    shape: Shape
    column_major: bool
    item: np.dtype[Any]
    length: int

    def summary(self) -> Shape | str:
        if self.item.hasobject:
            return "pickled Python objects, which are never loaded"
        if number_type(self.item) is None:
            return "text" if self.item.kind in "SU" else f"of type {self.item}"
        return self.shape

    def array(self, path: Path, start: int) -> StoredArray:
        if self.column_major:
            return ReversedAxes(BinaryArray(path, self.item, self.shape[::-1], start + self.length))
        return BinaryArray(path, self.item, self.shape, start + self.length)


def open_npy(path: Path) -> StoredArray:
    with path.open("rb") as file:
        header = _read_header(file, path)
    if isinstance(summary := header.summary(), str):
        raise ValueError(f"{path} is {summary}; save a plain array of numbers with numpy.save")
    return header.array(path, 0)


def open_npz(path: Path, variable: str | None) -> StoredArray:
    try:
        with zipfile.ZipFile(path) as archive:
            return _open_member(path, archive, variable)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(f"{path} is truncated, or is not an .npz file: {error}") from None


def _open_member(path: Path, archive: zipfile.ZipFile, variable: str | None) -> StoredArray:
    headers = {}
    for member_name in archive.namelist():
        if member_name.endswith(".npy"):
            with archive.open(member_name) as file:
                headers[member_name.removesuffix(".npy")] = _read_header(file, path)
    name = choose_variable(path, {k: v.summary() for k, v in headers.items()}, variable)
    header, member = headers[name], archive.getinfo(f"{name}.npy")
    size = math.prod(header.shape) * header.item.itemsize
    if member.file_size < header.length + size:
        raise ValueError(f"{path} is truncated: {name!r} is shorter than its header says")
    if member.compress_type == zipfile.ZIP_STORED and size > SMALL_MEMBER_BYTES:
        with path.open("rb") as file:
            file.seek(member.header_offset)
            lengths = ZIP_MEMBER_HEADER.unpack(file.read(ZIP_MEMBER_HEADER.size))
            return header.array(path, file.tell() + sum(lengths))
    fix = "a compressed array cannot be sliced, so save it with numpy.save or numpy.savez"
    check_loadable(f"{path}: {name!r}", size, fix)
    with archive.open(member) as file:
        return LoadedArray(as_numbers(npy.read_array(file, allow_pickle=False)))


def _read_header(file: IO[bytes], path: Path) -> _Header:
    try:
        major, _ = npy.read_magic(file)
        read = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        shape, column_major, item = read(file)
        if min(shape, default=0) < 0:
            raise ValueError(f"its shape is {shape}")
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError) as error:
        raise ValueError(f"{path} is truncated, or is not in NumPy's format: {error}") from None
    return _Header(shape, column_major, item, file.tell())
