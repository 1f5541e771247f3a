"""Draws the report's figures, each with the caption that says what it shows."""

import re
from collections import Counter
from dataclasses import dataclass
from math import prod
from typing import Any

import xarray as xr
from matplotlib.lines import Line2D

from evalframe.analysis._analysis import CONFIDENCE, Analysis
from evalframe.analysis._attributes import synthetic_mark
from evalframe.analysis._cells import Where, is_ordered, labels_of, sections
from evalframe.analysis._formatting import label, place, sentence, title_of
from evalframe.analysis.figures import _draw
from evalframe.analysis.figures._axes import names_stand_up, shortened
from evalframe.analysis.figures._choice import MOST_PANELS, Panel, Plot, panels, plots
from evalframe.analysis.figures._distribution import draw_distribution, exceedance
from evalframe.analysis.figures._layout import EDGE, LINE, PanelFigure, house_style
from evalframe.analysis.figures._text import text_width
from evalframe.analysis.statistics._bound import bounds_of
from evalframe.analysis.statistics._separation import SEPARATION, by_separation
from evalframe.analysis.statistics._summary import summary_of

MOST_JOBS = 4  # that get a figure each
# With more estimators than this, a panel takes the column's whole width.
CROWDED = 10
PANEL, TALL_PANEL, BAR_PITCH = 1.45, 2.0, 0.19  # heights in inches
EXPLANATIONS = {
    "lines": f"Vertical lines are {CONFIDENCE:.0%} intervals, where longer than the marker.",
    "bars": f"Black lines are {CONFIDENCE:.0%} intervals.",
    "distribution": "The fraction of errors that exceed each value. A shelf to the right is made "
    "of gross errors, which can carry a mean.",
    "time": "Times are those measured during the run, in batches.",
}


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    files: dict[str, bytes]


@dataclass(frozen=True)
class Gallery:
    """The figures of one plot: one, or one for each job of a small sweep."""

    heading: str
    explanation: str
    pictures: list[Picture]
    folded: bool


def galleries(analysis: Analysis) -> list[Gallery]:
    """Every figure of the report, the main one first."""
    if not analysis.total("trials_done"):
        return []
    legend = _draw.Legend(analysis.results)
    with house_style():
        drawn = [_gallery(analysis, plot, legend) for plot in plots(analysis)]
    return [gallery for gallery in drawn if gallery.pictures]


