"""Opens a run, a sweep, or several on the same data, as one dataset with its attributes."""

import itertools
import json
import os
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any

import xarray as xr

from evalframe.store._dataset import Part, StoredJob, dataset_of, swept_dimensions
from evalframe.store._identity import Identity, abridged, describe_changes
from evalframe.store._layout import is_sweep, results_path
from evalframe.store._manifest import open_sweep
from evalframe.store._reading import open_run
from evalframe.store._schema import Header

Location = str | os.PathLike[str]

NAMED_IN_WARNING = 5


@dataclass(frozen=True)
class Results:
    """A single run is one job, of no swept key."""

    path: Path
    jobs: list[StoredJob]
    commands: list[str]
    damage: list[str]
    unfinished: list[str] | None = None  # None for a single run
    in_step: list[list[str]] = field(default_factory=list)


def results_at(path: Path) -> Results:
    if not is_sweep(path):
        run = open_run(path)
        return Results(path, [({}, run)], run.header.json("commands", []), list(run.damage))
    sweep = open_sweep(path)
    if not any(sweep.runs):
        raise ValueError("; ".join(sweep.damage) or f"no job of the sweep in {path} has started")
    # Jobs that differ in these lie side by side along a dimension that their stores have.
    inner = {"estimators", *(name for run in sweep.runs if run for name in run.header.labels)}
    manifest = sweep.manifest
    keys = [key for key in manifest.swept if key not in inner]
    jobs = list(zip(manifest.jobs, sweep.runs, strict=True))
    return Results(
        path=path,
        jobs=[({key: job.setting(key) for key in keys}, run) for job, run in jobs],
        commands=manifest.commands,
        damage=sweep.damage,
        unfinished=[job.folder for job, run in jobs if run is None or run.missing.any()],
        in_step=manifest.in_step,
    )


def refuse_other_data(first: Results, second: Results) -> None:
    both = f"{first.path} and {second.path}"
    keys = [sorted(each.jobs[0][0]) for each in (first, second)]
    if keys[0] != keys[1]:
        swept = " and ".join(", ".join(each) or "nothing" for each in keys)
        raise ValueError(f"{both} cannot be joined: they sweep {swept}")
    pairs = [
        (one, other)
        for point, one in first.jobs
        for same, other in second.jobs
        if one and other and point == same
    ]
    if not pairs:
        raise ValueError(f"{both} cannot be joined: they share no value of {', '.join(keys[0])}")
    for one, other in pairs:
        if changes := one.identity.changed_data(other.identity):
            raise ValueError(f"{both} hold results of different data:\n{describe_changes(changes)}")
        if changes := one.identity.changes(other.identity):
            raise ValueError(
                f"{both} hold different estimators of one name:\n{describe_changes(changes)}"
            )


def load(path: Location | Iterable[Location]) -> xr.Dataset:
    """The results of a run or a sweep, or of several joined, backed by Dask.

    Every stored file is checked first. Damaged trials count as not run, and a warning names the
    files; so it does the unfinished jobs of a sweep. The dataset shows the results as they were
    when it was loaded, and stays right if the run is extended afterwards.

    Args:
        path: The folder of a run or of a sweep, or a store. A list joins runs, or sweeps over the
            same keys, that were made on the same data with other estimators, cells or trials.

    Returns:
        A dataset of dimensions ``(*swept keys, *cell, estimator, trial[, source])``, in which
        what is not done is NaN. The manual's page on the stored dataset lists its variables.

    Raises:
        ValueError: If joined runs differ in their data, or in an estimator of the same name.

    Examples:
        >>> small = ["elements=8", "snr_db=0", "trials=5", "cluster=serial"]
        >>> for name in ("max_energy", "fbss_music"):
        ...     _ = ef.run([*small, f"estimators=[{name}]", f"output={name}"])
        >>> dict(ef.load(["max_energy", "fbss_music"])["estimate_deg"].sizes)
        {'elements': 1, 'snr_db': 1, 'estimator': 2, 'trial': 5}
    """
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    if not paths:
        raise ValueError("the list of results to load is empty")
    results, where = open_results(*paths), " or ".join(map(str, paths))
    if damage := json.loads(results.attrs.get("damage", "[]")):
        named = "; ".join(abridged(damage, NAMED_IN_WARNING))
        warnings.warn(
            f"{where} is damaged: {named}. Lost trials count as not run; `evalframe status` "
            "gives the command that repairs it",
            stacklevel=2,
        )
    if unfinished := json.loads(results.attrs.get("unfinished", "[]")):
        warnings.warn(
            f"{where} has unfinished jobs, whose missing trials are NaN: {'; '.join(unfinished)}",
            stacklevel=2,
        )
    return results


