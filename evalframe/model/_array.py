"""Where an array's elements are, and how they respond to a source in each direction."""

import hashlib
import os
import zipfile
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe._base import Complexes, Reals, number_array, positive_number, whole_number
from evalframe.model._line import TURN
from evalframe.model._measured import Interval, PatternSpline, ResponseTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The step of central differences. Their truncation and rounding errors are then both about 1e-9.
_DIFFERENCE_DEG = 1e-4
# A smaller component of a unit vector is the rounding of a sine or cosine.
_ROUNDING = 1e-11
# As a column, they show a response whose axes are flattened or in another order.
_PROBES_DEG = np.array([[-41.0], [-7.0], [3.0], [29.0]])
# The entry that marks a saved array, and holds the number of its format.
_MARK, _FORMAT = "evalframe_array", 1
NEEDS_FREQUENCY = (
    "this array has a speed, so its lengths are metres and its response depends on the frequency; "
    "use array.at(frequency), or a wideband schedule"
)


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
    """The positions of M elements, and their response to a source in each direction.

    An ideal element at p, in wavelengths, responds with ``exp(2j * pi * p @ u)``, as IQ samples
    do, where ``u = (sin az cos el, cos az cos el, sin el)`` points at the source. So azimuth runs
    from +y towards +x, and elevation towards +z. See Van Trees, *Optimum Array Processing*,
    chapter 2.

    `with_response` and `measured` give other responses, as does a subclass that overrides
    `steering`. Every method then uses that response, or refuses the array by name.

    Args:
        positions: shape ``(M, 3)``, or ``(M, 2)`` for elements in the x-y plane.
        speed: of the waves, in metres a second. With it the positions are metres, and the array
            serves wideband scenes; `at` gives the array of one frequency.

    Example:
        >>> Array.line(3).steering(30).round(6) + 0
        array([ 1.+0.j,  0.-1.j, -1.+0.j])
    """

    _speed: float | None = None

    def __init__(self, positions: ArrayLike, speed: float | None = None) -> None:
        self._positions = _checked_positions(positions)
        if speed is not None:
            self._speed = positive_number("speed", speed, "metres a second")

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

    @staticmethod
    def measured(
        angle_deg: ArrayLike,
        responses: ArrayLike,
        elevation_deg: ArrayLike = 0,
        *,
        positions: ArrayLike | None = None,
    ) -> "Array":
        """An array whose response is interpolated from a table, by cubic splines.

        The rows may be in any order, and each may have a gain and a phase of its own. A direction
        outside the table is refused, and the table's azimuths are the default sector. They count
        as the full circle if no gap between them stands out.

        Args:
            angle_deg: G azimuths, at least 4.
            responses: shape ``(G, M)``, or ``(E, A, M)`` for E elevations and A azimuths.
            elevation_deg: that of all rows, of each row, or of each of the E. Several elevations
                must all have the same azimuths.
            positions: in wavelengths. By default they are fitted to the table, which needs steps
                so fine that no element's phase turns by half a cycle from one row to the next.

        Example:
            >>> line, angles = Array.line(4), np.arange(-60, 61, 10)
            >>> table = Array.measured(angles, line.steering(angles))
            >>> np.allclose(table.steering(33), line.steering(33), atol=1e-4)
            True
        """
        return _MeasuredArray(ResponseTable.of(angle_deg, responses, elevation_deg), positions)

    def with_response(self, matrix: ArrayLike) -> "Array":
        """The array whose response is ``matrix @ a``, where a is this one's.

        The matrix is ``(M, M)``, as for mutual coupling. A vector is one gain for each element.
        It is the same at all frequencies.

        Example:
            >>> Array.line(3).with_response([1, 2, 1j]).steering(0)
            array([1.+0.j, 2.+0.j, 0.+1.j])
        """
        given, size = number_array("a response", matrix).astype(np.complex128), len(self)
        if given.shape not in ((size,), (size, size)):
            raise ValueError(
                f"the response of {size} elements must be {size} gains or a {size} x {size} "
                f"matrix, got shape {given.shape}"
            )
        if not np.isfinite(given).all():
            raise ValueError("the response holds NaN or infinity")
        square = np.diag(given) if given.ndim == 1 else given
        if np.count_nonzero(square.any(axis=1)) < 2:
            raise ValueError("the response leaves fewer than 2 elements, which show no angle")
        return TransformedArray(self, square, self._positions)

    def at(self, frequency: float) -> "Array":
        """The array at one frequency, with its positions in wavelengths.

        The frequency is in hertz if the array has a speed. Otherwise it is a multiple of the one
        at which the positions were given.

        Example:
            >>> Array([[0, 0], [0.1, 0]], speed=343).at(1715).positions[1]
            array([0.5, 0. , 0. ])
        """
        if self._overrides("steering"):
            raise ValueError(
                "this array's response is known at one frequency only; for a band, use positions, "
                "with or without with_response, or override Array.at"
            )
        return Array(self._in_wavelengths(frequency))

    def _in_wavelengths(self, frequency: float) -> Reals:
        return self._positions * (positive_number("frequency", frequency) / (self._speed or 1))

    @property
    def speed(self) -> float | None:
        """In metres a second, or None if the positions are wavelengths."""
        return self._speed

    @property
    def coverage(self) -> tuple[Interval, Interval] | None:
        """The sector and the elevations of a measured table, or None if any direction will do."""
        return None

    @property
    def positions(self) -> Reals:
        """Shape ``(M, 3)``, read-only."""
        view = self._positions.view()
        view.flags.writeable = False
        return view

    @property
    def is_ideal(self) -> bool:
        """Whether the response is the plane wave that the positions alone give."""
        return not (self._overrides("steering") or self._overrides("at"))

    def _overrides(self, method: str) -> bool:
        return getattr(getattr(self, method), "__func__", None) is not getattr(Array, method)

    def ideal(self) -> "Array":
        """Isotropic elements at the same positions."""
        return _placed(self._positions, self._speed)

    def steering(self, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0) -> Complexes:
        """The response of each element, of shape ``(..., M)``; the two angles broadcast."""
        if self._speed is not None:
            raise ValueError(NEEDS_FREQUENCY)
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
            (left, right), elevations = self.coverage or ((-np.inf, np.inf),) * 2
            if right - left >= 360:
                left, right = -np.inf, np.inf
            else:
                az = az - 360 * np.round((az - (left + right) / 2) / 360)
            self.steering(az, el)  # refuses a direction that the differences would bring inside
            (az0, az1), (el0, el1) = _either_side(az, left, right), _either_side(el, *elevations)
            around = (self.steering(az1, el) - self.steering(az0, el)) / (az1 - az0)[..., None]
            up = self.steering(az, el1) - self.steering(az, el0)
            return np.stack([around, up / np.where(el1 > el0, el1 - el0, 1)[..., None]], axis=-2)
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
            return _placed(_checked_positions(self._positions[kept], distinct=False), self._speed)
        return TransformedArray(self, np.eye(len(self), dtype=complex)[kept], self._positions[kept])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the positions and the response to this path, in NumPy's ``.npz`` format."""
        entries: dict[str, Any] = {_MARK: _FORMAT, **self._entries()}
        with Path(path).expanduser().open("wb") as file:
            np.savez(file, **entries)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Array":
        """The array that `save` wrote. Nothing in the file is unpickled."""
        path = Path(path).expanduser()
        with path.open("rb") as file:
            if not is_saved_array(path):
                raise ValueError(f"{path} was not written by Array.save, or is cut short")
            try:
                with np.load(file, allow_pickle=False) as entries:
                    return _from_entries(entries)
            except (KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
                raise ValueError(f"{path} holds no usable array: {error}") from None

    def _entries(self) -> dict[str, NDArray[Any]]:
        """All that makes up the array, as `_from_entries` reads it."""
        if not self.is_ideal:
            raise ValueError(
                f"the response of {type(self).__name__} is code, which cannot be stored; make a "
                "table of it, with Array.measured(angles, array.steering(angles))"
            )
        speed = {} if self._speed is None else {"speed": np.array(self._speed)}
        return {"positions": self._positions, **speed}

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
        unit = "wavelengths" if self._speed is None else "m"
        ax.set(xlabel=f"{'xyz'[across]} ({unit})", ylabel=f"{'xyz'[up]} ({unit})")
        ax.set_aspect("equal", adjustable="datalim")
        return ax

    def __len__(self) -> int:
        return len(self._positions)

    def _identity(self) -> Hashable:
        """What decides the response. Caches rely on it to keep different arrays apart."""
        if self.is_ideal:
            return self._positions.tobytes(), self._speed
        if self._speed is not None:
            return id(self)
        # A subclass may hold any state, and change it. A few samples of its response show that.
        return id(self), self._probed().tobytes()

    def _probed(self) -> Complexes:
        """A subclass's response to a few directions, which also checks its calling convention."""
        shape = *_PROBES_DEG.shape, len(self)
        wanted = (
            f"{type(self).__name__}.steering(angle_deg, elevation_deg) must take angles of any "
            "shape, and add a last axis for the elements, as np.asarray(angle_deg)[..., None] "
            f"does; for angles of shape {_PROBES_DEG.shape}"
        )
        try:
            response = np.asarray(self.steering(_PROBES_DEG, np.zeros_like(_PROBES_DEG)))
        except (IndexError, TypeError, ValueError) as error:
            raise ValueError(f"{wanted}, it raised {type(error).__name__}: {error}") from error
        if response.shape != shape:
            raise ValueError(f"{wanted}, it returned {response.shape} and not {shape}")
        return response

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Array) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        if not self.is_ideal:
            return f"<Array of {len(self)} elements, with a response of its own>"
        speed = "" if self._speed is None else f", speed={self._speed:g}"
        return f"Array({np.array2string(self._positions, separator=', ', prefix='Array(')}{speed})"


