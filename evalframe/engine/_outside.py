"""Estimates that another program made from a run's trials, added to its store."""

import dataclasses
import itertools
import json
import os
import uuid
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from evalframe._base import Reals, unknown_name
from evalframe.engine.worker._task import refuse_too_many
from evalframe.model import Directions
from evalframe.store import (
    Header,
    Identity,
    Labels,
    StoredRun,
    StoreWriter,
    as_meant,
    find_store,
    is_sweep,
    load,
    locked,
    open_run,
    positions,
    rebuild,
    recover,
    relabelled,
    results_path,
    stored_answers,
)

_TARGET = "outside"
_ANGLES = ("deg", "elevation_deg")
# Loose enough for true angles that have been through single precision or a text file.
_SAME_DEG = 1e-3


def add_estimates(
    path: str | os.PathLike[str],
    name: str,
    estimates: ArrayLike | xr.DataArray | xr.Dataset | Directions | None = None,
    *,
    elevation_deg: ArrayLike | xr.DataArray | None = None,
    count: ArrayLike | xr.DataArray | None = None,
    label: str | None = None,
    replace: bool = False,
    **cells: Any,
) -> xr.Dataset:
    """Add angles that were estimated elsewhere, from the trials of `simulate`, to a run.

    They join the paired comparison as one more estimator, which tables and reports mark as
    outside. Several sources are paired with the true ones as any estimator's are. NaN is a failed
    trial. No time is stored.

    In a run with ``sources.known=false``, the last axis of the estimates has any length, and NaN
    there stands for no source. Lists of different lengths, one for each trial, are taken too.

    Args:
        path: The folder of a finished run, or of one job of a sweep.
        name: The new estimator's name. Further calls may add other cells under it.
        estimates: Degrees, ``(*cell, trial[, source])``; axes of length 1 may be left out. A
            DataArray is matched by its dimensions and coordinates. A Dataset holds
            ``estimate_deg``, and its ``true_deg``, if it has one, must be the run's. The result of
            `estimate_directions` can be passed as it is.
        elevation_deg: Of the same shape, if the run estimates the elevation. A Dataset holds it
            as ``estimate_elevation_deg``.
        count: With ``sources.known=false``, the number found in each trial, and -1 or NaN for a
            failure. Give it alone for a method that only counts. A Dataset holds it as
            ``estimate_count``, beside ``found_deg`` and ``found_elevation_deg``.
        label: A readable name for figures.
        replace: First discard all that was added under this name.
        **cells: The cells that ``estimates`` covers, such as ``elements=16``; by default, all.

    Returns:
        The run's results, as `load` gives them.

    Examples:
        >>> small = ["elements=8", "snr_db=0", "trials=5", "estimators=[max_energy]"]
        >>> results = ef.run([*small, "cluster=serial", "output=run"])
        >>> ef.add_estimates("run", "broadside", np.zeros(5))["estimator"].values.tolist()
        ['max_energy', 'broadside']
    """
    folder = results_path(path)
    if is_sweep(folder) or not find_store(folder):
        raise ValueError(f"{path} is not the folder of a single run, or of one job of a sweep")
    if not isinstance(name, str) or not name.strip():
        raise ValueError(f"name must be the name of the new estimator, got {name!r}")
    with locked(folder) as lock:
        recover(lock)
        stored = open_run(folder)
        given = _by_variable(estimates, elevation_deg, count, stored.header)
        if stored.damage:
            raise ValueError(f"{stored.damage[0]}; first repair {path}, as `evalframe status` says")
        labels = _chosen_cells(stored.header, next(iter(given.values())), cells)
        _refuse_overwriting(stored, name, labels, replace)
        trials = relabelled(_trials_of_cells(stored.header), stored.header.labels, labels, 0)
        paired = _paired(stored, labels, trials, given)
        header = _header_with(
            stored, name, label, relabelled(trials, labels, stored.header.labels, 0), replace
        )
        if header.found:
            header = header.with_room(max(each["found_deg"].shape[-1] for each in paired.values()))
        row = header.labels["estimator"].index(name)

        def write(writer: StoreWriter) -> None:
            for cell, values in paired.items():
                needed = np.ones((1, len(values["estimate_deg"])), bool)
                writer.write(cell, 0, [row], needed, {k: each[None] for k, each in values.items()})
            writer.finish()

        rebuild(lock, header, stored, [name] if replace else [], write)
    return load(folder)


def _by_variable(estimates: Any, elevation_deg: Any, count: Any, header: Header) -> dict[str, Any]:
    """What was given, with the angles first if there are any."""
    if count is not None and not header.found:
        raise ValueError("count needs a run with sources.known=false")
    given = {"estimate_deg": estimates}
    if isinstance(estimates, Directions):
        given = {"estimate_deg": estimates.angle_deg}
        if "true_elevation_deg" in header.variables:
            given["estimate_elevation_deg"] = estimates.elevation_deg
        if header.found:
            given["estimate_count"] = estimates.count
    elif isinstance(estimates, xr.Dataset):
        # Where a Dataset has both, ``estimate_deg`` lacks the directions that found no source.
        stem = "found" if header.found and "found_deg" in estimates else "estimate"
        given = {f"estimate_{end}": estimates.get(f"{stem}_{end}") for end in _ANGLES}
        given["estimate_count"] = estimates.get("estimate_count") if header.found else None
        given["true_deg"] = estimates.get("true_deg")
    named = {"estimate_elevation_deg": elevation_deg, "estimate_count": count}
    given = {name: each for name, each in (*given.items(), *named.items()) if each is not None}
    if not given.keys() & {"estimate_deg", "estimate_count"}:
        raise ValueError("give the estimates; a Dataset of them needs the variable estimate_deg")
    return given


