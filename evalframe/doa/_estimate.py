"""The public calls: directions, or a spectrum, from measurements by any built-in estimator."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evalframe._base import Reals, positive_number, whole_number
from evalframe.doa._catalog import built_in, check_suits, default_method, suitable
from evalframe.doa._estimator import in_noise_units
from evalframe.doa._plausibility import read_call, warn_if_implausible
from evalframe.doa._subspace._spectra import (
    POINTS_PER_BEAMWIDTH,
    Grid,
    SpatialSpectrum,
    grid_step_deg,
)
from evalframe.model import (
    Array,
    Covariance,
    Directions,
    Scene,
    Schedule,
    batch_shape,
    prepared_chunks,
)

# A spectrum's default steps, unless the array's beam needs finer ones.
_STEP_DEG, _STEP_WITH_ELEVATION_DEG = 0.1, 1.0


def estimate_doa(
    X: ArrayLike,
    method: str = "hankel_l1",
    spacing: float = 0.5,
    sector: tuple[float, float] = (-90, 90),
    *,
    mask: ArrayLike | None = None,
    **parameters: Any,
) -> Reals:
    """The direction of one source, in degrees from broadside, for each measurement matrix.

    Element m responds with ``exp(-2j * pi * spacing * m * sin(angle))``, and the Hankel
    methods minimise the norm of ``X[i, j] - c * a(angle)[i + j]``, as in Orfanidis, Pados,
    Sklivanitis and Bentley (arXiv 2604.26787). For any other scene, see `estimate_directions`.

    Args:
        X: shape ``(..., D, W)``, RF chain by window; entry ``[i, j]`` is element ``i + j``.
        method: an estimator's name; ``dir(evalframe.doa)`` lists them.
        spacing: distance between elements, in wavelengths.
        sector: the least and the greatest angle to consider, both included.
        mask: true where an entry counts, broadcast to ``X``. Other entries may hold NaN. The
            masked entries of a masked array are left out too.
        **parameters: the method's own.

    Returns:
        Angles of shape ``(...)``: a number for a single matrix. Where ``spacing`` and ``sector``
        admit aliases, it is the one nearest broadside, and the call warns. It also warns of
        real-valued data, and of data that look like snapshots.

    Raises:
        ValueError: for NaN, infinity, an all-zero matrix, a wrong shape or an unknown name.

    Example:
        >>> print(estimate_doa([[1, -1j, -1], [-1j, -1, 1j]]).round(6))
        30.0
    """
    estimator = built_in(method)
    matrices, scene, kept = estimator.on_line(X, spacing, sector, mask)
    found = estimator.locate(matrices, scene, kept, parameters, assess=False)
    warn_if_implausible(matrices, kept, scene, estimator.traits.trusts_window_phases)
    return found.angle_deg[..., 0][()]


def estimate_directions(
    x: ArrayLike | Covariance,
    sources: int | None = 1,
    array: Array | None = None,
    schedule: str | Schedule = "sliding",
    signal: str | None = None,
    method: str | None = None,
    sector: tuple[float, float] | None = None,
    elevations: tuple[float, float] | float | None = None,
    mask: ArrayLike | None = None,
    *,
    frequencies: tuple[float, float] | None = None,
    counter: str | None = None,
    **parameters: Any,
) -> Directions:
    """The directions of K sources in each measurement, on any array and schedule.

    The model is ``x[e] = sum_k a_k[element[e]] * s_k(time[e]) + noise``, with a_k the array's
    steering vector; see Krim and Viberg, *Two decades of array signal processing research*, 1996.

    Args:
        x: shape ``(..., D, W)`` for sliding windows, ``(..., M, N)`` for snapshots, or
            ``(..., *schedule.shape)``. A `Covariance` serves the methods that need no more.
        sources: K, or None to find it in each measurement.
        array: by default a line at half a wavelength.
        schedule: ``"sliding"``, ``"snapshots"`` or a `Schedule`.
        signal: how s_k varies: ``"constant"`` (the default for sliding windows), ``"tone"``, or
            ``"free"`` (the default for snapshots).
        method: an estimator's name. By default ``hankel_mixed`` for one constant source on a
            sliding uniform line, ``hankel_adaptive`` for other constant sources in sliding
            windows, ``ml_adaptive`` for several sources in snapshots of a sparse line, and
            otherwise ``ml``; ``covariance_ml`` for more sources than that can fit.
        sector: the least and greatest azimuth; by default all that the array can tell apart.
        elevations: ``(low, high)`` to search, or the known elevation, by default 0.
        mask: true where an entry counts, broadcast to ``x``. Other entries may hold NaN.
        frequencies: ``(low, high)``, between which a tone is sought.
        counter: the method of `count_sources` that finds K if ``sources`` is None. By default it
            is that function's, unless the estimator counts for itself.
        **parameters: the method's own.

    Returns:
        `Directions` of shape ``(..., K)``, NaN where the method found fewer than K sources. If
        ``sources`` is None, its ``count`` says how many each measurement has.

    Raises:
        ValueError: for bad data, or a method that does not suit the scene.

    Example:
        >>> array = Array.circular(8, radius=0.6)
        >>> signals = np.exp(1j * np.outer([1, 2], np.arange(20)))
        >>> x = array.steering([-120, 35]).T @ signals
        >>> estimate_directions(x, 2, array, "snapshots").angle_deg.round(3)
        array([-120.,   35.])
    """
    if "spacing" in parameters:
        raise ValueError("the spacing is the array's: give array=evalframe.Array.line(M, spacing)")
    if counter is not None and sources is not None:
        raise ValueError("a counter finds the number of sources, so give sources=None with it")
    field = {"sector": sector, "elevations": elevations, "frequencies": frequencies}
    values, scene, kept = read_call(
        x, schedule, array, mask, signal=signal, sources=sources, **field
    )
    method = default_method(scene) if method is None else method
    check_suits(method, scene, kept is not None, counter)
    estimator = built_in(method)
    found = estimator.locate(values, scene, kept, {**parameters, "counter": counter})
    warn_if_implausible(values, kept, scene, estimator.traits.trusts_window_phases)
    return found


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A method's spectrum on a grid. It unpacks as ``angle_deg, values``.

    Attributes:
        angle_deg: the A azimuths.
        values: linear, with a highest value of 1. The shape is ``(..., A)``, or ``(..., E, A)``
            over a range of elevations.
        elevation_deg: the E elevations, or the one that is known.
    """

    angle_deg: Reals
    values: Reals
    elevation_deg: Reals

    def __iter__(self) -> Iterator[Reals]:
        return iter((self.angle_deg, self.values))


