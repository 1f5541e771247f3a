"""A sweep's manifest, and the stores of the jobs that it lists."""

import itertools
import json
import shlex
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from evalframe._base import flatten, typed_settings
from evalframe.store._arrays import read_backed_up, read_file, write_backed_up
from evalframe.store._identity import OLD_DEFAULTS, Identity, as_meant, upgraded_identity
from evalframe.store._layout import (
    FORMAT_VERSION,
    MANIFEST_BACKUP,
    SWEEP_MANIFEST,
    find_store,
    json_object,
    refuse_newer,
    unreadable,
)
from evalframe.store._reading import StoredRun, open_run


@dataclass(frozen=True)
class SweptJob:
    folder: str
    settings: Mapping[str, Any]  # every key's value; for a group, the name of the choice
    typed: Mapping[str, str]  # what its command line said of a key
    identity: Identity

    def setting(self, key: str) -> Any:
        return as_meant(self.settings.get(key, OLD_DEFAULTS.get(key)))


@dataclass(frozen=True)
class Manifest:
    swept: list[str] = field(default_factory=list)
    in_step: list[list[str]] = field(default_factory=list)  # swept keys that move together
    commands: list[str] = field(default_factory=list)
    jobs: list[SweptJob] = field(default_factory=list)


@dataclass(frozen=True)
class StoredSweep:
    """A sweep as it is on disk. Each job names the folder in which its store was found."""

    manifest: Manifest
    runs: list[StoredRun | None]
    manifest_damage: list[str]
    damage: list[str]  # of the manifest and of the jobs


def write_manifest(folder: Path, manifest: Manifest) -> None:
    record = {"format_version": FORMAT_VERSION, **vars(manifest)}
    text = json.dumps(record, default=vars)
    write_backed_up(folder, {SWEEP_MANIFEST: text.encode()}, MANIFEST_BACKUP)


def open_sweep(folder: Path) -> StoredSweep:
    manifest, manifest_damage = _read_manifest(folder)
    runs, problems, damage = {}, {}, list(manifest_damage)
    for path in sorted(filter(find_store, folder.iterdir())):
        try:
            runs[path.name] = open_run(path)
            problems[path.name] = f"{path.name} holds results of other settings, which are left out"
        except ValueError as error:
            problems[path.name] = str(error)
    homes = _homes(manifest, runs)
    claimed, jobs = set(homes.values()), []
    for at, job in enumerate(manifest.jobs):
        name = homes.get(at, job.folder)
        if at in homes:
            damage += [f"{name}/{each}" for each in runs[name].damage]
        elif name in claimed:  # by another job's store, which was moved there
            name = unused_name(name, {each.folder for each in manifest.jobs} | {*problems})
        elif name in problems:
            damage.append(problems[name])
        jobs.append(replace(job, folder=name))
    found = [runs[homes[at]] if at in homes else None for at in range(len(jobs))]
    return StoredSweep(replace(manifest, jobs=jobs), found, manifest_damage, damage)


def unused_name(stem: str, taken: Collection[str]) -> str:
    names = itertools.chain([stem], (f"{stem}~{copy}" for copy in itertools.count(2)))
    return next(name for name in names if name not in taken and name.lower() not in taken)


def _homes(manifest: Manifest, runs: Mapping[str, StoredRun]) -> dict[int, str]:
    """Each job's folder, known by what its store holds, since it may have been renamed.

    Settings that decide no number can change after a store is written, so they only break ties.
    """
    homes: dict[int, str] = {}
    free = dict(runs)
    for anywhere, exactly in ((False, True), (True, True), (False, False), (True, False)):
        for at, job in enumerate(manifest.jobs):
            if at in homes:
                continue
            for name in list(free) if anywhere else [job.folder]:
                if name in free and _is_store_of(job, free[name], manifest.swept, exactly):
                    homes[at] = name
                    del free[name]
                    break
    return homes


def _read_manifest(folder: Path) -> tuple[Manifest, list[str]]:
    path = folder / SWEEP_MANIFEST
    record = json_object(read_file(path))
    refuse_newer(record, path)
    backup, damage = read_backed_up(folder, MANIFEST_BACKUP)
    if backup:
        refuse_newer(record := json.loads(backup[SWEEP_MANIFEST]), path)
    elif record.get("format_version") == 1:
        damage = []
    try:
        record = _upgraded(record)
        jobs = [
            SweptJob(**job | {"identity": Identity(**job["identity"])}) for job in record["jobs"]
        ]
        return Manifest(record["swept"], record["in_step"], record["commands"], jobs), damage
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise unreadable(path) from error


def _is_store_of(job: SweptJob, run: StoredRun, swept: list[str], exactly: bool) -> bool:
    config = flatten(run.header.json("config"))
    axes = {**run.header.labels, "estimators": run.header.labels["estimator"]}
    for key in swept:
        value = job.setting(key)
        if key in axes:  # which may have grown since
            asked = value if isinstance(value, list) else [value]
            if not set(asked) <= set(as_meant(list(axes[key]))):
                return False
        if exactly and as_meant(config.get(key, value)) != value:
            return False
    return not job.identity.changes(run.identity)


def _upgraded(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """Format 1 held each job's identity under dotted keys, and did not say what was typed."""
    if manifest["format_version"] > 1:
        return dict(manifest)
    words = [word for command in manifest["commands"] for word in shlex.split(command)]
    typed = typed_settings(words)
    jobs = [
        job | {"identity": _nested(job["identity"]), "typed": typed} for job in manifest["jobs"]
    ]
    return {**manifest, "in_step": [], "jobs": jobs}


def _nested(flat: Mapping[str, Any]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    estimators: dict[str, dict[str, Any]] = {}
    for key, value in flat.items():
        group, _, rest = key.partition(".")
        if group == "estimator":
            name, _, parameter = rest.partition(".")
            estimators.setdefault(name, {})[parameter] = value
        else:
            data[key] = value
    return vars(upgraded_identity(Identity(data, estimators), 1))