def _chosen_cells(header: Header, estimates: Any, cells: Mapping[str, Any]) -> Labels:
    *names, _ = header.labels
    for key in cells.keys() - names:
        raise ValueError(unknown_name("dimension", key, names))
    coordinates = estimates.coords if isinstance(estimates, xr.DataArray) else {}
    chosen = {}
    for name in names:
        held = header.labels[name]
        asked = np.atleast_1d(cells.get(name, coordinates.get(name, held))).tolist()
        if name in coordinates and np.atleast_1d(coordinates[name]).tolist() != asked:
            raise ValueError(f"{name}={cells[name]} contradicts the coordinate of the estimates")
        at = positions(tuple(as_meant(list(held))), as_meant(asked))
        if (at < 0).any() or len(set(at)) < len(at) or not asked:
            raise ValueError(
                f"{name} must name different ones of the run's {list(held)}, got {asked}"
            )
        chosen[name] = tuple(held[each] for each in at)
    return chosen


def _refuse_overwriting(stored: StoredRun, name: str, labels: Labels, replace: bool) -> None:
    if name not in stored.header.labels["estimator"]:
        return
    if stored.identity.estimators[name]["_target_"] != _TARGET:
        raise ValueError(f"{name} is an estimator of the run itself; choose another name")
    # A cell of which some are missing, after a kill or damage, may be added again.
    whole = (stored.header.per_cell["trials_requested"] > 0) & (stored.missing == 0)
    held = relabelled(whole, stored.header.labels, {**labels, "estimator": (name,)}, False)
    if held.any() and not replace:
        raise ValueError(
            f"the run already holds estimates of {name} for these cells; pass replace=True to "
            "discard all of that name, or choose another"
        )


def _trials_of_cells(header: Header) -> NDArray[np.int64]:
    return np.asarray(header.per_cell["trials_requested"].max(axis=-1))


def _paired(
    stored: StoredRun, labels: Labels, trials: NDArray[np.int64], given: Mapping[str, Any]
) -> dict[tuple[Any, ...], dict[str, NDArray[Any]]]:
    """For each cell, the estimates of as many trials as it has, in the order of its sources."""
    header = stored.header
    needed = "true_elevation_deg" in header.variables and "estimate_deg" in given
    if ("estimate_elevation_deg" in given) != needed:
        raise ValueError(
            "the run estimates the elevation too; pass elevation_deg"
            if needed
            else "the run estimates no elevation; leave it out"
        )
    if not trials.any():
        raise ValueError("the run has no trials in these cells")
    arrays = {name: _checked(name, each, header, labels, trials) for name, each in given.items()}
    paired = {}
    for at, cell in zip(np.ndindex(trials.shape), itertools.product(*labels.values()), strict=True):
        if not (count := int(trials[at])):
            continue
        here = {name: (label,) for name, label in zip(labels, cell, strict=True)}
        truth: dict[str, Reals] = {
            name: stored.read(name, here, slice(0, count))[(0,) * len(cell)]
            for name in ("true_deg", "true_elevation_deg")
            if name in header.variables
        }
        sources = header.sources
        if header.found:
            sources = relabelled(header.per_cell["true_count"], header.labels, here, 0).item()
        drawn = truth["true_deg"].reshape(count, -1)[:, :sources]
        if np.isnan(drawn).any():
            raise ValueError(f"{stored.folder} has not drawn all its trials; finish the run first")
        own = {name: each[at][:count] for name, each in arrays.items()}
        if "true_deg" in own and not np.allclose(own["true_deg"][:, :sources], drawn, 0, _SAME_DEG):
            raise ValueError("true_deg is not the run's, so the estimates are of other trials")
        if header.found:
            found = _of_any_length(own)
        else:
            found = Directions.of(own["estimate_deg"], own.get("estimate_elevation_deg", 0))
        paired[cell] = stored_answers(
            found, truth, full_circle=header.full_circle, sources_known=not header.found
        )
    return paired


