"""Scales, ticks and text for an axis. Ticks are chosen when drawing, as many as have room."""

import re
from collections.abc import Hashable, Iterator, Sequence
from math import ceil, floor, log10
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import (
    FixedLocator,
    Formatter,
    Locator,
    LogLocator,
    MaxNLocator,
    NullFormatter,
)

from evalframe._base import Reals
from evalframe.analysis._formatting import axis_title, duration, label
from evalframe.analysis._results import is_ordered

POINTS_PER_INCH = 72
# In units of the font's size: a digit, the gap between two labels, and the pitch of stacked ones.
DIGIT, GAP, PITCH = 0.55, 0.6, 1.9
MOST_TICKS = 12
SMALLEST_DECIMAL = 1e-4  # an axis that reaches below it is labelled in powers of ten
ROOMY_NAMES, MOST_NAMES = 22, 30
LONGEST_NAME = 40


class RoomyLocator(Locator):
    """Ticks at the ``values`` if their labels have room, or else the most round ones that do."""

    def __init__(self, values: Sequence[float] = ()) -> None:
        self.values = values

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        ticks: list[float] = []
        for choice in self._choices(vmin, vmax):
            if len(inside := [tick for tick in choice if vmin <= tick <= vmax]) > 1:
                ticks = inside
                if self._has_room(ticks):
                    break
        return ticks if len(self.values) != 1 else self.values

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        if self._axis.get_scale() != "log":
            return super().nonsingular(v0, v1)
        if not (0 < v0 < np.inf and 0 < v1 < np.inf):
            return (v1 / 10, v1) if 0 < v1 < np.inf else (1.0, 10.0)
        return (v0 / 2, v1 * 2) if np.isclose(v0, v1, atol=0) else (v0, v1)

    @property
    def _axis(self) -> Axis:
        assert isinstance(self.axis, Axis)
        return self.axis

    def _choices(self, low: float, high: float) -> Iterator[Sequence[float]]:
        """From the densest to the sparsest."""
        yield self.values
        if self._axis.get_scale() == "log" and high > 5 * low:
            powers = range(floor(log10(low)), ceil(log10(high)) + 1)
            for steps in [(1, 2, 5), (1, 3)][: 2 * (high < 300 * low)]:
                yield [step * 10.0**power for power in powers for step in steps]
            for stride in range(1, len(powers)):
                yield [10.0**power for power in powers if power % stride == 0]
        else:
            is_whole = bool(self.values) and all(value % 1 == 0 for value in self.values)
            for bins in (8, 6, 4, 3, 2):
                even = MaxNLocator(bins, steps=[1, 2, 5, 10], integer=is_whole)
                yield even.tick_values(low, high)

    def _has_room(self, ticks: list[float]) -> bool:
        axis = self._axis
        is_x = axis is axis.axes.xaxis
        pixels = axis.axes.bbox.width if is_x else axis.axes.bbox.height
        font = float(axis.majorTicks[0].label1.get_fontsize()) * axis.figure.dpi / POINTS_PER_INCH
        *places, first, last = axis.get_transform().transform([*ticks, *axis.get_view_interval()])
        room = np.abs(np.diff(places) / (last - first)) * pixels / font
        texts = axis.get_major_formatter().format_ticks(ticks)
        widths = np.array([DIGIT * len(re.sub(r"[$^{}.]", "", text)) for text in texts])
        needed = (widths[1:] + widths[:-1]) / 2 + GAP if is_x else PITCH
        return len(ticks) <= MOST_TICKS and bool((room >= needed).all())


class TickLabels(Formatter):
    """Plain decimals or durations, with a true minus sign."""

    def __init__(self, is_time: bool = False) -> None:
        self.is_time = is_time

    def __call__(self, x: float, pos: int | None = None) -> str:
        if self.is_time:
            return duration(x) if x else "0"
        return f"{x:z.10g}".replace("e-0", "e-").replace("-", "\N{MINUS SIGN}")

    def format_ticks(self, values: list[float]) -> list[str]:
        if not self.is_time and 0 < min(values, default=0) < 0.99 * SMALLEST_DECIMAL:
            powers = np.log10(values)
            if np.allclose(powers, powers.round()):
                return [f"$10^{{{round(power)}}}$" for power in powers]
        return [self(value) for value in values]


def log_axis(ax: Axes, which: str, *, is_time: bool = False) -> None:
    axis: Axis = getattr(ax, f"{which}axis")
    getattr(ax, f"set_{which}scale")("log")
    axis.set_major_locator(RoomyLocator())
    axis.set_major_formatter(TickLabels(is_time))
    # Left to itself, matplotlib drops the minor ticks of a short axis.
    axis.set_minor_locator(LogLocator(subs=range(1, 10), numticks=MOST_TICKS))
    axis.set_minor_formatter(NullFormatter())


def dimension_axis(ax: Axes, dim: Hashable, labels: Sequence[Any]) -> Reals:
    """Sets up the x axis for a dimension, and returns where its labels lie."""
    ax.set_xlabel(literal(axis_title(dim)))
    if not is_ordered(dim, labels):
        positions = np.arange(len(labels), dtype=float)
        step = ceil(len(labels) / MOST_NAMES)
        names = [literal(shortened(name)) for name in labels[::step]]
        ax.set_xticks(positions[::step], names, rotation=90 if names_stand_up(labels) else 0)
        if len(names) > ROOMY_NAMES:
            ax.tick_params(axis="x", labelsize="small")
        ax.set_xlim(-0.6, len(labels) - 0.4)
        return positions

    ordered = np.sort(np.array(labels, float))
    is_decibels = str(dim).endswith("_db")
    if ordered[0] > 0 and not is_decibels and _crowding(np.log(ordered)) < _crowding(ordered):
        log_axis(ax, "x")
    else:
        ax.xaxis.set_minor_locator(FixedLocator(ordered.tolist()))
    ax.xaxis.set_major_locator(RoomyLocator(ordered.tolist()))
    ax.xaxis.set_major_formatter(TickLabels())
    return np.array(labels, float)


def names_stand_up(labels: Sequence[Any]) -> bool:
    return len(labels) * (max(len(label(name)) for name in labels) + 1) > ROOMY_NAMES


def literal(value: Any) -> str:
    """Text that matplotlib neither reads as mathematics nor hides from a legend."""
    text = label(value).replace("$", r"\$")
    text = re.sub(r"(?<== )-(?=\d)", "\N{MINUS SIGN}", text)
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def shortened(name: Any) -> str:
    """A name that leaves room for the plot, cut in the middle if need be."""
    text, half = label(name), LONGEST_NAME // 2
    return text if len(text) <= LONGEST_NAME else f"{text[: half - 1]}…{text[-half:]}"


def _crowding(ordered: Reals) -> float:
    """The whole range over the smallest step."""
    return float(np.ptp(ordered) / np.diff(ordered).min()) if len(ordered) > 1 else 1.0
