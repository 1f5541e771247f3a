"""The dimensions that swept keys become."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from evalframe.store._identity import as_meant
from evalframe.store._joining._dataset import Part, coordinate, ordered
from evalframe.store._joining._results import Job
from evalframe.store._schema import Labels


@dataclass(frozen=True)
class Swept:
    axes: Labels
    parts: list[Part]
    # A key that is swept in step: the dimension that it lies along, and its label at each of those.
    followers: Mapping[str, tuple[str, Mapping[Any, Any]]]

    def follower_coordinates(self, results: xr.Dataset) -> dict[str, xr.Variable]:
        coordinates = {}
        for key, (leader, label_at) in self.followers.items():
            labels = self.axes.get(leader) or results[leader].values.tolist()
            coordinates[key] = coordinate(key, [label_at.get(each) for each in labels], leader)
        return coordinates


def swept_dimensions(jobs: Sequence[Job], in_step: Sequence[Sequence[str]]) -> Swept:
    """One for each key. Keys swept in step share the first whose labels decide all of theirs."""
    columns = {key: _labels([settings[key] for settings, _ in jobs]) for key in jobs[0][0]}
    followers: dict[str, tuple[str, Mapping[Any, Any]]] = {}
    for group in in_step:
        used = {*followers, *(leader for leader, _ in followers.values())}
        free = [key for key in group if key not in used]
        # The stores' own dimensions are there in any case, so they lead if they can.
        for leader in sorted(free, key=columns.__contains__):
            others = [key for key in free if key in columns and key != leader]
            found = {key: _decided_by(leader, columns[key], columns, jobs) for key in others}
            if all(found.values()):
                followers |= {key: (leader, label_at) for key, label_at in found.items()}
                break
    keys = [key for key in columns if key not in followers]
    parts = [
        Part(run, {key: columns[key][at] for key in keys})
        for at, (_, run) in enumerate(jobs)
        if run is not None
    ]
    return Swept({key: ordered(columns[key]) for key in keys}, parts, followers)


def _decided_by(
    leader: str, column: list[Any], columns: Mapping[str, list[Any]], jobs: Sequence[Job]
) -> dict[Any, Any]:
    """The label of ``column`` at each of the leader's; empty if one of those has several."""
    label_at: dict[Any, Any] = {}
    for at, ((_, run), label) in enumerate(zip(jobs, column, strict=True)):
        if leader in columns:
            leading = [columns[leader][at]]
        elif run is not None and leader not in run.header.labels:
            return {}
        else:
            leading = as_meant(list(run.header.labels[leader])) if run else []
        if any(label_at.setdefault(each, label) != label for each in leading):
            return {}
    return label_at


def _labels(values: list[Any]) -> list[Any]:
    """Numbers and null stay as they are; anything else is text as it would be typed."""
    if all(isinstance(value, bool) for value in values):
        return values
    if all(value is None or type(value) in (int, float) for value in values):
        return values
    return [v if isinstance(v, str) else json.dumps(v, separators=(",", ":")) for v in values]
