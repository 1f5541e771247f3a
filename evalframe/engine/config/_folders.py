"""The default output folder: the same for commands whose results belong together."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from evalframe._base import flatten
from evalframe.engine.config._experiment import Experiment
from evalframe.engine.config._keys import default_values

# Folders of the first release are named for all of these. Any other key counts only where it
# differs from its default, so that adding a key renames no folder. Never add to this list.
_ALWAYS_NAMED = (
    *("experiment", "noise", "angles", "impairments", "dataset", "windows", "lines"),
    *("rf_chains", "spacing", "sector", "faults", "seed"),
)
# What a command may change and still belong in the same folder.
_NEVER_NAMED = (
    *("elements", "snr_db", "estimators", "estimator", "trials", "precision", "timeout_s"),
    *("cluster", "output", "replace", "note", "sweep", "report"),
)


def run_folder(experiment: Experiment) -> Path:
    return _folder(experiment.name, _named_settings(experiment))


def sweep_folder(experiments: Sequence[Experiment], swept: Sequence[str]) -> Path:
    first, *rest = map(_named_settings, experiments)
    shared = {
        key: value
        for key, value in first.items()
        if not {key, key.partition(".")[0]}.intersection(swept)
        and all(other.get(key) == value for other in rest)
    }
    names = {experiment.name for experiment in experiments}
    name = f"{names.pop()}-sweep" if len(names) == 1 else "sweep"
    return _folder(name, {"swept": sorted(swept), **shared})


def _named_settings(experiment: Experiment) -> dict[str, Any]:
    config, defaults = experiment.stored_config(), flatten(default_values())
    always = {key: config[key] for key in _ALWAYS_NAMED if key in config}
    later = default_values().keys() - {*_ALWAYS_NAMED, *_NEVER_NAMED}
    others = flatten({key: value for key, value in config.items() if key in later})
    for path, function in experiment.config.functions.items():
        if not path.startswith("function:estimator."):  # it makes the data
            others[path] = function.digest
    if others.get("snapshots") is not None:
        others["snapshots"] = True  # a dimension, whose values may grow
    changed = {k: v for k, v in others.items() if k not in defaults or v != defaults[k]}
    return always | changed


def _folder(name: str, settings: Mapping[str, Any]) -> Path:
    text = json.dumps(settings, sort_keys=True)
    # Whole floats are written as integers: spacing=1 and spacing=1.0 are one experiment.
    digest = hashlib.sha256(re.sub(r"(\d)\.0\b", r"\1", text).encode()).hexdigest()[:8]
    return Path("outputs", re.sub(r"[^\w.-]+", "_", name) + f"-{digest}")
