"""Which folder holds which point of a sweep, across all the commands that built it."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

from evalframe._base import flatten, typed_settings
from evalframe.engine._plan import Job
from evalframe.engine.config._experiment import Experiment
from evalframe.engine.config._request import Request
from evalframe.store import (
    Changes,
    Manifest,
    StoredSweep,
    SweptJob,
    check_folder,
    describe_changes,
    is_digest,
    is_sweep,
    open_sweep,
    unused_name,
)

LONGEST_FOLDER_NAME = 120
# Another choice in one of these groups changes its own keys; in any other, whatever it likes.
_SELF_CONTAINED_GROUPS = ("noise", "cluster")


@dataclass(frozen=True)
class Sweep:
    jobs: tuple[Job, ...]
    manifest: Manifest
    damage: Sequence[str]  # of the stored manifest


def plan_sweep(request: Request) -> Sweep:
    """Match each experiment to the job of an earlier command, or give it a folder of its own."""
    folder, experiments = request.folder, request.experiments
    check_folder(folder, sweep=True)
    stored = open_sweep(folder) if is_sweep(folder) else StoredSweep(Manifest(), [], [], [])
    held = stored.manifest
    if len({experiment.identity.data["source"] for experiment in experiments}) > 1:
        raise ValueError("a sweep cannot mix simulations and datasets; run them separately")
    keys = list(dict.fromkeys([*held.swept, *(request.swept or ())]))
    earlier = {_point(entry, keys): entry for entry in held.jobs}
    taken = {entry.folder.lower() for entry in held.jobs}  # some file systems ignore case
    entries: dict[str, SweptJob] = {}
    jobs = []
    for experiment in experiments:
        typed = typed_settings(experiment.config.overrides)
        entry = SweptJob("", _settings(experiment), typed, experiment.identity)
        if (point := _point(entry, keys)) in entries:
            if changes := entries[point].identity.changes(entry.identity):
                raise ValueError(
                    f"two jobs have the same swept values, but differ:\n{describe_changes(changes)}"
                )
            continue  # the same value twice, as in 0.1,0.10
        if old := earlier.get(point):
            entry = replace(entry, folder=old.folder, identity=old.identity.merged(entry.identity))
        else:
            stem = experiment.config.subfolder or _folder_name(entry, keys)
            entry = replace(entry, folder=unused_name(stem, taken))
            taken.add(entry.folder.lower())
        entries[point] = entry
        jobs.append(Job(experiment, folder / entry.folder, request.command, entry.folder))
    others = [entry for point, entry in earlier.items() if point not in entries]
    groups = ["dataset", *experiments[0].config.choices]
    if changes := _unswept_changes(others, list(entries.values()), keys, groups):
        if "source" in changes:
            raise ValueError(f"{folder} is a sweep of another source; choose another output")
        raise ValueError(
            f"{folder} holds jobs that differ from these in more than the swept keys:\n"
            f"{describe_changes(changes)}\n"
            "Choose another output, restore these, or name the old and new values in one sweep."
        )
    in_step = dict.fromkeys(map(tuple, [*held.in_step, *request.in_step]))
    commands = [command for command, _ in groupby([*held.commands, request.command])]
    manifest = Manifest(
        keys, list(map(list, in_step)), commands, list((earlier | entries).values())
    )
    return Sweep(tuple(jobs), manifest, [f"{folder}/{line}" for line in stored.manifest_damage])


def _settings(experiment: Experiment) -> dict[str, Any]:
    """Every key's value as it would be typed; for a group, the name of the choice."""
    axes = {
        key: list(axis) for key, axis in experiment.trial_set.axes.items() if key != "recording"
    }
    return flatten(experiment.config.values) | dict(experiment.config.choices) | axes


def _point(entry: SweptJob, keys: Iterable[str]) -> str:
    def canonical(value: Any) -> Any:
        if isinstance(value, list):
            return [canonical(item) for item in value]
        return int(value) if isinstance(value, float) and value.is_integer() else value

    return json.dumps([canonical(entry.setting(key)) for key in keys])


def _folder_name(entry: SweptJob, keys: Sequence[str]) -> str:
    for key in keys:
        if key not in entry.settings and _related(entry.settings, key):
            raise ValueError(f"{key} cannot be swept as a whole; sweep its keys, {key}.NAME=1,2")

    def text(value: Any) -> str:
        plain = "+".join(map(str, value)) if isinstance(value, list) else str(value)
        return re.sub(r"[^\w.+-]+", "_", "null" if value is None else plain).strip("_")

    stem = ",".join(f"{key}={text(entry.setting(key))}" for key in keys) or "job"
    return stem.encode()[:LONGEST_FOLDER_NAME].decode(errors="ignore")


def _unswept_changes(
    others: Sequence[SweptJob],
    asked: Sequence[SweptJob],
    swept: Sequence[str],
    groups: Sequence[str],
) -> Changes:
    """Jobs that load as one dataset may differ only in the swept keys, and in what follows.

    A job that this command names again is checked by its own store; ``others`` are the rest.
    """
    changes: Changes = {}
    news = _one_per_choice(asked, groups)
    for old, varies_in_old in _one_per_choice(others, groups):
        for new, varies_in_new in news:
            free = {*swept, "simulated data", *varies_in_old, *varies_in_new}
            if "counter" in swept:  # which becomes a parameter of each estimator
                free |= {f"estimator.{name}.counter" for name in new.identity.estimators}
            chosen = {group for group in groups if old.setting(group) != new.setting(group)}
            for key, pair in old.identity.changes(new.identity).items():
                if key.removesuffix(".(file)") in free or key in free:
                    continue
                if key == "source" or not _follows(key, old, new, chosen, swept):
                    changes[key] = pair
    return changes


def _follows(
    key: str, old: SweptJob, new: SweptJob, chosen: set[str], swept: Sequence[str]
) -> bool:
    """Whether a difference in ``key`` comes of the swept keys, ``chosen`` groups among them."""
    before, after = (
        {name: text for name, text in _related(job.typed, key).items() if name not in swept}
        for job in (old, new)
    )
    if before != after:
        return False
    if all(job.settings.get(key, ...) is None for job in (old, new)):
        return True  # left to be worked out, as a sector is from the array
    if key.startswith("estimator.") and is_digest(key):
        owner = key.rpartition(".")[0]
        if _related(old.settings, owner) == _related(new.settings, owner):
            return False  # no preset changes the content of a file
    able = {g for g in chosen if g not in _SELF_CONTAINED_GROUPS or key.startswith(f"{g}.")}
    return bool(able) and able <= set(swept)


def _related(settings: Mapping[str, Any], key: str) -> dict[str, Any]:
    """The settings of this key, of the keys within it and of those that it is within."""
    return {
        name: value
        for name, value in settings.items()
        if f"{name}.".startswith(f"{key}.") or key.startswith(f"{name}.")
    }


def _one_per_choice(
    entries: Iterable[SweptJob], groups: Sequence[str]
) -> list[tuple[SweptJob, set[str]]]:
    """Jobs of the same group choices as one, with the keys that vary among them.

    That keeps the comparison from being quadratic.
    """
    merged: dict[str, tuple[SweptJob, set[str]]] = {}
    for entry in entries:
        choice = _point(entry, groups)
        joint, varying = merged.get(choice, (entry, set()))
        varying |= joint.identity.changes(entry.identity).keys()
        merged[choice] = replace(joint, identity=joint.identity.merged(entry.identity)), varying
    return list(merged.values())
