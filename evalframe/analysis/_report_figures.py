"""Chooses the report's figures, and draws each with the caption that says what it shows."""

import io
import re
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from math import ceil, prod
from typing import Any, Literal, TypeVar

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_pdf import FigureCanvasPdf
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.image import imsave
from matplotlib.lines import Line2D
from matplotlib.markers import TICKDOWN, TICKLEFT
from matplotlib.textpath import text_to_path
from matplotlib.ticker import NullLocator

from evalframe._base import in_parallel
from evalframe.analysis._analysis import CONFIDENCE, Analysis, timing_rule
from evalframe.analysis._axes import POINTS_PER_INCH, literal, names_stand_up, shortened
from evalframe.analysis._bounds import bounds_of
from evalframe.analysis._formatting import axis_title, label, place, sentence, title_of
from evalframe.analysis._metrics import METRICS, Metric
from evalframe.analysis._panels import (
    BOUND_LINES,
    BOUND_MARKS,
    Legend,
    draw_bars,
    draw_distribution,
    draw_error,
    draw_time,
    exceedance,
    failures,
)
from evalframe.analysis._results import (
    Where,
    cell_dimensions,
    has_counts,
    is_ordered,
    labels_of,
    sections,
    synthetic_mark,
    without_counters,
    without_holes,
)
from evalframe.analysis._style import DPI, LOOK, WIDTH, report_style
from evalframe.analysis._summary import in_doubt, summary_of
from evalframe.analysis._trials import SEPARATION, by_separation

AXES = {"elements": "array size", "snapshots": "snapshots", "snr_db": "SNR"}
MOST_PANELS = 8  # to fit a page
FEW_PANELS = 4

T = TypeVar("T")
Panel = tuple[Where, xr.Dataset]
MOST_JOBS = 4  # that get a figure each
# With more estimators than this, a panel takes the column's whole width.
CROWDED = 10
PANEL, TALL_PANEL, BAR_PITCH = 1.45, 2.0, 0.19  # heights in inches
EXPLANATIONS = {
    "lines": f"Vertical lines are {CONFIDENCE:.0%} intervals, where longer than the marker.",
    "bars": f"Black lines are {CONFIDENCE:.0%} intervals.",
    "distribution": "The fraction of errors that exceed each value. A shelf to the right is made "
    "of gross errors, which can carry a mean.",
}
LINE = 0.135  # of text
LINE_SPACING = 1.0  # STIX's own leaves room for tall mathematics
EDGE = 0.06
TICK_LABELS = 0.36  # room for "0.0001"
KEY_LINE, KEY_GAP = 0.24, 0.12  # a legend entry's line, and the space between entries

LegendColumn = tuple[float, Sequence[Line2D]]  # its width, and its entries

# Where a line may end, best first: between clauses, settings, words, and the parts of a name.
BREAKS = (r"(?<=; )", r"(?<= )(?=\()", r"(?<=, )", r"(?<= )(?!=|dB\b)", r"(?<=[._/])(?!\d)", "")


