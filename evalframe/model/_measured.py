"""A table of measured responses, and its interpolation.

Phases turn quickly with direction, and each row may have been measured with a gain and a phase of
its own. So the table is first factored as

    response = scale(direction) * plane wave(direction) * pattern(direction),

where the plane wave is that of the positions which fit the table best, and the scale is common to
all elements. The scale and the pattern are interpolated apart, by cubic splines.
"""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe._base import Complexes, Reals, number_array, real_array
from evalframe.model._line import TURN

Interval = tuple[float, float]

_DEGREE = 3
# A gap between azimuths that is this many times wider than any other was not measured.
_OPEN_GAP = 1.5
# Around a full circle, this many rows are repeated at each end. A spline forgets its end
# conditions by a factor of 0.27 a row.
_WRAPPED_ROWS = 10
# Angles that agree to this many decimals are one.
_DECIMALS = 9
# The table does not show the positions along an axis that its directions cover this much less.
_LEAST_COVERAGE = 1e-2
# Neighbouring patterns that are less alike than this, in the median, cannot be interpolated.
_LEAST_LIKENESS = 0.8


@dataclass(frozen=True, eq=False)
class ResponseTable:
    """Responses ``(E, A, M)`` at ascending elevations and azimuths, in degrees."""

    angle_deg: Reals
    elevation_deg: Reals
    responses: Complexes
    is_circle: bool

    @classmethod
    def of(cls, angle_deg: ArrayLike, responses: ArrayLike, elevation_deg: ArrayLike) -> Self:
        """Sort the rows that `Array.measured` was given into a grid."""
        azimuth, elevation, rows = _rows(angle_deg, responses, elevation_deg)
        start, is_circle = _first_azimuth(azimuth)
        turns = np.floor(np.round(azimuth - start, _DECIMALS) / 360)
        azimuths, column = np.unique(
            np.round(azimuth - 360 * turns, _DECIMALS), return_inverse=True
        )
        elevations, row = np.unique(np.round(elevation, _DECIMALS), return_inverse=True)
        # A table may list both -180 and 180, but no direction twice under one name.
        if len(np.unique(np.stack([azimuth, elevation]), axis=1).T) < len(rows):
            raise ValueError("the table lists a direction twice; give each direction one row")
        table = np.zeros((len(elevations), len(azimuths), rows.shape[1]), np.complex128)
        table[row, column] = rows
        if missing := np.argwhere(~table.any(axis=2)).tolist():
            raise ValueError(
                "the table needs a response that is not all zero for each azimuth at each "
                f"elevation, and has none for azimuth {azimuths[missing[0][1]]:g} at elevation "
                f"{elevations[missing[0][0]]:g}"
            )
        if np.ptp(azimuths) <= TURN:
            warnings.warn(
                f"the table's azimuths span only {np.ptp(azimuths):.3g} degrees; if they are "
                "radians, convert them",
                stacklevel=3,
            )
        return cls(azimuths, elevations, table, is_circle)

    @property
    def coverage(self) -> tuple[Interval, Interval]:
        """The sector and the elevations that were measured."""
        ends = (-180, 180) if self.is_circle else self.angle_deg[[0, -1]]
        (left, right), (bottom, top) = ends, self.elevation_deg[[0, -1]]
        return (float(left), float(right)), (float(bottom), float(top))

    def fitted_positions(self, units: Reals) -> Reals:
        """The ``(M, 3)`` positions whose phase steps between rows fit the table's best.

        ``units`` holds the ``(E, A, 3)`` unit vectors of its directions.
        """
        table, elements = self.responses, self.responses.shape[2]
        products = table[:, 1:] * table[:, :-1].conj(), table[1:] * table[:-1].conj()
        steps = np.concatenate([each.reshape(-1, elements) for each in products])
        moves = np.concatenate([np.diff(units, axis=axis).reshape(-1, 3) for axis in (1, 0)])
        phases = np.angle(steps * steps.sum(axis=1, keepdims=True).conj())
        phases -= phases.mean(axis=1, keepdims=True)
        return np.asarray(np.linalg.lstsq(TURN * moves, phases, rcond=_LEAST_COVERAGE)[0].T)


class PatternSpline:
    """Interpolates a table's responses divided by the ``(E, A, M)`` plane waves of its array."""

    def __init__(self, table: ResponseTable, plane_waves: Complexes) -> None:
        azimuths, pattern = table.angle_deg, table.responses * plane_waves.conj()
        if table.is_circle:
            places = np.arange(-_WRAPPED_ROWS, len(azimuths) + _WRAPPED_ROWS + 1)
            turns, places = np.divmod(places, len(azimuths))
            azimuths, pattern = azimuths[places] + 360 * turns, pattern[:, places]
        size = np.linalg.norm(pattern, axis=2, keepdims=True)
        pattern = pattern / size
        _warn_if_coarse(pattern)
        phase = _common_phase(pattern)[..., None]
        parts = np.concatenate([size, phase, pattern * np.exp(-1j * phase)], axis=2)
        self._table = table
        self._spline = _tensor_spline(table.elevation_deg, azimuths, parts)

    def __call__(self, angle_deg: Reals, elevation_deg: Reals) -> Complexes:
        """The scale times the pattern, of shape ``(..., M)``. A NaN among the angles gives NaN."""
        azimuths, elevations = self._table.angle_deg, self._table.elevation_deg
        turns = np.floor(np.round(angle_deg - azimuths[0], _DECIMALS) / 360)
        azimuth, margin = angle_deg - 360 * turns, 10.0**-_DECIMALS
        outside = np.abs(elevation_deg - elevation_deg.clip(*elevations[[0, -1]])) > margin
        if not self._table.is_circle:
            outside |= azimuth > azimuths[-1] + margin
        if outside.any():
            raise ValueError(
                f"azimuth {angle_deg[outside][0]:g} at elevation {elevation_deg[outside][0]:g} is "
                f"outside the measured table, which covers {coverage_text(self._table.coverage)}"
            )
        points = np.stack([elevation_deg, azimuth], axis=-1)
        parts = self._spline(np.nan_to_num(points).reshape(-1, 2))
        parts = parts.reshape(*azimuth.shape, parts.shape[-1])
        found = parts[..., :1].real * np.exp(1j * parts[..., 1:2].real) * parts[..., 2:]
        return np.where(np.isnan(points).any(axis=-1, keepdims=True), np.nan, found)


