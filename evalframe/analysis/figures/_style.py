"""One colour and marker for each estimator's name.

The colours are Okabe and Ito's and Paul Tol's, which colour-blind readers can tell apart. There
are more estimators than such colours, so the marker differs too, which also serves grey print.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any
from zlib import crc32

BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
SKY, PINK, GREY = "#56B4E9", "#CC79A7", "#777777"
INDIGO, WINE, OLIVE = "#332288", "#882255", "#999933"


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


BUILT_IN = {
    "hankel_l2": Style(BLUE, "o"),
    "hankel_l1": Style(VERMILION, "s"),
    "hankel_adaptive": Style(INDIGO, "D"),
    "matrix_pencil": Style(GREEN, "^"),
    "hankel_music": Style(ORANGE, "v"),
    "fbss_music": Style(SKY, "<"),
    "max_energy": Style(PINK, ">"),
    "toeplitz_music": Style(GREY, "x"),
    "root_music": Style(WINE, "+"),
    "esprit": Style(OLIVE, "p"),
    "cadzow": Style(GREY, "h", hollow=True),
    "unit_modulus_music": Style(WINE, "D", hollow=True),
    "hankel_mixed": Style(WINE, "h"),
    "ml": Style(BLUE, "D"),
    "ml_robust": Style(VERMILION, "o"),
    "bartlett": Style(PINK, "s"),
    "capon": Style(GREEN, "<"),
    "music": Style(ORANGE, "^"),
    "tyler_music": Style(INDIGO, "v"),
    "coarray_music": Style(GREY, ">"),
}
# A variant looks like its parent, but hollow and dashed.
VARIANTS = {
    "hankel_l2_grid": "hankel_l2",
    "hankel_l1_grid": "hankel_l1",
    "matrix_pencil_averaged": "matrix_pencil",
    "hankel_music_averaged": "hankel_music",
    "fbss_music_averaged": "fbss_music",
    "max_energy_median": "max_energy",
}
BUILT_IN |= {
    name: replace(BUILT_IN[parent], hollow=True, linestyle="--")
    for name, parent in VARIANTS.items()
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
    """A style that depends on the name alone, unless two of the user's names would share one."""
    styles = {name: BUILT_IN.get(name) or SPARE[_slot(name)] for name in names}
    own = sorted(set(styles) - set(BUILT_IN))
    taken = set()
    for name in own:
        if styles[name] in taken:
            probes = (_slot(name) + k * STRIDE for k in range(len(SPARE)))
            spare = (SPARE[probe % len(SPARE)] for probe in probes)
            styles[name] = next((s for s in spare if s not in styles.values()), styles[name])
        taken.add(styles[name])
    return styles


def _slot(name: str) -> int:
    return crc32(str(name).encode()) % len(SPARE)
