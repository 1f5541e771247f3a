"""What a dataset's attributes say about its estimators and its run."""

import json
from collections import Counter
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import xarray as xr
import yaml

from evalframe._base import bundled_folder
from evalframe.analysis._cells import labels_of
from evalframe.analysis._formatting import label, listed

BUILT_IN = "evalframe."
TOLD = {"snr_db": "SNR", "noise_variance": "noise"}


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
