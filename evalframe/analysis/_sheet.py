"""A figure one journal column wide: a title, a legend and a grid of panels.

Everything is placed by arithmetic, in inches. A layout engine would draw each figure twice more.
"""

import io
import re
import textwrap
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
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.image import imsave
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from evalframe.analysis._axes import literal

WIDTH = 3.5  # a column of the IEEE's journals
DPI = 300
FONT_POINTS = 8
LINE = 0.135  # of text
LINE_SPACING = 1.0  # STIX's own leaves room for tall mathematics
EDGE = 0.06
TICK_LABELS = 0.34  # room for "0.0001"
CHARACTERS_PER_INCH = 19
LEGEND_KEY = 0.39  # a legend entry's line and the space around it
NO_BREAK = "\N{NO-BREAK SPACE}"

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


@contextmanager
def house_style() -> Iterator[None]:
    """The same look whatever the user's settings, which are restored afterwards."""
    with mpl.rc_context(), warnings.catch_warnings():
        # A character that the font lacks shows as a box, which says enough.
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not")
        mpl.rcdefaults()
        mpl.rcParams.update(SETTINGS)
        yield


def text_width(texts: Sequence[str]) -> float:
    font = FontProperties(size=FONT_POINTS)
    widths = (text_to_path.get_text_width_height_descent(t, font, False)[0] for t in texts)
    return max(widths, default=0.0) / 72


class Sheet:
    def __init__(
        self,
        title: str,
        keys: Sequence[Line2D],
        panel_titles: Sequence[str],
        *,
        columns: int,
        panel_height: float,
        left: float = LINE + TICK_LABELS + EDGE,
        below: float = LINE,
        share_y: bool = False,
    ) -> None:
        """``left`` is the room beside the first column, ``below`` that for x tick labels."""
        self.columns, self.share_y = columns, share_y
        heading = _wrap(title, WIDTH - 2 * EDGE)
        labels = [str(key.get_label()) for key in keys]
        legend_columns = _legend_columns(labels)
        legend_top = EDGE + len(heading) * LINE
        top = legend_top + ceil(len(keys) / legend_columns) * LINE + EDGE

        gap = 2 * EDGE if share_y else TICK_LABELS + EDGE
        width = (WIDTH - left - 2 * EDGE - (columns - 1) * gap) / columns
        names = [_wrap(name, width) for name in panel_titles]
        above = max(map(len, names)) * LINE + EDGE / 2
        pitch = above + panel_height + below + EDGE
        height = top + ceil(len(names) / columns) * pitch + LINE + EDGE

        self.figure = Figure((WIDTH, height), dpi=DPI)
        for index, line in enumerate(heading):
            y = 1 - (EDGE + index * LINE) / height
            self.figure.text(0.5, y, literal(line), ha="center", va="top")
        if keys:
            self.figure.legend(
                keys,
                labels,
                loc="upper center",
                bbox_to_anchor=(0.5, 1 - (legend_top + EDGE / 2) / height),
                ncols=legend_columns,
                frameon=False,
                borderpad=0,
                borderaxespad=0,
                labelspacing=0.2,
                columnspacing=1.0,
                handletextpad=0.5,
            )
        self.panels: list[Axes] = []
        for index, name in enumerate(names):
            row, column = divmod(index, columns)
            x, y = left + column * (width + gap), top + row * pitch + above + panel_height
            ax = self.figure.add_axes(
                (x / WIDTH, 1 - y / height, width / WIDTH, panel_height / height)
            )
            ax.set_title("\n".join(map(literal, name)), linespacing=LINE_SPACING)
            self.panels.append(ax)
        self._centre = (left + WIDTH - 2 * EDGE) / 2 / WIDTH
        self._middle = (LINE + below + height - top - above) / 2 / height

    def render(self) -> dict[str, bytes]:
        """The finished figure by file suffix."""
        self._join_panels()
        canvas: Any = FigureCanvasAgg(self.figure)
        canvas.draw()
        png, pdf = io.BytesIO(), io.BytesIO()
        # Compression releases the interpreter, so the PDF is drawn meanwhile.
        with ThreadPoolExecutor(1) as thread:
            pixels, options = np.array(canvas.buffer_rgba()), {"compress_level": 3}
            saved = thread.submit(imsave, png, pixels, format="png", dpi=DPI, pil_kwargs=options)
            # With no date, the same results give the same file.
            self.figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
            saved.result()
        return {"png": png.getvalue(), "pdf": pdf.getvalue()}

    def _join_panels(self) -> None:
        """One pair of axis titles for all panels, and one range of y if they share it."""
        first, edge = self.panels[0], EDGE / self.figure.get_figheight()
        self.figure.text(self._centre, edge, first.get_xlabel(), ha="center", va="bottom")
        self.figure.text(EDGE / WIDTH, self._middle, first.get_ylabel(), rotation=90, va="center")
        shared = self.share_y and all(ax.get_yscale() == "log" for ax in self.panels)
        limits = [limit for ax in self.panels for limit in ax.get_ylim()]
        for index, ax in enumerate(self.panels):
            ax.set(xlabel="", ylabel="")
            # A fixed place, or matplotlib measures every tick label to find one.
            ax.xaxis.set_label_coords(0, 0)
            ax.yaxis.set_label_coords(0, 0)
            if shared:
                ax.set_ylim(min(limits), max(limits))
                ax.tick_params(labelleft=index % self.columns == 0)


def _legend_columns(labels: list[str]) -> int:
    widths = [text_width([text]) + LEGEND_KEY for text in labels]
    for columns in (3, 2):
        short, longer = divmod(len(labels), columns)
        starts = [k * short + min(k, longer) for k in range(columns + 1)]
        needed = sum(max(widths[starts[k] : starts[k + 1]], default=0) for k in range(columns))
        if needed <= WIDTH:
            return columns
    return 1


def _wrap(text: str, inches: float) -> list[str]:
    """Lines that keep each setting, such as ``SNR = 0 dB``, in one piece."""
    tied = re.sub(r" (?==|dB\b)|(?<==) ", NO_BREAK, text)
    lines = textwrap.wrap(tied, int(inches * CHARACTERS_PER_INCH), break_on_hyphens=False)
    return [line.replace(NO_BREAK, " ") for line in lines]
