"""HDF5 datasets of real, complex or compound (real, imag) numbers."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from evalframe.readers._iq import as_numbers, number_type
from evalframe.readers._stored import Shape, StoredArray, along, choose_variable

# Holds a row of compressed chunks, so that neighbouring slices do not inflate them again.
CHUNK_CACHE_BYTES = 2**26


@contextmanager
def hdf5_file(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r", rdcc_nbytes=CHUNK_CACHE_BYTES) as file:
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

    def slabs(self, axis: int, spans: Iterable[slice]) -> Iterator[NDArray[Any]]:
        with hdf5_file(self._path) as file:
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
