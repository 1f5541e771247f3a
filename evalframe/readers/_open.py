"""Finds a file's format, and hands the file to the reader of that format."""

import math
import os
import re
import warnings
from difflib import get_close_matches
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe._base import unknown_name
from evalframe.readers._raw import SAMPLE_TYPES, dtype_name, open_raw, sample_type
from evalframe.readers._sigmf import SUFFIXES as SIGMF_SUFFIXES
from evalframe.readers._stored import InterleavedPairs, StoredArray, check_loadable
from evalframe.readers._text import looks_like_text

READERS = {
    "npy": "_numpy.open_npy",
    "npz": "_numpy.open_npz",
    "mat": "_matlab.open_mat",
    "hdf5": "_hdf5.open_hdf5",
    "sounder": "_sounder.open_sounder",
    "sigmf": "_sigmf.open_sigmf",
    "wav": "_wav.open_wav",
    "csv": "_columns.open_text",
}
FORMATS = (*READERS, "raw")
FORMAT_ALIASES = {"h5": "hdf5", "matlab": "mat", "text": "csv", "txt": "csv", "tsv": "csv"}
SIGNATURES = {
    "npy": rb"\x93NUMPY",
    "npz": rb"PK\x03\x04",
    "mat": rb"MATLAB ",
    "hdf5": rb"(|.{512}|.{1024}|.{2048})\x89HDF",  # it may follow a user block
    "wav": rb"(RIFF|RIFX|RF64)....WAVE",
}
EXPORT = "export its numbers as CSV, .npy or HDF5"
# What a file is, with its extensions and a pattern of its first bytes.
REFUSED = {
    "a spreadsheet; save the sheet as CSV": ("xlsx xls ods", rb"\xd0\xcf\x11\xe0"),
    "a pickle, which could run code and is never loaded; save the array with numpy.save": (
        "pkl pickle pt joblib",
        rb"\x80[\x04\x05]\x95.{5}\0\0\0",
    ),
    "compressed; unpack it first": (
        "gz bz2 xz zst 7z",
        rb"\x1f\x8b\x08[\0\x08]|BZh.1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf",
    ),
    "audio or video in a format that is not read; convert it to WAV": (
        "flac ogg opus mp3 m4a mp4 aif aiff",
        rb"fLaC|OggS|ID3[\2-\4]\0|....ftyp|FORM....AIF|\.snd",
    ),
    f"a picture or a document; {EXPORT}": (
        "png jpg jpeg gif tif tiff pdf docx",
        rb"\x89PNG|\xff\xd8\xff[\xe0\xe1]|GIF8[79]a|%PDF-",
    ),
    f"a Parquet or Arrow table; {EXPORT}": ("parquet feather arrow", rb"PAR1.[\0-\x08]|ARROW1\0"),
    f"LabVIEW's TDMS; {EXPORT}": ("tdms", rb"TDSm"),
    f"classic netCDF; {EXPORT}": ("", rb"CDF[\1\2\5]"),
    f"FITS; {EXPORT}": ("fits", rb"SIMPLE  ="),
    f"DICOM; {EXPORT}": ("dcm", rb".{128}DICM"),
    f"an SQLite database; {EXPORT}": ("sqlite", rb"SQLite format 3\0"),
}
SNIFFED_BYTES = 4096
# A magic word at the start, or a phrase soon after it.
_HEADER_TEXT = re.compile(rb"^(.?[A-Za-z]{4}|[A-Z]{3})[ -~]*|[A-Za-z]{3,} [A-Za-z]{3,}[ -~]{6,}")
# With these, a length that is not whole samples more likely means a capture that was cut short.
CAPTURE_SUFFIXES = (".dat", ".raw", ".iq")
NAMED_ARRAYS = ("npz", "mat", "hdf5", "sounder", "sigmf")


def read_array(
    path: str | os.PathLike[str],
    variable: str | None = None,
    *,
    format: str | None = None,
    dtype: str | None = None,
) -> NDArray[Any]:
    """The array in a file, with the axes that the file's author saw. Nothing is unpickled.

    Args:
        path: A NumPy, MATLAB, HDF5, RENEW Sounder, SigMF, WAV, raw binary, CSV or text file.
        variable: Which array, where the file holds several: ``"X"``, ``"capture.iq"`` for a field
            of a MATLAB struct, ``"run1/iq"`` in HDF5, ``"pilot0"`` in a Sounder file, or a
            recording's name in a SigMF archive or collection.
        format: ``npy``, ``npz``, ``mat``, ``hdf5``, ``sounder``, ``sigmf``, ``wav``, ``raw`` or
            ``csv``, where neither the file's first bytes nor its extension tell.
        dtype: For a raw file, its samples: ``complex64``, ``complex128``, or I/Q pairs of
            ``int16``, ``int8`` or ``uint8``; big-endian as in ``">c8"`` or ``"int16_be"``. For
            other formats, ``iq`` makes complex numbers of a real array whose last axis runs
            I, Q, I, Q, or of a table whose headings say which column is which.

    Returns:
        The array. A text file gives ``(row, column)``; SigMF and WAV give ``(sample,)``, or
        ``(sample, channel)``.

    Raises:
        ValueError: If the file is missing, damaged or ambiguous, or the array is over 1 GiB.

    Example:
        >>> np.savez("capture.npz", iq=[[1, 2], [3, -4]], gain=3)
        >>> ef.read_array("capture.npz", dtype="iq")
        array([1.+2.j, 3.-4.j])
    """
    file = Path(path).expanduser()
    stored = open_array(file, variable, format=format, dtype=dtype)
    if len(stored.runs) > 1:
        warnings.warn(
            f"{file} has gaps, the first before sample {stored.runs[1][0]:,}; the samples on "
            "both sides are joined",
            stacklevel=2,
        )
    return load(stored, file)


