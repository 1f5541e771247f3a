"""Creates, grows and compacts a store, always by writing a new one and swapping it in."""

import shutil
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from evalframe.store._format import STORE, Status
from evalframe.store._reading import Labels, StoredRun, slab_shape, slabs
from evalframe.store._swap import STAGING, swap_in

WORKING_CHUNK_TRIALS = 2**14


@dataclass(frozen=True)
class Variable:
    dtype: str
    fill: float
    units: str
    long_name: str
    more: Mapping[str, Any] = field(default_factory=dict)

    @property
    def attributes(self) -> dict[str, Any]:
        return {"units": self.units, "long_name": self.long_name, **self.more}


_FLAGS = {
    "flag_values": [flag.value for flag in Status],
    "flag_meanings": " ".join(flag.name.lower() for flag in Status),
}
PER_TRIAL = {
    "true_deg": Variable("float64", np.nan, "degree", "true angle from broadside"),
    "estimate_deg": Variable("float64", np.nan, "degree", "estimated angle from broadside"),
    "seconds": Variable("float32", np.nan, "s", "time of one estimate"),
    "status": Variable("int8", Status.NOT_RUN.value, "1", "state of the trial", _FLAGS),
}
PER_CELL = {
    "trials_requested": Variable("int64", 0, "1", "trials asked for"),
    "crb_broadside_deg": Variable(
        "float64", np.nan, "degree", "Cramer-Rao standard deviation at broadside"
    ),
    "skipped_snapshots": Variable("int64", 0, "1", "snapshots left out as unusable"),
}
COORDINATES = {
    "elements": Variable("int64", 0, "1", "array elements"),
    "snr_db": Variable("float64", np.nan, "dB", "signal-to-noise ratio"),
    "recording": Variable("str", 0, "1", "recording"),
    "estimator": Variable("str", 0, "1", "estimator"),
    "trial": Variable("int64", 0, "1", "trial index"),
}


@dataclass(frozen=True)
class Contents:
    """All of a store but its per-trial values, which are copied from the one it replaces."""

    labels: Labels
    trials: int
    per_cell: Mapping[str, NDArray[Any]]
    attributes: Mapping[str, Any]


def rewrite(
    folder: Path,
    contents: Contents,
    old: StoredRun | None,
    *,
    compact: bool,
    discard: Collection[str] = (),
) -> StoredRun:
    """Replace the folder's store. Until the swap, the old one stays whole and in place."""
    staging = folder / STAGING
    try:
        group = _create(staging, contents, compact)
        if old is not None:
            _copy(old, group, contents, discard)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
            zarr.consolidate_metadata(group.store)
        swap_in(folder)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    return StoredRun.open(folder / STORE, "r+")


def compacted(folder: Path, old: StoredRun, attributes: Mapping[str, Any]) -> StoredRun:
    """The same values in few, large, compressed chunks: clusters ration files."""
    per_cell = {name: old.arrays[name][...] for name in PER_CELL if name in old.arrays}
    return rewrite(
        folder, Contents(old.labels, old.trials, per_cell, attributes), old, compact=True
    )


def _create(path: Path, contents: Contents, compact: bool) -> zarr.Group:
    group = zarr.create_group(path, attributes=dict(contents.attributes), overwrite=True)
    sizes = {name: len(labels) for name, labels in contents.labels.items()}
    sizes["trial"] = contents.trials

    def add(name: str, variable: Variable, dimensions: list[str], **layout: Any) -> Any:
        shape = tuple(sizes[dimension] for dimension in dimensions)
        return group.create_array(
            name,
            shape=shape,
            dtype=variable.dtype,
            fill_value="" if variable.dtype == "str" else variable.fill,
            dimension_names=dimensions,
            attributes=variable.attributes,
            **{"chunks": shape, **layout},
        )

    for name, labels in {**contents.labels, "trial": range(contents.trials)}.items():
        text = COORDINATES[name].dtype == "str"
        add(name, COORDINATES[name], [name])[:] = np.array(labels, object if text else None)
    for name, values in contents.per_cell.items():
        add(name, PER_CELL[name], list(sizes)[: values.ndim])[...] = values
    # A block is written with one small, uncompressed chunk per variable.
    working = dict.fromkeys(sizes, 1) | {
        "estimator": sizes["estimator"],
        "trial": min(contents.trials, WORKING_CHUNK_TRIALS),
    }
    chunks = dict(zip(sizes, slab_shape(list(sizes.values())), strict=True)) if compact else working
    for name, variable in PER_TRIAL.items():
        dimensions = [d for d in sizes if d != "estimator" or name != "true_deg"]
        chunk = tuple(chunks[dimension] for dimension in dimensions)
        add(name, variable, dimensions, chunks=chunk, compressors="auto" if compact else None)
    return group


def _copy(old: StoredRun, new: zarr.Group, contents: Contents, discard: Collection[str]) -> None:
    labels = dict(contents.labels)
    labels["estimator"] = tuple(None if name in discard else name for name in labels["estimator"])
    shape = (*map(len, labels.values()), contents.trials)
    arrays: dict[str, Any] = {name: new[name] for name in PER_TRIAL}
    for slab in slabs(shape, slab_shape(shape)):
        *cells, estimators, trials = slab
        part = {name: labels[name][span] for name, span in zip(labels, slab, strict=False)}
        for name, array in arrays.items():
            where = (*cells, trials) if name == "true_deg" else (*cells, estimators, trials)
            array[where] = old.read(name, part, trials)
