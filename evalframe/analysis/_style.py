"""The look of figures, and one colour and marker for each estimator's name.

The colours are Okabe and Ito's and Paul Tol's, which colour-blind readers can tell apart. There
are more estimators than such colours, so the marker differs too, which also serves grey print.
"""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from typing import Any
from zlib import crc32

import matplotlib as mpl

from evalframe.doa import traits_of

BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
SKY, PINK, GREY = "#56B4E9", "#CC79A7", "#777777"
INDIGO, WINE, OLIVE = "#332288", "#882255", "#999933"
FONT_POINTS = 8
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


@dataclass(frozen=True)
class Style:
    color: str
    marker: str
    hollow: bool = False
    linestyle: str = "-"

    @property
    def line(self) -> dict[str, Any]:
        """Keyword arguments of a matplotlib line."""
        return {
            "color": self.color,
            "marker": self.marker,
            "markerfacecolor": "white" if self.hollow else self.color,
            "linestyle": self.linestyle,
        }


FAMILY_STYLES = {
    "least_squares": Style(BLUE, "o"),
    "robust": Style(VERMILION, "s"),
    "adaptive": Style(INDIGO, "D"),
    "pencil": Style(GREEN, "^"),
    "music": Style(ORANGE, "v"),
    "smoothing": Style(SKY, "<"),
    "rooting": Style(WINE, "+"),
    "esprit": Style(OLIVE, "p"),
    "capon": Style(GREEN, "<"),
    "beamformer": Style(PINK, ">"),
    "toeplitz": Style(GREY, "x"),
}
# Markers and a line that no built-in estimator has.
SPARE = [
    Style(color, marker, hollow, "-.")
    for hollow, marker, color in product(
        (False, True), "*PXd", (INDIGO, WINE, OLIVE, GREEN, ORANGE, SKY, PINK)
    )
]
STRIDE = 9  # changes both colour and marker, and shares no factor with the number of spares


def styles_of(names: Iterable[str]) -> dict[str, Style]:
    """A style that depends on the name alone, unless two names would share one."""
    styles: dict[str, Style] = {}
    for name in names:
        slot, traits = crc32(str(name).encode()), traits_of(name)
        choices = [SPARE[(slot + k * STRIDE) % len(SPARE)] for k in range(len(SPARE))]
        if traits and (family := FAMILY_STYLES.get(traits.family)):
            if traits.variant_of:
                family = replace(family, hollow=True, linestyle="--")
            choices[:0] = [family, replace(family, marker="h"), replace(family, marker="H")]
        styles[name] = next((each for each in choices if each not in styles.values()), choices[0])
    return styles