def spectrum(
    x: ArrayLike | Covariance,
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
        method: by default ``music``, ``hankel_music`` or ``wideband_music``, as suits the schedule.
        schedule: by default the one that the method takes, and snapshots if it takes both.
        step_deg: of the grid. The other arguments are those of `estimate_directions`.

    Example:
        >>> x = Array.line(8).steering([20]).T
        >>> angles, values = spectrum(x, "bartlett")
        >>> float(angles[values.argmax()].round(1))
        20.0
    """
    usual = {"sliding": "hankel_music", "wideband": "wideband_music"}
    method = method or usual.get(str(getattr(schedule, "kind", schedule)), "music")
    estimator = built_in(method)
    if schedule is None:
        refuses_snapshots = estimator.objection(Scene.of(Schedule.snapshots(8, 8)))
        schedule = "sliding" if refuses_snapshots else "snapshots"
    field = {"sector": sector, "elevations": elevations}
    sources = whole_number("sources", sources)
    values, scene, kept = read_call(
        x, schedule, array, mask, signal=signal, sources=sources, **field
    )
    if estimator.spectrum is None:
        others = [name for name in suitable(scene) if built_in(name).spectrum]
        raise ValueError(f"{method} has no spectrum; these have one: {', '.join(others) or 'none'}")
    if "counter" in parameters:
        raise ValueError("a spectrum takes no counter; give sources, as count_sources finds it")
    check_suits(method, scene, kept is not None)
    estimator.check_parameters(parameters)
    spectra = (
        estimator.spectrum(scaled, scene, **chunk.keywords, **given)
        for chunk in prepared_chunks(values, kept, scene)
        for scaled, given in [in_noise_units(chunk.values, chunk.exponents, parameters)]
    )
    return plotted(spectra, scene, batch_shape(values, scene), step_deg)


def plotted(
    spectra: Iterable[SpatialSpectrum],
    scene: Scene,
    batch: tuple[int, ...],
    step_deg: float | None = None,
) -> Spectrum:
    """The spectra of consecutive runs of a batch, on a grid from edge to edge of the field."""
    joint = scene.searches_elevation
    if step_deg is None:
        finest = min(grid_step_deg(each, POINTS_PER_BEAMWIDTH[joint]) for each in scene.bin_arrays)
        step_deg = min(_STEP_WITH_ELEVATION_DEG if joint else _STEP_DEG, finest)
    grid = Grid.with_edges(scene, positive_number("step_deg", step_deg, "degrees"))
    parts = [found.plotted(grid, trials) for found in spectra for trials in grid.runs(len(found))]
    heights = np.concatenate([np.empty((0, *grid.shape)), *parts])
    heights /= heights.max(axis=(1, 2), keepdims=True)
    heights = heights.reshape(batch + (grid.shape if joint else grid.shape[1:]))
    return Spectrum(np.array(grid.angles_deg), heights, np.array(grid.elevations_deg))
