"""What a user has added to a store: attributes, variables and files.

evalframe cannot compute these again, so it carries them into every store that replaces this one.
They are no part of the header's backup, and so a user can change or delete them freely.
"""

import json
import shutil
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from evalframe.store._arrays import PARTIAL, read_file
from evalframe.store._layout import METADATA, json_object
from evalframe.store._schema import Header, positions


def added_attributes(node: Path, own: Collection[str]) -> dict[str, Any]:
    """The attributes of a Zarr group or array that are not evalframe's own."""
    attributes = _metadata(node).get("attributes")
    if not isinstance(attributes, dict):
        return {}
    return {key: value for key, value in attributes.items() if key not in own}


def added_nodes(store: Path, listed_in: Path, own: Collection[str]) -> dict[str, Any]:
    """The metadata of a user's variables and groups, as the consolidated metadata must list it."""
    consolidated = _metadata(listed_in).get("consolidated_metadata")
    listed = consolidated.get("metadata", {}) if isinstance(consolidated, dict) else {}
    nodes = {}
    for name in sorted({*listed, *(entry.name for entry in store.iterdir())} - {*own}):
        metadata = _metadata(store / name)
        if metadata and (name in listed or metadata.get("dimension_names")):
            nodes[name] = metadata
    return nodes


def carry_over(old_store: Path, old: Header, new_store: Path, new: Header) -> None:
    """Give the new store every file of the old one that evalframe did not write."""
    for entry in old_store.iterdir():
        if entry.name in old.arrays and entry.is_dir():
            for inner in entry.iterdir():
                if not _is_own_file(inner.name):
                    _copy(inner, new_store / entry.name / inner.name)
        elif entry.name not in (METADATA, f".{METADATA}{PARTIAL}", *old.arrays):
            name = entry.name + "_own" * (entry.name in new.arrays)
            _copy(entry, new_store / name)
            if moved := _moved_labels(_metadata(entry), old, new):
                _realign(entry, new_store / name, moved, new)


def _metadata(node: Path) -> dict[str, Any]:
    return json_object(read_file(node / METADATA))


def _is_own_file(name: str) -> bool:
    """Whether a file in the folder of one of evalframe's arrays belongs to that array."""
    if name.endswith(PARTIAL):
        name = name[1:].removesuffix(PARTIAL)
    return name in (METADATA, "backup") or _is_chunk(name)


def _is_chunk(name: str) -> bool:
    first, *indices = name.split(".")
    return first == "c" and all(map(str.isdigit, indices))


def _copy(source: Path, target: Path) -> None:
    if source.is_symlink():
        target.symlink_to(source.readlink())
    elif source.is_dir():
        shutil.copytree(source, target, symlinks=True)
    else:
        shutil.copy2(source, target)


def _moved_labels(metadata: Mapping[str, Any], old: Header, new: Header) -> dict[str, Any]:
    """For each dimension of an array that grew or was reordered, where its old labels now are."""
    moved = {}
    dimensions = metadata.get("dimension_names") or ()
    for name, size in zip(dimensions, metadata.get("shape", ()), strict=False):
        if size == old.sizes.get(name):
            before, after = (each.labels.get(name, range(each.sizes[name])) for each in (old, new))
            if before != after:
                moved[name] = positions(tuple(after), tuple(before))
    return moved


def _realign(source: Path, copy: Path, moved: Mapping[str, Any], new: Header) -> None:
    """Keep each value of a user's variable at its labels. New places get its fill value."""
    import zarr

    if copy.is_symlink():  # what it points to stays as it is
        copy.unlink()
        shutil.copytree(source, copy)
    for chunk in [entry for entry in copy.iterdir() if _is_chunk(entry.name)]:
        if chunk.is_dir():
            shutil.rmtree(chunk)
        else:
            chunk.unlink()
    metadata = _metadata(source)
    sizes = list(zip(metadata["dimension_names"], metadata["shape"], strict=True))
    metadata["shape"] = [new.sizes[name] if name in moved else size for name, size in sizes]
    (copy / METADATA).write_text(json.dumps(metadata), encoding="utf-8")
    places = tuple(moved.get(name, np.arange(size)) for name, size in sizes)
    zarr.open_array(copy, mode="r+").oindex[places] = zarr.open_array(source, mode="r")[...]
