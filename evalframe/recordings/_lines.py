"""The line arrays in a grid of elements: its rows, its columns, or the whole as one."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from evalframe.recordings._spec import Direction
from evalframe.simulation import Element, dead_flags

LEAST_HEALTHY = 2  # fewer show no angle


@dataclass(frozen=True)
class Lines:
    """The lines that can show an angle. ``dead`` and ``counted`` are ``(line, element)``."""

    grid: tuple[int, int]
    along: str  # rows, columns or whole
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
        if rows > 1 and (indices := [each for each in dead if isinstance(each, int)]):
            raise ValueError(
                f"dead includes {indices[0]}, but the array is {rows} x {columns}; give a list of "
                "[row, column] pairs, such as [[0, 2]]"
            )
        flags = _arranged(missing | dead_flags(dead, (rows, columns), "dead"), along)
        if flags.shape[1] < LEAST_HEALTHY:
            raise ValueError("a line of 1 element shows no angle; check the order of 'axes'")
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

    @property
    def is_part_of_grid(self) -> bool:
        return self.grid[0] > 1 and self.along != "whole"

    def take(self, values: NDArray[Any]) -> NDArray[Any]:
        """``(..., row, column)`` to ``(..., line, element)``."""
        lines = _arranged(values, self.along)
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


def _arranged(values: NDArray[Any], along: str) -> NDArray[Any]:
    if along == "whole":
        return values.reshape(*values.shape[:-2], 1, math.prod(values.shape[-2:]))
    return values.swapaxes(-1, -2) if along == "columns" else values
