"""A figure one journal column wide: a legend and a grid of panels. Its caption is the user's.

Everything is placed by arithmetic, in inches. A layout engine would draw each figure twice more.
"""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from math import ceil
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_pdf import FigureCanvasPdf
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.image import imsave
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from evalframe.analysis._panels import literal

WIDTH = 3.5  # a column of the IEEE's journals
DPI = 300
FONT_POINTS = 8
LINE = 0.135  # of text
LINE_SPACING = 1.0  # STIX's own leaves room for tall mathematics
EDGE = 0.06
TICK_LABELS = 0.34  # room for "0.0001"
KEY_LINE, KEY_GAP = 0.24, 0.12  # a legend entry's line, and the space between entries

LegendColumn = tuple[float, Sequence[Line2D]]  # its width, and its entries

SETTINGS: dict[Any, Any] = {
    # STIX matches the Times of most journals, and is much quicker to embed than DejaVu.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": FONT_POINTS,
    "axes.titlesize": FONT_POINTS,
    "axes.titlepad": 3,
    "axes.titley": 1.0,  # skips the search for a free place
    "axes.linewidth": 0.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.4,
    "lines.linewidth": 0.9,
    "lines.markersize": 3,
    "lines.markeredgewidth": 0.7,
    "patch.linewidth": 0.7,
    "xtick.bottom": False,  # the grid marks the ticks
    "ytick.left": False,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "xtick.major.pad": 2.5,
    "ytick.major.pad": 2.5,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}
POINTS_PER_INCH = 72
# Where a line may end, best first: between clauses, settings, words, and the parts of a name.
BREAKS = (r"(?<=; )", r"(?<= )(?=\()", r"(?<=, )", r"(?<= )(?!=|dB\b)", r"(?<=[._/])(?!\d)", "")


@contextmanager
def house_style() -> Iterator[None]:
    """The same look whatever the user's settings, which are restored afterwards."""
    with mpl.rc_context(), warnings.catch_warnings():
        # A character that the font lacks shows as a box, which says enough.
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not")
        mpl.rcdefaults()
        mpl.rcParams.update(SETTINGS)
        yield


class PanelFigure:
    def __init__(
        self,
        keys: Sequence[Line2D],
        panel_titles: Sequence[str],
        *,
        columns: int,
        panel_height: float,
        left: float = LINE + TICK_LABELS + EDGE,
        below: float = LINE,
        share_y: bool = False,
        note: str = "",
    ) -> None:
        """``left`` is the room beside the first column, ``below`` that for x tick labels."""
        self.columns, self.share_y = columns, share_y
        legend = _legend_columns(keys)
        legend_top = EDGE + bool(note) * LINE
        top = legend_top + len(legend[0][1]) * LINE + EDGE / 2

        gap = 2 * EDGE if share_y else TICK_LABELS + EDGE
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
