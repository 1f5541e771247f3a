"""Chooses the report's figures, and what goes into each of their panels."""

import re
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from evalframe.analysis._words import label, place, sentence, title_of
from evalframe.analysis.figures import _draw
from evalframe.analysis.figures._axes import is_ordered, names_stand_up, shortened
from evalframe.analysis.figures._lettering import text_width
from evalframe.analysis.figures._sheet import EDGE, LINE, Sheet, house_style
from evalframe.analysis.figures._style import styles_of
from evalframe.analysis.statistics._evidence import (
    CONFIDENCE,
    Evidence,
    cell_dimensions,
    labels_of,
    sections,
)

# Past these, an even selection is drawn, and the report says so.
MOST_PAGES = 6
MOST_ROWS = 4  # of panels, to fit a page
# A sweep shows these at fewer array sizes; its figures against size hold every cell.
PANELS_IN_A_SWEEP = {"error_vs_snr_db": 2, "error_vs_time": 1}
# With more estimators than this, a panel takes the column's whole width.
CROWDED = 10
PANEL, TALL_PANEL, BAR_PITCH = 1.45, 2.0, 0.19  # heights in inches

T = TypeVar("T")
Where = Mapping[Hashable, Any]
Panel = tuple[Where, xr.Dataset]


@dataclass(frozen=True)
class Picture:
    name: str
    subject: str
    files: dict[str, bytes]


@dataclass(frozen=True)
class Gallery:
    """The figures of one kind: one for each job of a sweep, unless they fit into one."""

    heading: str
    caption: str
    pictures: list[Picture]


@dataclass(frozen=True)
class Kind:
    """A kind of figure. All but the three below plot the error against ``x``."""

    name: str
    heading: str
    caption: str
    x: Hashable | None = None
    every_panel: bool = False


