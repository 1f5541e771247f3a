"""What a store holds: every variable with its type, meaning and dimensions."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Indices
from evalframe.store._layout import DETECTION_FORMAT, FORMAT_VERSION, Status

Labels = Mapping[str, tuple[Any, ...]]

# Estimates in a chunk. Damage costs a chunk and so does each write, which favours small ones;
# clusters ration files, which favours large ones. A store has about this many, within the limits.
CHUNKS_WANTED = 16
SMALLEST_CHUNK, LARGEST_CHUNK = 2**16, 2**19
# The length of ``found`` starts at this, and doubles whenever an answer needs more room.
FIRST_FOUND = 8
UNCUT = ("estimator", "source", "found")  # dimensions that every chunk holds whole


@dataclass(frozen=True)
class Variable:
    dtype: str
    fill: float | str
    units: str
    long_name: str
    last: str = ""  # a dimension after ``trial``, in stores that have it
    more: Mapping[str, Any] = field(default_factory=dict)

    @property
    def attributes(self) -> dict[str, Any]:
        return {"units": self.units, "long_name": self.long_name, **self.more}


def _angle(long_name: str, last: str = "source") -> Variable:
    return Variable("float64", math.nan, "degree", long_name, last)


def _count(long_name: str) -> Variable:
    return Variable("int64", 0, "1", long_name)


_FLAGS = {
    "flag_values": [flag.value for flag in Status],
    "flag_meanings": " ".join(flag.name.lower() for flag in Status),
}
PER_ESTIMATE = {
    "estimate_deg": _angle("estimated angle from broadside"),
    "estimate_elevation_deg": _angle("estimated elevation"),
    "estimate_count": Variable("int16", -1, "1", "number of sources found"),
    "found_deg": _angle("angles of all sources found", last="found"),
    "found_elevation_deg": _angle("elevations of all sources found", last="found"),
    "seconds": Variable("float32", math.nan, "s", "time of one estimate"),
    "status": Variable("int8", Status.NOT_RUN.value, "1", "state of the trial", more=_FLAGS),
}
PER_TRIAL = {
    "true_deg": _angle("true angle from broadside"),
    "true_elevation_deg": _angle("true elevation"),
    "crb_deg": _angle("Cramer-Rao standard deviation of the angle"),
    "crb_elevation_deg": _angle("Cramer-Rao standard deviation of the elevation"),
    "stochastic_crb_deg": _angle("stochastic Cramer-Rao standard deviation of the angle"),
}
PER_CELL = {
    "trials_requested": _count("trials asked for"),  # and per estimator
    "crb_broadside_deg": Variable(
        "float64", math.nan, "degree", "Cramer-Rao standard deviation at broadside"
    ),
    "true_count": Variable("int64", -1, "1", "true number of sources"),
    "skipped_snapshots": _count("snapshots left out as unusable"),
    "usable_snapshots": _count("snapshots that trials are drawn from"),
    "snapshots_per_trial": _count("snapshots that one trial draws"),
}
COORDINATES = {
    "elements": _count("array elements"),
    "snr_db": Variable("float64", math.nan, "dB", "signal-to-noise ratio"),
    "snapshots": _count("snapshots"),
    "recording": Variable("string", "", "1", "recording"),
    "estimator": Variable("string", "", "1", "estimator"),
    "trial": _count("trial index"),
    "source": _count("source index"),
    "found": _count("index of a source found"),
}
VARIABLES = PER_ESTIMATE | PER_TRIAL | PER_CELL | COORDINATES
OF_DETECTION = ("estimate_count", "found_deg", "found_elevation_deg", "found", "true_count")
# Never a user's own. Later ones, such as ``credit``, are evalframe's only where it wrote them.
ATTRIBUTES = (
    *("format_version", "title", "synthetic", "finished", "identity", "config", "commands"),
    *("failures", "estimators", "stopped", "versions", "worker_versions"),
)


@dataclass(frozen=True)
class Header:
    """All of a store but the values along ``trial``."""

    labels: Labels  # of the cell dimensions, then of ``estimator``
    trials: int
    sources: int
    variables: tuple[str, ...]  # those along ``trial``
    per_cell: Mapping[str, NDArray[Any]]
    attributes: Mapping[str, Any]
    user_attributes: Mapping[str, Any] = field(default_factory=dict)
    found: int = 0  # the room for one answer, where estimators are not told the number of sources

    @property
    def format_version(self) -> int:
        """The format in which it is written."""
        return DETECTION_FORMAT if self.found else FORMAT_VERSION

    @property
    def arrays(self) -> list[str]:
        """The names of all coordinates and variables."""
        return sorted([*self.sizes, *self.per_cell, *self.variables])

    @property
    def outside(self) -> list[str]:
        """The estimators whose estimates were made elsewhere, and cannot be computed again."""
        return [name for name, each in self.json("estimators", {}).items() if each.get("outside")]

    @property
    def full_circle(self) -> bool:
        low, high = self.json("identity")["data"].get("sector") or (-180, 180)
        return bool(high - low >= 360)

    @property
    def sizes(self) -> dict[str, int]:
        sizes = {name: len(labels) for name, labels in self.labels.items()} | {"trial": self.trials}
        return sizes | {
            name: size
            for name, size in (("source", self.sources), ("found", self.found))
            if size > 1
        }

    @property
    def chunks(self) -> dict[str, int]:
        """All variables along ``trial`` are cut alike, so that a block is one file of each."""
        wanted = math.prod(self.sizes.values()) // CHUNKS_WANTED
        return chunk_sizes(self.sizes, min(max(wanted, SMALLEST_CHUNK), LARGEST_CHUNK))

    @property
    def uncompressed_bytes(self) -> int:
        return sum(
            np.dtype(VARIABLES[name].dtype).itemsize
            * math.prod(self.sizes[dimension] for dimension in self.dimensions(name))
            for name in self.variables
        )

    def dimensions(self, name: str) -> tuple[str, ...]:
        if name in COORDINATES:
            return (name,)
        if name in self.per_cell:
            return tuple(self.labels)[: self.per_cell[name].ndim]
        *cell, _ = self.labels
        leading = self.labels if name in PER_ESTIMATE else cell
        last = VARIABLES[name].last
        return (*leading, "trial", last) if last in self.sizes else (*leading, "trial")

    def fitted(self, name: str, values: NDArray[Any], leading: int) -> NDArray[Any]:
        """Values with the axis after their ``leading`` ones padded or cut to this store's."""
        variable, shape = VARIABLES[name], values.shape[:leading]
        wanted = (*shape, self.sizes[variable.last]) if variable.last in self.sizes else shape
        if values.shape == wanted:
            return values
        given = values if values.ndim > leading else values[..., None]
        padded = np.full((*shape, self.sizes.get(variable.last, 1)), variable.fill, values.dtype)
        width = min(given.shape[-1], padded.shape[-1])
        padded[..., :width] = given[..., :width]
        return padded.reshape(wanted)

    def with_room(self, found: int) -> "Header":
        """The same header, with room for an answer of so many sources."""
        room = self.found or FIRST_FOUND
        while room < found:
            room *= 2
        return replace(self, found=room)

    def json(self, attribute: str, default: Any = None) -> Any:
        return json.loads(self.attributes[attribute]) if attribute in self.attributes else default


