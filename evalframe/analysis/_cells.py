"""The cells of results or of a summary: their labels, and parts of them."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import product
from math import isfinite
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from evalframe._base import flatten, unknown_name
from evalframe.analysis._formatting import label

Where = Mapping[Hashable, Any]


def cell_dimensions(summary: xr.Dataset) -> list[Hashable]:
    return [dim for dim in summary.variables["trials_done"].dims if dim != "estimator"]


def labels_of(dataset: xr.Dataset, dim: Hashable) -> list[Any]:
    values = dataset.variables[dim].values if dim in dataset.variables else dataset[dim].values
    labels: list[Any] = np.atleast_1d(values).tolist()
    return labels


def broadcast(variable: xr.Variable, sizes: Mapping[Hashable, int]) -> NDArray[Any]:
    """The values with exactly these dimensions, in this order."""
    return np.asarray(variable.set_dims(sizes).values)  # type: ignore[no-untyped-call]


def is_ordered(dim: Hashable, labels: Sequence[Any]) -> bool:
    """Whether the labels are numbers between which a line means something."""
    numbers = all(type(value) in (int, float) and isfinite(value) for value in labels)
    return numbers and dim not in ("seed", "recording")


def sections(summary: xr.Dataset, dims: Sequence[Hashable]) -> Iterator[tuple[Where, xr.Dataset]]:
    """Each requested combination of labels along ``dims``, with its part of the summary."""
    labels = [labels_of(summary, dim) for dim in dims]
    requested = summary.variables["trials"].transpose(*dims, ...).values
    for index in product(*(range(len(along)) for along in labels)):
        if requested[index].any():
            where = {dim: along[i] for dim, along, i in zip(dims, labels, index, strict=True)}
            yield where, without_holes(summary.isel(dict(zip(dims, index, strict=True))))


def selection(results: xr.Dataset, chosen: Mapping[str, Any]) -> xr.Dataset:
    """The part with these labels: one or a list for each dimension, as values or as typed."""
    known = [str(name) for name, c in results.coords.items() if c.ndim == 1 and name != "trial"]
    for key, wanted in flatten(chosen).items():
        name = "estimator" if key == "estimators" else key
        if name not in known:
            raise ValueError(f"cannot select: {unknown_name('dimension', name, known)}")
        labels = [_typed(value) for value in labels_of(results, name)]
        several = isinstance(wanted, list | tuple) and _typed(wanted) not in labels
        values = dict.fromkeys(map(_typed, wanted if several else [wanted]))
        if not values:
            raise ValueError(f"cannot select: no value is given for {name}")
        if absent := [value for value in values if value not in labels]:
            raise ValueError(
                f"cannot select {name}={absent[0]}; the results have {', '.join(labels)}"
            )
        places = [i for value in values for i, own in enumerate(labels) if own == value]
        results = results.isel({results[name].dims[0]: places})
    return results


def _typed(value: Any) -> str:
    """One spelling for 10, 10.0 and "10", and for a list and its text."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_typed, value))}]"
    if value is None or str(value).lower() in ("true", "false"):
        return "null" if value is None else str(value).lower()
    try:
        return label(float(value) + 0.0)
    except ValueError:
        return str(value)


def without_holes(summary: xr.Dataset) -> xr.Dataset:
    """Leaves out the labels for which no trial was requested."""
    trials = summary.variables["trials"]
    kept = {
        dim: np.moveaxis(trials.values, axis, 0).reshape(trials.shape[axis], -1).any(-1)
        for axis, dim in enumerate(trials.dims)
    }
    holes = {dim: keep for dim, keep in kept.items() if not keep.all()}
    return summary.isel(holes) if holes else summary