class TransformedArray(Array):
    """The response of another array, multiplied by a matrix."""

    def __init__(self, inner: Array, matrix: Complexes, positions: Reals) -> None:
        if isinstance(inner, TransformedArray):
            inner, first = inner.parts
            matrix = matrix @ first
        self._positions, self._speed = positions, inner.speed
        self._inner: Array = inner
        self._matrix: Complexes = matrix
        self._is_diagonal = np.array_equal(matrix, np.diag(np.diagonal(matrix)))
        self._digest = _digest({"matrix": matrix, "positions": positions})

    @property
    def parts(self) -> tuple[Array, Complexes]:
        """The other array, and the matrix."""
        return self._inner, self._matrix

    @property
    def coverage(self) -> tuple[Interval, Interval] | None:
        return self._inner.coverage

    def at(self, frequency: float) -> Array:
        inner = self._inner.at(frequency)
        return TransformedArray(inner, self._matrix, self._in_wavelengths(frequency))

    def _entries(self) -> dict[str, NDArray[Any]]:
        return self._inner._entries() | {"matrix": self._matrix, "matrix_positions": self.positions}

    def steering(self, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0) -> Complexes:
        return self._transformed(self._inner.steering(angle_deg, elevation_deg))

    def derivatives(
        self, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0, *, centred: bool = False
    ) -> Complexes:
        return self._transformed(self._inner.derivatives(angle_deg, elevation_deg, centred=centred))

    def _transformed(self, vectors: Complexes) -> Complexes:
        if self._is_diagonal:
            return np.asarray(np.diagonal(self._matrix) * vectors)
        return np.asarray(np.vecdot(self._matrix.conj(), vectors[..., None, :]))

    def _identity(self) -> Hashable:
        return self._inner._identity(), self._digest


