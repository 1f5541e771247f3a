"""Reads a dataset's trials in parts of bounded size, and reduces each part to statistics."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from evalframe._base import Mask, Reals, effective_count, unknown_name
from evalframe.analysis._intervals import Sample, cluster_sample
from evalframe.analysis._metrics import AZIMUTH, ELEVATION, least_separation
from evalframe.analysis._results import broadcast, by_scene, has_counts, only_counts, scene_of
from evalframe.doa import BeamPattern, near_threshold
from evalframe.store import Status

# Values of one variable in a part. The statistics hold about a dozen arrays of this size.
PART_SIZE = 1 << 20
# Recordings are clusters of related trials; another seed only adds independent ones.
CLUSTER = "recording"
POOLABLE = (CLUSTER, "seed")

Statistics = Mapping[str, NDArray[Any]]
SEPARATION = "separation_deg"
MOST_BINS = 8
LEAST_TRIALS_IN_A_BIN = 25
LEAST_RANGE = 1.05  # separations within this factor of each other count as one


@dataclass(frozen=True)
class CellTrials:
    """Whole rows of trials, as arrays of shape ``(*rows, cluster, trial)``.

    There is one cluster unless recordings are pooled. Angles have one more axis, of sources. An
    array has length 1 along any axis that its variable lacks.
    """

    results: xr.Dataset
    rows: tuple[Hashable, ...]
    region: Mapping[Hashable, slice]

    def read(self, name: str) -> NDArray[Any]:
        return self.by_source(name)[..., 0]

    def by_source(self, name: str, last: str = "source") -> NDArray[Any]:
        # Threads, because the workers of an open Dask client need not see the store.
        part = self.results.variables[name].to_base_variable()
        part = part.isel(self.region, missing_dims="ignore").compute(scheduler="threads")
        pooled = CLUSTER not in self.rows and CLUSTER in self.results.dims
        order = [*self.rows, CLUSTER if pooled else "one cluster"]
        along = [dim for dim in self.results.variables["status"].dims if dim not in order]
        sizes = {dim: part.sizes.get(dim, 1) for dim in order}
        if set(along) & set(part.dims):
            sizes |= {dim: self.results.sizes[dim] for dim in along}
        values = broadcast(part, sizes | {last: part.sizes.get(last, 1)})
        return values.reshape(*values.shape[: len(order)], -1, values.shape[-1])

    @cached_property
    def status(self) -> NDArray[Any]:
        return self.read("status")

    @cached_property
    def ran(self) -> NDArray[np.bool_]:
        ran = (self.status == Status.DONE) | (self.status == Status.FAILED)
        if "source" in self.results.coords:  # a job of a sweep may lack the selected sources
            ran &= ~np.isnan(self.by_source("true_deg")).all(-1) | (self.true_count == 0)
        return np.asarray(ran)

    @cached_property
    def true_count(self) -> Reals:
        """NaN where the estimators were told it."""
        count = self.read("true_count") if has_counts(self.results) else np.full((1, 1), -1)
        return np.where(count >= 0, count, np.nan)

    @cached_property
    def surplus(self) -> Reals:
        """The sources found less the true ones; NaN unless the trial is done, and counted."""
        is_done = self.status == Status.DONE
        count = self.read("estimate_count") if has_counts(self.results) else -1
        return np.where(is_done & (count >= 0), count - self.true_count, np.nan)

    @cached_property
    def miscounted(self) -> Mask:
        return np.abs(self.surplus) > 0

    @property
    def has_directions(self) -> Mask:
        """False for an estimator that only counts."""
        return ~self.read("only_counts")

    @cached_property
    def errors(self) -> dict[str, Reals]:
        """Estimate minus truth for each angle; NaN unless done, and with the right count."""
        # The flags first: a run in progress writes them last, so their trials are complete.
        done = ((self.status == Status.DONE) & ~self.miscounted)[..., None]
        errors = {}
        for angle in (AZIMUTH, ELEVATION):
            estimate, true = f"estimate_{angle}deg", f"true_{angle}deg"
            if true in self.results and estimate in self.results:
                truth = self.by_source(true)
                errors[angle] = self.by_source(estimate) - truth
                done = done & (np.isfinite(errors[angle]) | np.isnan(truth)).all(-1, keepdims=True)
        return {angle: np.where(done, values, np.nan) for angle, values in errors.items()}

    @cached_property
    def done(self) -> NDArray[np.bool_]:
        return np.asarray(
            ~np.isnan(self.errors[AZIMUTH]).all(-1) | (self.ran & ~np.isnan(self.surplus))
        )

    @cached_property
    def threshold(self) -> tuple[Mask, Reals]:
        """Which rows are near their threshold, and the gross error that each may not have shown."""
        return self.threshold_at(1.0)

    def threshold_at(self, scale: float) -> tuple[Mask, Reals]:
        """The same, if the errors were this many times as large."""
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
            near[rows] = near_threshold(scale * errors[rows], true[rows], pattern)
            unseen[rows] = near[rows] * (pattern.guess_deg if pattern else 0)
        return near, unseen

    def counts(self) -> Statistics:
        missing = self.status == Status.NOT_RUN
        if "trials_requested" in self.results:
            missing &= self.read("trial") < self.read("trials_requested")
        flags = {"done": self.done, "failed": self.ran & ~self.done, "missing": missing}
        return {f"trials_{n}": np.count_nonzero(f, axis=(-2, -1)) for n, f in flags.items()}

    def samples(self, values: Reals) -> list[Sample]:
        """A value of each trial as observations: by recording if those are pooled, then by trial.

        An interval exists where the first sample has one, and must hold those of both.
        """
        whole = Sample(joined(values), self._independent(values))
        return [cluster_sample(values), whole] if values.shape[-2] > 1 else [whole]

    def independent_trials(self, values: Reals) -> Statistics:
        """Nothing for a simulation, whose trials are all independent."""
        count = self.samples(values)[0].worth
        return {} if count is None else {"trials_independent": count.astype(float)}

    def of_estimator(self, index: int) -> "CellTrials":
        """The same trials as another estimator saw them."""
        return CellTrials(
            self.results, self.rows, {**self.region, "estimator": slice(index, index + 1)}
        )

    def _independent(self, values: Reals) -> Reals | None:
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
    statistics: Callable[[CellTrials], Statistics],
    *,
    pool: str | Sequence[str] = (),
    per_estimator: bool = True,
) -> xr.Dataset:
    """Applies ``statistics`` part by part. A row is a cell, or one estimator in a cell.

    A statistic has the shape of the part's rows, or one more axis, which is named ``level``.
    """
    pooled = _pooled_dimensions(results, pool)
    along = ("trial", *pooled)
    results = results.expand_dims([dim for dim in along if dim not in results.dims])
    results = results.assign(pattern=by_scene(results, partial(_pattern, from_recordings(results))))
    scalar_estimator = "estimator" not in results.dims
    if scalar_estimator:
        results = results.expand_dims("estimator", axis=-1)
    results["only_counts"] = only_counts(results).variable
    cells = [dim for dim in results["status"].dims if dim not in (*along, "estimator")]
    rows = (*cells, "estimator")
    shape = tuple(results.sizes[dim] if per_estimator or dim in cells else 1 for dim in rows)
    length = prod(results.sizes.get(dim, 1) for dim in (*along, "source", "found"))

    found: dict[str, NDArray[Any]] = {}
    for region in _regions(shape, max(1, PART_SIZE // length)):
        with np.errstate(all="ignore"):
            part = statistics(CellTrials(results, rows, dict(zip(rows, region, strict=True))))
        for name, values in part.items():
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


def from_recordings(results: xr.Dataset) -> bool:
    return "skipped_snapshots" in results or "usable_snapshots" in results


def _pattern(is_recorded: bool, settings: dict[str, Any]) -> BeamPattern | None:
    """A recording's small errors are mostly those of its calibration, and predict no gross ones."""
    scene = None if is_recorded else scene_of(settings)
    return BeamPattern.of(scene) if scene else None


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


