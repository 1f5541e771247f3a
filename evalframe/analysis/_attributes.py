"""What a dataset's attributes say about its estimators and its run."""

import json
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
import yaml

from evalframe._base import bundled_folder, flatten
from evalframe.analysis._cells import broadcast, labels_of
from evalframe.analysis._formatting import label, listed
from evalframe.model import Scene, make_schedule, parse_array

BUILT_IN = "evalframe."
TOLD = {"snr_db": "SNR", "noise_variance": "noise"}
# The keys that decide the array's beam pattern and the kind of a bound.
SCENE_KEYS = ("elements", "array", "spacing", "rf_chains", "snapshots", "schedule", "sector")
SCENE_KEYS += ("angles", "elevations", "sources.count", "sources.correlation")


@dataclass(frozen=True)
class EstimatorInfo:
    """``told`` is what it was given beyond the data; ``outside`` estimates were made elsewhere."""

    name: str
    label: str
    told: tuple[str, ...] = ()
    outside: bool = False

    @property
    def mark(self) -> str:
        """What follows its name or label wherever it is shown."""
        marks = [f"told {listed(TOLD.get(what, what) for what in self.told)}"] if self.told else []
        marks += ["outside"] * self.outside
        return f" ({', '.join(marks)})" if marks else ""


def attribute(results: xr.Dataset, name: str, default: Any) -> Any:
    return json.loads(results.attrs[name]) if name in results.attrs else default


def by_scene(
    results: xr.Dataset, function: Callable[[dict[str, Any]], Any], dtype: type = object
) -> xr.Variable:
    """``function`` of the settings of each cell, along the dimensions of `SCENE_KEYS`.

    The settings have dotted keys, such as ``array.kind``. A key that is not known is absent.
    """
    common = flatten(attribute(results, "config", {}))
    if data := attribute(results, "identity", {}).get("data"):
        common = {key: value for key, value in common.items() if not key.startswith("array")}
        common |= flatten(data)
    varying = {
        str(key): coordinate.variable.to_base_variable()
        for key, coordinate in results.coords.items()
        if key in SCENE_KEYS or str(key).startswith("array.")
    }
    sizes = {dim: results.sizes[dim] for each in varying.values() for dim in each.dims}
    found = np.empty(tuple(sizes.values()), dtype)
    labels = {key: broadcast(each, sizes) for key, each in varying.items()}
    for index in np.ndindex(found.shape):
        own = {key: _as_typed(values.item(index)) for key, values in labels.items()}
        if isinstance(own.get("array"), str):
            own["array.kind"] = own.pop("array")
        found[index] = function(common | flatten(own))
    return xr.Variable(tuple(sizes), found)


def _as_typed(label: Any) -> Any:
    """A sweep labels a list or a mapping with its JSON text, and null with NaN."""
    if isinstance(label, str):
        with suppress(json.JSONDecodeError):
            return json.loads(label)
    if isinstance(label, float) and label.is_integer():
        return int(label)
    return None if isinstance(label, float) and np.isnan(label) else label


def scene_of(settings: dict[str, Any]) -> Scene | None:
    """A simulated cell's array and sector, or None if the settings do not describe them.

    Any schedule but sliding windows is taken to read all elements equally often.
    """
    array = {key[6:]: value for key, value in settings.items() if key.startswith("array.")}
    is_sliding = not settings.get("snapshots") and settings.get("schedule") in (None, "sliding")
    try:
        elements = settings["elements"]
        return Scene.of(
            make_schedule(elements, settings.get("rf_chains"), None if is_sliding else 1, None),
            parse_array(array or "line").build(elements, settings["spacing"]),
            sector=settings.get("sector"),
            elevations=settings.get("elevations"),
        )
    except (KeyError, TypeError, ValueError):
        return None


def synthetic_mark(results: xr.Dataset) -> str:
    """A made-up recording could pass for a real one, so even a figure without a title says so."""
    recorded = "recording" in results.coords or "trials_independent" in results
    return "Synthetic recording" * (recorded and bool(results.attrs.get("synthetic")))


def estimators_of(results: xr.Dataset) -> dict[str, EstimatorInfo]:
    """The label is the stored one, or else that of the built-in estimator, or else the name."""
    stored, targets = attribute(results, "estimators", {}), _targets(results)
    found = {}
    for name in labels_of(results, "estimator"):
        entry = stored.get(name, {})
        outside = bool(entry.get("outside"))
        is_built_in = not outside and targets.get(name, BUILT_IN).startswith(BUILT_IN)
        readable = entry.get("label") or (is_built_in and _built_in_label(name)) or name
        told = tuple(entry.get("told", ()))
        found[name] = EstimatorInfo(label(name), label(readable), told, outside)
    uses = Counter(info.label for info in found.values())
    return {
        name: replace(info, label=f"{info.label}: {info.name}") if uses[info.label] > 1 else info
        for name, info in found.items()
    }


def _targets(results: xr.Dataset) -> dict[str, str]:
    """A run's identity has all its estimators; that of a sweep has none, but its config does."""
    nodes = attribute(results, "config", {}).get("estimator", {})
    nodes |= attribute(results, "identity", {}).get("estimators", {})
    return {name: node["_target_"] for name, node in nodes.items() if "_target_" in node}


@cache
def _built_in_label(name: str) -> str | None:
    for file in (bundled_folder("conf") / "estimator").glob("*.yaml"):
        if file.stem == name:
            found: str | None = yaml.safe_load(file.read_text(encoding="utf-8")).get("label")
            return found
    return None