def variables_for(per_trial: tuple[str, ...], *, sources_known: bool = True) -> tuple[str, ...]:
    """The variables along ``trial`` of a run whose trials bring these beside ``true_deg``."""
    names = {"true_deg", "estimate_deg", "seconds", "status", *per_trial}
    if "true_elevation_deg" in per_trial:
        names.add("estimate_elevation_deg")
    if not sources_known:
        names |= {"estimate_count", "found_deg"}
        if "true_elevation_deg" in per_trial:
            names.add("found_elevation_deg")
    return tuple(sorted(names))


def chunk_sizes(sizes: Mapping[str, int], values: int) -> dict[str, int]:
    """Even chunks of at most ``values``: all estimators and sources, then trials, then cells."""
    chunks = {name: sizes[name] for name in UNCUT if name in sizes}
    for name in reversed([name for name in sizes if name not in chunks]):
        room = max(1, values // math.prod(chunks.values()))
        chunks[name] = math.ceil(sizes[name] / math.ceil(sizes[name] / room))
    return {name: chunks[name] for name in sizes}


def relabelled(values: NDArray[Any], held: Labels, wanted: Labels, fill: Any) -> NDArray[Any]:
    """``values``, whose axes have the first labels of ``held``, looked up at those ``wanted``."""
    padded = np.full([length + 1 for length in values.shape], fill, values.dtype)
    padded[tuple(map(slice, values.shape))] = values
    names = list(held)[: values.ndim]
    return padded[np.ix_(*(positions(held[name], wanted[name]) for name in names))]


def positions(held: tuple[Any, ...], wanted: tuple[Any, ...]) -> Indices:
    """Where each wanted label is among those held, or -1."""
    index = {label: at for at, label in enumerate(held)}
    return np.array([index.get(label, -1) for label in wanted], np.intp)
