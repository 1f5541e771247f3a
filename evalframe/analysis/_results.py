"""A dataset of results: checks of it, its cells, and what its attributes say."""

import json
import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from math import isfinite
from typing import Any

import numpy as np
import xarray as xr
import yaml
from numpy.typing import NDArray

from evalframe._base import LEAST_OBSERVATIONS, bundled_folder, flatten, sufficient, unknown_name
from evalframe.analysis._formatting import label, listed
from evalframe.analysis._metrics import Metric
from evalframe.model import Scene, make_schedule, parse_array

REQUIRED = ("estimate_deg", "true_deg", "status")
OLDER_STORE = (
    "No interval or verdict can be given for a recording: this older store does not say how many "
    "snapshots its trials were drawn from. Run the same command again to add that."
)
TOO_FEW = (
    "No interval or verdict can be given where the trials rest on fewer than "
    f"{LEAST_OBSERVATIONS} independent snapshots, or pool fewer than "
    f"{LEAST_OBSERVATIONS} recordings."
)
Where = Mapping[Hashable, Any]
BUILT_IN = "evalframe."
TOLD = {"snr_db": "SNR", "noise_variance": "noise"}
# The keys that decide the array's beam pattern and the kind of a bound.
SCENE_KEYS = {"elements", "array", "spacing", "rf_chains", "snapshots", "schedule", "sector"}
SCENE_KEYS |= {"angles", "elevations", "sources.count", "sources.correlation", "bandwidth"}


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


def check_gross(gross_deg: float) -> None:
    if not (isinstance(gross_deg, int | float | np.number) and gross_deg > 0):
        raise ValueError(f"gross_deg must be a positive number of degrees, not {gross_deg}")


def offered(results: xr.Dataset) -> dict[str, Any]:
    """What a metric may need of the trials, as the arguments of `Metric.objection`."""
    return {
        "sources": results.sizes.get("source", 1),
        "elevation": "estimate_elevation_deg" in results,
        "counts": has_counts(results),
    }


def has_counts(results: xr.Dataset) -> bool:
    """Whether the estimators of these trials, or of this summary, had to count the sources."""
    return "estimate_count" in results or "count_rate" in results


def only_counts(results: xr.Dataset) -> xr.DataArray:
    """Whether each estimator has counted sources for which it gave no direction."""
    if "estimate_count" not in results:
        return xr.DataArray(False)
    bare = (results["estimate_count"] > 0) & results["found_deg"].isel(found=0).isnull()
    return bare.any([dim for dim in bare.dims if dim != "estimator"]).compute(scheduler="threads")


def without_counters(shown: xr.Dataset, results: xr.Dataset, metric: Metric) -> xr.Dataset:
    """Leaves out the estimators that only count, if they lack the metric and others have it."""
    counters = only_counts(results)
    if metric.judges_a_count or counters.all() or not counters.any():
        return shown
    return shown.isel(estimator=~counters.values)


def check_metric(results: xr.Dataset, metric: Metric) -> None:
    """Refuses a metric that these trials, or this summary of them, cannot give."""
    if metric.variable not in results:
        metric.check(**offered(results))


def reasons_for_no_interval(summary: xr.Dataset) -> list[str]:
    if "trials_independent" not in summary:
        return []
    count = summary["trials_independent"].values
    flags = {OLDER_STORE: np.isnan(count), TOO_FEW: (count > 0) & np.isnan(sufficient(count))}
    return [reason for reason, applies in flags.items() if applies.any()]


def explain_missing_intervals(summary: xr.Dataset) -> xr.Dataset:
    """Adds the attribute ``no_interval`` if some are missing, and warns of an older store."""
    reasons = reasons_for_no_interval(summary)
    if OLDER_STORE in reasons:
        warnings.warn(OLDER_STORE, stacklevel=3)
    return summary.assign_attrs(no_interval=" ".join(reasons)) if reasons else summary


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
        labels = [typed(value) for value in labels_of(results, name)]
        several = isinstance(wanted, list | tuple) and typed(wanted) not in labels
        values = dict.fromkeys(map(typed, wanted if several else [wanted]))
        if not values:
            raise ValueError(f"cannot select: no value is given for {name}")
        if absent := [value for value in values if value not in labels]:
            raise ValueError(
                f"cannot select {name}={absent[0]}; the results have {', '.join(labels)}"
            )
        places = [i for value in values for i, own in enumerate(labels) if own == value]
        results = results.isel({results[name].dims[0]: places})
    return results


def typed(value: Any) -> str:
    """One spelling for 10, 10.0 and "10", and for a list and its text."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(typed, value))}]"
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


@dataclass(frozen=True)
class EstimatorInfo:
    """``told`` is what it was given beyond the data; ``outside`` estimates were made elsewhere."""

    name: str
    label: str
    told: tuple[str, ...] = ()
    outside: bool = False
    timing: str = ""  # how it was called and timed, if the store says

    def mark(self, timed: bool = False) -> str:
        """What follows its name or label wherever it is shown, or beside its time."""
        marks = [f"told {listed(TOLD.get(what, what) for what in self.told)}"] if self.told else []
        marks += ["outside"] * self.outside + [self.timing] * bool(timed and self.timing)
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
    found: NDArray[Any] = np.empty(tuple(sizes.values()), dtype)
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
    """A simulated cell's ideal array and sector, or None if the settings do not describe them.

    Any schedule but sliding windows is taken to read all elements equally often.
    """
    array = {key[6:]: value for key, value in settings.items() if key.startswith("array.")}
    array.pop("response", None)  # a store holds its digest alone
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
        found[name] = EstimatorInfo(label(name), label(readable), told, outside, _timing(entry))
    uses = Counter(info.label for info in found.values())
    return {
        name: replace(info, label=f"{info.label}: {info.name}") if uses[info.label] > 1 else info
        for name, info in found.items()
    }


def _timing(entry: dict[str, Any]) -> str:
    if "batched" not in entry:
        return ""
    called = "batched" if entry["batched"] else "per trial"
    return called if entry.get("clock") == "processor" else f"{called}, wall clock"


def estimators_of_run(results: xr.Dataset) -> list[str]:
    """The names of those in the results, and of those that a selection has left out."""
    stored = attribute(results, "estimators", {})
    return list(dict.fromkeys([*labels_of(results, "estimator"), *stored, *_targets(results)]))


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
