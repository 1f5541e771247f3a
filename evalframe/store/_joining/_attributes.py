"""The attributes of a dataset that is made of several stores."""

import json
import re
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

from evalframe.store._format import FORMAT_VERSION
from evalframe.store._identity import Identity
from evalframe.store._joining._dataset import Part
from evalframe.store._joining._results import Results


def attributes_of(
    opened: Sequence[Results], parts: Sequence[Part], keys: list[str]
) -> dict[str, Any]:
    is_single = len(opened) == 1 and opened[0].unfinished is None
    if is_single:
        attributes = {**parts[0].run.header.user_attributes, **parts[0].run.header.attributes}
    else:
        attributes = _merged(parts, keys)
        attributes["commands"] = json.dumps(_distinct(each.commands for each in opened))
    if any(each.unfinished is not None for each in opened):
        attributes["swept"] = json.dumps(keys)
        attributes["unfinished"] = json.dumps(_distinct(each.unfinished or [] for each in opened))
    prefix = len(opened) > 1
    if damage := [f"{each.path}/" * prefix + line for each in opened for line in each.damage]:
        attributes["damage"] = json.dumps(damage)
    return attributes


def _merged(parts: Sequence[Part], keys: list[str]) -> dict[str, Any]:
    headers = [part.run.header for part in parts]
    synthetic = any(header.attributes["synthetic"] for header in headers)
    identities = [part.run.identity for part in parts]
    return {
        "format_version": FORMAT_VERSION,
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
        "estimators": json.dumps(
            {
                name: each
                for header in headers
                for name, each in header.json("estimators", {}).items()
            }
        ),
        "versions": headers[-1].attributes["versions"],
        "worker_versions": json.dumps(_distinct(h.json("worker_versions", []) for h in headers)),
    }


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
