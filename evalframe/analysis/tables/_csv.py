"""Every statistic as records, and as CSV."""

import csv
import io
from collections.abc import Iterator
from math import isnan
from typing import Any

import numpy as np
import xarray as xr

from evalframe.analysis._analysis import Analysis
from evalframe.analysis._cells import broadcast, labels_of
from evalframe.analysis._formatting import POOLED, title_of

FIRST_COLUMNS = ("mae_deg", "trials_failed", "trials_done", "trials_missing")
LEFT_OUT = ("trials",)
RENAMED = {
    "ratio": "ratio_to_best",
    "ratio_low": "ratio_to_best_low",
    "ratio_high": "ratio_to_best_high",
}
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def records(cells: xr.Dataset, overall: xr.Dataset) -> Iterator[dict[str, Any]]:
    """Labels and statistics of each requested cell and estimator, then of pooled recordings."""
    yield from _records(cells)
    if overall is not cells:
        pooled = overall.expand_dims(recording=[POOLED])
        yield from _records(pooled.transpose(*cells["mae_deg"].dims))


def csv_table(analysis: Analysis) -> str:
    """Unlike the other tables, it keeps a sweep's seeds apart."""
    if analysis.several("seed"):
        cells = analysis.ranked(())
        overall = analysis.ranked(["recording"]) if analysis.pooled else cells
    else:
        cells, overall = analysis.cells, analysis.overall
    data = {"data": title_of(analysis.results)}
    marks = {name: info.mark.strip(" ()") for name, info in analysis.estimators.items()}
    rows = [
        record | data | ({"marked": marks[record["estimator"]]} if any(marks.values()) else {})
        for record in records(cells, overall)
    ]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerows([map(_field, row) for row in rows[:1]])
    writer.writerows(map(_field, row.values()) for row in rows)
    return text.getvalue()


def _records(summary: xr.Dataset) -> Iterator[dict[str, Any]]:
    sizes = dict(summary["mae_deg"].sizes)
    in_step = [name for name, c in summary.coords.items() if c.ndim == 1 and name not in sizes]
    labels = {str(dim): labels_of(summary, dim) for dim in sizes}
    names = dict.fromkeys(map(str, [*in_step, *FIRST_COLUMNS, *summary.data_vars]))
    columns = {
        RENAMED.get(name, name): broadcast(summary.variables[name], sizes)
        for name in names
        if name not in LEFT_OUT
    }
    for index in map(tuple, np.argwhere(summary["trials"].values)):
        cell = {dim: along[i] for (dim, along), i in zip(labels.items(), index, strict=True)}
        yield cell | {name: values.item(index) for name, values in columns.items()}


def _field(value: Any) -> Any:
    if isinstance(value, str) and (value.lstrip(" ").startswith(FORMULA_STARTS)):
        return "'" + value  # a spreadsheet would run it
    return "" if isinstance(value, float) and isnan(value) else value
