"""How many sources a measurement holds."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe._base import (
    Complexes,
    Indices,
    Mask,
    Reals,
    real_number,
    unknown_name,
    whole_number,
)
from evalframe.doa._fits._least_squares import identifiable
from evalframe.doa._fits._order import count_plane_waves
from evalframe.doa._needs import schedule as needs_schedule
from evalframe.doa._needs import uniform_line
from evalframe.doa._plausibility import read_call, warn_if_implausible
from evalframe.doa._rank import ROUNDING, covariance_rank
from evalframe.model import (
    Array,
    Covariance,
    Directions,
    Scene,
    Schedule,
    batch_shape,
    prepared_chunks,
)

COUNTERS = ("test", "mdl", "aic", "factor")
FALSE_ALARM = 1e-3


def count_sources(
    x: ArrayLike | Covariance,
    array: Array | None = None,
    schedule: str | Schedule = "sliding",
    signal: str | None = None,
    sector: tuple[float, float] | None = None,
    elevations: tuple[float, float] | float | None = None,
    mask: ArrayLike | None = None,
    *,
    method: str | None = None,
    most: int | None = None,
    false_alarm: float = FALSE_ALARM,
    frequencies: tuple[float, float] | None = None,
) -> Indices:
    """The number of sources in each measurement, which may be 0.

    ``"test"`` counts plane waves. With E_k the least squared error of k waves, it gives the largest
    k for which E_k / E_(k-1) is smaller than white noise would make it, in any direction, with
    probability ``false_alarm``. That ratio has a beta distribution; see Kay, *Fundamentals of
    Statistical Signal Processing: Detection Theory*, 1998, chapter 9. Coherent sources count
    singly, and one snapshot is enough. Whatever departs from the model by more than the noise
    counts too, such as an echo or a poor calibration.

    The other methods find the rank of the covariance. They need no calibration, but take coherent
    sources for one. With L_k the logarithm of the arithmetic over the geometric mean of the M - k
    least eigenvalues, ``"mdl"`` minimises N (M - k) L_k + k (2 M - k) log(N) / 2, and ``"aic"``
    the same with 1 for log(N) / 2; see Wax and Kailath, IEEE Trans. ASSP 33, 1985. Both need white
    noise. ``"factor"`` gives the least rank that passes a test at ``false_alarm``, in noise whose
    power may differ between elements.

    Args:
        x: shape ``(..., D, W)`` for sliding windows, ``(..., M, N)`` for snapshots, or
            ``(..., *schedule.shape)``; or a `Covariance`.
        array: by default a line at half a wavelength.
        schedule: ``"sliding"``, ``"snapshots"`` or a `Schedule`.
        signal: ``"constant"``, ``"tone"`` or ``"free"``, as for `estimate_directions`.
        sector: the least and greatest azimuth; by default all that the array can tell apart.
        elevations: ``(low, high)`` to search, or the known elevation, by default 0.
        mask: true where an entry counts, broadcast to ``x``.
        method: ``"test"``, ``"mdl"``, ``"aic"`` or ``"factor"``. The default is ``"test"``, but
            ``"mdl"`` for wideband frames of an array in metres.
        most: the largest answer; by default as many as the method can tell.
        false_alarm: about how often noise passes for one more source in the two tests.
        frequencies: ``(low, high)``, between which a tone is sought.

    Returns:
        Whole numbers of shape ``(...)``.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> noise = rng.standard_normal((8, 100)).view(complex)
        >>> waves = Array.line(8).steering([-20, 35]).T @ rng.standard_normal((2, 50))
        >>> count_sources([noise, noise + 3 * waves], schedule="snapshots").tolist()
        [0, 2]
    """
    values, scene, kept = read_call(
        x,
        schedule,
        array,
        mask,
        signal=signal,
        sector=sector,
        elevations=elevations,
        frequencies=frequencies,
    )
    if not 0 < real_number(false_alarm) < 1:
        raise ValueError(f"false_alarm must be above 0 and below 1, got {false_alarm!r}")
    counts = counted(values, scene, kept, most, false_alarm, method)
    warn_if_implausible(values, kept, scene)
    return counts


def _default_counter(scene: Scene) -> str:
    """A scene in metres is a recording's. The test would count the width of its bins as sources."""
    return "test" if scene.array.speed is None else "mdl"


def counter_objection(method: str | None, scene: Scene) -> str | None:
    """Why a counter cannot work on this scene, as the rest of a sentence about it."""
    scene, method = scene.with_sources(1), _default_counter(scene) if method is None else method
    if method == "test":
        return identifiable(scene)
    if method not in COUNTERS:
        raise ValueError(unknown_name("counter", method, COUNTERS))
    if lack := needs_schedule("snapshots", "sliding", "wideband")(scene):
        return lack
    if scene.schedule.shape[-1] < 2:
        return "needs at least 2 snapshots to find a rank; 'test' counts in one"
    # Only the windows of a uniform line are snapshots of one and the same array.
    return uniform_line(scene) if scene.schedule.kind == "sliding" else None


