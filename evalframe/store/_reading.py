"""An open Zarr store, for the engine that fills it and the analysis that reads it."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import zarr
from numpy.typing import NDArray

from evalframe.store._format import PREVIOUS_STORE, STORE, SWEEP_MANIFEST, Status, check_store

Labels = Mapping[str, tuple[Any, ...]]

SLAB_VALUES = 2**21  # 16 MB of floats: what is read or copied at once
SLAB_TRIALS = 2**17


@dataclass(frozen=True)
class StoredRun:
    path: Path
    group: zarr.Group
    arrays: Mapping[str, Any]
    labels: Labels  # of the cell dimensions, then of ``estimator``
    trials: int

    @classmethod
    def open(cls, path: Path, mode: Literal["r", "r+"] = "r") -> Self:
        check_store(path)
        group = zarr.open_group(path, mode=mode)
        arrays: dict[str, Any] = dict(group.arrays())
        *names, _ = arrays["status"].metadata.dimension_names
        labels = {name: tuple(arrays[name][:].tolist()) for name in names}
        return cls(path, group, arrays, labels, arrays["status"].shape[-1])

    @property
    def attributes(self) -> dict[str, Any]:
        return dict(self.group.attrs)

    @property
    def is_compact(self) -> bool:
        """Only a store with nothing missing is compacted, and only then compressed."""
        return bool(self.arrays["status"].compressors)

    def json(self, attribute: str) -> Any:
        return json.loads(self.attributes[attribute])

    def tally(self, trials: int | None = None) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Done and failed among the first ``trials`` of each cell and estimator."""
        status = self.arrays["status"]
        shape = (*status.shape[:-1], min(self.trials, trials or self.trials))
        done, failed = np.zeros((2, *shape[:-1]), np.int64)
        for slab in slabs(shape, slab_shape(status.shape)):
            flags = status[slab]
            done[slab[:-1]] += (flags == Status.DONE.value).sum(axis=-1)
            failed[slab[:-1]] += (flags == Status.FAILED.value).sum(axis=-1)
        return done, failed

    def read(self, name: str, labels: Labels, trials: slice) -> NDArray[Any]:
        """A variable at the given labels; its fill value where the store does not reach."""
        array = self.arrays[name]
        shape, source, target = [], [], []
        for dimension in array.metadata.dimension_names:
            if dimension == "trial":
                shape.append(trials.stop - trials.start)
                continue
            index = {label: at for at, label in enumerate(self.labels[dimension])}
            wanted = labels[dimension]
            shape.append(len(wanted))
            target.append([at for at, label in enumerate(wanted) if label in index])
            source.append(_as_slice([index[label] for label in wanted if label in index]))
        values = np.full(shape, array.fill_value, array.dtype)
        where: tuple[Any, ...] = np.ix_(*target)
        if len(shape) > len(target):
            held = max(0, min(trials.stop, self.trials) - trials.start)
            source.append(slice(trials.start, trials.start + held))
            where = (*where, slice(held))
        if all(target) and values[where].size:
            values[where] = array.oindex[tuple(source)]
        return values


def find_store(folder: Path) -> Path | None:
    """A run's store, also if a crash came between the two renames of a swap."""
    return next(
        (folder / name for name in (STORE, PREVIOUS_STORE) if (folder / name).exists()), None
    )


def results_path(path: Path) -> Path:
    """The folder of a sweep or of a run, or a store that was moved out of one."""
    path = path.expanduser()
    if path.name in (STORE, PREVIOUS_STORE) and find_store(path.parent):
        return path.parent
    if (path / SWEEP_MANIFEST).exists() or find_store(path) or (path / "zarr.json").exists():
        return path
    if not path.exists():
        raise ValueError(f"{path} does not exist")
    inside = sorted([*path.glob(f"*/{STORE}"), *path.glob(f"*/{SWEEP_MANIFEST}")])
    hint = f"; did you mean {inside[0].parent}?" if inside else ""
    raise ValueError(f"{path} holds no evalframe results ({STORE} or {SWEEP_MANIFEST}){hint}")


def slab_shape(shape: Sequence[int]) -> tuple[int, ...]:
    """A bounded piece of an array whose last axis is ``trial``, whole along its last axes."""
    lengths = [min(shape[-1], SLAB_TRIALS)]
    room = SLAB_VALUES // lengths[0]
    for length in reversed(shape[:-1]):
        lengths.append(max(1, min(length, room)))
        room //= lengths[-1]
    return tuple(reversed(lengths))


def slabs(shape: Sequence[int], slab: Sequence[int]) -> Iterator[tuple[slice, ...]]:
    return itertools.product(
        *(
            [slice(start, min(start + step, length)) for start in range(0, length, step)]
            for length, step in zip(shape, slab, strict=True)
        )
    )


def _as_slice(indices: list[int]) -> slice | NDArray[np.intp]:
    if indices and indices == list(range(indices[0], indices[0] + len(indices))):
        return slice(indices[0], indices[-1] + 1)
    return np.array(indices, np.intp)
