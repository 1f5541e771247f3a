"""The look of figures, and a colour, marker and dash for each estimator in one.

The colours are Okabe and Ito's and Paul Tol's, which colour-blind readers can tell apart. The
markers differ too, and so do the dashes of lines that are equally dark, which serves grey print.
"""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from itertools import product
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.patheffects import Normal
from matplotlib.text import Text
from matplotlib.typing import ColorType

from evalframe._base import Reals
from evalframe.doa import traits_of

WIDTH = 252 / 72.27  # inches. The IEEE's "3.5-inch" column is 252 of TeX's points.
DPI = 300
FONT_POINTS = 8
LOOK: dict[Any, Any] = {
    "figure.figsize": (WIDTH, 2.4),
    # STIX matches the Times of most journals, and is much quicker to embed than DejaVu.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": FONT_POINTS,
    "figure.titlesize": FONT_POINTS,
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
    "lines.markersize": 3.4,
    "lines.markeredgewidth": 0.7,
    "patch.linewidth": 0.7,
    "legend.edgecolor": "none",
    "legend.borderpad": 0.2,
    "legend.labelspacing": 0.25,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 2.4,
    "legend.handletextpad": 0.5,
    **{
        f"{axis}tick.{key}": value
        for axis in "xy"
        for key, value in {
            "major.size": 2.5,
            "minor.size": 1.4,
            "major.width": 0.5,
            "minor.width": 0.4,
            "major.pad": 1.5,
        }.items()
    },
}
FILES: dict[Any, Any] = {
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts, which are matplotlib's default
    "ps.fonttype": 42,
    "savefig.dpi": DPI,
    "savefig.pad_inches": 0.02,  # so that bbox_inches="tight" stays within the column
}


def journal_style() -> AbstractContextManager[object]:
    """Sets matplotlib to the style of the report: a column wide, 8 points, no Type 3 fonts.

    Called alone, it holds for the rest of the session. In a ``with`` statement it holds for that
    block, and the figures that pyplot makes there keep it when they are saved later. If they go
    into a ``PdfPages`` file outside the block, their text is drawn as outlines.

    Example:
        >>> from matplotlib import pyplot
        >>> from evalframe.analysis import journal_style
        >>> with journal_style():
        ...     figure, ax = pyplot.subplots()
        >>> round(float(figure.get_figwidth()), 1)
        3.5
    """
    restore = ExitStack()
    # Unlike rc_context alone, this holds although nothing keeps the object that is returned.
    settings = LOOK | FILES
    settings["figure.constrained_layout.use"] = True
    settings["figure.hooks"] = [*mpl.rcParams["figure.hooks"], f"{__name__}:keep_style"]
    restore.callback(mpl.rcParams.update, {key: mpl.rcParams[key] for key in settings})
    mpl.rcParams.update(settings)
    return restore


class JournalFigure(Figure):
    """Matplotlib reads some settings only when it draws or saves, so this sets them again then."""

    def draw(self, renderer: Any) -> None:
        with mpl.rc_context(LOOK):
            super().draw(renderer)

    def savefig(self, fname: Any, **options: Any) -> None:
        # All pages of one file get the font type that is set when it is closed.
        gets_type_3 = isinstance(fname, PdfPages) and mpl.rcParams["pdf.fonttype"] == 3
        if gets_type_3:
            with mpl.rc_context(LOOK), _text_as_outlines(self):
                super().savefig(fname, **options)
        else:
            with mpl.rc_context(LOOK | FILES):
                super().savefig(fname, **options)


@contextmanager
def _text_as_outlines(figure: Figure) -> Iterator[None]:
    """Text that has a path effect is drawn without a font."""
    outline: list[Any] = [Normal()]
    for text in figure.findobj(Text):
        text.set_path_effects(text.get_path_effects() or outline)
    try:
        yield
    finally:
        for text in figure.findobj(Text):  # with the ticks that drawing has added
            if text.get_path_effects() == outline:
                text.set_path_effects([])


class JournalAxes(Axes):
    """Text that the user adds later has the font and the size of the rest."""

    annotate = mpl.rc_context(LOOK)(Axes.annotate)
    legend = mpl.rc_context(LOOK)(Axes.legend)
    set_title = mpl.rc_context(LOOK)(Axes.set_title)
    text = mpl.rc_context(LOOK)(Axes.text)


def keep_style(figure: Figure) -> None:
    """The hook that pyplot calls for each new figure."""
    if type(figure) is Figure:
        figure.__class__ = JournalFigure


@contextmanager
def report_style() -> Iterator[None]:
    """The same look whatever the user's settings, which are restored afterwards."""
    with mpl.rc_context(), warnings.catch_warnings():
        # A character that the font lacks shows as a box, which says enough.
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not")
        mpl.rcdefaults()
        mpl.rcParams.update(LOOK | FILES)
        yield


