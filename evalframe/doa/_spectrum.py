"""A method's spectrum over direction, for plotting."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe.doa._catalog import built_in, check_suits, suitable
from evalframe.doa._subspace._peaks import MOST_GRID_POINTS, grid_cell_deg
from evalframe.doa._subspace._pseudospectrum import Grid
from evalframe.model import (
    Array,
    Schedule,
    batch_shape,
    checked_mask,
    prepared_chunks,
    read_measurements,
)

# The default steps, unless the array's beam needs finer ones.
_STEP_DEG, _STEP_WITH_ELEVATION_DEG = 0.1, 1.0


@dataclass(frozen=True, eq=False)
class Spectrum:
    """It unpacks as ``angle_deg, values``.

    Attributes:
        angle_deg: the A azimuths.
        values: linear, with a highest value of 1. The shape is ``(..., A)``, or ``(..., E, A)``
            over a range of elevations.
        elevation_deg: the E elevations, or the one that is known.
    """

    angle_deg: NDArray[np.float64]
    values: NDArray[np.float64]
    elevation_deg: NDArray[np.float64]

    def __iter__(self) -> Iterator[NDArray[np.float64]]:
        return iter((self.angle_deg, self.values))


def spectrum(
    x: ArrayLike,
    method: str | None = None,
    sources: int = 1,
    array: Array | None = None,
    schedule: str | Schedule | None = None,
    *,
    signal: str | None = None,
    sector: tuple[float, float] | None = None,
    elevations: tuple[float, float] | float | None = None,
    mask: ArrayLike | None = None,
    step_deg: float | None = None,
    **parameters: Any,
) -> Spectrum:
    """The function of direction whose K highest peaks a method returns.

    With R the covariance and E its noise subspace, it is a^H R a for ``bartlett``,
    1 / (a^H R^-1 a) for ``capon``, and 1 / |E^H a|^2 for the MUSICs (Schmidt, 1986).

    Args:
        x: shape ``(..., M, N)`` for snapshots, or ``(..., D, W)`` for sliding windows.
        method: by default ``music``, or ``hankel_music`` for sliding windows.
        schedule: by default the one that the method takes, and snapshots if it takes both.
        step_deg: of the grid. The other arguments are those of `estimate_directions`.

    Example:
        >>> x = Array.line(8).steering([20]).T
        >>> angles, values = spectrum(x, "bartlett")
        >>> float(angles[values.argmax()].round(1))
        20.0
    """
    method = method or ("hankel_music" if schedule == "sliding" else "music")
    estimator = built_in(method)
    if schedule is None:
        schedule = "snapshots" if estimator.takes_snapshots else "sliding"
    values, scene = read_measurements(
        x, schedule, array, signal=signal, sources=sources, sector=sector, elevations=elevations
    )
    if estimator.pseudospectrum is None:
        others = [name for name in suitable(scene) if built_in(name).pseudospectrum]
        raise ValueError(f"{method} has no spectrum; these have one: {', '.join(others) or 'none'}")
    check_suits(method, scene, mask is not None)
    estimator.check_parameters(parameters)
    joint = scene.searches_elevation
    if step_deg is None:
        usual = _STEP_WITH_ELEVATION_DEG if joint else _STEP_DEG
        step_deg = min(usual, grid_cell_deg(scene.array, joint))
    angles, heights = _axes(step_deg, scene.sector, scene.elevations)
    grid, parts = Grid(tuple(angles), tuple(heights)), [np.empty((0, len(heights), len(angles)))]
    for chunk in prepared_chunks(values, checked_mask(mask, values.shape), scene):
        found = estimator.pseudospectrum(chunk.values, scene, **chunk.keywords, **parameters)
        parts.append(found.plotted(grid))
    field = (len(heights), len(angles)) if joint else (len(angles),)
    shape = batch_shape(values, scene) + field
    return Spectrum(angles, np.concatenate(parts).reshape(shape), heights)


def _axes(step_deg: float, *edges: tuple[float, float]) -> list[NDArray[np.float64]]:
    if not 0 < step_deg < math.inf:
        raise ValueError(f"step_deg must be a positive number of degrees, got {step_deg!r}")
    counts = [math.ceil(round((high - low) / step_deg, 9)) + 1 for low, high in edges]
    if math.prod(counts) > MOST_GRID_POINTS:
        raise ValueError(
            f"a step of {step_deg:g} degrees gives over {MOST_GRID_POINTS:,} directions; raise "
            "step_deg, or narrow the sector"
        )
    return [np.linspace(*ends, count) for ends, count in zip(edges, counts, strict=True)]