def _gallery(analysis: Analysis, plot: Plot, legend: _draw.Legend) -> Gallery:
    summary = analysis.cells if plot.x == "recording" else analysis.overall
    narrow = plot.form == "bars" or plot.x == "recording" or len(analysis.estimators) > CROWDED
    most = min(plot.most_panels, MOST_PANELS // 2 if narrow else MOST_PANELS)
    pages: list[tuple[Where, list[Panel]]] = [({}, panels(summary, plot, most))]
    jobs = prod(summary.sizes[key] for key in analysis.swept)
    if plot.by_job and 1 < jobs <= MOST_JOBS and _leaves_out(analysis, pages):
        pages = [(job, panels(p, plot, most)) for job, p in sections(summary, analysis.swept)]
    explanation = EXPLANATIONS[plot.form]
    explanation += " A selection of cells is shown." * _leaves_out(analysis, pages)
    if plot.x == SEPARATION:
        pages = [({}, _by_separation(analysis, pages[0][1]))]
        explanation += " Trials are binned by the least angle between two of their sources."

    pictures: list[Picture] = []
    for job, shown in (page for page in pages if page[1]):
        # What all panels have in common is said once, in the caption.
        cells = [cell for cell, _ in shown]
        common = {
            d: at for d, at in cells[0].items() if all(label(c[d]) == label(at) for c in cells)
        }
        titles = [place({dim: cell[dim] for dim in cell if dim not in common}) for cell in cells]
        parts = [part for _, part in shown]
        figure = _figure(plot, parts, legend, titles, 1 if narrow else min(2, len(shown)))
        for ax, (cell, part) in zip(figure.panels, shown, strict=True):
            if plot.form == "distribution":
                draw_distribution(ax, exceedance(_trials(analysis, cell, part)), legend)
            elif plot.form == "lines":
                _draw.draw_error(ax, part, legend, plot.x, plot.metric)
            elif plot.form == "time":
                _draw.draw_time(ax, part, legend, plot.metric)
            else:
                _draw.draw_bars(ax, part, legend, plot.metric)
                ax.grid(False, axis="y")
        caption = sentence("; ".join(filter(None, [title_of(summary), place({**job, **common})])))
        name = _file_name(plot, job, [picture.name for picture in pictures])
        pictures.append(Picture(name, caption, figure.render(caption)))
    return Gallery(plot.heading, explanation, pictures, plot.folded)


def _leaves_out(analysis: Analysis, pages: list[tuple[Where, list[Panel]]]) -> bool:
    shown = sum(part["trials_done"].values.sum() for _, page in pages for _, part in page)
    return bool(shown < analysis.total("trials_done"))


def _trials(analysis: Analysis, cell: Where, summary: xr.Dataset) -> xr.Dataset:
    return analysis.results.sel({**cell, "estimator": labels_of(summary, "estimator")})


def _by_separation(analysis: Analysis, cells: list[Panel]) -> list[Panel]:
    binned = [(cell, by_separation(_trials(analysis, cell, part))) for cell, part in cells]
    pool = analysis.several("seed", "recording")
    return [
        (cell, summary_of(trials, CONFIDENCE, analysis.gross_deg, pool))
        for cell, trials in binned
        if trials is not None
    ]


def _figure(
    plot: Plot, parts: list[xr.Dataset], legend: _draw.Legend, titles: list[str], columns: int
) -> PanelFigure:
    failed: Counter[str] = Counter()
    for part in parts:
        failed.update(_draw.failures(part))
    names = [name for name in legend.names if name in failed]
    lines = [legend.line(name, failed[name]) for name in names if plot.form != "bars"]
    by_name = plot.x is not None and not is_ordered(plot.x, labels_of(parts[0], plot.x))
    if plot.form == "time" or by_name:
        lines = [line | {"linestyle": "none"} for line in lines]
    if plot.form != "distribution":
        x = [] if plot.x is None else [plot.x]
        bounds = {title for part in parts for title in bounds_of(part, plot.metric, *x)}
        looks = _draw.BOUND_MARKS if by_name else _draw.BOUND_LINES
        lines += [look for title, look in looks.items() if title in bounds]
    unfinished = any(part["trials_missing"].values.any() for part in parts)
    return PanelFigure(
        [Line2D([], [], **line) for line in lines],
        titles,
        columns=columns,
        share_y=plot.x == "elements" or plot.form == "distribution" or plot.metric.is_success,
        note="; ".join(
            filter(None, [synthetic_mark(parts[0]), "From an unfinished run" * unfinished])
        ),
        **_room(plot, parts, [legend.names[name] for name in names], columns),
    )


def _room(plot: Plot, parts: list[xr.Dataset], names: list[str], columns: int) -> dict[str, Any]:
    """The panels' height, and the space for names along an axis, in inches."""
    if plot.form == "bars":
        return {"panel_height": BAR_PITCH * len(names) + EDGE, "left": text_width(names) + 2 * EDGE}
    below = LINE
    for labels in (labels_of(part, plot.x) for part in parts if plot.x is not None):
        if not is_ordered(plot.x, labels) and names_stand_up(labels):
            below = max(below, text_width([shortened(name) for name in labels]) + EDGE)
    return {
        "panel_height": TALL_PANEL if len(parts) <= 2 and columns == 1 else PANEL,
        "below": below,
    }


def _file_name(plot: Plot, where: Where, taken: list[str]) -> str:
    words = [plot.name, *(f"{dim}_{label(value)}" for dim, value in where.items())]
    # No dot, which LaTeX's \includegraphics may take for the start of the suffix.
    name = re.sub(r"[^A-Za-z0-9_-]+", "_", "-".join(words))[:150]
    clash = name.lower() in map(str.lower, taken)
    return f"{name}-{len(taken) + 1}" if clash else name