BARS = Kind("error_by_estimator", "Error by estimator", "Black lines are {intervals}.")
DISTRIBUTION = Kind(
    "error_distribution",
    "Error distributions",
    "The fraction of trials whose error exceeds each value. A shelf to the right is made of gross "
    "errors, which can carry a mean.",
)
TIME = Kind(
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
    # In an unfinished run, a dimension needs two points before it gets an axis.
    started = evidence.cells["trials_done"].variable > 0
    axes = [d for d in own if d in sizes and started.any(set(started.dims) - {d}).sum() > 1]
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
    return Kind(f"error_vs_{dim}", heading, caption, dim, every_panel)


def _gallery(evidence: Evidence, kind: Kind) -> Gallery:
    summary = evidence.cells if kind.x == "recording" else evidence.overall
    narrow = kind is BARS or kind.x == "recording" or len(evidence.estimators) > CROWDED
    columns = 1 if narrow else 2
    jobs = sections(summary, [key for key in evidence.swept if key != kind.x])
    filled = [(job, part) for job, part in jobs if part["trials_done"].values.any()]
    most = MOST_ROWS * columns
    if len(filled) > 1 and summary.sizes.get("elements", 1) > 1:
        most = min(most, PANELS_IN_A_SWEEP.get(kind.name, most))
    pages = [(job, _panels(part, kind, most)) for job, part in _spread(filled, MOST_PAGES)]
    shown = sum(part["trials_done"].values.sum() for _, panels in pages for _, part in panels)
    if len(pages) > 1 and sum(len(panels) for _, panels in pages) <= MOST_ROWS * columns:
        pages = [({}, [({**job, **cell}, part) for job, panels in pages for cell, part in panels])]

    pictures: list[Picture] = []
    for job, panels in pages:
        name = _file_name(kind, job, [picture.name for picture in pictures])
        sheet = _sheet(evidence, kind, job, panels, min(columns, len(panels)))
        pictures.append(Picture(name, place(job), sheet.render()))
    caption = kind.caption.format(intervals=f"{CONFIDENCE:.0%} intervals")
    if shown < evidence.total("trials_done"):
        caption += " A selection of cells is shown."
    return Gallery(kind.heading, caption, pictures)


def _panels(job: xr.Dataset, kind: Kind, most: int) -> list[Panel]:
    dims = [dim for dim in cell_dimensions(job) if dim != kind.x]
    done = job.variables["trials_done"].transpose(*dims, ...).values
    filled = [index for index in np.ndindex(done.shape[: len(dims)]) if done[index].any()]
    if kind.every_panel:
        # Of two, the smallest array would be a poor one: it is often all gross errors.
        chosen = _spread(
            filled[(len(filled) - 1) // 2 :] if most == 2 < len(filled) else filled, most
        )
    else:
        samples = product(*(_sample(dim, job.sizes[dim], kind) for dim in dims))
        chosen = ([index for index in samples if index in filled] or _spread(filled, 2))[-most:]
    places = [dict(zip(dims, index, strict=True)) for index in chosen]
    return [({dim: labels_of(job, dim)[i] for dim, i in at.items()}, job.isel(at)) for at in places]


def _sample(dim: Hashable, size: int, kind: Kind) -> list[int]:
    """Time depends on the array's size, and the shape of the errors on the SNR."""
    middle, last = (size - 1) // 2, size - 1
    if dim == "snr_db":
        return [middle] if kind is TIME else sorted({0, last})
    return [middle] if kind is DISTRIBUTION else sorted({middle, last})


def _sheet(evidence: Evidence, kind: Kind, job: Where, panels: list[Panel], columns: int) -> Sheet:
    styles = styles_of(evidence.estimators)
    parts = [part for _, part in panels]
    failed: Counter[str] = Counter()
    for part in parts:
        failed.update(dict(zip(labels_of(part, "estimator"), _draw.failures(part), strict=True)))
    names = [name for name in evidence.estimators if name in failed]

    keys = [
        Line2D([], [], label=_draw.legend_label(name, failed[name]), **styles[name].line)
        for name in names
        if kind is not BARS
    ]
    by_name = kind.x is not None and not is_ordered(kind.x, labels_of(evidence.cells, kind.x))
    if kind is TIME or by_name:
        for key in keys:
            key.set_linestyle("none")
    bounds = [part["crb_mae_deg"].values for part in parts if "crb_mae_deg" in part]
    if kind is not DISTRIBUTION and not all(np.isnan(bound).all() for bound in bounds):
        keys.append(Line2D([], [], **(_draw.BOUND_MARK if by_name else _draw.BOUND_LINE)))

    # What all panels have in common is said once, in the title.
    cells = [cell for cell, _ in panels]
    common = {dim: at for dim, at in cells[0].items() if all(cell[dim] == at for cell in cells)}
    unfinished = "unfinished" * any(part["trials_missing"].values.any() for part in parts)
    phrases = [title_of(evidence.results), place({**job, **common}), unfinished]
    sheet = Sheet(
        sentence("; ".join(filter(None, phrases))),
        keys,
        [place({dim: cell[dim] for dim in cell if dim not in common}) for cell in cells],
        columns=columns,
        share_y=kind.x == "elements" or kind is DISTRIBUTION,
        **_room(kind, parts, names, columns),
    )
    for ax, (cell, part) in zip(sheet.panels, panels, strict=True):
        if kind is BARS:
            _draw.draw_bars(ax, part, styles, "mae")
            ax.grid(False, axis="y")
        elif kind is TIME:
            _draw.draw_time(ax, part, styles, "mae")
        elif kind is DISTRIBUTION:
            trials = evidence.results.sel({**job, **cell, "estimator": part["estimator"].values})
            _draw.draw_distribution(ax, _draw.exceedance(trials), styles)
        else:
            _draw.draw_error(ax, part, styles, kind.x, "mae")
    return sheet


def _room(kind: Kind, parts: list[xr.Dataset], names: list[str], columns: int) -> dict[str, Any]:
    """The panels' height, and the space for names along an axis, in inches."""
    if kind is BARS:
        left = text_width([shortened(name) for name in names]) + 2 * EDGE
        return {"panel_height": BAR_PITCH * len(names) + EDGE, "left": left}
    below = LINE
    for labels in (labels_of(part, kind.x) for part in parts if kind.x is not None):
        if not is_ordered(kind.x, labels) and names_stand_up(labels):
            below = max(below, text_width([shortened(name) for name in labels]) + EDGE)
    return {
        "panel_height": TALL_PANEL if len(parts) <= 2 and columns == 1 else PANEL,
        "below": below,
    }


def _file_name(kind: Kind, where: Where, taken: list[str]) -> str:
    words = [kind.name, *(f"{dim}_{label(value)}" for dim, value in where.items())]
    # No dot, which LaTeX's \includegraphics may take for the start of the suffix.
    name = re.sub(r"[^A-Za-z0-9_-]+", "_", "-".join(words))[:150]
    clash = name.lower() in map(str.lower, taken)
    return f"{name}-{len(taken) + 1}" if clash else name


def _spread(items: Sequence[T], most: int) -> list[T]:
    places = np.linspace(0, len(items) - 1, min(len(items), most))
    return [items[round(position)] for position in places]
