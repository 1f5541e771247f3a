"""The statistics that the closing table and the report share, computed once."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from evalframe.analysis.statistics._compare import compare_with
from evalframe.analysis.statistics._summary import summarize
from evalframe.analysis.statistics._trials import check_results

CONFIDENCE = 0.95
# Results up to this size are read once; larger ones are read again for each pass.
IN_MEMORY_BYTES = 128 << 20
OWN_DIMENSIONS = ("recording", "elements", "snr_db", "estimator")


@dataclass(frozen=True)
class Evidence:
    """Results, and their summaries with ``estimator`` as the last dimension.

    ``cells`` has every cell. ``overall`` is the same, except that recordings are pooled if there
    are several. Both hold the variables of `summarize`, and also:

    - ``best``: the estimator has the cell's lowest mean absolute error, unless it owes that to
      trials it left out: one that is significantly better on the trials both did takes its place;
    - ``ratio``, ``ratio_low``, ``ratio_high``: its error over the best one's, paired;
    - ``leading``: it is the best, or not significantly worse;
    - ``trials``: how many were requested.
    """

    results: xr.Dataset
    cells: xr.Dataset
    overall: xr.Dataset

    @property
    def pooled(self) -> bool:
        return self.overall is not self.cells

    @property
    def swept(self) -> list[Hashable]:
        return [dim for dim in cell_dimensions(self.cells) if dim not in OWN_DIMENSIONS]

    @property
    def estimators(self) -> list[str]:
        return labels_of(self.cells, "estimator")

    def total(self, variable: str) -> int:
        return int(self.cells[variable].values.sum())


def gather(results: xr.Dataset | Evidence) -> Evidence:
    """Pass the result to `print_table` and `write_report`, and they share the work."""
    if isinstance(results, Evidence):
        return results
    check_results(results)
    if results.nbytes <= IN_MEMORY_BYTES:
        results = results.compute(scheduler="threads")
    results = results.expand_dims([name for name, c in results.coords.items() if c.ndim == 0])
    if "estimator" not in results.dims:
        raise ValueError("results has no estimator; select with .sel(estimator=[name])")
    results = results.transpose(..., *OWN_DIMENSIONS, "trial", missing_dims="ignore")
    cells = _ranked(results, pool=())
    several = results.sizes.get("recording", 1) > 1
    return Evidence(results, cells, _ranked(results, pool=("recording",)) if several else cells)


def cell_dimensions(summary: xr.Dataset) -> list[Hashable]:
    return [dim for dim in summary["mae_deg"].dims if dim != "estimator"]


def labels_of(dataset: xr.Dataset, dim: Hashable) -> list[Any]:
    labels: list[Any] = np.atleast_1d(dataset[dim].values).tolist()
    return labels


def sections(
    summary: xr.Dataset, dims: Sequence[Hashable]
) -> Iterator[tuple[dict[Hashable, Any], xr.Dataset]]:
    """Each requested combination of labels along ``dims``, with its part of the summary."""
    labels = [labels_of(summary, dim) for dim in dims]
    requested = summary["trials"].variable.transpose(*dims, ...).values
    for index in product(*(range(len(along)) for along in labels)):
        if requested[index].any():
            where = {dim: along[i] for dim, along, i in zip(dims, labels, index, strict=True)}
            yield where, without_holes(summary.isel(dict(zip(dims, index, strict=True))))


def without_holes(summary: xr.Dataset) -> xr.Dataset:
    """Leaves out the labels for which no trial was requested."""
    trials = summary["trials"]
    kept = {
        dim: np.moveaxis(trials.values, axis, 0).reshape(trials.shape[axis], -1).any(-1)
        for axis, dim in enumerate(trials.dims)
    }
    return summary.isel({dim: keep for dim, keep in kept.items() if not keep.all()})


def _ranked(results: xr.Dataset, pool: Sequence[str]) -> xr.Dataset:
    summary = summarize(results, confidence=CONFIDENCE, pool=pool)
    *cells, _ = dims = summary["mae_deg"].dims
    error, done = summary["mae_deg"].values, summary["trials_done"].values
    winner = np.where(done > 0, error, np.inf).argmin(-1)
    versus = compare_with(results, xr.DataArray(winner, dims=cells), CONFIDENCE, pool)
    for _ in range(error.shape[-1]):
        upper = np.nan_to_num(versus["ratio_high"].values, nan=1.0)
        if not (upper < 1).any():
            break
        winner = np.where(upper.min(-1) < 1, upper.argmin(-1), winner)
        versus = compare_with(results, xr.DataArray(winner, dims=cells), CONFIDENCE, pool)
    best = (np.arange(error.shape[-1]) == winner[..., None]) & (done > 0)
    trials = done + summary["trials_failed"].values + summary["trials_missing"].values
    ratios = ("ratio", "ratio_low", "ratio_high")
    return summary.assign(
        {name: (dims, np.where(best, 1.0, versus[name].values)) for name in ratios},
    ).assign(
        best=(dims, best),
        leading=(dims, (done > 0) & ~(versus["ratio_low"].values > 1)),
        trials=(dims, trials),
    )