def _of_any_length(given: Mapping[str, Reals]) -> Directions:
    """One cell's answers, where NaN is no source, and a negative count or an infinity a failure."""
    counts = given.get("estimate_count")
    if counts is not None:
        counts = np.where(np.isfinite(counts) & (counts >= 0), counts, Directions.FAILED)[:, 0]
        if (counts % 1).any():
            raise ValueError(f"count must hold whole numbers, got {counts[counts % 1 > 0][0]:g}")
    angles, elevations = given.get("estimate_deg"), given.get("estimate_elevation_deg", 0)
    if counts is not None and (angles is None or np.isnan(angles).all()):
        found = Directions.counted(np.minimum(counts, 2**31 - 1))
    else:
        assert angles is not None
        if np.ndim(elevations) and np.shape(elevations) != angles.shape:
            raise ValueError("elevation_deg must have the shape of the estimates")
        failed = (~np.isnan(angles) & ~np.isfinite(angles + elevations)).any(axis=1)
        found = Directions.padded(
            angles, elevations, failed=failed if counts is None else failed | (counts < 0)
        )
        if counts is not None and (differs := ~found.failed & (found.count != counts)).any():
            trial = int(differs.argmax())
            raise ValueError(
                f"trial {trial} has a count of {counts[trial]:g}, but {found.count[trial]} angles; "
                "write NaN where there is no source"
            )
    refuse_too_many(found)
    return found


def _padded(given: Any) -> Any:
    """Nested lists whose innermost differ in length, as an array that ends in NaN."""
    is_objects = isinstance(given, np.ndarray) and given.dtype == object and given.ndim > 0
    if not (is_objects or isinstance(given, list | tuple)):
        return given
    parts = [np.ma.asanyarray(_padded(each)) for each in given]
    if not any(each.ndim for each in parts):
        return np.ma.asanyarray(list(given))
    if any(each.dtype.kind not in "fiu" for each in parts):
        raise ValueError("the estimates must be real angles in degrees; write [] for no source")
    parts = [np.atleast_1d(np.ma.filled(each.astype(np.float64), np.nan)) for each in parts]
    shape = np.max([each.shape for each in parts], axis=0)
    whole = np.full((len(parts), *shape), np.nan)
    for place, each in zip(whole, parts, strict=True):
        if each.shape[:-1] != place.shape[:-1]:
            raise ValueError("the cells of the estimates differ in their number of trials")
        place[..., : each.shape[-1]] = each
    return whole


def _checked(
    name: str, given: Any, header: Header, labels: Labels, trials: NDArray[np.int64]
) -> Reals:
    """The given values as ``(*cell, trial, source)``."""
    sizes = {key: len(axis) for key, axis in labels.items()}
    sizes |= {
        "trial": int(trials.max()),
        "source": 1 if name == "estimate_count" else header.sources,
    }
    any_length = bool(header.found) and name != "estimate_count"
    if isinstance(given, xr.DataArray):
        given = given.sortby("trial") if "trial" in given.indexes else given
        if "trial" in given.indexes and (given["trial"] != np.arange(given.sizes["trial"])).any():
            raise ValueError(f"the trials of {name} must be numbered from 0, without gaps")
        if "trial" in given.dims:
            given = given.transpose(*list(sizes)[:-1], ..., missing_dims="ignore")
    values = np.ma.asanyarray(_padded(given) if any_length else given)
    if values.dtype.kind not in "fiu":
        raise ValueError(f"{name} must be real angles in degrees, got {values.dtype}")
    # Cells that `precision` stopped early have fewer trials than were simulated.
    for shape in (tuple(sizes.values()), tuple((sizes | {"trial": header.trials}).values())):
        for last in (1, *values.shape[-1:]) if any_length else shape[-1:]:
            if [n for n in values.shape if n != 1] == [n for n in (*shape[:-1], last) if n != 1]:
                return np.ma.filled(values.astype(np.float64), np.nan).reshape(*shape[:-1], last)
    if header.found or header.sources == 1:
        del sizes["source"]
    wanted = ", ".join(f"{key}: {size}" for key, size in sizes.items())
    wanted += ", then any number" if any_length else ""
    first, held = next(iter(labels.items()))
    raise ValueError(
        f"{name} has the shape {values.shape}, but the run's trials have ({wanted}); "
        f"name the cells that it covers, as in {first}={held[0]!r}, if it covers only some"
    )


def _header_with(
    stored: StoredRun, name: str, label: str | None, trials: NDArray[np.int64], replace: bool
) -> Header:
    """The stored header with an outside estimator, of which these trials are requested."""
    header = stored.header
    names = tuple(dict.fromkeys([*header.labels["estimator"], name]))
    labels = {**header.labels, "estimator": names}
    requested = relabelled(header.per_cell["trials_requested"], header.labels, labels, 0)
    row = requested[..., names.index(name)]
    row[...] = trials if replace else np.maximum(row, trials)
    # Nothing can vouch that two sets of outside estimates are the same, so each is its own.
    fresh = {name: {"_target_": _TARGET, "added as": uuid.uuid4().hex}}
    held = stored.identity.estimators
    identity = Identity(stored.identity.data, {**held, **fresh} if replace else {**fresh, **held})
    described = header.json("estimators", {})
    described[name] = (
        described.get(name, {}) | {"outside": True} | ({"label": label} if label else {})
    )
    attributes = {
        **header.attributes,
        "finished": 0,
        "identity": identity.to_json(),
        "estimators": json.dumps(described),
    }
    per_cell = {**header.per_cell, "trials_requested": requested}
    return dataclasses.replace(header, labels=labels, per_cell=per_cell, attributes=attributes)