class PanelFigure:
    """A figure one journal column wide, with a legend and a grid of panels.

    Everything is placed by arithmetic, in inches. A layout engine would draw it twice more.
    """

    def __init__(
        self,
        keys: Sequence[Line2D],
        panel_titles: Sequence[str],
        *,
        columns: int,
        panel_height: float,
        left: float = LINE + TICK_LABELS + EDGE,
        below: float = LINE + EDGE / 2,
        share_y: bool = False,
        note: str = "",
    ) -> None:
        """``left`` is the room beside the first column, ``below`` that for x tick labels."""
        self.columns, self.share_y = columns, share_y
        legend = _legend_columns(keys)
        legend_top = EDGE + bool(note) * LINE
        top = legend_top + len(legend[0][1]) * LINE + EDGE / 2

        gap = TICK_LABELS - EDGE if share_y else TICK_LABELS + EDGE  # labels of x may overhang
        width = (WIDTH - left - 2 * EDGE - (columns - 1) * gap) / columns
        names = [wrap(name, width + EDGE) for name in panel_titles]
        above = [
            max(map(len, names[start : start + columns])) * LINE + EDGE / 2
            for start in range(0, len(names), columns)
        ]
        ends = top + np.cumsum(np.add(above, panel_height + below + EDGE))
        height = float(ends[-1]) + LINE + EDGE / 2

        self.figure = Figure((WIDTH, height), dpi=DPI)
        if note:
            self.figure.text(0.5, 1 - EDGE / height, note, ha="center", va="top")
        self._legend(legend, height - legend_top)
        self.panels: list[Axes] = []
        for index, name in enumerate(names):
            row, column = divmod(index, columns)
            x, y = left + column * (width + gap), ends[row] - below - EDGE
            ax = self.figure.add_axes(
                (x / WIDTH, 1 - y / height, width / WIDTH, panel_height / height)
            )
            ax.set_title("\n".join(map(literal, name)), linespacing=LINE_SPACING)
            self.panels.append(ax)
        self._centre = (left + WIDTH - 2 * EDGE) / 2 / WIDTH
        self._middle = (LINE + below + height - top - above[0]) / 2 / height

    def render(self, title: str) -> dict[str, bytes]:
        """The finished figure by file suffix. The title goes into the files' metadata."""
        self._join_panels()
        canvas: Any = FigureCanvasAgg(self.figure)
        canvas.draw()
        png, pdf = io.BytesIO(), io.BytesIO()
        # Compression releases the interpreter, so the PDF is drawn meanwhile.
        with ThreadPoolExecutor(1) as thread:
            pixels, options = np.array(canvas.buffer_rgba()), {"compress_level": 3}
            saved = thread.submit(
                imsave,
                png,
                pixels,
                format="png",
                dpi=DPI,
                metadata={"Title": title},
                pil_kwargs=options,
            )
            # With no date, the same results give the same file.
            vector: Any = FigureCanvasPdf(self.figure)
            vector.print_pdf(pdf, metadata={"CreationDate": None, "Title": title})
            saved.result()
        return {"png": png.getvalue(), "pdf": pdf.getvalue()}

    def _legend(self, columns: list[LegendColumn], top: float) -> None:
        inches = self.figure.dpi_scale_trans
        x = (WIDTH - sum(width for width, _ in columns) + KEY_GAP) / 2
        for width, keys in columns:
            for row, key in enumerate(keys):
                y = top - (row + 0.5) * LINE
                key.set_data(x + np.linspace(0, KEY_LINE, 3), [y] * 3)
                self.figure.add_artist(key).set(transform=inches, markevery=[1])
                name = str(key.get_label())
                self.figure.text(x + KEY_LINE + EDGE, y - LINE / 5, name, transform=inches)
            x += width

    def _join_panels(self) -> None:
        """One pair of axis titles for all panels, and one range of y if they share it."""
        first, edge = self.panels[0], EDGE / self.figure.get_figheight()
        self.figure.text(self._centre, edge, first.get_xlabel(), ha="center", va="bottom")
        self.figure.text(EDGE / WIDTH, self._middle, first.get_ylabel(), rotation=90, va="center")
        shared = self.share_y and len({ax.get_yscale() for ax in self.panels}) == 1
        limits = [limit for ax in self.panels for limit in ax.get_ylim()]
        for index, ax in enumerate(self.panels):
            ax.set(xlabel="", ylabel="")
            # With a fixed place for these, matplotlib need not measure the tick labels.
            ax.xaxis.set_label_coords(0, 0)
            ax.yaxis.set_label_coords(0, 0)
            if shared:
                ax.set_ylim(min(limits), max(limits))
                ax.tick_params(labelleft=index % self.columns == 0)
            for tick in (*ax.xaxis.get_major_ticks(), *ax.yaxis.get_major_ticks()):
                tick.label1.set_in_layout(False)
            _merge_minor_ticks(ax)


