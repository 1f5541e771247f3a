"""HDF5 datasets of real, complex or compound (real, imag) numbers."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from evalframe.readers._iq import as_numbers, number_type
from evalframe.readers._stored import Shape, StoredArray, along, choose_variable

LARGEST_CHUNK_CACHE_BYTES = 2**26


@contextmanager
def hdf5_file(path: Path, cache_bytes: int = 0) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r", rdcc_nbytes=cache_bytes) as file:
            yield file
    except (PermissionError, BlockingIOError) as error:
        raise ValueError(f"{path} is unreadable, or open in another program: {error}") from None
    except (OSError, RuntimeError, KeyError) as error:
        raise ValueError(f"{path} is truncated or damaged, or is not HDF5: {error}") from None


class Hdf5Array(StoredArray):
    def __init__(self, path: Path, dataset: h5py.Dataset) -> None:
        self._path, self._name = path, dataset.name
        self.shape = dataset.shape or (1,)
        self.dtype = np.dtype(number_type(dataset.dtype))
        self._chunks, self._item_bytes = dataset.chunks, dataset.dtype.itemsize

    def _cache_bytes(self, axis: int) -> int:
        """One layer of chunks across ``axis``, so that the next slice does not inflate it again.

        No more than that, since a recording may have a file open for each element.
        """
        if not self._chunks:
            return 0
        padded = [math.ceil(n / c) * c for n, c in zip(self.shape, self._chunks, strict=True)]
        padded[axis] = self._chunks[axis]
        return int(min(math.prod(padded) * self._item_bytes, LARGEST_CHUNK_CACHE_BYTES))

    def slabs(self, axis: int, spans: Iterable[slice]) -> Iterator[NDArray[Any]]:
        with hdf5_file(self._path, self._cache_bytes(axis)) as file:
            dataset = file[self._name]
            for span in spans:
                values = dataset[along(axis, span) if dataset.shape else ()]
                yield as_numbers(np.atleast_1d(values))


def datasets_in(file: h5py.File) -> dict[str, h5py.Dataset]:
    names: list[str] = []
    file.visit(names.append)
    return {name: file[name] for name in names if isinstance(file[name], h5py.Dataset)}


def summary(dataset: h5py.Dataset) -> Shape | str:
    if dataset.shape is None:
        return "empty"
    if number_type(dataset.dtype) is None:
        return "text" if h5py.check_string_dtype(dataset.dtype) else f"of type {dataset.dtype}"
    return tuple(dataset.shape)


def open_hdf5(path: Path, variable: str | None) -> StoredArray:
    with hdf5_file(path) as file:
        datasets = datasets_in(file)
        summaries = {name: summary(dataset) for name, dataset in datasets.items()}
        name = choose_variable(path, summaries, variable and variable.strip("/"))
        return Hdf5Array(path, datasets[name])