class _MeasuredArray(Array):
    """A response that is interpolated from a table."""

    def __init__(self, table: ResponseTable, positions: ArrayLike | None) -> None:
        grid = np.meshgrid(table.angle_deg, table.elevation_deg)
        if positions is None:
            positions = table.fitted_positions(unit_vectors(*grid))
        self._positions = _checked_positions(positions, distinct=False)
        if len(self) != table.responses.shape[2]:
            raise ValueError(
                f"the table has {table.responses.shape[2]} elements, and positions has {len(self)}"
            )
        self._table, self._pattern = table, PatternSpline(table, self.ideal().steering(*grid))
        self._digest = _digest(self._entries())

    @property
    def coverage(self) -> tuple[Interval, Interval]:
        return self._table.coverage

    def steering(self, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0) -> Complexes:
        angles = _angles(angle_deg, elevation_deg)
        return np.asarray(self._pattern(*angles) * super().steering(*angles))

    def _entries(self) -> dict[str, NDArray[Any]]:
        names = "angle_deg", "elevation_deg", "responses"
        return {"positions": self._positions} | {name: getattr(self._table, name) for name in names}

    def _identity(self) -> Hashable:
        return self._digest


def is_saved_array(path: Path) -> bool:
    """Whether `Array.save` wrote this file."""
    try:
        with zipfile.ZipFile(path) as archive:
            return f"{_MARK}.npy" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def array_digest(array: Array) -> str:
    """A fingerprint of all that `Array.save` writes, which is the same in every process."""
    return _digest(array._entries())