def open_results(*paths: Location, in_memory_bytes: int = 0) -> xr.Dataset:
    """``load`` without its warnings. Results of at most ``in_memory_bytes`` are read at once."""
    opened = [results_at(results_path(path)) for path in paths]
    for first, second in itertools.combinations(opened, 2):
        refuse_other_data(first, second)
    swept = swept_dimensions([job for each in opened for job in each.jobs], opened[0].in_step)
    results = dataset_of(swept.parts, swept.axes, in_memory_bytes)
    results = results.assign_coords(swept.follower_coordinates(results))
    return results.assign_attrs(attributes_of(opened, swept.parts, list(swept.axes)))


def attributes_of(
    opened: Sequence[Results], parts: Sequence[Part], keys: list[str]
) -> dict[str, Any]:
    is_single = len(opened) == 1 and opened[0].unfinished is None
    if is_single:
        attributes = {**parts[0].run.header.user_attributes, **parts[0].run.header.attributes}
    else:
        attributes = _merged(parts, keys)
        histories = _distinct([each.commands] for each in opened)
        attributes["commands"] = json.dumps(list(itertools.chain(*histories)))
    if any(each.unfinished is not None for each in opened):
        attributes["swept"] = json.dumps(keys)
        attributes["unfinished"] = json.dumps(_distinct(each.unfinished or [] for each in opened))
    damage = opened[0].damage
    if len(opened) > 1:
        damage = [f"{each.path}/{line}" for each in opened for line in each.damage]
    if damage:
        attributes["damage"] = json.dumps(damage)
    return attributes


def _merged(parts: Sequence[Part], keys: list[str]) -> dict[str, Any]:
    headers = [part.run.header for part in parts]
    synthetic = any(header.attributes["synthetic"] for header in headers)
    identities = [part.run.identity for part in parts]
    credits = dict.fromkeys(header.attributes.get("credit") for header in headers)
    optional = {"credit": " ".join(filter(None, credits))}
    if "name" in (preset := reduce(_common, (header.json("preset", {}) for header in headers))):
        optional["preset"] = json.dumps(preset)
    return {name: text for name, text in optional.items() if text} | {
        "format_version": max(header.format_version for header in headers),
        "title": _title([header.attributes["title"] for header in headers], keys, synthetic),
        "synthetic": int(synthetic),
        "config": json.dumps(reduce(_common, (header.json("config") for header in headers))),
        "identity": Identity(
            reduce(_common, (dict(each.data) for each in identities)), {}
        ).to_json(),
        "failures": json.dumps(
            [
                record | {"cell": {**part.point, **record["cell"]}}
                for part in parts
                for record in part.run.header.json("failures")
            ]
        ),
        "estimators": json.dumps(_described(headers)),
        "versions": headers[-1].attributes["versions"],
        "worker_versions": json.dumps(_distinct(h.json("worker_versions", []) for h in headers)),
    }


def _described(headers: Sequence[Header]) -> dict[str, Any]:
    """The last word on each estimator. Its clock is named only if all its times are by that one."""
    described: dict[str, Any] = {}
    for header in headers:
        for name, each in header.json("estimators", {}).items():
            if each.get("clock") != described.get(name, each).get("clock"):
                each.pop("clock", None)
            described[name] = each
    return described


def _title(titles: list[str], keys: list[str], synthetic: bool) -> str:
    """What all the titles say, and then what is swept."""
    if len(set(titles)) == 1:
        return titles[0]
    first, *rest = (re.split(r", (?![^()]*\))", title) for title in titles)
    shared = []
    for phrase in first:
        stem = phrase.partition(" (")[0]  # a noise model without its parameters
        if all(phrase in other for other in rest):
            shared.append(phrase)
        elif all(any(each.partition(" (")[0] == stem for each in other) for other in rest):
            shared.append(stem)
    if not shared or (synthetic and "synthetic" not in "".join(shared)):
        shared.insert(0, "synthetic data" if synthetic else "recordings")
    return ", ".join([*shared, f"a sweep over {', '.join(keys) or 'sizes'}"])


def _distinct(lists: Iterable[list[Any]]) -> list[Any]:
    return list({json.dumps(item): item for items in lists for item in items}.values())


def _common(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    common = {}
    for key, value in first.items():
        if isinstance(value, dict) and isinstance(second.get(key), dict):
            common[key] = _common(value, second[key])
        elif key in second and second[key] == value:
            common[key] = value
    return common
