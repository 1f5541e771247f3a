"""Reads a dataset's trials in pieces of bounded size, and reduces each piece to statistics."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from evalframe._base._spelling import unknown_name
from evalframe.analysis.statistics._intervals import Floats
from evalframe.store._format import Status

# Values of one variable in a piece. The statistics hold about a dozen arrays of this size.
PIECE_SIZE = 1 << 20
REQUIRED = ("estimate_deg", "true_deg", "status")
# Recordings are clusters of related trials; another seed only adds independent ones.
CLUSTER = "recording"
POOLABLE = (CLUSTER, "seed")

Statistics = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Piece:
    """Whole rows of trials, as arrays of shape ``(*rows, cluster, trial)``.

    There is one cluster unless recordings are pooled. An array has length 1 along any axis that
    its variable lacks.
    """

    results: xr.Dataset
    rows: tuple[Hashable, ...]
    region: Mapping[Hashable, slice]

    def read(self, name: str) -> NDArray[Any]:
        return self._arrange(self.results[name].variable)

    @cached_property
    def status(self) -> NDArray[Any]:
        return self.read("status")

    @cached_property
    def errors(self) -> Floats:
        """Estimate minus truth; NaN unless the trial is done."""
        # The flags first: a run in progress writes them last, so their trials are complete.
        done = self.status == Status.DONE
        errors = self.read("estimate_deg") - self.read("true_deg")
        return np.where(done & np.isfinite(errors), errors, np.nan)

    def counts(self) -> Statistics:
        done = np.count_nonzero(~np.isnan(self.errors), axis=(-2, -1))
        ran = (self.status == Status.DONE) | (self.status == Status.FAILED)
        missing = self.status == Status.NOT_RUN
        if "trials_requested" in self.results:
            index = self._arrange(self.results["trial"].variable)
            missing &= index < self.read("trials_requested")
        return {
            "trials_done": done,
            "trials_failed": np.count_nonzero(ran, axis=(-2, -1)) - done,
            "trials_missing": np.count_nonzero(missing, axis=(-2, -1)),
        }

    def of_estimator(self, index: int) -> "Piece":
        """The same trials as another estimator saw them."""
        return Piece(self.results, self.rows, {**self.region, "estimator": slice(index, index + 1)})

    def _arrange(self, variable: xr.Variable) -> NDArray[Any]:
        # Threads, because the workers of an open Dask client need not see the store.
        part = variable.to_base_variable().isel(self.region, missing_dims="ignore")
        part = part.compute(scheduler="threads")
        if CLUSTER not in self.rows and CLUSTER in self.results.dims:
            order = [*self.rows, CLUSTER]
        else:
            order = [*self.rows, "one cluster"]
        along = [dim for dim in self.results["status"].dims if dim not in order]
        sizes = {dim: part.sizes.get(dim, 1) for dim in order}
        if len(along) > 1 or "trial" in part.dims:
            sizes |= {dim: self.results.sizes[dim] for dim in along}
        values = broadcast(part, sizes)
        return values.reshape(*values.shape[: len(order)], -1)


def reduce_trials(
    results: xr.Dataset,
    statistics: Callable[[Piece], Statistics],
    *,
    pool: str | Sequence[str] = (),
    per_estimator: bool = True,
) -> xr.Dataset:
    """Applies ``statistics`` piece by piece. A row is a cell, or one estimator in a cell.

    A statistic has the shape of the piece's rows, or one more axis, which is named ``level``.
    """
    pooled = _pooled_dimensions(results, pool)
    along = ("trial", *pooled)
    results = results.expand_dims([dim for dim in along if dim not in results.dims])
    scalar_estimator = "estimator" not in results.dims
    if scalar_estimator:
        results = results.expand_dims("estimator", axis=-1)
    cells = [dim for dim in results["status"].dims if dim not in (*along, "estimator")]
    rows = (*cells, "estimator")
    shape = tuple(results.sizes[dim] if per_estimator or dim in cells else 1 for dim in rows)
    length = prod(results.sizes[dim] for dim in along)

    found: dict[str, NDArray[Any]] = {}
    for region in _regions(shape, max(1, PIECE_SIZE // length)):
        with np.errstate(all="ignore"):
            piece = statistics(Piece(results, rows, dict(zip(rows, region, strict=True))))
        for name, values in piece.items():
            if name not in found:
                found[name] = np.empty(shape + values.shape[len(shape) :], values.dtype)
            found[name][region] = values

    kept = set(rows if per_estimator else cells)
    coords = {name: c for name, c in results.coords.items() if set(c.dims) <= kept}
    variables = {name: ((*rows, "level")[: v.ndim], v) for name, v in found.items()}
    reduced = xr.Dataset(variables, coords, results.attrs)
    return reduced.squeeze("estimator") if scalar_estimator or not per_estimator else reduced


def broadcast(variable: xr.Variable, sizes: Mapping[Hashable, int]) -> NDArray[Any]:
    """The values with exactly these dimensions, in this order."""
    return np.asarray(variable.set_dims(sizes).values)  # type: ignore[no-untyped-call]


def joined(values: Floats) -> Floats:
    """All clusters of each row, end to end."""
    return values.reshape(*values.shape[:-2], -1)


def check_results(results: object) -> None:
    if not isinstance(results, xr.Dataset):
        raise ValueError(
            f"results must be the dataset that evalframe.run or evalframe.load returns, not a "
            f"{type(results).__name__}; for a folder, use evalframe.load(path)"
        )
    if absent := [name for name in REQUIRED if name not in results]:
        raise ValueError(
            f"results has no {', '.join(absent)}; pass the trials that evalframe.run or "
            f"evalframe.load returns, not a summary of them"
        )
    if empty := [str(dim) for dim, size in results.sizes.items() if size == 0]:
        raise ValueError(f"the selection is empty along {', '.join(empty)}")


def check_confidence(confidence: float) -> None:
    if not 0.5 <= confidence < 1:
        raise ValueError(f"confidence must be from 0.5 to below 1, such as 0.95, not {confidence}")


def _pooled_dimensions(results: xr.Dataset, pool: str | Sequence[str]) -> tuple[str, ...]:
    pooled = tuple(dict.fromkeys([pool] if isinstance(pool, str) else pool))
    for dim in pooled:
        if dim not in POOLABLE:
            raise ValueError(f"cannot pool: {unknown_name('dimension', dim, POOLABLE)}")
        if dim not in results.coords:
            raise ValueError(f"cannot pool over {dim!r}: these results have no such dimension")
    return pooled


def _regions(shape: tuple[int, ...], most: int) -> Iterator[tuple[slice, ...]]:
    """Boxes of at most ``most`` rows that tile ``shape``, whole along its last axes if they fit."""
    steps: list[int] = []
    for size in reversed(shape):
        steps.insert(0, min(size, most))
        most = max(1, most // size)
    cuts = [
        [slice(start, start + step) for start in range(0, size, step)]
        for size, step in zip(shape, steps, strict=True)
    ]
    return product(*cuts)