def _digest(entries: Mapping[str, NDArray[Any]]) -> str:
    digest = hashlib.sha256()
    for name, values in sorted(entries.items()):
        digest.update(f"{name}{values.shape}".encode() + (values + 0.0).astype("<c16").tobytes())
    return digest.hexdigest()[:16]


def _from_entries(entries: Mapping[str, NDArray[Any]]) -> Array:
    if entries[_MARK] != _FORMAT:
        raise ValueError("a later version of evalframe wrote it")
    if "responses" in entries:
        table = entries["angle_deg"], entries["responses"], entries["elevation_deg"][:, None]
        array = Array.measured(*table, positions=entries["positions"])
    else:
        array = Array(entries["positions"], float(entries["speed"]) if "speed" in entries else None)
    if "matrix" not in entries:
        return array
    matrix = entries["matrix"].astype(np.complex128)
    positions = _checked_positions(entries["matrix_positions"], distinct=False)
    if matrix.shape != (len(positions), len(array)) or not np.isfinite(matrix).all():
        raise ValueError("its matrix does not fit its elements")
    return TransformedArray(array, matrix, positions)


def _placed(positions: Reals, speed: float | None) -> Array:
    """An ideal array at positions that may coincide, as those fitted to a table can."""
    array = Array.__new__(Array)
    array._positions = positions
    if speed is not None:
        array._speed = speed
    return array


def _either_side(angle_deg: Reals, low: float, high: float) -> tuple[Reals, Reals]:
    """The two angles of a central difference, which is one-sided at a limit."""
    below, above = angle_deg - _DIFFERENCE_DEG, angle_deg + _DIFFERENCE_DEG
    return np.asarray(np.maximum(below, low)), np.asarray(np.minimum(above, high))


def _angles(angle_deg: ArrayLike, elevation_deg: ArrayLike) -> tuple[Reals, ...]:
    return np.broadcast_arrays(np.asarray(angle_deg, float), np.asarray(elevation_deg, float))


def _checked_positions(positions: ArrayLike, distinct: bool = True) -> Reals:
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
    for index, point in enumerate(points if distinct else ()):
        if (twin := first.setdefault(point.tobytes(), index)) != index:
            raise ValueError(f"elements {twin} and {index} are at the same position")
    return points


def _spacing(value: object) -> float:
    return positive_number("spacing", value, "wavelengths")
