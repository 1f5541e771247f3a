"""Stores as one lazy dataset: a single run, the jobs of a sweep, or runs that are joined.

Values are read by label, so the dataset stays right when a run replaces its store by a larger one.
"""

import json
import math
import uuid
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from evalframe._base import Indices
from evalframe.store._identity import as_meant
from evalframe.store._layout import Status
from evalframe.store._reading import StoredRun
from evalframe.store._schema import COORDINATES, UNCUT, VARIABLES, Labels, chunk_sizes, positions

DASK_CHUNK_VALUES = 2**21  # 16 MB of floats
# Where stores overlap they hold the same numbers, but one may have failed or not got there.
_PRECEDENCE = np.argsort([Status.NOT_RUN, Status.FAILED, Status.DONE]).astype(np.int8)
StoredJob = tuple[dict[str, Any], StoredRun | None]  # its swept settings, and its store


@dataclass(frozen=True)
class Part:
    """A store, with its label on each dimension that a sweep adds."""

    run: StoredRun
    point: Mapping[str, Any]


@dataclass(frozen=True)
class _Placed:
    run: StoredRun
    places: Mapping[str, Indices]  # of its labels, along each labelled dimension
    overlaps: bool


@dataclass(frozen=True)
class _Variable:
    """An array for Dask to slice."""

    name: str
    sizes: Mapping[str, int]
    dtype: np.dtype[Any]
    fill: Any
    parts: Sequence[_Placed]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @property
    def ndim(self) -> int:
        return len(self.sizes)

    def __getitem__(self, slab: tuple[slice, ...]) -> NDArray[Any]:
        spans = {d: range(size)[at] for (d, size), at in zip(self.sizes.items(), slab, strict=True)}
        values = np.full([len(span) for span in spans.values()], self.fill, self.dtype)
        best = np.zeros(values.shape, np.int8)
        trials = slice(spans["trial"].start, spans["trial"].stop)
        for part, labels, where in self._parts_within(spans):
            shape = (*(axis.size for axis in where), len(spans["trial"]))
            if (last := VARIABLES[self.name].last) in spans:
                width = part.run.header.sizes.get(last, 1)
                where, shape = (*where, ..., slice(width)), (*shape, -1)
            found = part.run.read_later(self.name, labels, trials).reshape(shape)
            if part.overlaps and "estimator" in spans:
                rank = _PRECEDENCE[part.run.read("status", labels, trials)].reshape(shape)
                found = np.where(rank > best[where], found, values[where])
                best[where] = np.maximum(rank, best[where])
            elif part.overlaps:
                found = np.fmax(found, values[where])
            values[where] = found
        return values

    def _parts_within(
        self, spans: Mapping[str, range]
    ) -> Iterator[tuple[_Placed, Labels, tuple[Any, ...]]]:
        """Each store that reaches into the slab, with its labels there and their places in it."""
        for part in self.parts:
            labels, where = {}, []
            for name in (name for name in spans if name in part.places):
                places = part.places[name] - spans[name].start
                inside = np.flatnonzero((places >= 0) & (places < len(spans[name])))
                if not len(inside):
                    break
                where.append(places[inside])
                if held := part.run.header.labels.get(name):
                    labels[name] = tuple(held[at] for at in inside)
            else:
                yield part, labels, np.ix_(*where)


def dataset_of(parts: Sequence[Part], swept: Labels, in_memory_bytes: int = 0) -> xr.Dataset:
    """The dataset without attributes. ``swept`` labels the dimensions that the points name.

    It is backed by Dask unless it has at most ``in_memory_bytes``.
    """
    headers = [part.run.header for part in parts]
    names = max((header.labels for header in headers), key=len)
    meant = {name: _meant_labels(name, parts) for name in names}
    axes = {**swept, **{name: ordered(list(meant[name].values())) for name in names}}
    sizes = {name: len(axis) for name, axis in axes.items()}
    sizes["trial"] = max(header.trials for header in headers)
    for name in ("source", "found"):
        if size := max(header.sizes.get(name, 0) for header in headers):
            sizes[name] = size
    crowding = Counter(tuple(part.point.values()) for part in parts)
    placed = []
    for part in parts:
        own: dict[str, tuple[Any, ...]] = {name: (label,) for name, label in part.point.items()}
        own |= {name: tuple(map(meant[name].get, _labels(name, part))) for name in names}
        places = {name: positions(axes[name], own[name]) for name in axes}
        placed.append(_Placed(part.run, places, crowding[tuple(part.point.values())] > 1))
    stored = {name for header in headers for name in (*header.variables, *header.per_cell)}
    coordinates = {name: coordinate(name, axis) for name, axis in axes.items()}
    for name in [name for name in sizes if name not in axes]:
        coordinates[name] = xr.Variable(name, np.arange(sizes[name]), COORDINATES[name].attributes)
    variables = {name: _unread(name, sizes, placed) for name in sorted(stored)}
    size = sum(math.prod(each.shape) * each.dtype.itemsize for each in variables.values())
    chunks = chunk_sizes(sizes, DASK_CHUNK_VALUES) if size > in_memory_bytes else None
    return xr.Dataset({name: _read(each, chunks) for name, each in variables.items()}, coordinates)


def ordered(labels: Sequence[Any]) -> tuple[Any, ...]:
    """Text in the order of first appearance; numbers ascending, and null after them."""
    distinct = tuple(dict.fromkeys(labels))
    if isinstance(distinct[0], str):
        return distinct
    return tuple(sorted(distinct, key=lambda label: math.inf if label is None else label))


