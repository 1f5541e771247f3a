"""How many sources a measurement holds."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe._base import Indices, Mask, real_number, split_masked, whole_number
from evalframe.doa._fits._least_squares import identifiable
from evalframe.doa._fits._order import count_plane_waves
from evalframe.doa._plausibility import warn_if_implausible
from evalframe.model import (
    Array,
    Scene,
    Schedule,
    batch_shape,
    checked_mask,
    prepared_chunks,
    read_measurements,
)

FALSE_ALARM = 1e-3


def count_sources(
    x: ArrayLike,
    array: Array | None = None,
    schedule: str | Schedule = "sliding",
    signal: str | None = None,
    sector: tuple[float, float] | None = None,
    elevations: tuple[float, float] | float | None = None,
    mask: ArrayLike | None = None,
    *,
    most: int | None = None,
    false_alarm: float = FALSE_ALARM,
) -> Indices:
    """The number of plane waves in each measurement, which may be 0.

    With E_k the least squared error of k waves, it is the largest k for which E_k / E_(k-1) is
    smaller than white noise would make it, in any direction, with probability ``false_alarm``.
    That ratio has a beta distribution; see Kay, *Fundamentals of Statistical Signal Processing:
    Detection Theory*, 1998, chapter 9. Coherent sources count singly, and one snapshot is enough.
    Whatever departs from the model by more than the noise counts too, such as an echo or a poor
    calibration.

    Args:
        x: shape ``(..., D, W)`` for sliding windows, ``(..., M, N)`` for snapshots, or
            ``(..., *schedule.shape)``.
        array: by default a line at half a wavelength.
        schedule: ``"sliding"``, ``"snapshots"`` or a `Schedule`.
        signal: ``"constant"``, ``"tone"`` or ``"free"``, as for `estimate_directions`.
        sector: the least and greatest azimuth; by default all that the array can tell apart.
        elevations: ``(low, high)`` to search, or the known elevation, by default 0.
        mask: true where an entry counts, broadcast to ``x``.
        most: the largest answer; by default as many as ``ml`` can fit.
        false_alarm: about how often noise passes for one more source.

    Returns:
        Whole numbers of shape ``(...)``.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> noise = rng.standard_normal((8, 100)).view(complex)
        >>> waves = Array.line(8).steering([-20, 35]).T @ rng.standard_normal((2, 50))
        >>> count_sources([noise, noise + 3 * waves], schedule="snapshots").tolist()
        [0, 2]
    """
    x, mask = split_masked(x, mask)
    values, scene = read_measurements(
        x, schedule, array, signal=signal, sector=sector, elevations=elevations
    )
    if not 0 < real_number(false_alarm) < 1:
        raise ValueError(f"false_alarm must be above 0 and below 1, got {false_alarm!r}")
    kept = checked_mask(mask, values.shape)
    counts = counted(values, scene, kept, most, false_alarm)
    warn_if_implausible(values, kept, scene)
    return counts


def counted(
    values: NDArray[Any],
    scene: Scene,
    mask: Mask | None = None,
    most: int | None = None,
    false_alarm: float = FALSE_ALARM,
) -> Indices:
    """`count_sources` of ``(..., *schedule.shape)`` measurements of a scene."""
    if objection := identifiable(scene):
        raise ValueError(f"count_sources {objection}")
    most = None if most is None else whole_number("most", most)
    counts = np.zeros(batch_shape(values, scene), np.intp)
    for part, x, kept, _ in prepared_chunks(values, mask, scene):
        counts.reshape(-1)[part] = count_plane_waves(x, scene, kept, most, false_alarm)
    return counts[()]
