"""One store as a lazy dataset that survives the store's growth and compaction.

Both replace the store with one of another layout, in which a chunk's name means other trials.
So chunks are read by label, from whichever store is there at the time.
"""

import json
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from evalframe.store._format import Status
from evalframe.store._reading import Labels, StoredRun, slab_shape
from evalframe.store._retry import read_steadily


def open_run(run: Path) -> xr.Dataset:
    run = run.absolute()
    return read_steadily(run, lambda stored: _dataset(run, stored))


@dataclass(frozen=True)
class _Variable:
    """An array for Dask to slice."""

    run: Path
    name: str
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    labels: Labels
    identity: str

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, slab: tuple[slice, ...]) -> NDArray[Any]:
        *spans, trials = slab
        labels = {d: self.labels[d][span] for d, span in zip(self.dimensions, spans, strict=False)}
        trials = slice(*trials.indices(self.shape[-1])[:2])
        return read_steadily(self.run, lambda stored: self._read(stored, labels, trials))

    def _read(self, stored: StoredRun, labels: Labels, trials: slice) -> NDArray[Any]:
        now = stored.json("identity")
        for part, held in json.loads(self.identity).items():
            if any(now[part].get(key) != value for key, value in held.items()):
                raise ValueError(f"the results in {self.run} were replaced; load them again")
        return stored.read(self.name, labels, trials)


def _dataset(run: Path, stored: StoredRun) -> xr.Dataset:
    variables, coordinates = {}, {}
    chunks = dict(
        zip([*stored.labels, "trial"], slab_shape(stored.arrays["status"].shape), strict=True)
    )
    for name, array in sorted(stored.arrays.items()):
        dimensions = tuple(array.metadata.dimension_names)
        if dimensions == (name,):
            values = array[:]
            coordinates[name] = (
                name,
                values.astype(object) if values.dtype.kind == "T" else values,
                dict(array.attrs),
            )
            continue
        if "trial" in dimensions:
            identity = stored.attributes["identity"]
            values = dask.array.from_array(  # type: ignore[no-untyped-call]
                _Variable(run, name, dimensions, array.shape, array.dtype, stored.labels, identity),
                chunks=tuple(chunks[dimension] for dimension in dimensions),
                name=f"{name}-{uuid.uuid4().hex}",
                getitem=_whole_chunk,
                meta=np.empty((0,) * array.ndim, array.dtype),
            )
        else:
            values = array[...]
        variables[name] = (dimensions, values, dict(array.attrs))
    results = xr.Dataset(variables, coordinates, stored.attributes)
    return results if stored.is_compact else _only_flagged(results)


def _whole_chunk(variable: _Variable, slab: tuple[slice, ...]) -> NDArray[Any]:
    """Unlike Dask's own getter, this is never fused with a later selection."""
    return variable[slab]


def _only_flagged(results: xr.Dataset) -> xr.Dataset:
    """Variables of a running store are read at different moments: keep what all agree on."""
    status = results["status"]
    done = flagged = status == Status.DONE.value
    for name in ("estimate_deg", "seconds", "true_deg"):
        done = done & results[name].notnull()
    agreed = {name: results[name].where(done) for name in ("estimate_deg", "seconds")}
    agreed["status"] = status.where(done | ~flagged, np.int8(Status.NOT_RUN))
    return results.assign({name: results[name].copy(data=v.data) for name, v in agreed.items()})
