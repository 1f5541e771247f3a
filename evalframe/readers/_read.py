"""Finds a file's format and hands it to that format's reader."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.readers._format import find_format
from evalframe.readers._iq import InterleavedPairs
from evalframe.readers._stored import StoredArray, check_loadable
from evalframe.readers.binary._numpy import open_npy, open_npz
from evalframe.readers.binary._raw import dtype_name, open_raw, sample_type
from evalframe.readers.binary._sigmf import open_sigmf
from evalframe.readers.text._matrix import open_text

__all__ = ["find_format", "load", "open_array", "read_array"]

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
            I, Q, I, Q.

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
    return load(open_array(file, variable, format=format, dtype=dtype), file)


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
    stored = _open(path, format, variable)
    item = None if dtype is None or dtype.lower() == "iq" else sample_type(dtype)
    if dtype is None or stored.dtype.kind == "c":
        return stored
    if item is not None and not item.names:
        raise ValueError(
            f"{path} holds real numbers, not {dtype}; if its last axis runs I, Q, I, Q, "
            "give dtype 'iq'"
        )
    return InterleavedPairs(stored, path, None if item is None or format == "wav" else item[0])


def _open(path: Path, format: str, variable: str | None) -> StoredArray:
    # h5py and scipy.io take longer to import than a small file takes to read.
    match format:
        case "npy":
            return open_npy(path)
        case "npz":
            return open_npz(path, variable)
        case "sigmf":
            return open_sigmf(path, variable)
        case "wav":
            from evalframe.readers.binary._wav import open_wav

            return open_wav(path)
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
