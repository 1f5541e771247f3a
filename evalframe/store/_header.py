"""A store's header as files: Zarr's metadata, the coordinates and the values of each cell."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.store._additions import added_attributes, added_nodes
from evalframe.store._arrays import (
    Damage,
    ZarrArray,
    contains,
    read_backed_up,
    read_file,
    write_backed_up,
)
from evalframe.store._layout import (
    DETECTION_FORMAT,
    HEADER_BACKUP,
    METADATA,
    json_object,
    refuse_newer,
    unreadable,
)
from evalframe.store._schema import ATTRIBUTES, OF_DETECTION, VARIABLES, Header

Arrays = Mapping[str, ZarrArray]

_JSON_ATTRIBUTES = ("config", "commands", "failures", "versions", "identity")


def write_header(store: Path, header: Header, arrays: Arrays, old: Path | None = None) -> None:
    """Write the files that change. A user's additions to this store, or to ``old``, are kept."""
    old = old or store
    small = {**header.labels, **header.per_cell}
    small |= {name: np.arange(header.sizes[name]) for name in ("source", "found") if name in arrays}
    attributes = {**header.attributes, "format_version": header.format_version}
    files = {arrays[name].file({}): arrays[name].encode(np.array(small[name])) for name in small}
    metadata = {name: array.metadata for name, array in arrays.items()}
    files |= _metadata_files(attributes, metadata, {})
    for name, own in metadata.items():
        added = added_attributes(old / name, own["attributes"])
        metadata[name] = {**own, "attributes": own["attributes"] | added}
    attributes |= added_attributes(old, {*ATTRIBUTES, *attributes})
    extended = _metadata_files(attributes, metadata, added_nodes(store, old, arrays))
    write_backed_up(store, files, HEADER_BACKUP, extended)


def _metadata_files(
    attributes: Mapping[str, Any], arrays: Mapping[str, Any], other_nodes: Mapping[str, Any]
) -> dict[str, bytes]:
    nodes = {**arrays, **other_nodes}
    root = {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": dict(attributes),
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": nodes},
    }
    files = {f"{name}/{METADATA}": each for name, each in arrays.items()} | {METADATA: root}
    return {name: json.dumps(each).encode() for name, each in files.items()}


def read_header(store: Path) -> tuple[Header, Arrays, list[str]]:
    """The header, its arrays and a sentence on each damaged file. Refuses a newer format."""
    root = json_object(read_file(store / METADATA))
    refuse_newer(root.get("attributes"), store)
    backup, damage = read_backed_up(store, HEADER_BACKUP)
    if backup:
        root = json.loads(backup[METADATA])
        refuse_newer(root["attributes"], store)
    try:
        metadata, differing = _metadata(store, root, compare=not backup)
        arrays = {name: ZarrArray(store, name, each, backup) for name, each in metadata.items()}
        # Only the current format has a backup to lose.
        damage = (damage if arrays["status"].is_current_format else []) + differing
        own = {key: each for key, each in root["attributes"].items() if backup or key in ATTRIBUTES}
        added = added_attributes(store, {*ATTRIBUTES, *own})
        return replace(_header(own, arrays, damage), user_attributes=added), arrays, damage
    except (KeyError, TypeError, ValueError, AttributeError, ZeroDivisionError) as error:
        raise unreadable(store / METADATA) from error


def _metadata(
    store: Path, root: Mapping[str, Any], compare: bool
) -> tuple[dict[str, Any], list[str]]:
    """Each array's metadata. Without a backup, its two copies are all there is to check."""
    listed = (root.get("consolidated_metadata") or {}).get("metadata", {})
    # In an earlier format, a variable of a later one's name is a user's own.
    is_earlier = root.get("attributes", {}).get("format_version", 0) in range(1, DETECTION_FORMAT)
    names = [name for name in VARIABLES if not (is_earlier and name in OF_DETECTION)]
    joint = {name: each for name, each in listed.items() if name in names}
    if not compare:
        return joint, []
    files = {name: store / name / METADATA for name in names}
    own = {name: json_object(read_file(file)) for name, file in files.items() if file.exists()}
    return joint or own, [
        f"{name}/{METADATA} is missing, or differs from its copy in {METADATA}"
        for name in sorted({*joint, *own} if joint else ())
        if not contains(own.get(name), joint.get(name))
    ]


def _header(attributes: Mapping[str, Any], arrays: Arrays, damage: list[str]) -> Header:
    def values(name: str, otherwise: Any) -> NDArray[Any]:
        array = arrays[name]
        try:
            if (found := array.read({})) is not None:
                return found
            # Zarr itself writes no file for a chunk that is all fill, which these never are.
            if name in (*names, "trials_requested"):
                damage.append(f"{array.file({})} is missing")
        except Damage as error:
            damage.append(str(error))
        return np.array(otherwise()).reshape(list(array.sizes.values()))

    *names, _ = arrays["status"].sizes
    if not isinstance(attributes["format_version"], int):
        raise TypeError("format_version is a whole number")
    decoded = {key: json.loads(attributes[key]) for key in _JSON_ATTRIBUTES if key in attributes}
    # Format 1 has no backup of its coordinates, but its config repeats all except `recording`.
    keys = {name: "estimators" if name == "estimator" else name for name in names}
    labels = {
        name: tuple(values(name, lambda key=key: decoded["config"][key]).tolist())
        for name, key in keys.items()
    }
    others = {name: array for name, array in arrays.items() if name not in array.sizes}
    return Header(
        labels=labels,
        trials=arrays["status"].sizes["trial"],
        sources=arrays["estimate_deg"].sizes.get("source", 1),
        variables=tuple(name for name, array in others.items() if "trial" in array.sizes),
        per_cell={
            name: values(name, lambda a=array: a.blank({}))
            for name, array in others.items()
            if "trial" not in array.sizes
        },
        attributes=attributes,
        found=arrays["found"].sizes["found"] if "found" in arrays else 0,
    )
