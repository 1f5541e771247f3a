"""Chooses the report's figures, and what goes into each of their panels."""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from evalframe.analysis import _draw
from evalframe.analysis._axes import is_ordered, names_stand_up, shortened
from evalframe.analysis._evidence import Evidence, cell_dimensions, labels_of, sections
from evalframe.analysis._sheet import EDGE, LINE, Sheet, house_style, text_width
from evalframe.analysis._style import styles_of
from evalframe.analysis._words import label, place, title_of

# Past these, an even selection is drawn, and the report says so.
MOST_PAGES = 6
MOST_PANELS = 8
# With more estimators than this, a panel takes the column's whole width.
CROWDED = 10
BAR_PITCH = 0.19

T = TypeVar("T")
Where = Mapping[Hashable, Any]


@dataclass(frozen=True)
class Picture:
    name: str
    subject: str
    files: dict[str, bytes]


@dataclass(frozen=True)
class Gallery:
    """The figures of one kind: one for each job of a sweep."""

    heading: str
    caption: str
    pictures: list[Picture]


@dataclass(frozen=True)
class Kind:
    """``plot`` is bars, error, distribution or time. ``x`` is the axis of an error plot."""

    plot: str
    name: str
    heading: str
    caption: str
    x: Hashable | None = None
    every_panel: bool = False


BARS = Kind("bars", "error_by_estimator", "Error by estimator", "Black lines are {intervals}.")
DISTRIBUTION = Kind(
    "distribution",
    "error_distribution",
    "Error distributions",
    "The fraction of trials whose error exceeds each value. A shelf to the right is made of gross "
    "errors, which can carry a mean.",
)
TIME = Kind(
    "time",
    "error_vs_time",
    "Accuracy against time",
    "Lower left is better. Times are those measured during the run, in batches.",
)


def galleries(evidence: Evidence) -> list[Gallery]:
    """Every figure of the report, the main one first."""
    with house_style():
        drawn = [_gallery(evidence, kind) for kind in _kinds(evidence)]
    return [gallery for gallery in drawn if gallery.pictures]


def _kinds(evidence: Evidence) -> Iterator[Kind]:
    sizes = evidence.cells.sizes
    own = {"elements": "array size", "snr_db": "SNR"}
    axes = [dim for dim in own if sizes.get(dim, 1) > 1]
    if "recording" in sizes or not (axes or evidence.swept):
        yield BARS
    for dim in axes:
        yield _error_against(dim, own[dim], every_panel=True)
    for key in evidence.swept:
        # Names already have a figure each; numbers also get an axis.
        if not axes or (sizes[key] > 1 and is_ordered(key, labels_of(evidence.cells, key))):
            yield _error_against(key, label(key))
    if evidence.pooled:
        yield _error_against("recording", "recording")
    yield DISTRIBUTION
    yield TIME


def _error_against(dim: Hashable, words: str, every_panel: bool = False) -> Kind:
    caption = "Vertical lines are {intervals}, where they are longer than the marker."
    heading = f"Error {'by' if dim == 'recording' else 'against'} {words}"
    return Kind("error", f"error_vs_{dim}", heading, caption, dim, every_panel)


def _gallery(evidence: Evidence, kind: Kind) -> Gallery:
    summary = evidence.cells if kind.x == "recording" else evidence.overall
    jobs = sections(summary, [key for key in evidence.swept if key != kind.x])
    pages = [(where, part) for where, part in jobs if part["trials_done"].values.any()]
    pictures: list[Picture] = []
    complete = len(pages) <= MOST_PAGES
    for where, part in _spread(pages, MOST_PAGES):
        panels, all_shown = _panels(part, kind)
        complete &= all_shown
        name = _file_name(kind, where, [picture.name for picture in pictures])
        files = _sheet(evidence, kind, where, panels).render()
        pictures.append(Picture(name, place(where), files))
    caption = kind.caption.format(intervals=f"{summary.attrs['confidence']:.0%} intervals")
    return Gallery(
        kind.heading, caption + " A selection of cells is shown." * (not complete), pictures
    )


