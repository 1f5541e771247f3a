"""Directions from measurements, by any built-in estimator."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe.doa._catalog import built_in, check_suits, default_method
from evalframe.doa._plausibility import warn_if_implausible
from evalframe.model import (
    Array,
    Directions,
    Scene,
    Schedule,
    checked_mask,
    checked_matrices,
    read_measurements,
)


def estimate_doa(
    X: ArrayLike,
    method: str = "hankel_l1",
    spacing: float = 0.5,
    sector: tuple[float, float] = (-90, 90),
    *,
    mask: ArrayLike | None = None,
    **parameters: Any,
) -> NDArray[np.float64]:
    """The direction of one source, in degrees from broadside, for each measurement matrix.

    Element m responds with ``exp(-2j * pi * spacing * m * sin(angle))``, and the Hankel
    methods minimise the norm of ``X[i, j] - c * a(angle)[i + j]``, as in Orfanidis, Pados,
    Sklivanitis and Bentley (arXiv 2604.26787). For any other scene, see `estimate_directions`.

    Args:
        X: shape ``(..., D, W)``, RF chain by window; entry ``[i, j]`` is element ``i + j``.
        method: an estimator's name; ``dir(evalframe.doa)`` lists them.
        spacing: distance between elements, in wavelengths.
        sector: the least and the greatest angle to consider, both included.
        mask: true where an entry counts, broadcast to ``X``. Other entries may hold NaN.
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
    estimator, matrices = built_in(method), checked_matrices(X)
    angles = estimator(matrices, spacing=spacing, sector=sector, mask=mask, **parameters)
    scene = Scene.paper(matrices.shape[-2:], spacing)
    warn_if_implausible(matrices, checked_mask(mask, matrices.shape), scene, method)
    return angles


def estimate_directions(
    x: ArrayLike,
    sources: int = 1,
    array: Array | None = None,
    schedule: str | Schedule = "sliding",
    signal: str | None = None,
    method: str | None = None,
    sector: tuple[float, float] | None = None,
    elevations: tuple[float, float] | float | None = None,
    mask: ArrayLike | None = None,
    **parameters: Any,
) -> Directions:
    """The directions of K sources in each measurement, on any array and schedule.

    The model is ``x[e] = sum_k a_k[element[e]] * s_k(time[e]) + noise``, with a_k the array's
    steering vector; see Krim and Viberg, *Two decades of array signal processing research*, 1996.

    Args:
        x: shape ``(..., D, W)`` for sliding windows, ``(..., M, N)`` for snapshots, or
            ``(..., *schedule.shape)``.
        sources: K, which `count_sources` can estimate.
        array: by default a line at half a wavelength.
        schedule: ``"sliding"``, ``"snapshots"`` or a `Schedule`.
        signal: how s_k varies: ``"constant"`` (the default for sliding windows), ``"tone"``, or
            ``"free"`` (the default for snapshots).
        method: an estimator's name. By default ``hankel_mixed`` for one constant source on a
            sliding uniform line, ``hankel_adaptive`` for other constant sources in sliding
            windows, and otherwise ``ml``; ``coarray_music`` for more sources than that can fit.
        sector: the least and greatest azimuth; by default all that the array can tell apart.
        elevations: ``(low, high)`` to search, or the known elevation, by default 0.
        mask: true where an entry counts, broadcast to ``x``. Other entries may hold NaN.
        **parameters: the method's own.

    Returns:
        `Directions` of shape ``(..., K)``, NaN where the method found fewer than K sources.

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
    values, scene = read_measurements(
        x, schedule, array, signal=signal, sources=sources, sector=sector, elevations=elevations
    )
    method = default_method(scene) if method is None else method
    check_suits(method, scene, mask is not None)
    kept = checked_mask(mask, values.shape)
    found = built_in(method).locate(values, scene, kept, parameters)
    warn_if_implausible(values, kept, scene, method)
    return found
