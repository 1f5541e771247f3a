"""The line arrays in a grid of elements: its rows or its columns."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from evalframe.trials._recordings._spec import Direction, Element

LEAST_ELEMENTS = 3  # two RF chains and two windows
LEAST_HEALTHY = 2  # fewer show no angle


@dataclass(frozen=True)
class Lines:
    """The lines that can show an angle. ``dead`` and ``counted`` are ``(line, element)``."""

    grid: tuple[int, int]
    along: str
    kept: NDArray[np.intp]
    dead: NDArray[np.bool_]
    counted: NDArray[np.bool_]  # the elements whose samples reach an estimator

    @classmethod
    def of(
        cls, missing: NDArray[np.bool_], dead: Sequence[Element], along: str, keep_dead: bool
    ) -> Self:
        """``missing`` marks the elements of the grid that were not recorded; they are dead too."""
        rows, columns = missing.shape
        if along == "columns" and rows == 1:
            raise ValueError("a line array has no columns; work along rows")
        flags = missing.copy()
        for element in dead:
            flags[_position(element, rows, columns)] = True
        flags = flags.T if along == "columns" else flags
        if flags.shape[1] < LEAST_ELEMENTS:
            raise ValueError(
                f"a line of {flags.shape[1]} element{'s' * (flags.shape[1] > 1)} cannot be cut "
                f"into windows, which takes {LEAST_ELEMENTS}; check the order of 'axes'"
            )
        kept = np.flatnonzero((~flags).sum(axis=1) >= LEAST_HEALTHY)
        if not kept.size:
            raise ValueError(f"no line has {LEAST_HEALTHY} healthy elements; list fewer as dead")
        if left_out := sorted(set(range(len(flags))) - set(kept.tolist())):
            warnings.warn(
                f"the {along} {left_out} have fewer than {LEAST_HEALTHY} healthy elements, and are "
                "left out",
                stacklevel=2,
            )
        return cls((rows, columns), along, kept, flags[kept], ~flags[kept] | keep_dead)

    def take(self, values: NDArray[Any]) -> NDArray[Any]:
        """``(..., row, column)`` to ``(..., line, element)``."""
        lines = values.swapaxes(-1, -2) if self.along == "columns" else values
        return lines if len(self.kept) == lines.shape[-2] else lines[..., self.kept, :]

    def names(self, flags: NDArray[np.bool_]) -> str:
        """The flagged elements, as `dead` would list them."""
        rows, columns = self.grid
        numbers = np.sort(self.take(np.arange(rows * columns).reshape(self.grid))[flags]).tolist()
        return str(numbers if rows == 1 else [list(divmod(n, columns)) for n in numbers])

    def angle_deg(self, direction: Direction) -> float:
        """The angle from a line's broadside: the cone angle for a row, elevation for a column."""
        if direction.elevation_deg is None:
            if self.along == "columns":
                raise ValueError("columns see the elevation, so elevation_deg must be given")
            return direction.angle_deg
        if self.along == "columns":
            return direction.elevation_deg
        azimuth, elevation = map(math.radians, (direction.angle_deg, direction.elevation_deg))
        return math.degrees(math.asin(math.sin(azimuth) * math.cos(elevation)))


def _position(element: Element, rows: int, columns: int) -> tuple[int, int]:
    if isinstance(element, int):
        if rows > 1:
            raise ValueError(
                f"dead includes {element}, but the array is {rows} x {columns}; give a list of "
                "[row, column] pairs, such as [[0, 2]]"
            )
        if not 0 <= element < columns:
            raise ValueError(f"dead includes {element}, but the elements are 0 to {columns - 1}")
        return 0, element
    row, column = element
    if not (0 <= row < rows and 0 <= column < columns):
        raise ValueError(
            f"dead includes [{row}, {column}], but the array is {rows} x {columns} and counts "
            "from 0"
        )
    return row, column