def load(stored: StoredArray, path: Path) -> NDArray[Any]:
    fix = "`evalframe estimate` and dataset descriptors read such files in slices"
    check_loadable(path, math.prod(stored.shape) * stored.dtype.itemsize, fix)
    return np.ascontiguousarray(stored.whole())


def open_array(
    path: Path,
    variable: str | None = None,
    *,
    format: str | None = None,
    dtype: str | None = None,
    channels: int | None = None,
) -> StoredArray:
    """Like `read_array`, but reads no more than the format makes necessary."""
    dtype = None if dtype is None else dtype_name(dtype)
    format = find_format(path, format, dtype)
    if variable is not None and format not in NAMED_ARRAYS:
        raise ValueError(f"{path} holds one unnamed array; leave out the variable {variable!r}")
    if format == "raw":
        return open_raw(path, dtype, channels)
    if channels is not None:
        raise ValueError(f"{path} is {format} and tells its own shape; leave out 'channels'")
    # A reader is imported when it is needed: h5py and scipy.io are slow to import.
    module, name = READERS[format].split(".")
    reader = getattr(import_module(f"evalframe.readers.{module}"), name)
    stored: StoredArray = reader(path, variable) if format in NAMED_ARRAYS else reader(path)
    item = None if dtype is None or dtype.lower() == "iq" else sample_type(dtype)
    if dtype is None or stored.dtype.kind == "c":
        return stored
    if item is not None and not item.names:
        raise ValueError(
            f"{path} holds real numbers, not {dtype}; if its last axis runs I, Q, I, Q, "
            "give dtype 'iq'"
        )
    return InterleavedPairs(stored, path, None if item is None or format == "wav" else item[0])


def find_format(path: Path, format: str | None = None, dtype: str | None = None) -> str:
    """The name of a file's format: ``format``, or what its first bytes or its extension say."""
    head = _head(path)
    if format is not None:
        name = format.strip().lower().lstrip(".")
        if name not in FORMATS and name not in FORMAT_ALIASES:
            raise ValueError(unknown_name("format", format, FORMATS))
        return FORMAT_ALIASES.get(name, name)
    suffix = path.suffix.lower()
    for advice, (extensions, _) in REFUSED.items():
        if suffix[1:] in extensions.split():
            raise ValueError(f"{path} is {advice}")
    if suffix in SIGMF_SUFFIXES:
        return "sigmf"
    named = FORMAT_ALIASES.get(suffix[1:], suffix[1:])
    found = next((name for name, start in SIGNATURES.items() if _begins(head, start)), named)
    if named == "mat" and found in ("mat", "hdf5"):
        return "csv" if found == "mat" and _is_ascii_mat(head) else "mat"
    if found == "mat" and b"MAT-file" not in head[:32]:
        found = named  # a text file whose title begins with the word
    if found == "hdf5":
        from evalframe.readers._sounder import is_sounder

        return "sounder" if is_sounder(path) else "hdf5"
    if found in FORMATS and found != "csv":
        return found
    for advice, (_, start) in REFUSED.items():
        if _begins(head, start):
            raise ValueError(f"{path} is {advice}")
    is_raw = named in SAMPLE_TYPES or (dtype is not None and dtype.lower() != "iq")
    if found == "csv" or (not is_raw and looks_like_text(head)):
        return "csv"
    if not is_raw and (sign := _sign_of_a_format(head, path)):
        raise ValueError(f"{path} is in a format that is not read: {sign}; {EXPORT}")
    return "raw"


def _begins(head: bytes, pattern: bytes) -> bool:
    return re.match(pattern, head, re.DOTALL) is not None


def _sign_of_a_format(head: bytes, path: Path) -> str | None:
    """Why a file cannot be bare pairs of I and Q."""
    if words := _HEADER_TEXT.search(head[:256]):
        return f"it has a header with the text {words[0][:24].decode('ascii', 'ignore')!r}"
    is_odd = path.stat().st_size % 2 and path.suffix.lower() not in CAPTURE_SUFFIXES
    return "it has an odd number of bytes" if is_odd else None


def _is_ascii_mat(head: bytes) -> bool:
    """What ``save -ascii`` writes."""
    return not head.startswith(b"MATLAB") and b"\0" not in head and looks_like_text(head)


def _head(path: Path) -> bytes:
    if path.is_dir():
        raise ValueError(f"{path} is a folder; name a file in it")
    if not path.exists():
        beside = [file.name for file in path.parent.glob("*")] if path.parent.is_dir() else []
        close = get_close_matches(path.name, beside, n=1, cutoff=0.8)
        raise ValueError(
            f"{path} does not exist" + (f"; did you mean {close[0]}?" if close else "")
        )
    if not path.is_file():
        raise ValueError(f"{path} is a pipe or a device; save its data to a file first")
    with path.open("rb") as file:
        head = file.read(SNIFFED_BYTES)
    if not head:
        raise ValueError(f"{path} is empty")
    if head.startswith(b"version https://git-lfs"):
        raise ValueError(f"{path} is a Git LFS pointer, not the data; run `git lfs pull`")
    return head
