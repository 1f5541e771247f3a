"""Where an array's elements are, and how they respond to a source in each direction."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from evalframe._base import Complexes, Reals, positive_number, whole_number
from evalframe.model._line import TURN

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The step of central differences. Their truncation and rounding errors are then both about 1e-9.
_DIFFERENCE_DEG = 1e-4
# A smaller component of a unit vector is the rounding of a sine or cosine.
_ROUNDING = 1e-11
_PROBES_DEG = np.array([-41.0, -7.0, 3.0, 29.0])


def unit_vectors(angle_deg: ArrayLike, elevation_deg: ArrayLike = 0) -> Reals:
    """``(..., 3)`` vectors (sin az cos el, cos az cos el, sin el) that point at the source."""
    az, el = map(np.radians, _angles(angle_deg, elevation_deg))
    return np.stack([np.sin(az) * np.cos(el), np.cos(az) * np.cos(el), np.sin(el)], axis=-1)


def tangent_vectors(angle_deg: ArrayLike, elevation_deg: ArrayLike = 0) -> Reals:
    """``(..., 2, 3)`` derivatives of `unit_vectors`, per radian of azimuth and of elevation."""
    az, el = _angles(angle_deg, elevation_deg)
    around = unit_vectors(az + 90) * np.cos(np.radians(el))[..., None]
    return np.stack([around, unit_vectors(az, el + 90)], axis=-2)


class Array:
    """The positions of M isotropic elements, in wavelengths.

    An element at p responds with ``exp(2j * pi * p @ u)``, as IQ samples do, where
    ``u = (sin az cos el, cos az cos el, sin el)`` points at the source. So azimuth runs from +y
    towards +x, and elevation towards +z. See Van Trees, *Optimum Array Processing*, chapter 2.

    A subclass may override `steering` to give another response. Every method then uses that
    response, or refuses the array by name.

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
        x = indices * -_spacing(spacing)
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
        z, x = row * -_spacing(pair[0]), column * -_spacing(pair[1])
        return cls(np.stack([x, np.zeros_like(x), z], axis=1))

    @classmethod
    def circular(cls, elements: int, radius: float) -> Self:
        """A level circle, with element m towards the azimuth 360 m / M."""
        count = whole_number("elements", elements, 2)
        radius = positive_number("radius", radius, "wavelengths")
        return cls(radius * unit_vectors(360 * np.arange(count) / count))

    @property
    def positions(self) -> Reals:
        """Shape ``(M, 3)``, read-only."""
        view = self._positions.view()
        view.flags.writeable = False
        return view

    @property
    def is_ideal(self) -> bool:
        """Whether the response is the plane wave that the positions alone give."""
        return getattr(self.steering, "__func__", None) is Array.steering

    def ideal(self) -> "Array":
        """Isotropic elements at the same positions."""
        return Array(self._positions)

    def steering(self, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0) -> Complexes:
        """The response of each element, of shape ``(..., M)``; the two angles broadcast."""
        # Not a matrix product, whose rounding would depend on how many directions are asked for.
        u = unit_vectors(angle_deg, elevation_deg)[..., None, :]
        path = sum(u[..., axis] * self._positions[:, axis] for axis in range(3))
        return np.asarray(np.exp(1j * TURN * path))

    def derivatives(
        self, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0, *, centred: bool = False
    ) -> Complexes:
        """The derivatives of `steering` per degree of azimuth and of elevation, ``(..., 2, M)``.

        With ``centred``, they may differ from those by a multiple of the steering vector, which
        a source's unknown amplitude absorbs. That keeps more digits far from the origin.
        """
        if not self.is_ideal:
            az, el = _angles(angle_deg, elevation_deg)
            step = _DIFFERENCE_DEG
            around = self.steering(az + step, el) - self.steering(az - step, el)
            up = self.steering(az, el + step) - self.steering(az, el - step)
            return np.stack([around, up], axis=-2) / (2 * step)
        tangents = tangent_vectors(angle_deg, elevation_deg)
        tangents[np.abs(tangents) < _ROUNDING] = 0  # so that endfire has no information at all
        points = self._positions - self._positions.mean(axis=0) if centred else self._positions
        phase_rates = np.radians(TURN) * np.vecdot(tangents[..., None, :], points)
        return np.asarray(1j * phase_rates * self.steering(angle_deg, elevation_deg)[..., None, :])

    def subset(self, elements: ArrayLike | slice) -> "Array":
        """The array of these elements, which keep their responses.

        They are given by their numbers, by one flag for each element, or by a slice.
        """
        kept = np.arange(len(self))[
            elements if isinstance(elements, slice) else np.asarray(elements)
        ]
        if np.array_equal(kept, np.arange(len(self))):
            return self
        if self.is_ideal:
            return Array(self._positions[kept])
        return _TransformedArray(
            self, np.eye(len(self), dtype=complex)[kept], self._positions[kept]
        )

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

    def _identity(self) -> Hashable:
        """What decides the response. Caches rely on it to keep different arrays apart."""
        if self.is_ideal:
            return self._positions.tobytes()
        # A subclass may hold any state, and change it. A few samples of its response show that.
        return id(self), np.asarray(
            self.steering(_PROBES_DEG, np.zeros(len(_PROBES_DEG)))
        ).tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Array) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        if not self.is_ideal:
            return f"<Array of {len(self)} elements, with a response of its own>"
        return f"Array({np.array2string(self._positions, separator=', ', prefix='Array(')})"


class _TransformedArray(Array):
    """The response of another array, multiplied by a matrix."""

    def __init__(self, inner: Array, matrix: Complexes, positions: Reals) -> None:
        super().__init__(positions)
        self._inner, self._matrix = inner, matrix

    def steering(self, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0) -> Complexes:
        return self._transformed(self._inner.steering(angle_deg, elevation_deg))

    def derivatives(
        self, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0, *, centred: bool = False
    ) -> Complexes:
        return self._transformed(self._inner.derivatives(angle_deg, elevation_deg, centred=centred))

    def _transformed(self, vectors: Complexes) -> Complexes:
        return np.asarray(np.vecdot(self._matrix.conj(), vectors[..., None, :]))

    def _identity(self) -> Hashable:
        return self._inner._identity(), self._matrix.tobytes(), self._positions.tobytes()


def _angles(angle_deg: ArrayLike, elevation_deg: ArrayLike) -> tuple[Reals, ...]:
    return np.broadcast_arrays(np.asarray(angle_deg, float), np.asarray(elevation_deg, float))


def _checked_positions(positions: ArrayLike) -> Reals:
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


def _spacing(value: object) -> float:
    return positive_number("spacing", value, "wavelengths")
