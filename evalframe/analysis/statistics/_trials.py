"""Reads a dataset's trials in pieces of bounded size, and reduces each piece to statistics."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from evalframe._base import Floats, Mask, effective_count, unknown_name
from evalframe.analysis._attributes import by_scene, scene_of
from evalframe.analysis._cells import broadcast
from evalframe.analysis.statistics._intervals import Sample, cluster_sample
from evalframe.doa import BeamPattern, near_threshold
from evalframe.store import Status

# Values of one variable in a piece. The statistics hold about a dozen arrays of this size.
PIECE_SIZE = 1 << 20
# The prefix of an angle's statistics, and the variables of its estimate and its true value.
AZIMUTH, ELEVATION = "", "elevation_"
ANGLES = {angle: (f"estimate_{angle}deg", f"true_{angle}deg") for angle in (AZIMUTH, ELEVATION)}
# Recordings are clusters of related trials; another seed only adds independent ones.
CLUSTER = "recording"
POOLABLE = (CLUSTER, "seed")

Statistics = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Piece:
    """Whole rows of trials, as arrays of shape ``(*rows, cluster, trial)``.

    There is one cluster unless recordings are pooled. Angles have one more axis, of sources. An
    array has length 1 along any axis that its variable lacks.
    """

    results: xr.Dataset
    rows: tuple[Hashable, ...]
    region: Mapping[Hashable, slice]

    def read(self, name: str) -> NDArray[Any]:
        return self.by_source(name)[..., 0]

    def by_source(self, name: str) -> NDArray[Any]:
        # Threads, because the workers of an open Dask client need not see the store.
        part = self.results.variables[name].to_base_variable()
        part = part.isel(self.region, missing_dims="ignore").compute(scheduler="threads")
        pooled = CLUSTER not in self.rows and CLUSTER in self.results.dims
        order = [*self.rows, CLUSTER if pooled else "one cluster"]
        along = [dim for dim in self.results.variables["status"].dims if dim not in order]
        sizes = {dim: part.sizes.get(dim, 1) for dim in order}
        if set(along) & set(part.dims):
            sizes |= {dim: self.results.sizes[dim] for dim in along}
        values = broadcast(part, sizes | {"source": part.sizes.get("source", 1)})
        return values.reshape(*values.shape[: len(order)], -1, values.shape[-1])

    @cached_property
    def status(self) -> NDArray[Any]:
        return self.read("status")

    @cached_property
    def ran(self) -> NDArray[np.bool_]:
        ran = (self.status == Status.DONE) | (self.status == Status.FAILED)
        if "source" in self.results.coords:  # a job of a sweep may lack the selected sources
            ran &= ~np.isnan(self.by_source("true_deg")).all(-1)
        return np.asarray(ran)

    @cached_property
    def errors(self) -> dict[str, Floats]:
        """Estimate minus truth for each angle in `ANGLES`; NaN unless the whole trial is done."""
        # The flags first: a run in progress writes them last, so their trials are complete.
        done = (self.status == Status.DONE)[..., None]
        errors = {}
        for angle, (estimate, true) in ANGLES.items():
            if true in self.results and estimate in self.results:
                truth = self.by_source(true)
                errors[angle] = self.by_source(estimate) - truth
                done = done & (np.isfinite(errors[angle]) | np.isnan(truth)).all(-1, keepdims=True)
        return {angle: np.where(done, values, np.nan) for angle, values in errors.items()}

    @cached_property
    def done(self) -> NDArray[np.bool_]:
        return np.asarray(~np.isnan(self.errors[AZIMUTH]).all(-1))

    @cached_property
    def threshold(self) -> tuple[Mask, Floats]:
        """Which rows are near their threshold, and the gross error that each may not have shown."""
        errors, true = (
            each.reshape(*each.shape[:-3], -1, each.shape[-1])
            for each in np.broadcast_arrays(self.errors[AZIMUTH], self.by_source("true_deg"))
        )
        near, unseen = np.zeros(errors.shape[:-2], bool), np.zeros(errors.shape[:-2])
        patterns = self.read("pattern")[..., 0, 0]
        for index, pattern in np.ndenumerate(patterns):
            rows = tuple(
                i if size > 1 else slice(None)
                for i, size in zip(index, patterns.shape, strict=True)
            )
            near[rows] = near_threshold(errors[rows], true[rows], pattern)
            unseen[rows] = near[rows] * (pattern.guess_deg if pattern else 0)
        return near, unseen

    def counts(self) -> Statistics:
        missing = self.status == Status.NOT_RUN
        if "trials_requested" in self.results:
            missing &= self.read("trial") < self.read("trials_requested")
        flags = {"done": self.done, "failed": self.ran & ~self.done, "missing": missing}
        return {f"trials_{n}": np.count_nonzero(f, axis=(-2, -1)) for n, f in flags.items()}

    def samples(self, values: Floats) -> list[Sample]:
        """A value of each trial as observations: by recording if those are pooled, then by trial.

        An interval exists where the first sample has one, and must hold those of both.
        """
        trials = Sample(joined(values), self._independent(values))
        return [cluster_sample(values), trials] if values.shape[-2] > 1 else [trials]

    def independent_trials(self, values: Floats) -> Statistics:
        """Nothing for a simulation, whose trials are all independent."""
        count = self.samples(values)[0].worth
        return {} if count is None else {"trials_independent": count.astype(float)}

    def of_estimator(self, index: int) -> "Piece":
        """The same trials as another estimator saw them."""
        return Piece(self.results, self.rows, {**self.region, "estimator": slice(index, index + 1)})

    def _independent(self, values: Floats) -> Floats | None:
        """What trials drawn from recordings are worth; NaN if an older store does not say."""
        if not from_recordings(self.results):
            return None
        absent = np.isnan(values)
        present = np.count_nonzero(~absent, axis=-1)
        # Failures are taken to strike whole snapshots, which loses the most.
        drawn = present + np.count_nonzero(absent & self.ran & ~self.done, axis=-1)
        usable, per_trial = (
            np.fmax.reduce(self.read(name), axis=-1) if name in self.results else np.nan
            for name in ("usable_snapshots", "snapshots_per_trial")
        )
        worth = effective_count(drawn, usable, per_trial) * present / drawn
        return np.asarray(worth.sum(-1, where=present > 0))


def reduce_trials(
    results: xr.Dataset,
    statistics: Callable[[Piece], Statistics],
    *,
    pool: str | Sequence[str] = (),
    per_estimator: bool = True,
) -> xr.Dataset:
    """Applies ``statistics`` piece by piece. A row is a cell, or one estimator in a cell.

    A statistic has the shape of the piece's rows, or one more axis, which is named ``level``.
    """
    pooled = _pooled_dimensions(results, pool)
    along = ("trial", *pooled)
    results = results.expand_dims([dim for dim in along if dim not in results.dims])
    results = results.assign(pattern=by_scene(results, partial(_pattern, from_recordings(results))))
    scalar_estimator = "estimator" not in results.dims
    if scalar_estimator:
        results = results.expand_dims("estimator", axis=-1)
    cells = [dim for dim in results["status"].dims if dim not in (*along, "estimator")]
    rows = (*cells, "estimator")
    shape = tuple(results.sizes[dim] if per_estimator or dim in cells else 1 for dim in rows)
    length = prod(results.sizes.get(dim, 1) for dim in (*along, "source"))

    found: dict[str, NDArray[Any]] = {}
    for region in _regions(shape, max(1, PIECE_SIZE // length)):
        with np.errstate(all="ignore"):
            piece = statistics(Piece(results, rows, dict(zip(rows, region, strict=True))))
        for name, values in piece.items():
            if name not in found:
                found[name] = np.empty(shape + values.shape[len(shape) :], values.dtype)
            found[name][region] = values

    kept = set(rows if per_estimator else cells)
    coords = {name: c for name, c in results.coords.items() if set(c.dims) <= kept}
    variables = {name: ((*rows, "level")[: v.ndim], v) for name, v in found.items()}
    reduced = xr.Dataset(variables, coords, results.attrs)
    return reduced.squeeze("estimator") if scalar_estimator or not per_estimator else reduced


def joined(values: NDArray[Any], axes: int = 2) -> NDArray[Any]:
    """All clusters of each row end to end; with 3 axes, all sources too."""
    return values.reshape(*values.shape[:-axes], -1)


def source_mean(values: Floats) -> Floats:
    """One value for each trial, which stays the unit however many sources it has."""
    if values.shape[-1] == 1:
        return values[..., 0]
    return np.asarray(np.nansum(values, axis=-1) / np.count_nonzero(~np.isnan(values), axis=-1))


def from_recordings(results: xr.Dataset) -> bool:
    return "skipped_snapshots" in results or "usable_snapshots" in results


def _pattern(is_recorded: bool, settings: dict[str, Any]) -> BeamPattern | None:
    """A recording's small errors are mostly those of its calibration, and predict no gross ones."""
    scene = None if is_recorded else scene_of(settings)
    return scene and BeamPattern.of(scene)


def _pooled_dimensions(results: xr.Dataset, pool: str | Sequence[str]) -> tuple[str, ...]:
    pooled = tuple(dict.fromkeys([pool] if isinstance(pool, str) else pool))
    for dim in pooled:
        if dim not in POOLABLE:
            raise ValueError(f"cannot pool: {unknown_name('dimension', dim, POOLABLE)}")
        if dim not in results.coords:
            raise ValueError(f"cannot pool over {dim!r}: these results have no such dimension")
    return pooled


def _regions(shape: tuple[int, ...], most: int) -> Iterator[tuple[slice, ...]]:
    """Boxes of at most ``most`` rows that tile ``shape``, whole along its last axes if they fit."""
    steps: list[int] = []
    for size in reversed(shape):
        steps.insert(0, min(size, most))
        most = max(1, most // size)
    cuts = [
        [slice(start, start + step) for start in range(0, size, step)]
        for size, step in zip(shape, steps, strict=True)
    ]
    return product(*cuts)
