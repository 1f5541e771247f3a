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
SUBJECTS = {
    "error": "Error",
    "elevation": "Error in elevation",
    "resolved": "Share resolved",
    "success": "Success rate",
    "gross": "Gross errors",
    "time": "Time",
}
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
    folded: bool = False  # shown when the reader asks
    by_job: bool = False  # a figure for each job of a small sweep

    @property
    def stem(self) -> str:
        """Errors in azimuth share a file name, whichever metric they are shown in."""
        name = self.metric.name
        if self.metric.unit == "deg":
            return "elevation" if "elevation" in name else "error"
        return name.removesuffix("_rate")

    @property
    def name(self) -> str:
        ending = {"bars": "by_estimator", "distribution": "distribution", "time": "vs_time"}
        return f"{self.stem}_{ending.get(self.form, f'vs_{self.x}')}"

    @property
    def heading(self) -> str:
        if self.form in ("distribution", "time"):
            return "Accuracy against time" if self.form == "time" else "Error distributions"
        subject = SUBJECTS[self.stem]
        if self.x in (None, "recording"):
            return f"{subject} by {self.x or 'estimator'}"
        separations = dict.fromkeys((SEPARATION, f"sources.{SEPARATION}"), "separation")
        return f"{subject} against {(AXES | separations).get(str(self.x), label(self.x))}"


def plots(analysis: Analysis) -> Iterator[Plot]:
    """The main one first. A sweep opens with its keys, and leaves the study of one job out."""
    cells, metric = analysis.cells, analysis.metric
    # In an unfinished run, a dimension needs two points before it gets an axis.
    done = cells.variables["trials_done"] > 0
    varying = [d for d in cell_dimensions(cells) if done.any(set(done.dims) - {d}).sum() > 1]
    swept = sorted((k for k in analysis.swept if k in varying), key=lambda k: k != analysis.columns)
    axes = [dim for dim in AXES if dim in varying]
    against = [Plot("lines", metric, key, FEW_PANELS, folded=i > 1) for i, key in enumerate(swept)]
    if swept:
        shown = (dim for dim in axes if dim in (axes[0], "snapshots"))
        against += [Plot("lines", metric, dim, folded=True, by_job=True) for dim in shown]
    else:
        against += [Plot("bars", metric, None, FEW_PANELS)] * (
            "recording" in cells.dims or not axes
        )
        against += [Plot("lines", metric, dim) for dim in axes]

    main, *others = against
    yield main
    yield from _companions(main, cells)
    yield from others
    if "resolved_rate" in cells and f"sources.{SEPARATION}" not in swept:
        yield (binned := Plot("lines", metric, SEPARATION, 2, "snr_db", folded=bool(swept)))
        yield from (plot for plot in _companions(binned, cells) if plot.stem != "elevation")
    if not swept:
        if analysis.pooled:
            yield Plot("lines", metric, "recording", 1)
        yield Plot("distribution", METRICS["mae"], None, 2, "snr_db")
        yield Plot("time", METRICS["mae"] if metric.unit == "s" else metric, None, 2, "elements")


def _companions(plot: Plot, cells: xr.Dataset) -> list[Plot]:
    """The same figure in what else a scene of several sources, or of elevations, is judged by."""
    error = plot.metric.name.removeprefix("elevation_")
    error = error if f"elevation_{error}" in METRICS else "mae"
    metrics = (METRICS[name] for name in (error, "resolved_rate", f"elevation_{error}"))
    found = [replace(plot, metric=metric) for metric in metrics if metric.variable in cells]
    return [other for other in found if other.stem != plot.stem] if len(found) > 1 else []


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
