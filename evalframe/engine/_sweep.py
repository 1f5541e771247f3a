"""A sweep's manifest: which folder holds which point, across all the commands that built it."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from evalframe._base._nested import flatten
from evalframe.engine._writer import Job
from evalframe.engine.config._experiment import Experiment
from evalframe.store._folder import MANIFEST_DRAFT, check_folder
from evalframe.store._format import FORMAT_VERSION, SWEEP_MANIFEST, read_manifest
from evalframe.store._identity import describe_changes, with_revisions

LONGEST_FOLDER_NAME = 120
_ALWAYS_LISTS = ("elements", "snr_db")


@dataclass(frozen=True)
class Sweep:
    folder: Path
    jobs: tuple[Job, ...]
    manifest: Mapping[str, Any]

    def save(self) -> None:
        draft = self.folder / MANIFEST_DRAFT
        draft.write_text(json.dumps(self.manifest, indent=1), encoding="utf-8")
        draft.replace(self.folder / SWEEP_MANIFEST)


def plan_sweep(
    experiments: Sequence[Experiment], swept: Sequence[str], folder: Path, command: str
) -> Sweep:
    """Match each experiment to the job of an earlier command, or give it a folder of its own."""
    check_folder(folder, sweep=True)
    if len({experiment.identity.data["source"] for experiment in experiments}) > 1:
        raise ValueError("a sweep cannot mix simulations and datasets; run them separately")
    held: dict[str, Any] = {"swept": [], "commands": [], "jobs": []}
    if (folder / SWEEP_MANIFEST).exists():
        held = read_manifest(folder)
        for job in held["jobs"]:
            job["identity"] = with_revisions(job["identity"])
    keys = list(dict.fromkeys([*held["swept"], *swept]))
    earlier = {_point(entry, keys): entry for entry in held["jobs"]}
    taken = {entry["folder"].lower() for entry in held["jobs"]}
    entries: dict[str, dict[str, Any]] = {}
    jobs = []
    for experiment in experiments:
        entry: dict[str, Any] = {
            "settings": _settings(experiment),
            "identity": flatten(
                {**experiment.identity.data, "estimator": experiment.identity.estimators}
            ),
        }
        point = _point(entry, keys)
        if point in entries:
            continue  # the same value twice, as in 0.1,0.10
        if point in earlier:
            entry["folder"] = earlier[point]["folder"]
            entry["identity"] = earlier[point]["identity"] | entry["identity"]
        else:
            entry["folder"] = _new_folder_name(entry["settings"], keys, taken)
        entries[point] = entry
        jobs.append(Job(experiment, folder / entry["folder"], command, entry["folder"]))
    others = [entry for point, entry in earlier.items() if point not in entries]
    _refuse_mixing(folder, others, list(entries.values()), keys)
    manifest = {
        "format_version": FORMAT_VERSION,
        "swept": keys,
        "commands": list(dict.fromkeys([*held["commands"], command])),
        "jobs": list((earlier | entries).values()),
    }
    return Sweep(folder, tuple(jobs), manifest)


def _settings(experiment: Experiment) -> dict[str, Any]:
    """Every key's value as it would be typed; for a group, the name of the choice."""
    settings = flatten(experiment.config.values) | dict(experiment.config.choices)
    if experiment.config.values["dataset"] is None:
        settings |= {key: list(experiment.source.axes[key]) for key in _ALWAYS_LISTS}
    return settings


def _point(entry: Mapping[str, Any], keys: Sequence[str]) -> str:
    def canonical(value: Any) -> Any:
        if isinstance(value, list):
            return [canonical(item) for item in value]
        return int(value) if isinstance(value, float) and value.is_integer() else value

    return json.dumps([canonical(entry["settings"].get(key)) for key in keys])


def _new_folder_name(settings: Mapping[str, Any], keys: Sequence[str], taken: set[str]) -> str:
    for key in keys:
        if key not in settings and any(other.startswith(f"{key}.") for other in settings):
            raise ValueError(f"{key} cannot be swept as a whole; sweep its keys, {key}.NAME=1,2")

    def text(value: Any) -> str:
        plain = "+".join(map(str, value)) if isinstance(value, list) else str(value)
        return re.sub(r"[^\w.+-]+", "_", "null" if value is None else plain).strip("_")

    stem = ",".join(f"{key}={text(settings.get(key))}" for key in keys) or "job"
    stem = stem.encode()[:LONGEST_FOLDER_NAME].decode(errors="ignore")
    name, copy = stem, 1
    while name.lower() in taken:  # some file systems ignore case
        copy += 1
        name = f"{stem}~{copy}"
    taken.add(name.lower())
    return name


def _refuse_mixing(
    folder: Path,
    others: Sequence[Mapping[str, Any]],
    asked: Sequence[Mapping[str, Any]],
    swept: Sequence[str],
) -> None:
    """Jobs that load as one dataset may differ only in what the sweep varies.

    A job that this command names again is checked by its own store; these are the rest.
    """
    free = {*swept, "simulated data", *_varying(others), *_varying(asked)}
    changes: dict[str, tuple[Any, Any]] = {}
    for old in _one_per_choice(others):
        for new in _one_per_choice(asked):
            before, after = old["identity"], new["identity"]
            if before["source"] != after["source"]:
                raise ValueError(f"{folder} is a sweep of another source; choose another output")
            chosen = set(_GROUPS).intersection(swept)
            differing = {key for key in chosen if old["settings"][key] != new["settings"][key]}
            for key in (before.keys() | after.keys()) - free:
                shared = _owner(key) is None or (_owner(key) in before and _owner(key) in after)
                if shared and before.get(key) != after.get(key) and not _set_by(differing, key):
                    changes[key] = (before.get(key), after.get(key))
    if changes:
        raise ValueError(
            f"{folder} holds jobs that differ from these in more than the swept keys:\n"
            f"{describe_changes(changes)}\n"
            "Choose another output, restore these, or name the old and new values in one sweep."
        )


_GROUPS = ("experiment", "dataset", "noise")


def _owner(key: str) -> str | None:
    """The key that stands for an estimator or a recording, which a job is free to lack."""
    if key.startswith("estimator."):
        return f"estimator.{key.split('.')[1]}._target_"
    return key if key.startswith("recording ") else None


def _set_by(groups: set[str], key: str) -> bool:
    """Whether another choice in one of these groups accounts for a difference in ``key``."""
    if key.startswith("estimator."):
        return "experiment" in groups and not key.endswith("(code)")
    if key == "seed":
        return "experiment" in groups
    return bool(groups - {"noise"}) or ("noise" in groups and key.startswith("noise."))


def _varying(entries: Iterable[Mapping[str, Any]]) -> set[str]:
    first: dict[str, Any] = {}
    return {
        key
        for entry in entries
        for key, value in entry["identity"].items()
        if first.setdefault(key, value) != value
    }


def _one_per_choice(entries: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Jobs with the same group choices as one, which keeps the comparison from being quadratic."""
    merged: dict[str, dict[str, Any]] = {}
    for entry in entries:
        joint = merged.setdefault(_point(entry, _GROUPS), {**entry, "identity": {}})
        joint["identity"] |= entry["identity"]
    return list(merged.values())
