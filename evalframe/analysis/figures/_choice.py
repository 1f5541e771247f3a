"""Chooses the report's figures, and the cells that go into their panels."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Literal, TypeVar

import numpy as np
import xarray as xr

from evalframe.analysis._analysis import Analysis
from evalframe.analysis._cells import Where, cell_dimensions, labels_of, without_holes
from evalframe.analysis._formatting import label
from evalframe.analysis._metrics import METRICS, Metric
from evalframe.analysis.statistics._separation import SEPARATION

AXES = {"elements": "array size", "snapshots": "snapshots", "snr_db": "SNR"}
MOST_PANELS = 8  # to fit a page
FEW_PANELS = 4

T = TypeVar("T")
Panel = tuple[Where, xr.Dataset]


@dataclass(frozen=True)
class Plot:
    """A figure of the report. If it cannot show every cell, it varies ``spans`` the most."""

    form: Literal["lines", "bars", "distribution", "time"]
    metric: Metric
    x: Hashable | None = None
    most_panels: int = MOST_PANELS
    spans: Hashable | None = None
    stem: str = "error"
    detail: bool = False  # folded away, in the report of a sweep
    by_job: bool = False  # a figure for each job of a small sweep

    @property
    def name(self) -> str:
        ending = {"bars": "by_estimator", "distribution": "distribution", "time": "vs_time"}
        return f"{self.stem}_{ending.get(self.form, f'vs_{self.x}')}"

    @property
    def heading(self) -> str:
        if self.form in ("distribution", "time"):
            return "Accuracy against time" if self.form == "time" else "Error distributions"
        subject = {"s": "Time", "deg": "Error", "": "Success rate"}[self.metric.unit]
        subject += " in elevation" * ("elevation" in self.metric.name)
        rates = {"resolved_rate": "Share resolved", "gross_rate": "Gross errors"}
        subject = rates.get(self.metric.name, subject)
        if self.x in (None, "recording"):
            return f"{subject} by {self.x or 'estimator'}"
        separations = dict.fromkeys((SEPARATION, f"sources.{SEPARATION}"), "separation")
        return f"{subject} against {(AXES | separations).get(str(self.x), label(self.x))}"


def plots(analysis: Analysis) -> Iterator[Plot]:
    """The main one first: in a sweep, that against the swept key."""
    cells, metric = analysis.cells, analysis.metric
    # In an unfinished run, a dimension needs two points before it gets an axis.
    done = cells.variables["trials_done"] > 0
    varying = [d for d in cell_dimensions(cells) if done.any(set(done.dims) - {d}).sum() > 1]
    swept = [key for key in analysis.swept if key in varying]
    swept.sort(key=lambda key: key != analysis.columns)
    against = [Plot("lines", metric, key, FEW_PANELS, detail=i > 1) for i, key in enumerate(swept)]
    if not swept and ("recording" in cells.dims or not set(varying) & set(AXES)):
        against.append(Plot("bars", metric, most_panels=FEW_PANELS))
    for index, dim in enumerate(dim for dim in AXES if dim in varying):
        most = FEW_PANELS if swept and index else MOST_PANELS
        against.append(Plot("lines", metric, dim, most, detail=bool(swept), by_job=index == 0))
    if "resolved_rate" in cells and f"sources.{SEPARATION}" not in swept:
        against.append(Plot("lines", metric, SEPARATION, 2, "snr_db", detail=bool(swept)))

    yield against[0]
    for stem, name in (("resolved", "resolved_rate"), ("elevation", f"elevation_{metric.name}")):
        other = METRICS.get(name, METRICS["elevation_mae"])
        if other.variable in cells and other != metric:
            yield replace(against[0], metric=other, stem=stem, by_job=False)
    for plot in against[1:]:
        yield plot
        if plot.x == SEPARATION and metric.name != "resolved_rate":
            yield replace(plot, metric=METRICS["resolved_rate"], stem="resolved")
    if analysis.pooled:
        yield Plot("lines", metric, "recording", 1, detail=bool(swept))
    accuracy = METRICS["mae"] if metric.unit == "s" else metric
    yield Plot("distribution", METRICS["mae"], None, 2, "snr_db", detail=bool(swept))
    yield Plot("time", accuracy, None, 2, "elements", detail=bool(swept))


def panels(summary: xr.Dataset, plot: Plot, most: int) -> list[Panel]:
    """Every cell that has results, or an even selection of at most ``most``."""
    dims = [dim for dim in cell_dimensions(summary) if dim != plot.x]
    done = summary.variables["trials_done"].transpose(*dims, ...).values
    chosen = filled = [i for i in np.ndindex(done.shape[: len(dims)]) if done[i].any()]
    if len(filled) > most:
        present = {d: sorted({index[axis] for index in filled}) for axis, d in enumerate(dims)}
        counts = {dim: len(indices) for dim, indices in present.items()}
        while prod(counts.values()) > most:
            several = (dim for dim in dims if counts[dim] > 1)
            counts[max(several, key=lambda dim: (dim != plot.spans, counts[dim]))] -= 1
        grid = product(*(_sample(dim, present[dim], counts[dim]) for dim in dims))
        chosen = [index for index in grid if done[index].any()] or _spread(filled, most)
    places = [dict(zip(dims, index, strict=True)) for index in chosen]
    return [
        (
            {dim: labels_of(summary, dim)[i] for dim, i in at.items()},
            without_holes(summary.isel(at)),
        )
        for at in places
    ]


def _sample(dim: Hashable, indices: list[int], count: int) -> list[int]:
    # The smallest array would be a poor example: it is often all gross errors.
    from_middle = count == 1 or (dim == "elements" and count == 2 < len(indices))
    return _spread(indices[(len(indices) - 1) // 2 :] if from_middle else indices, count)


def _spread(items: Sequence[T], most: int) -> list[T]:
    places = np.linspace(0, len(items) - 1, min(len(items), most))
    return [items[round(position)] for position in places]
