"""Measures text in a figure's font, and breaks it into lines where it reads best."""

import re
from collections.abc import Sequence

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

POINTS_PER_INCH = 72
# Where a line may end, best first: between clauses, settings, words, and the parts of a name.
BREAKS = (r"(?<=; )", r"(?<= )(?=\()", r"(?<=, )", r"(?<= )(?!=|dB\b)", r"(?<=[._/])(?!\d)", "")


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
    for piece in filter(None, re.split(breaks[0], text)):
        if lines and fits(lines[-1] + piece):
            lines[-1] += piece
        else:
            lines.append(piece)
    return [part for line in lines for part in wrap(line, inches, breaks[1:])]