@dataclass(frozen=True)
class Style:
    color: str
    marker: str
    hollow: bool
    linestyle: Any

    @property
    def line(self) -> dict[str, Any]:
        """Keyword arguments of a matplotlib line."""
        return {
            "color": self.color,
            "marker": self.marker,
            "markersize": mpl.rcParams["lines.markersize"] * MARKER_SCALES.get(self.marker, 1),
            "markerfacecolor": "white" if self.hollow else self.color,
            "linestyle": self.linestyle,
        }


BLUE, VERMILION, GREEN, ORANGE = "#0072b2", "#d55e00", "#009e73", "#e69f00"
SKY, PINK, GREY, INDIGO = "#56b4e9", "#cc79a7", "#777777", "#332288"
WINE, OLIVE, FOREST, BROWN, VIOLET = "#882255", "#999933", "#116622", "#6b4200", "#a020e0"
# The first choice of each family of built-in estimators. None stands for the user's own.
FIRST_CHOICES = {
    "least_squares": (BLUE, "o"),
    "robust": (VERMILION, "s"),
    "adaptive": (INDIGO, "D"),
    "pencil": (GREEN, "^"),
    "music": (ORANGE, "v"),
    "smoothing": (SKY, "<"),
    "rooting": (WINE, "+"),
    "esprit": (OLIVE, "p"),
    "capon": (GREEN, "<"),
    "beamformer": (PINK, ">"),
    "toeplitz": (GREY, "x"),
    "sparse": (FOREST, "d"),
    "covariance_fit": (BROWN, "X"),
    "voting": (INDIGO, "^"),
    None: (VIOLET, "*"),
}
PALETTE = list(dict.fromkeys(color for color, _ in FIRST_CHOICES.values() if color != VIOLET))
# For a figure with more lines than that: neither near white, nor near the black of the bounds.
MORE_COLORS = [
    to_hex((r, g, b)) for r, g, b in product((0, 0.3, 0.6, 0.9), repeat=3) if 0.5 < r + g + b < 1.9
]
MARKERS = [*product("os^vD<>*Xdp", (False, True)), *product("x+12", (False,))]
MARKER_SCALES = {"*": 1.5, "X": 1.15, "+": 1.3, "1": 1.5, "2": 1.5, "s": 0.9, "D": 0.85}
DASHES = ["-", (0, (3, 1.2)), (0, (7, 1.5)), (0, (3, 1, 1, 1, 1, 1))]
LUMA = np.array([0.299, 0.587, 0.114])  # the grey that a colour prints as
# Colours nearer than this, in the unit cube of red, green and blue, or in grey, look the same.
SAME_COLOR, SAME_GREY = 0.2, 0.05


def styles_of(
    names: Iterable[str], colors: Mapping[str, ColorType] | None = None
) -> dict[str, Style]:
    """Styles that all differ. An estimator has its family's, if no other has taken that.

    Those with one of the ``colors`` choose first, then built-in estimators, then their variants,
    and last the user's own. So adding one's own method changes no other line.
    """
    given = {name: to_hex(color) for name, color in (colors or {}).items()}
    traits = {name: traits_of(name) for name in names}
    turn = {name: 2 if own is None else bool(own.variant_of) for name, own in traits.items()}
    styles: dict[str, Style] = {}
    for name in sorted(traits, key=turn.__getitem__):
        own = traits[name]
        color, marker = FIRST_CHOICES[own.family if own else None]
        taken = [each.color for each in styles.values()] + [given[n] for n in traits if n in given]
        color = given.get(name) or _free_color(color, taken)
        used = [(each.marker, each.hollow) for each in styles.values()]
        kin = [(marker, hollow) for hollow in (turn[name] == 1, True) if own or not hollow]
        choices = [each for each in (*kin, *MARKERS) if each in MARKERS]
        marker, hollow = min(choices, key=used.count)
        as_dark = [
            each.linestyle
            for each in styles.values()
            if abs((_rgb([each.color]) - _rgb([color]))[0] @ LUMA) < SAME_GREY
        ]
        styles[name] = Style(color, marker, hollow, min(DASHES, key=as_dark.count))
    return {name: styles[name] for name in traits}


def _free_color(wanted: str, taken: list[str]) -> str:
    """The wanted one, or else the one that is farthest from those taken."""
    for choices in ([wanted], PALETTE, MORE_COLORS):
        distances = np.linalg.norm(_rgb(choices)[:, None] - _rgb(taken), axis=-1)
        nearest = distances.min(-1, initial=np.inf)
        if nearest.max() >= SAME_COLOR:
            break
    return choices[int(nearest.argmax())]


def _rgb(colors: list[str]) -> Reals:
    return np.reshape([to_rgb(color) for color in colors], (-1, 3))