def counted(
    values: NDArray[Any],
    scene: Scene,
    mask: Mask | None = None,
    most: int | None = None,
    false_alarm: float = FALSE_ALARM,
    method: str | None = None,
) -> Indices:
    """`count_sources` of ``(..., *schedule.shape)`` measurements of a scene."""
    if objection := counter_objection(method, scene):
        raise ValueError(f"count_sources {objection}")
    scene, method = scene.with_sources(1), method or _default_counter(scene)
    most = None if most is None else whole_number("most", most)
    counts = np.zeros(batch_shape(values, scene), np.intp)
    for part, x, kept, _ in prepared_chunks(values, mask, scene):
        if method == "test":
            counts.reshape(-1)[part] = count_plane_waves(x, scene, kept, most, false_alarm)
            continue
        for trials, whole in _without_gaps(x, kept):
            snapshots = scene.snapshots if scene.is_covariance else whole.shape[-1]
            counts.reshape(-1)[part][trials] = _rank(whole, snapshots, method, most, false_alarm)
    return counts[()]


def with_counter(
    locate: Callable[[NDArray[Any], Scene, Mask | None], Directions],
    objection: Callable[[Scene], str | None],
    x: NDArray[Any],
    scene: Scene,
    mask: Mask | None,
    counter: str | None,
) -> Directions:
    """The answers of a method that must be told the number of sources, which a counter finds.

    Where the method refuses that number, or finds fewer directions, it is asked for one less.
    """
    batch, shape = batch_shape(x, scene), scene.schedule.shape
    counts = np.ravel(counted(x, scene, mask, method=counter))
    x, mask = x.reshape(-1, *shape), None if mask is None else mask.reshape(-1, *shape)
    silent = np.flatnonzero(counts == 0)
    parts = [(silent, Directions.counted(counts[silent]))]
    for sources in range(counts.max(initial=0), 0, -1):
        trials, told = np.flatnonzero(counts >= sources), scene.with_sources(sources)
        if len(trials) and not objection(told):
            found = locate(x[trials], told, None if mask is None else mask[trials])
            parts.append((trials[~found.failed], found.take(~found.failed)))
            counts[trials[~found.failed]] = 0
    answered = [(trials, found) for trials, found in parts if len(trials)]
    return Directions.joined([Directions.gathered(answered, len(x))], batch)


def _without_gaps(x: Complexes, mask: Mask | None) -> Iterator[tuple[Indices, Complexes]]:
    """Groups of measurements, without dead elements, silent snapshots and those that have gaps."""
    heard = (x != 0).reshape(*x.shape[:2], -1, x.shape[-1]).any(axis=2)
    rows, columns = heard.any(axis=2), heard.any(axis=1)
    if mask is not None:
        whole = mask.reshape(*x.shape[:2], -1, x.shape[-1]).all(axis=2)
        columns &= (whole | ~rows[..., None]).all(axis=1)
    if rows.all() and columns.all():
        yield np.arange(len(x)), x
        return
    patterns, group = np.unique(np.hstack([rows, columns]), axis=0, return_inverse=True)
    for index, pattern in enumerate(patterns):
        elements, snapshots = np.split(pattern, [x.shape[1]])
        if min(elements.sum(), snapshots.sum()) < 2:
            raise ValueError(
                "a rank needs 2 live elements, and 2 snapshots that hold all live ones; count with "
                "'test'"
            )
        trials = np.flatnonzero(group == index)
        yield trials, x[trials][:, elements][..., snapshots]


def _rank(
    x: Complexes, snapshots: int, method: str, most: int | None, false_alarm: float
) -> Indices:
    """The rank that ``(n, M, N)`` snapshots show, or that ``(n, M, bins, N)`` frames share."""
    bins = np.moveaxis(x.reshape(*x.shape[:2], -1, x.shape[-1]), 2, 1)
    covariance, size = bins @ bins.conj().mT, x.shape[1]
    power = np.trace(covariance, axis1=2, axis2=3).real[..., None, None] / size
    scaled = np.where(power > 0, covariance, np.eye(size)) / np.where(power > 0, power, 1)
    if method == "factor":
        ranks = covariance_rank(
            np.asarray(scaled, np.complex128).reshape(-1, size, size), snapshots, false_alarm, most
        )
        return np.sort(ranks.rank.reshape(len(x), -1))[:, bins.shape[1] // 2]
    criteria = _information_criteria(np.linalg.eigvalsh(scaled).astype(float), snapshots, method)
    return np.asarray(criteria.sum(axis=1)[:, : None if most is None else most + 1].argmin(axis=1))


def _information_criteria(eigenvalues: Reals, snapshots: int, method: str) -> Reals:
    """MDL, or half of AIC, for each rank from 0 on, from ascending eigenvalues of mean 1."""
    # With fewer snapshots than elements, the two exchange their roles in Wishart's distribution.
    size, snapshots = sorted([eigenvalues.shape[-1], snapshots])
    values, spare = eigenvalues[..., -size:].clip(0) + ROUNDING, np.arange(1, size + 1)
    unevenness = spare * np.log(values.cumsum(axis=-1) / spare) - np.log(values).cumsum(axis=-1)
    cost = math.log(snapshots) / 2 if method == "mdl" else 1
    return np.asarray(snapshots * unevenness + cost * (size**2 - spare**2))[..., ::-1]