def coverage_text(coverage: tuple[Interval, Interval]) -> str:
    (left, right), (bottom, top) = coverage
    elevations = f"elevations {bottom:g} to {top:g}" if bottom < top else f"elevation {top:g}"
    return f"azimuths {left:g} to {right:g} at {elevations}"


def _rows(
    angle_deg: ArrayLike, responses: ArrayLike, elevation_deg: ArrayLike
) -> tuple[Reals, Reals, Complexes]:
    """The azimuth, the elevation and the response of each row."""
    azimuth = real_array("angle_deg", angle_deg)
    elevation = real_array("elevation_deg", elevation_deg)
    table = number_array("responses", responses).astype(np.complex128)
    if table.ndim == 3 and azimuth.ndim == elevation.ndim == 1:
        if len(azimuth) == len(elevation):
            raise ValueError(
                "with as many azimuths as elevations, either could run along the first axis of "
                "responses; give the one that does as a column, as in elevation_deg[:, None]"
            )
        if len(table) == len(azimuth):
            azimuth = azimuth[:, None]
        else:
            elevation = elevation[:, None]
    try:
        fits = np.broadcast_shapes(azimuth.shape, elevation.shape) == table.shape[:-1]
    except ValueError:
        fits = False
    if not (fits and table.ndim > 1 and table.size and table.shape[-1] > 1):
        raise ValueError(
            "responses must have a row of at least 2 elements for each direction: (G, M) for G "
            f"angles, or (E, A, M) for a grid; got {table.shape}, with angle_deg of shape "
            f"{np.shape(angle_deg)} and elevation_deg of shape {np.shape(elevation_deg)}"
        )
    if not np.isfinite(table).all():
        raise ValueError("responses holds NaN or infinity; leave those directions out")
    if np.abs(elevation).max() > 90:
        raise ValueError("elevation_deg must be from -90 to 90; it is measured from the horizon")
    azimuth, elevation = np.broadcast_arrays(azimuth, elevation)
    return azimuth.ravel(), elevation.ravel(), table.reshape(-1, table.shape[-1])


def _first_azimuth(azimuth: Reals) -> tuple[float, bool]:
    """Where the measured arc begins, and whether it is the full circle."""
    around, first = np.unique(np.round(azimuth % 360, _DECIMALS) % 360, return_index=True)
    if len(around) <= _DEGREE:
        raise ValueError(f"a table needs at least {_DEGREE + 1} azimuths, got {len(around)}")
    gaps = np.diff(around, prepend=around[-1] - 360)
    second, widest = np.sort(gaps)[-2:]
    if widest <= _OPEN_GAP * second:
        return -180.0, True
    start = float(azimuth[first[gaps.argmax()]])
    return (start if -360 <= start <= widest else start % 360 - 360), False


def _common_phase(pattern: Complexes) -> Reals:
    """The phase to take out of each row so that it is closest to the row before it."""
    up = np.angle(np.vecdot(pattern[:-1, 0], pattern[1:, 0]))
    around = np.angle(np.vecdot(pattern[:, :-1], pattern[:, 1:]))
    first = np.cumsum(np.append(0, up))
    return np.asarray(np.cumsum(np.column_stack([first, around]), axis=1))


def _warn_if_coarse(pattern: Complexes) -> None:
    pairs = {
        "azimuths": (pattern[:, :-1], pattern[:, 1:]),
        "elevations": (pattern[:-1], pattern[1:]),
    }
    for name, (one, other) in pairs.items():
        if one.size and np.median(np.abs(np.vecdot(one, other))) < _LEAST_LIKENESS:
            warnings.warn(
                f"the responses at neighbouring {name} have little in common, so those between "
                "them may be wrong; measure in finer steps, or give the elements' positions",
                stacklevel=5,
            )


def _tensor_spline(elevations: Reals, azimuths: Reals, values: NDArray[Any]) -> Any:
    from scipy.interpolate import NdBSpline, make_interp_spline

    if len(elevations) == 1:
        elevations, values = elevations + np.arange(2), np.concatenate([values, values])
    around = make_interp_spline(azimuths, values.swapaxes(0, 1), _DEGREE)
    up = make_interp_spline(elevations, around.c.swapaxes(0, 1), min(_DEGREE, len(elevations) - 1))
    return NdBSpline((up.t, around.t), up.c, (up.k, around.k))