def _merge_minor_ticks(ax: Axes) -> None:
    """Draws those of each axis as one line of markers, since matplotlib is slow to make a tick."""
    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        places = [place for place in axis.get_minorticklocs() if low <= place <= high]
        axis.set_minor_locator(NullLocator())
        ticks, edge = Line2D([], [], color="black", linestyle="none"), [0.0] * len(places)
        if axis is ax.xaxis:
            ticks.set(data=(places, edge), marker=TICKDOWN, transform=ax.get_xaxis_transform())
        else:
            ticks.set(data=(edge, places), marker=TICKLEFT, transform=ax.get_yaxis_transform())
        ticks.set(markersize=LOOK["xtick.minor.size"], markeredgewidth=LOOK["xtick.minor.width"])
        ax.figure.add_artist(ticks)


def _legend_columns(keys: Sequence[Line2D]) -> list[LegendColumn]:
    """As many columns as fit."""
    widths = [KEY_LINE + EDGE + text_width([str(key.get_label())]) + KEY_GAP for key in keys]
    for count in (3, 2, 1):
        rows = max(1, ceil(len(keys) / count))
        spans = [slice(start, start + rows) for start in range(0, max(1, len(keys)), rows)]
        columns = [(max(widths[span], default=0), keys[span]) for span in spans]
        if sum(width for width, _ in columns) - KEY_GAP <= WIDTH - 2 * EDGE:
            break
    return columns


def text_width(texts: Sequence[str]) -> float:
    """Of the widest, in inches."""
    font = FontProperties()
    widths = (text_to_path.get_text_width_height_descent(t, font, False)[0] for t in texts)
    return max(widths, default=0.0) / POINTS_PER_INCH


def wrap(text: str, inches: float, breaks: Sequence[str] = BREAKS) -> list[str]:
    def fits(line: str) -> bool:
        return text_width([line.strip()]) <= inches

    if not breaks or fits(text):
        return [text.strip()] if text else []
    lines: list[str] = []
    for words in filter(None, re.split(breaks[0], text)):
        if lines and fits(lines[-1] + words):
            lines[-1] += words
        else:
            lines.append(words)
    return [part for line in lines for part in wrap(line, inches, breaks[1:])]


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
        return self.metric.subject[0]

    @property
    def name(self) -> str:
        ending = {"bars": "by_estimator", "distribution": "distribution", "time": "vs_time"}
        return f"{self.stem}_{ending.get(self.form, f'vs_{self.x}')}"

    @property
    def heading(self) -> str:
        if self.form in ("distribution", "time"):
            return "Accuracy against time" if self.form == "time" else "Error distributions"
        subject = self.metric.subject[1]
        if self.x in (None, "recording"):
            return f"{subject} by {self.x or 'estimator'}"
        words = re.sub(r"^[A-Z](?![A-Z])", lambda m: m[0].lower(), axis_title(self.x)).split(" (")[
            0
        ]
        return f"{subject} against {AXES.get(str(self.x), words)}"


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
    """The same figure in what else several sources, elevations or counts are judged by."""
    error = plot.metric.name.removeprefix("elevation_")
    error = error if f"elevation_{error}" in METRICS else "mae"
    others = ("count_rate", "ospa") if has_counts(cells) else ("resolved_rate",)
    metrics = (METRICS[name] for name in (error, *others, f"elevation_{error}"))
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


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    figure: PanelFigure
    files: dict[str, bytes] = field(default_factory=dict)  # by suffix, once it is rendered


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
    main, *others = plots(analysis)
    # Without sources, or with estimators that only count, there are no errors to draw.
    shown = [plot for plot in others if analysis.cells[plot.metric.variable].notnull().any()]
    with report_style():
        drawn = [_gallery(analysis, plot) for plot in (main, *shown)]
        pictures = [picture for gallery in drawn for picture in gallery.pictures]
        rendered = in_parallel([partial(each.figure.render, each.caption) for each in pictures])
    for picture, files in zip(pictures, rendered, strict=True):
        picture.files.update(files)
    return [gallery for gallery in drawn if gallery.pictures]


