"""Finds a file's format and hands it to that format's reader."""

import math
import os
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe._base._spelling import unknown_name
from evalframe.readers._iq import InterleavedPairs
from evalframe.readers._stored import StoredArray, check_loadable
from evalframe.readers.binary._numpy import open_npy, open_npz
from evalframe.readers.binary._raw import SAMPLE_TYPES, open_raw, sample_type
from evalframe.readers.binary._sigmf import SUFFIXES as SIGMF_SUFFIXES
from evalframe.readers.binary._sigmf import open_sigmf
from evalframe.readers.text._decoding import looks_like_text
from evalframe.readers.text._matrix import open_text

FORMATS = ("npy", "npz", "mat", "hdf5", "sounder", "sigmf", "raw", "csv")
FORMAT_ALIASES = {"h5": "hdf5", "matlab": "mat", "text": "csv", "txt": "csv", "tsv": "csv"}
SIGNATURES = {b"\x93NUMPY": "npy", b"PK\x03\x04": "npz", b"MATLAB ": "mat", b"\x89HDF": "hdf5"}
SPREADSHEET = "a spreadsheet; save the sheet as CSV"
PICKLE = "a pickle, which could run code and is never loaded; save the array with numpy.save"
REFUSED_SUFFIXES = {
    **dict.fromkeys((".xlsx", ".xls", ".ods"), SPREADSHEET),
    **dict.fromkeys((".pkl", ".pickle", ".pt", ".joblib"), PICKLE),
    **dict.fromkeys((".gz", ".bz2", ".xz"), "compressed; unpack it first"),
}
SNIFFED_BYTES = 4096


def read_array(
    path: str | os.PathLike[str],
    variable: str | None = None,
    *,
    format: str | None = None,
    dtype: str | None = None,
) -> NDArray[Any]:
    """The array in a file, with the axes that the file's author saw. Nothing is unpickled.

    Parameters
    ----------
    path
        A NumPy, MATLAB, HDF5, RENEW Sounder, SigMF, raw binary, CSV or text file.
    variable
        Which array, where the file holds several: ``"X"``, ``"capture.iq"`` for a field of a
        MATLAB struct, ``"run1/iq"`` in HDF5, ``"pilot0"`` in a Sounder file.
    format
        ``npy``, ``npz``, ``mat``, ``hdf5``, ``sounder``, ``sigmf``, ``raw`` or ``csv``, where
        neither the file's first bytes nor its extension tell.
    dtype
        For a raw file, its samples: ``complex64``, ``complex128``, or I/Q pairs of ``int16``,
        ``int8`` or ``uint8``. For other formats, ``iq`` makes complex numbers of a real array
        whose last axis runs I, Q, I, Q.

    Raises
    ------
    ValueError
        If the file is missing, damaged or ambiguous, or the array is larger than 1 GiB.
    """
    file = Path(path).expanduser()
    stored = open_array(file, variable, format=format, dtype=dtype)
    fix = "`evalframe estimate` and dataset descriptors read such files in slices"
    check_loadable(file, math.prod(stored.shape) * stored.dtype.itemsize, fix)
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
    if dtype is not None and not isinstance(dtype, str):
        dtype = np.dtype(dtype).name
    format = find_format(path, format, dtype)
    if variable is not None and format not in ("npz", "mat", "hdf5", "sounder"):
        raise ValueError(f"{path} holds one unnamed array; leave out the variable {variable!r}")
    if format == "raw":
        return open_raw(path, dtype, channels)
    if channels is not None:
        raise ValueError(f"{path} is {format} and tells its own shape; leave out 'channels'")
    stored = _open(path, format, variable)
    names_pairs = dtype is not None and (dtype.lower() == "iq" or bool(sample_type(dtype).names))
    if dtype is None or stored.dtype.kind == "c":
        return stored
    if not names_pairs:
        raise ValueError(
            f"{path} holds real numbers, not {dtype}; if its last axis runs I, Q, I, Q, "
            "give dtype 'iq'"
        )
    return InterleavedPairs(stored, path)


def find_format(path: Path, format: str | None = None, dtype: str | None = None) -> str:
    """``format`` if given; else what the first bytes say, then the extension."""
    head = _head(path)
    if format is not None:
        name = format.strip().lower().lstrip(".")
        if name not in FORMATS and name not in FORMAT_ALIASES:
            raise ValueError(unknown_name("format", format, FORMATS))
        return FORMAT_ALIASES.get(name, name)
    suffix = path.suffix.lower()
    if suffix in REFUSED_SUFFIXES:
        raise ValueError(f"{path} is {REFUSED_SUFFIXES[suffix]}")
    if suffix in SIGMF_SUFFIXES:
        return "sigmf"
    named = FORMAT_ALIASES.get(suffix[1:], suffix[1:])
    found = next((name for start, name in SIGNATURES.items() if head.startswith(start)), named)
    if named == "mat" and found in ("mat", "hdf5"):
        return "csv" if found == "mat" and _is_ascii_mat(head) else "mat"
    if found == "mat" and named != "mat" and b"MAT-file" not in head[:32]:
        found = named  # a text file whose title begins with the word
    if found == "hdf5":
        from evalframe.readers._sounder import is_sounder

        return "sounder" if is_sounder(path) else "hdf5"
    if found in FORMATS:
        return found
    is_raw = named in SAMPLE_TYPES or (dtype is not None and dtype.lower() != "iq")
    return "csv" if not is_raw and looks_like_text(head) else "raw"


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


def _open(path: Path, format: str, variable: str | None) -> StoredArray:
    # h5py and scipy.io take longer to import than a small file takes to read.
    match format:
        case "npy":
            return open_npy(path)
        case "npz":
            return open_npz(path, variable)
        case "sigmf":
            return open_sigmf(path)
        case "mat":
            from evalframe.readers.binary._matlab import open_mat

            return open_mat(path, variable)
        case "hdf5":
            from evalframe.readers.binary._hdf5 import open_hdf5

            return open_hdf5(path, variable)
        case "sounder":
            from evalframe.readers._sounder import open_sounder

            return open_sounder([path], variable)
        case _:
            return open_text(path)