def _panels(page: xr.Dataset, kind: Kind) -> tuple[list[tuple[Where, xr.Dataset]], bool]:
    """The cells to draw, and whether they are all that have results."""
    dims = [dim for dim in cell_dimensions(page) if dim != kind.x]
    done = page.variables["trials_done"].transpose(*dims, ...).values
    filled = [index for index in np.ndindex(done.shape[: len(dims)]) if done[index].any()]
    if kind.every_panel:
        chosen = _spread(filled, MOST_PANELS)
    else:
        samples = product(*(_sample(dim, page.sizes[dim], kind) for dim in dims))
        chosen = [index for index in samples if index in filled] or _spread(filled, 2)
    panels: list[tuple[Where, xr.Dataset]] = []
    for index in chosen:
        at = dict(zip(dims, index, strict=True))
        panels.append(({dim: labels_of(page, dim)[i] for dim, i in at.items()}, page.isel(at)))
    return panels, len(chosen) == len(filled)


def _sample(dim: Hashable, size: int, kind: Kind) -> list[int]:
    """A middling and the largest array, at both ends of the SNR or, for time, in its middle."""
    if dim == "snr_db":
        return [(size - 1) // 2] if kind is TIME else sorted({0, size - 1})
    return sorted({(size - 1) // 2, size - 1})


def _sheet(
    evidence: Evidence, kind: Kind, page: Where, panels: list[tuple[Where, xr.Dataset]]
) -> Sheet:
    styles = styles_of(evidence.estimators)
    parts = [part for _, part in panels]
    names = labels_of(parts[0], "estimator")
    columns = 1 if len(panels) == 1 or len(names) > CROWDED else 2
    layout: dict[str, Any] = {"panel_height": 1.9 if columns == 1 else 1.4}
    if kind is BARS:
        left = text_width([shortened(name) for name in names]) + 2 * EDGE
        layout = {"panel_height": BAR_PITCH * len(names) + EDGE, "left": left}
    elif kind.x is not None:
        labels = labels_of(parts[0], kind.x)
        if not is_ordered(kind.x, labels) and names_stand_up(labels):
            layout["below"] = max(LINE, text_width([shortened(name) for name in labels]) + EDGE)
    title = ": ".join(filter(None, [title_of(evidence.results), place(page)]))
    sheet = Sheet(
        title[:1].upper() + title[1:],
        _keys(kind, parts, styles),
        [place(where) for where, _ in panels],
        columns=columns,
        share_y=kind.x == "elements" or kind is DISTRIBUTION,
        **layout,
    )
    for ax, (where, part) in zip(sheet.panels, panels, strict=True):
        if kind is BARS:
            _draw.draw_bars(ax, part, styles, "mae")
            ax.grid(False, axis="y")
        elif kind is TIME:
            _draw.draw_time(ax, part, styles, "mae")
        elif kind is DISTRIBUTION:
            trials = evidence.results.sel({**page, **where, "estimator": names})
            _draw.draw_distribution(ax, _draw.exceedance(trials), styles)
        else:
            _draw.draw_error(ax, part, styles, kind.x, "mae")
    return sheet


def _keys(kind: Kind, parts: list[xr.Dataset], styles: _draw.Styles) -> list[Line2D]:
    """The legend, with the failures of all panels."""
    keys = []
    if kind is not BARS:
        names = labels_of(parts[0], "estimator")
        failed = np.sum([_draw.failures(part) for part in parts], axis=0)
        for name, count in zip(names, failed, strict=True):
            keys.append(Line2D([], [], label=_draw.legend_label(name, count), **styles[name].line))
    bounds = [part["crb_mae_deg"].values for part in parts if "crb_mae_deg" in part]
    if kind is not DISTRIBUTION and not np.isnan(bounds).all():
        keys.append(Line2D([], [], **_draw.BOUND_LINE))
    return keys


def _file_name(kind: Kind, where: Where, taken: list[str]) -> str:
    words = [kind.name, *(f"{dim}_{label(value)}" for dim, value in where.items())]
    # No dot, which LaTeX's \includegraphics may take for the start of the suffix.
    name = re.sub(r"[^A-Za-z0-9_-]+", "_", "-".join(words))[:150]
    clash = name.lower() in map(str.lower, taken)
    return f"{name}-{len(taken) + 1}" if clash else name


def _spread(items: Sequence[T], most: int) -> list[T]:
    places = np.linspace(0, len(items) - 1, min(len(items), most))
    return [items[round(position)] for position in places]
