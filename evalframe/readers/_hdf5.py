"""HDF5 datasets of real, complex or compound (real, imag) numbers."""

import math
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from evalframe.readers._stored import (
    Shape,
    StoredArray,
    along,
    as_numbers,
    choose_variable,
    number_type,
)

LARGEST_CHUNK_CACHE_BYTES = 2**26
# Recorders reserve room, which reads as zeros. A dataset is refused if so much of it was never
# written, and if that is nearly all of it.
LARGEST_UNWRITTEN_BYTES, LEAST_WRITTEN_SHARE = 2**28, 0.01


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
    def __init__(self, path: Path, name: str, dataset: h5py.Dataset) -> None:
        """``name`` leads to the dataset, whose own name may be that in a linked file."""
        check_written(path, dataset)
        self._path, self._name = path, name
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
                yield as_numbers(np.atleast_1d(self._read(dataset, along(axis, span))))

    def _read(self, dataset: h5py.Dataset, part: tuple[slice, ...]) -> Any:
        try:
            return dataset[part if dataset.shape else ()]
        except OSError:
            missing = _missing_filters(dataset)
            if not missing:
                raise
        if "hdf5plugin" not in sys.modules and find_spec("hdf5plugin"):
            import_module("hdf5plugin")  # registers its filters
            return self._read(dataset, part)
        raise ValueError(
            f"{self._path}: {self._name!r} is compressed with the filter {missing[0]}, which is "
            "not installed; pip install hdf5plugin adds the common ones, or save the file with gzip"
        )


def check_written(path: Path, dataset: h5py.Dataset) -> None:
    """Refuses a dataset whose shape claims far more than the file holds."""
    item = dataset.dtype.itemsize
    claimed = math.prod(dataset.shape) * item
    if claimed <= LARGEST_UNWRITTEN_BYTES:
        return
    if dataset.is_virtual:
        spaces = [mapping.vspace for mapping in dataset.virtual_sources()]
        written = item * sum(space.get_select_npoints() for space in spaces)
    elif dataset.chunks:
        written = item * math.prod(dataset.chunks) * dataset.id.get_num_chunks()
    elif dataset.external:
        files = [at for name, _, _ in dataset.external for at in (Path(name), path.parent / name)]
        written = sum(file.stat().st_size for file in files if file.is_file())
    else:
        written = min(dataset.id.get_storage_size(), Path(dataset.file.filename).stat().st_size)
    if claimed - written > LARGEST_UNWRITTEN_BYTES and written < LEAST_WRITTEN_SHARE * claimed:
        raise ValueError(
            f"{path}: {dataset.name!r} claims {claimed:,} bytes, but only {written:,} were ever "
            "written; the recording was cut short, or its header is damaged"
        )


def _missing_filters(dataset: h5py.Dataset) -> list[str]:
    settings = dataset.id.get_create_plist()
    filters = [settings.get_filter(index) for index in range(settings.get_nfilters())]
    return [
        f"{number} {name.decode(errors='replace')[:40]}".strip()
        for number, _, _, name in filters
        if not h5py.h5z.filter_avail(number)
    ]


def _members(group: h5py.Group, prefix: str, above: list[Any]) -> Iterator[tuple[str, Any]]:
    """Every dataset under every name that it has, and for a broken link a phrase."""
    for name in group:
        try:
            node = group[name]
        except (KeyError, RuntimeError):
            link = group.get(name, getlink=True)
            if isinstance(link, h5py.HardLink):
                raise
            place = f" in {link.filename}" if isinstance(link, h5py.ExternalLink) else ""
            yield prefix + name, f"a link to {link.path}{place}, which is missing"
            continue
        if isinstance(node, h5py.Dataset):
            yield prefix + name, node
        elif isinstance(node, h5py.Group) and node not in above:  # links can form a loop
            yield prefix + name, "a group"
            yield from _members(node, f"{prefix}{name}/", [*above, node])


def _check_virtual_files(path: Path, name: str, dataset: h5py.Dataset) -> None:
    """HDF5 reads a virtual dataset as zeros where one of its files is missing."""
    folder = Path(dataset.file.filename).parent
    for mapping in dataset.virtual_sources() if dataset.is_virtual else ():
        file = Path(mapping.file_name)
        is_plain = mapping.file_name != "." and "%" not in mapping.file_name
        if is_plain and not any(at.exists() for at in (file, folder / file, folder / file.name)):
            raise ValueError(f"{path}: {name!r} takes its values from {file}, which is missing")


def summary(dataset: h5py.Dataset) -> Shape | str:
    if dataset.shape is None:
        return "empty"
    if number_type(dataset.dtype) is None:
        return "text" if h5py.check_string_dtype(dataset.dtype) else f"of type {dataset.dtype}"
    return tuple(dataset.shape)


def open_hdf5(path: Path, variable: str | None) -> StoredArray:
    with hdf5_file(path) as file:
        members = dict(_members(file, "", [file["/"]]))
        if variable is None:  # several names of one dataset are no choice
            first = {node: name for name, node in reversed(members.items())}
            members = {k: v for k, v in members.items() if isinstance(v, str) or first[v] == k}
        summaries = {k: v if isinstance(v, str) else summary(v) for k, v in members.items()}
        name = choose_variable(path, summaries, variable and variable.strip("/"))
        _check_virtual_files(path, name, members[name])
        return Hdf5Array(path, name, members[name])