def _gallery(analysis: Analysis, plot: Plot) -> Gallery:
    timed = plot.form == "time" or plot.metric.unit == "s"
    legend = Legend(analysis.results, timed=timed)
    summary = analysis.cells if plot.x == "recording" else analysis.overall
    summary = without_counters(summary, analysis.results, plot.metric)
    narrow = plot.form == "bars" or plot.x == "recording" or len(analysis.estimators) > CROWDED
    most = min(plot.most_panels, MOST_PANELS // 2 if narrow else MOST_PANELS)
    pages: list[tuple[Where, list[Panel]]] = [({}, panels(summary, plot, most))]
    jobs = prod(summary.sizes[key] for key in analysis.swept)
    if plot.by_job and 1 < jobs <= MOST_JOBS and _leaves_out(summary, pages):
        pages = [(job, panels(p, plot, most)) for job, p in sections(summary, analysis.swept)]
    explanation = timing_rule(analysis) if timed else EXPLANATIONS[plot.form]
    if plot.form != "distribution" and in_doubt(summary, plot.metric).any():
        explanation += " Faint intervals allow for gross errors too rare to be measured here."
    explanation += " A selection of cells is shown." * _leaves_out(summary, pages)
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
                draw_error(ax, part, legend, plot.x, plot.metric)
            elif plot.form == "time":
                draw_time(ax, part, legend, plot.metric)
            else:
                draw_bars(ax, part, legend, plot.metric)
        caption = sentence("; ".join(filter(None, [title_of(summary), place({**job, **common})])))
        name = _file_name(plot, job, [picture.name for picture in pictures])
        pictures.append(Picture(name, caption, figure))
    return Gallery(plot.heading, explanation, pictures, plot.folded)


def _leaves_out(summary: xr.Dataset, pages: list[tuple[Where, list[Panel]]]) -> bool:
    shown = sum(part["trials_done"].values.sum() for _, page in pages for _, part in page)
    return bool(shown < summary["trials_done"].values.sum())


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
    plot: Plot, parts: list[xr.Dataset], legend: Legend, titles: list[str], columns: int
) -> PanelFigure:
    failed: Counter[str] = Counter()
    for part in parts:
        failed.update(failures(part))
    names = [name for name in legend.names if name in failed]
    lines = [legend.line(name, failed[name]) for name in names if plot.form != "bars"]
    by_name = plot.x is not None and not is_ordered(plot.x, labels_of(parts[0], plot.x))
    if plot.form == "time" or by_name:
        lines = [line | {"linestyle": "none"} for line in lines]
    if plot.form != "distribution":
        x = [] if plot.x is None else [plot.x]
        bounds = {title for part in parts for title in bounds_of(part, plot.metric, *x)}
        looks = BOUND_MARKS if by_name else BOUND_LINES
        lines += [look for title, look in looks.items() if title in bounds]
    unfinished = any(part["trials_missing"].values.any() for part in parts)
    return PanelFigure(
        [Line2D([], [], **line) for line in lines],
        titles,
        columns=columns,
        share_y=plot.x == "elements" or plot.form == "distribution" or plot.metric.higher_is_better,
        note="; ".join(
            filter(None, [synthetic_mark(parts[0]), "From an unfinished run" * unfinished])
        ),
        **_room(plot, parts, [legend.names[name] for name in names], columns),
    )


def _room(plot: Plot, parts: list[xr.Dataset], names: list[str], columns: int) -> dict[str, Any]:
    """The panels' height, and the space for names along an axis, in inches."""
    if plot.form == "bars":
        return {
            "panel_height": BAR_PITCH * len(names) + EDGE,
            "left": text_width(names) + 2.5 * EDGE,
        }
    below = LINE + EDGE / 2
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
