"""Scales, ticks and labels that read well in a small panel and are quick to draw."""

import re
from collections.abc import Hashable, Sequence
from math import ceil, floor, log10
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, FuncFormatter, Locator, MaxNLocator, NullLocator

from evalframe._base import Floats
from evalframe.analysis._cells import is_ordered
from evalframe.analysis._formatting import AXIS_TITLES, label

MOST_TICKS = 6
ROOMY_NAMES, MOST_NAMES = 22, 30
LONGEST_NAME = 40


class RoundLogLocator(Locator):
    """Powers of ten, with 1-2-5 or even steps where the axis spans few of them."""

    def __init__(self, most: int) -> None:
        self.most = most

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        powers = range(floor(log10(vmin)), ceil(log10(vmax)) + 1)
        for steps in ((1, 2, 5), (1, 3), (1,)):
            ticks = [s * 10.0**p for p in powers for s in steps if vmin <= s * 10.0**p <= vmax]
            if len(ticks) <= self.most:
                break
        if len(ticks) < 2:
            even = MaxNLocator(self.most, steps=[1, 2, 5, 10])
            return [tick for tick in even.tick_values(vmin, vmax) if tick > 0]
        return ticks[:: ceil(len(ticks) / self.most)]

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        if not (0 < v0 < np.inf and 0 < v1 < np.inf):
            return (v1 / 10, v1) if 0 < v1 < np.inf else (1.0, 10.0)
        return (v0 / 2, v1 * 2) if np.isclose(v0, v1, atol=0) else (v0, v1)


def literal(value: Any) -> str:
    """Text that matplotlib neither reads as mathematics nor hides from a legend."""
    text = label(value).replace("$", r"\$")
    text = re.sub(r"(?<== )-(?=\d)", "\N{MINUS SIGN}", text)
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def shortened(name: Any) -> str:
    """A name that leaves room for the plot, cut in the middle if need be."""
    text, half = label(name), LONGEST_NAME // 2
    return text if len(text) <= LONGEST_NAME else f"{text[: half - 1]}…{text[-half:]}"


def log_axis(ax: Axes, which: str, most: int = MOST_TICKS) -> None:
    axis: Axis = getattr(ax, f"{which}axis")
    getattr(ax, f"set_{which}scale")("log")
    axis.set_major_locator(RoundLogLocator(most))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value)))
    axis.set_minor_locator(NullLocator())


def label_axis(ax: Axes, dim: Hashable, labels: Sequence[Any]) -> Floats:
    """Sets up the x axis for a dimension, and returns where its labels lie."""
    ax.set_xlabel(AXIS_TITLES.get(dim) or literal(dim))
    if not is_ordered(dim, labels):
        positions = np.arange(len(labels), dtype=float)
        step = ceil(len(labels) / MOST_NAMES)
        names = [literal(shortened(name)) for name in labels[::step]]
        ax.set_xticks(positions[::step], names, rotation=90 if names_stand_up(labels) else 0)
        if len(names) > ROOMY_NAMES:
            ax.tick_params(axis="x", labelsize="small")
        ax.set_xlim(-0.6, len(labels) - 0.4)
        return positions

    positions = np.array(labels, float)
    ordered = np.sort(positions)
    geometric = ordered[0] > 0 and _crowding(np.log(ordered)) < _crowding(ordered)
    if geometric:
        log_axis(ax, "x", most=4)
    # Ticks at the values themselves, if those leave each other room.
    room = 1 / _crowding(np.log(ordered) if geometric else ordered)
    if room >= (max(len(_tick(value)) for value in ordered) + 1) / 24:
        ax.xaxis.set_major_locator(FixedLocator(ordered.tolist()))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value)))
    elif not geometric:
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=all(type(v) is int for v in labels)))
    return positions


def names_stand_up(labels: Sequence[Any]) -> bool:
    return len(labels) * (max(len(label(name)) for name in labels) + 1) > 22


def _crowding(ordered: Floats) -> float:
    """The whole range over the smallest step."""
    return float(np.ptp(ordered) / np.diff(ordered).min()) if len(ordered) > 1 else 1.0


def _tick(value: float) -> str:
    return f"{value:g}".replace("e-0", "e-").replace("-", "\N{MINUS SIGN}")
