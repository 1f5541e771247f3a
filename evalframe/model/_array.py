"""Where an array's elements are, and how they respond to a plane wave."""

import math
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe._base import real_number, whole_number
from evalframe.model._line import TURN

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def unit_vectors(angle_deg: ArrayLike, elevation_deg: ArrayLike = 0) -> NDArray[np.float64]:
    """``(..., 3)`` vectors (sin az cos el, cos az cos el, sin el) that point at the source."""
    az, el = np.broadcast_arrays(
        *(np.radians(np.asarray(each, np.float64)) for each in (angle_deg, elevation_deg))
    )
    return np.stack([np.sin(az) * np.cos(el), np.cos(az) * np.cos(el), np.sin(el)], axis=-1)


class Array:
    """The positions of M isotropic elements, in wavelengths.

    An element at p responds with ``exp(2j * pi * p @ u)``, as IQ samples do, where
    ``u = (sin az cos el, cos az cos el, sin el)`` points at the source. So azimuth runs from +y
    towards +x, and elevation towards +z. See Van Trees, *Optimum Array Processing*, chapter 2.

    Args:
        positions: shape ``(M, 3)``, or ``(M, 2)`` for elements in the x-y plane.

    Example:
        >>> Array.line(3).steering(30).round(6) + 0
        array([ 1.+0.j,  0.-1.j, -1.+0.j])
    """

    def __init__(self, positions: ArrayLike) -> None:
        self._positions = _checked_positions(positions)

    @classmethod
    def line(cls, elements: int | ArrayLike, spacing: float = 0.5) -> Self:
        """Element m at x = -m * spacing: for m below ``elements``, or for each m in a list."""
        if np.ndim(elements) == 0:
            indices = np.arange(whole_number("elements", elements, 2))
        else:
            indices = np.asarray(elements)
            if indices.ndim != 1 or indices.dtype.kind not in "iuf":
                raise ValueError(f"elements must be a count or a list of places, got {elements!r}")
        x = indices * -_length("spacing", spacing)
        return cls(np.stack([x, np.zeros_like(x)], axis=1))

    @classmethod
    def rectangular(
        cls, rows: int, columns: int, spacing: float | tuple[float, float] = 0.5
    ) -> Self:
        """An upright grid that faces +y: element ``r * columns + c`` at x = -c d, z = -r d.

        A pair of spacings is that between rows, and then that between columns.
        """
        pair: Any = (spacing, spacing) if np.ndim(spacing) == 0 else spacing
        if len(pair) != 2:
            raise ValueError(f"spacing must be one number or a pair, got {spacing!r}")
        row, column = np.indices(
            (whole_number("rows", rows), whole_number("columns", columns))
        ).reshape(2, -1)
        z, x = row * -_length("spacing", pair[0]), column * -_length("spacing", pair[1])
        return cls(np.stack([x, np.zeros_like(x), z], axis=1))

    @classmethod
    def circular(cls, elements: int, radius: float) -> Self:
        """A level circle, with element m towards the azimuth 360 m / M."""
        count = whole_number("elements", elements, 2)
        return cls(_length("radius", radius) * unit_vectors(360 * np.arange(count) / count))

    @property
    def positions(self) -> NDArray[np.float64]:
        """Shape ``(M, 3)``, read-only."""
        view = self._positions.view()
        view.flags.writeable = False
        return view

    def steering(
        self, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0
    ) -> NDArray[np.complex128]:
        """The response of each element, of shape ``(..., M)``; the two angles broadcast."""
        # Not a matrix product, whose rounding would depend on how many directions are asked for.
        u = unit_vectors(angle_deg, elevation_deg)[..., None, :]
        path = sum(u[..., axis] * self._positions[:, axis] for axis in range(3))
        return np.asarray(np.exp(1j * TURN * path))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the numbered elements from above, or from the front if the array stands upright."""
        from matplotlib import pyplot

        ax = ax or pyplot.gca()
        extent = np.ptp(self._positions, axis=0)
        across, up = np.delete([0, 1, 2], 2 - extent[::-1].argmin())
        points = self._positions[:, [across, up]]
        ax.scatter(*points.T)
        for index, (x, y) in enumerate(points):
            ax.annotate(str(index), (x, y), xytext=(4, 4), textcoords="offset points")
        ax.set(xlabel=f"{'xyz'[across]} (wavelengths)", ylabel=f"{'xyz'[up]} (wavelengths)")
        ax.set_aspect("equal", adjustable="datalim")
        return ax

    def __len__(self) -> int:
        return len(self._positions)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Array) and np.array_equal(self._positions, other._positions)

    def __hash__(self) -> int:
        return hash(self._positions.tobytes())

    def __repr__(self) -> str:
        return f"Array({np.array2string(self._positions, separator=', ', prefix='Array(')})"


def _checked_positions(positions: ArrayLike) -> NDArray[np.float64]:
    wanted = "positions must be real numbers of shape (M, 3) or (M, 2), with M at least 2"
    try:
        given = np.asarray(positions)
    except ValueError:
        raise ValueError(f"{wanted}; its rows differ in length") from None
    if given.dtype.kind not in "iuf" or given.shape[1:] not in ((2,), (3,)) or len(given) < 2:
        hint = "; for a line, use Array.line" if given.ndim < 2 else ""
        raise ValueError(f"{wanted}; got {given.dtype} of shape {given.shape}{hint}")
    points = np.zeros((len(given), 3))
    points[:, : given.shape[1]] += given  # adding to zero turns -0.0 into 0.0
    if not np.isfinite(points).all():
        raise ValueError("positions holds NaN or infinity")
    first: dict[bytes, int] = {}
    for index, point in enumerate(points):
        if (twin := first.setdefault(point.tobytes(), index)) != index:
            raise ValueError(f"elements {twin} and {index} are at the same position")
    return points


def _length(name: str, value: object) -> float:
    if not 0 < (length := real_number(value)) < math.inf:
        raise ValueError(f"{name} must be a positive number of wavelengths, got {value!r}")
    return length