def coordinate(name: str, labels: Sequence[Any], along: str | None = None) -> xr.Variable:
    values = [math.nan if label is None else label for label in labels]
    dtype = object if isinstance(values[0], str) else None
    attributes = COORDINATES[name].attributes if name in COORDINATES else {}
    return xr.Variable(along or name, np.array(values, dtype), attributes)


def _labels(name: str, part: Part) -> tuple[Any, ...]:
    """Sliding windows have no ``snapshots``: beside jobs that do, their label is null."""
    return part.run.header.labels.get(name, (None,))


def _meant_labels(name: str, parts: Sequence[Part]) -> dict[Any, Any]:
    """Each stored label as it was meant, unless that would merge cells of different data."""
    held = list(dict.fromkeys(label for part in parts for label in _labels(name, part)))
    meant = as_meant(held)
    return dict(zip(held, meant if len(set(meant)) == len(held) else held, strict=True))


def _unread(name: str, sizes: Mapping[str, int], placed: Sequence[_Placed]) -> _Variable:
    parts = [part for part in placed if name in part.run.blocks.arrays]
    arrays = [part.run.blocks.arrays[name] for part in parts]
    array, own = arrays[0], {dimension for array in arrays for dimension in array.sizes}
    own.add(VARIABLES[name].last)  # even if only jobs of one source have this variable
    optional = ("trial", *UNCUT)
    lengths = {d: size for d, size in sizes.items() if d in own or d not in optional}
    return _Variable(name, lengths, array.dtype, array.fill, parts)


def _read(variable: _Variable, chunks: Mapping[str, int] | None) -> xr.Variable:
    """With ``chunks``, values along ``trial`` are read only when they are used."""
    name, dimensions = variable.name, list(variable.sizes)
    if "trial" not in dimensions:
        values = np.full(variable.shape, variable.fill, variable.dtype)
        for part in variable.parts:
            where = np.ix_(*(part.places[dimension] for dimension in dimensions))
            held = part.run.header.per_cell[name].reshape([axis.size for axis in where])
            values[where] = np.fmax(values[where], held)
    elif chunks is None:
        values = variable[(slice(None),) * variable.ndim]
    else:
        import dask.array  # which takes longer than reading a small store

        values = dask.array.from_array(  # type: ignore[no-untyped-call]
            variable,
            chunks=tuple(chunks[dimension] for dimension in dimensions),
            name=f"{name}-{uuid.uuid4().hex}",
            getitem=_whole_chunk,
            meta=np.empty((0,) * variable.ndim, variable.dtype),
        )
    attributes = variable.parts[0].run.blocks.arrays[name].metadata.get("attributes", {})
    return xr.Variable(dimensions, values, attributes)


def _whole_chunk(variable: _Variable, slab: tuple[slice, ...]) -> NDArray[Any]:
    """Unlike Dask's own getter, this is never fused with a later selection."""
    return variable[slab]


@dataclass(frozen=True)
class SweptDimensions:
    axes: Labels
    parts: list[Part]
    # A key that is swept in step: the dimension that it lies along, and its label at each of those.
    followers: Mapping[str, tuple[str, Mapping[Any, Any]]]

    def follower_coordinates(self, results: xr.Dataset) -> dict[str, xr.Variable]:
        coordinates = {}
        for key, (leader, label_at) in self.followers.items():
            labels = self.axes.get(leader) or results[leader].values.tolist()
            coordinates[key] = coordinate(key, [label_at.get(each) for each in labels], leader)
        return coordinates


def swept_dimensions(
    jobs: Sequence[StoredJob], in_step: Sequence[Sequence[str]]
) -> SweptDimensions:
    """A dimension for each key. Keys swept in step share the first that decides all the others."""
    columns = {key: _swept_labels([settings[key] for settings, _ in jobs]) for key in jobs[0][0]}
    followers: dict[str, tuple[str, Mapping[Any, Any]]] = {}
    for group in in_step:
        used = {*followers, *(leader for leader, _ in followers.values())}
        free = [key for key in group if key not in used]
        # The stores' own dimensions are there in any case, so they lead if they can.
        for leader in sorted(free, key=columns.__contains__):
            others = [key for key in free if key in columns and key != leader]
            found = {key: _decided_by(leader, columns[key], columns, jobs) for key in others}
            if all(found.values()):
                followers |= {key: (leader, label_at) for key, label_at in found.items()}
                break
    keys = [key for key in columns if key not in followers]
    parts = [
        Part(run, {key: columns[key][at] for key in keys})
        for at, (_, run) in enumerate(jobs)
        if run is not None
    ]
    return SweptDimensions({key: ordered(columns[key]) for key in keys}, parts, followers)


def _decided_by(
    leader: str, column: list[Any], columns: Mapping[str, list[Any]], jobs: Sequence[StoredJob]
) -> dict[Any, Any]:
    """The label of ``column`` at each of the leader's; empty if one of those has several."""
    label_at: dict[Any, Any] = {}
    for at, ((_, run), label) in enumerate(zip(jobs, column, strict=True)):
        if leader in columns:
            leading = [columns[leader][at]]
        elif run is not None and leader not in run.header.labels:
            return {}
        else:
            leading = as_meant(list(run.header.labels[leader])) if run else []
        if any(label_at.setdefault(each, label) != label for each in leading):
            return {}
    return label_at


def _swept_labels(values: list[Any]) -> list[Any]:
    """Numbers and null stay as they are; anything else is text as it would be typed."""
    if all(isinstance(value, bool) for value in values):
        return values
    if all(value is None or type(value) in (int, float) for value in values):
        return values
    return [v if isinstance(v, str) else json.dumps(v, separators=(",", ":")) for v in values]
