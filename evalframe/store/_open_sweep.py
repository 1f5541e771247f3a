"""A sweep's stores as one dataset, with a dimension for each swept key."""

import json
import math
from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from evalframe.store._format import FORMAT_VERSION, Status, read_manifest
from evalframe.store._open_run import open_run
from evalframe.store._progress import run_progress
from evalframe.store._reading import find_store

# Jobs that differ in these lie side by side along a dimension that every store has.
STORE_AXES = ("elements", "snr_db", "estimators")


def open_sweep(folder: Path) -> xr.Dataset:
    manifest = read_manifest(folder)
    keys = [key for key in manifest["swept"] if key not in STORE_AXES]
    columns = {key: _labels([job["settings"].get(key) for job in manifest["jobs"]]) for key in keys}
    runs: list[tuple[tuple[Any, ...], xr.Dataset]] = []
    unfinished = []
    for index, job in enumerate(manifest["jobs"]):
        path = folder / job["folder"]
        if find_store(path):
            runs.append((tuple(columns[key][index] for key in keys), open_run(path)))
        if not find_store(path) or run_progress(path).missing:
            unfinished.append(job["folder"])
    if not runs:
        raise ValueError(f"no job of the sweep in {folder} has started")
    at_point: dict[tuple[Any, ...], list[xr.Dataset]] = {}
    for (point, _), run in zip(runs, _aligned([run for _, run in runs]), strict=True):
        at_point.setdefault(point, []).append(run)
    merged = {point: reduce(_overlay, group) for point, group in at_point.items()}
    results = _stacked(merged, {key: _axis(labels) for key, labels in columns.items()})
    results.attrs = _attributes(runs, keys) | {
        "commands": json.dumps(manifest["commands"]),
        "swept": json.dumps(keys),
        "unfinished": json.dumps(unfinished),
    }
    return results


def _labels(values: list[Any]) -> list[Any]:
    """Numbers stay numbers, with NaN for null; anything else is text as it would be typed."""
    if all(isinstance(value, bool) for value in values):
        return values
    if all(value is None or type(value) in (int, float) for value in values):
        return [math.nan if value is None else value for value in values]
    return [v if isinstance(v, str) else json.dumps(v, separators=(",", ":")) for v in values]


def _axis(labels: Sequence[Any]) -> list[Any]:
    distinct = list(dict.fromkeys(labels))
    if isinstance(distinct[0], str):
        return distinct
    return sorted(distinct, key=lambda label: (math.isnan(label), label))


def _fill(variable: xr.DataArray) -> Any:
    return variable.dtype.type(math.nan if variable.dtype.kind == "f" else 0)


def _aligned(runs: list[xr.Dataset]) -> list[xr.Dataset]:
    first = runs[0]
    axes = {
        name: _axis([label for run in runs for label in run[name].values.tolist()])
        for name in first["trials_requested"].dims
    }
    longest = max(runs, key=lambda run: run.sizes["trial"])["trial"]
    fills = {name: _fill(variable) for name, variable in first.data_vars.items()}
    aligned = []
    for run in runs:
        if short := longest.size - run.sizes["trial"]:
            # Padding, unlike reindexing, builds no index as long as the trials.
            run = _padded(run, short, fills).assign_coords(trial=longest)
        wider = {
            name: np.array(axis, run[name].dtype if run[name].dtype.kind in "if" else object)
            for name, axis in axes.items()
            if axis != run[name].values.tolist()
        }
        aligned.append(run.reindex(wider, fill_value=fills) if wider else run)
    return aligned


def _padded(run: xr.Dataset, short: int, fills: Mapping[Any, Any]) -> xr.Dataset:
    variables = {
        name: array.variable.pad(trial=(0, short), constant_values=fills[name], keep_attrs=True)
        if "trial" in array.dims
        else array.variable
        for name, array in run.data_vars.items()
    }
    return xr.Dataset(variables, run.drop_dims("trial").coords)


def _overlay(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    """Where both hold a trial they hold the same numbers; a done one wins over a failed one."""
    keep = (first["status"] == Status.DONE.value) | (second["status"] == Status.NOT_RUN.value)
    return first.copy(
        data={
            name: np.where(keep.data, array.data, second[name].data)
            if array.dims == keep.dims
            else np.fmax(array.data, second[name].data)
            for name, array in first.data_vars.items()
        }
    )


def _stacked(
    runs: Mapping[tuple[Any, ...], xr.Dataset], axes: Mapping[str, list[Any]]
) -> xr.Dataset:
    example = next(iter(runs.values()))

    def stack(name: Any, point: tuple[Any, ...], blank: Any) -> Any:
        if len(point) == len(axes):
            return runs[point][name].data if point in runs else blank
        labels = list(axes.values())[len(point)]
        return np.stack([stack(name, (*point, label), blank) for label in labels])

    variables = {}
    for name, array in example.data_vars.items():
        full_like = np.full_like if array.chunks is None else dask.array.full_like
        data = stack(name, (), full_like(array.data, _fill(array)))
        variables[name] = ((*axes, *array.dims), data, array.attrs)
    swept = {
        key: np.array(labels, object if isinstance(labels[0], str) else None)
        for key, labels in axes.items()
    }
    return xr.Dataset(variables, {**swept, **example.coords})


def _attributes(
    runs: Sequence[tuple[tuple[Any, ...], xr.Dataset]], keys: Sequence[str]
) -> dict[str, Any]:
    attributes = [run.attrs for _, run in runs]
    synthetic = any(each["synthetic"] for each in attributes)
    titles = {each["title"] for each in attributes}
    kind = "synthetic data" if synthetic else "recordings"
    return {
        "format_version": FORMAT_VERSION,
        "title": titles.pop()
        if len(titles) == 1
        else f"{kind}, a sweep over {', '.join(keys) or 'sizes'}",
        "synthetic": int(synthetic),
        "config": json.dumps(reduce(_common, (json.loads(each["config"]) for each in attributes))),
        "failures": json.dumps(
            [
                record | {"cell": dict(zip(keys, point, strict=True)) | record["cell"]}
                for point, run in runs
                for record in json.loads(run.attrs["failures"])
            ]
        ),
        "versions": attributes[-1]["versions"],
    }


def _common(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    common = {}
    for key, value in first.items():
        if isinstance(value, dict) and isinstance(second.get(key), dict):
            common[key] = _common(value, second[key])
        elif key in second and second[key] == value:
            common[key] = value
    return common
