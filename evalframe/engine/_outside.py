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
from evalframe.engine._pairing import paired_estimates
from evalframe.model import Directions
from evalframe.store import (
    FORMAT_VERSION,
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
)

_TARGET = "outside"
# Loose enough for true angles that have been through single precision or a text file.
_SAME_DEG = 1e-3


def add_estimates(
    path: str | os.PathLike[str],
    name: str,
    estimates: ArrayLike | xr.DataArray | xr.Dataset | Directions,
    *,
    elevation_deg: ArrayLike | xr.DataArray | None = None,
    label: str | None = None,
    replace: bool = False,
    **cells: Any,
) -> xr.Dataset:
    """Add angles that were estimated elsewhere, from the trials of `simulate`, to a run.

    They join the paired comparison as one more estimator, which tables and reports mark as
    outside. Several sources are paired with the true ones as any estimator's are. NaN is a failed
    trial. No time is stored.

    Args:
        path: The folder of a finished run, or of one job of a sweep.
        name: The new estimator's name. Further calls may add other cells under it.
        estimates: Degrees, ``(*cell, trial[, source])``; axes of length 1 may be left out. A
            DataArray is matched by its dimensions and coordinates. A Dataset holds
            ``estimate_deg``, and its ``true_deg``, if it has one, must be the run's. The result of
            `estimate_directions` can be passed as it is.
        elevation_deg: Of the same shape, if the run estimates the elevation. A Dataset holds it
            as ``estimate_elevation_deg``.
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
        given = _by_variable(estimates, elevation_deg, stored.header)
        if stored.damage:
            raise ValueError(f"{stored.damage[0]}; first repair {path}, as `evalframe status` says")
        labels = _chosen_cells(stored.header, given["estimate_deg"], cells)
        _refuse_overwriting(stored, name, labels, replace)
        trials = relabelled(_trials_of_cells(stored.header), stored.header.labels, labels, 0)
        paired = _paired(stored, labels, trials, given)
        header = _header_with(
            stored, name, label, relabelled(trials, labels, stored.header.labels, 0), replace
        )
        row = header.labels["estimator"].index(name)

        def write(writer: StoreWriter) -> None:
            for cell, values in paired.items():
                needed = np.ones((1, len(values["estimate_deg"])), bool)
                writer.write(cell, 0, [row], needed, {k: each[None] for k, each in values.items()})
            writer.finish()

        rebuild(lock, header, stored, [name] if replace else [], write)
    return load(folder)


def _by_variable(estimates: Any, elevation_deg: Any, header: Header) -> dict[str, Any]:
    if isinstance(estimates, Directions):
        if elevation_deg is None and "true_elevation_deg" in header.variables:
            elevation_deg = estimates.elevation_deg
        estimates = estimates.angle_deg
    given = {} if elevation_deg is None else {"estimate_elevation_deg": elevation_deg}
    if not isinstance(estimates, xr.Dataset):
        return {"estimate_deg": estimates, **given}
    if "estimate_deg" not in estimates:
        raise ValueError("a Dataset of estimates needs the variable estimate_deg")
    known = ("estimate_deg", "estimate_elevation_deg", "true_deg")
    return {name: estimates[name] for name in known if name in estimates} | given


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
) -> dict[tuple[Any, ...], dict[str, Reals]]:
    """For each cell, the estimates of as many trials as it has, in the order of its sources."""
    header = stored.header
    if ("estimate_elevation_deg" in given) != (needed := "true_elevation_deg" in header.variables):
        raise ValueError(
            "the run estimates the elevation too; pass elevation_deg"
            if needed
            else "the run estimates no elevation; leave it out"
        )
    if not trials.any():
        raise ValueError("the run has no trials in these cells")
    arrays = {name: _checked(name, each, header, labels, trials) for name, each in given.items()}
    sector = stored.identity.data.get("sector") or (-180, 180)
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
        if np.isnan(truth["true_deg"]).any():
            raise ValueError(f"{stored.folder} has not drawn all its trials; finish the run first")
        own = {name: each[at][:count] for name, each in arrays.items()}
        if "true_deg" in own and not np.allclose(
            own["true_deg"].ravel(), truth["true_deg"].ravel(), 0, _SAME_DEG
        ):
            raise ValueError("true_deg is not the run's, so the estimates are of other trials")
        found = Directions.of(own["estimate_deg"], own.get("estimate_elevation_deg", 0))
        paired[cell] = paired_estimates(found, truth, full_circle=sector[1] - sector[0] >= 360)
    return paired


def _checked(
    name: str, given: Any, header: Header, labels: Labels, trials: NDArray[np.int64]
) -> Reals:
    """The given values as ``(*cell, trial, source)``."""
    sizes = {key: len(axis) for key, axis in labels.items()}
    sizes |= {"trial": int(trials.max()), "source": header.sources}
    if isinstance(given, xr.DataArray):
        given = given.sortby("trial") if "trial" in given.indexes else given
        if "trial" in given.indexes and (given["trial"] != np.arange(given.sizes["trial"])).any():
            raise ValueError(f"the trials of {name} must be numbered from 0, without gaps")
        if "trial" in given.dims:
            given = given.transpose(*list(sizes)[:-1], ..., missing_dims="ignore")
    values = np.ma.asanyarray(given)
    if values.dtype.kind not in "fiu":
        raise ValueError(f"{name} must be real angles in degrees, got {values.dtype}")
    # Cells that `precision` stopped early have fewer trials than were simulated.
    for shape in (tuple(sizes.values()), tuple((sizes | {"trial": header.trials}).values())):
        if [n for n in values.shape if n != 1] == [n for n in shape if n != 1]:
            return np.ma.filled(values.astype(np.float64), np.nan).reshape(shape)
    wanted = ", ".join(f"{key}: {size}" for key, size in sizes.items() if key in header.sizes)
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
        "format_version": FORMAT_VERSION,
        "finished": 0,
        "identity": identity.to_json(),
        "estimators": json.dumps(described),
    }
    per_cell = {**header.per_cell, "trials_requested": requested}
    return dataclasses.replace(header, labels=labels, per_cell=per_cell, attributes=attributes)