def by_separation(results: xr.Dataset) -> xr.Dataset | None:
    """The trials in bins of equal size along a new dimension, labelled by median separation.

    None if the separation does not vary, or there are too few trials.
    """
    if results.sizes.get("source", 1) < 2:
        return None
    azimuth = results["true_deg"].transpose(..., "source").compute(scheduler="threads")
    elevation = results.get("true_elevation_deg", xr.zeros_like(azimuth)).fillna(0)
    elevation = elevation.transpose(*azimuth.dims).compute(scheduler="threads")
    least = xr.Variable(azimuth.dims[:-1], least_separation(azimuth.values, elevation.values))
    drawn = least.values[~np.isnan(least.values)]
    bins = min(MOST_BINS, drawn.size // LEAST_TRIALS_IN_A_BIN)
    if bins < 2 or drawn.max() < LEAST_RANGE * drawn.min():
        return None
    # Rounding keeps equal separations in one bin.
    least, drawn = least.round(6), drawn.round(6)
    edges = np.quantile(drawn, np.arange(1, bins) / bins, method="lower")
    index = np.searchsorted(edges, drawn)
    filled = np.unique(index)
    medians = [np.median(drawn[index == each]) for each in filled]
    own = least.copy(data=np.searchsorted(edges, least.values))
    inside = (xr.Variable(SEPARATION, filled) == own) & least.notnull()
    binned = {name: results[name].where(xr.DataArray(inside)) for name in ("status", "true_deg")}
    return results.assign(binned).assign_coords({SEPARATION: medians})
