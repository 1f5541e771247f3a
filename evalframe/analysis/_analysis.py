"""Results with the statistics that tables, figures and the report share, each computed once."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from evalframe.analysis._attributes import EstimatorInfo, estimators_of
from evalframe.analysis._cells import cell_dimensions, is_ordered, labels_of, selection
from evalframe.analysis._metrics import GROSS_DEG, METRICS, Metric, metric_named
from evalframe.analysis.statistics._checks import check_gross, check_metric, check_results
from evalframe.analysis.statistics._losses import power_of
from evalframe.analysis.statistics._ranking import rank
from evalframe.analysis.statistics._summary import summary_of

CONFIDENCE = 0.95
# Results up to this size are read once; larger ones are read again for each pass.
IN_MEMORY_BYTES = 128 << 20
# A mean is not in doubt if its upper limit is within this share of it.
NARROW = 0.1
OWN_DIMENSIONS = ("recording", "elements", "snr_db", "snapshots", "estimator")  # as they are stored


@dataclass(frozen=True)
class Analysis:
    """Results, the metric to show, and their summaries with ``estimator`` as the last dimension.

    ``cells`` has every cell, with a sweep's seeds pooled. ``overall`` also pools recordings, if
    there are several. Both hold the variables of `summarize` and of `rank`, and in ``trials`` how
    many were requested.
    """

    results: xr.Dataset
    metric: Metric
    gross_deg: float

    @cached_property
    def cells(self) -> xr.Dataset:
        return self.ranked(self.several("seed"))

    @cached_property
    def overall(self) -> xr.Dataset:
        return self.ranked(self.several("seed", "recording")) if self.pooled else self.cells

    @cached_property
    def estimators(self) -> dict[str, EstimatorInfo]:
        return estimators_of(self.results)

    @property
    def ranked_by(self) -> Metric:
        return self.metric if self.metric.ranked else METRICS["mae"]

    @property
    def pooled(self) -> bool:
        return bool(self.several("recording"))

    @property
    def swept(self) -> list[Hashable]:
        return [dim for dim in cell_dimensions(self.cells) if dim not in OWN_DIMENSIONS]

    @property
    def columns(self) -> Hashable | None:
        """The dimension that runs across a table: a swept number first, and a swept name last."""
        summary = self.overall
        numbers = [key for key in self.swept if is_ordered(key, labels_of(summary, key))]
        preferred = [*numbers[::-1], "elements", "snapshots", "snr_db", *self.swept[::-1]]
        return next((dim for dim in preferred if summary.sizes.get(dim, 1) > 1), None)

    def marks(self, summary: xr.Dataset) -> NDArray[np.object_]:
        """The marks of each value in a part of a summary. A lone estimator leads nothing."""
        marks = np.full(summary.variables["trials"].shape, "", object)
        if self.metric.ranked and summary.sizes["estimator"] > 1:
            marks[summary.variables["leading"].values] = "*"
            marks[summary.variables["too_few_trials"].values] = "?"
        marks[summary.variables["doubtful"].values] += "†"
        return marks

    def several(self, *dims: str) -> list[str]:
        return [dim for dim in dims if self.results.sizes.get(dim, 1) > 1]

    def total(self, variable: str) -> int:
        return int(self.cells.variables[variable].values.sum())

    def ranked(self, pool: Sequence[str]) -> xr.Dataset:
        summary = summary_of(self.results, CONFIDENCE, self.gross_deg, pool)
        done, *others = (summary.variables[f"trials_{n}"] for n in ("done", "failed", "missing"))
        ranked = rank(self.results, summary, self.ranked_by, pool)
        return ranked.assign(trials=sum(others, done), doubtful=self._doubtful(summary))

    def _doubtful(self, summary: xr.Dataset) -> xr.Variable:
        """Where the interval of a mean is mostly the allowance for one more gross error."""
        near = summary.variables["near_threshold"]
        if not self.metric.name.endswith(("mae", "rmse")):
            return near & False
        value, low, high = (summary.variables[name] for name in self.metric.interval)
        p = power_of(self.metric)
        is_lopsided = high**p - value**p > 2 * (value**p - low**p)
        return near & is_lopsided & (high - value > NARROW * value)


def analyze(
    results: xr.Dataset | Analysis,
    metric: str = "mae",
    select: Mapping[str, Any] | None = None,
    gross_deg: float = GROSS_DEG,
) -> Analysis:
    """Pass the result to `print_table`, `write_report` and the others, and they share the work.

    ``select`` maps dimensions to the labels to keep. An `Analysis` is returned as it is.
    """
    if isinstance(results, Analysis):
        return results
    check_results(results)
    check_gross(gross_deg)
    results = selection(results, select or {})
    check_metric(results, metric_named(metric))
    if results.nbytes <= IN_MEMORY_BYTES:
        results = results.compute(scheduler="threads")
    selected = [name for name, c in results.coords.items() if c.ndim == 0 and name != "source"]
    results = results.expand_dims(selected)
    if "estimator" not in results.dims:
        raise ValueError("results has no estimator; select with .sel(estimator=[name])")
    results = results.transpose(..., *OWN_DIMENSIONS, "trial", "source", missing_dims="ignore")
    return Analysis(results, metric_named(metric), gross_deg)
