"""`find_sources`, and the record that it returns."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe._base import Complexes, Mask, Reals, split_masked
from evalframe.doa._ambiguity import ambiguity
from evalframe.doa._finding._moments import moments_of
from evalframe.doa._finding._packets import find_in_measurements
from evalframe.doa._finding._selection import MOST_SOURCES, Finding, Pooled, Source, select_sources
from evalframe.doa._finding._snapshots import dead_elements, find_in_snapshots, without_dead
from evalframe.model import (
    Array,
    Covariance,
    Scene,
    Schedule,
    checked_mask,
    dimensions,
    read_measurements,
)

# Elements that lie this close to a plane, in wavelengths, cannot be trusted to tell its two sides
# apart: a source's mirror image changes their phases by about 25 degrees.
NEARLY_FLAT = 0.05
AT_EDGE = (
    "the best fit is at the edge of the sector: the source lies outside it, or the spacing is "
    "larger than given"
)


@dataclass(frozen=True, eq=False)
class FoundSources:
    """The K sources in a recording, strongest first. K may be 0.

    Attributes:
        angle_deg: their azimuths, of shape ``(K,)``.
        elevation_deg: their elevations, estimated or as given.
        interval_deg: the ends of each azimuth's 95% interval, of shape ``(K, 2)``. It includes the
            errors of calibration that the data show. On a full circle an end may lie past 180.
        stderr_deg: the standard errors, which include those errors too.
        power_db: each source's mean power at one element, in dB of the data's unit squared.
        frequency: for a tone, in cycles per unit of the schedule's time, and otherwise NaN.
        set_aside_deg: the azimuth and elevation of each further component, of shape ``(n, 2)``.
            These stand out of the noise, but may be echoes or the receiver's distortions.
        explained: the share of the energy that the plane waves account for.
        warnings: sentences about faults in the data, and about doubts of the answer.
    """

    angle_deg: Reals
    elevation_deg: Reals
    interval_deg: Reals
    stderr_deg: Reals
    power_db: Reals
    frequency: Reals
    set_aside_deg: Reals
    explained: float
    warnings: tuple[str, ...]


def find_sources(
    x: ArrayLike | Covariance,
    array: Array | None = None,
    schedule: str | Schedule = "snapshots",
    sources: int | None = None,
    *,
    signal: str | None = None,
    sector: tuple[float, float] | None = None,
    elevations: tuple[float, float] | float | None = None,
    frequencies: tuple[float, float] | None = None,
    mask: ArrayLike | None = None,
) -> FoundSources:
    """How many sources one recording holds, where and how surely, as in ``evalframe estimate``.

    The model is that of `estimate_directions`, with noise of unequal powers and small unknown
    errors in each element's gain and phase. The count starts from the covariance's rank, which
    those errors do not change, and the intervals include their size as the fit's residual shows
    it. An error that looks like another direction, such as a phase that rises steadily along a
    line, leaves no residual and is not included.

    Wideband frames get directions and warnings, and NaN for the intervals and all else. Sound is
    located and counted by ``tf_vote``, and radio waves are located by ``ml``.

    Args:
        x: ``(M, N)`` snapshots, a `Covariance`, the ``(M, bins, frames)`` of `stft`, or
            ``(..., *schedule.shape)`` packets or matrices, which are pooled.
        sources: their number, which by default is counted.
        elevations: ``(low, high)`` to search, or the known elevation. By default a line takes 0,
            an array that is nearly level searches above its plane, and any other searches all.
        frequencies: the least and greatest frequency of a tone.
        mask: true where an entry counts. A snapshot that lacks an entry of a live element is left
            out. The other arguments are those of `estimate_directions`.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> signals, noise = (rng.standard_normal((rows, 1000)).view(complex) for rows in (2, 8))
        >>> errors = np.exp(1j * np.radians(3) * rng.standard_normal((8, 1)))
        >>> x = errors * Array.line(8).steering([-20, 35]).T * [1, 2] @ signals + noise
        >>> find_sources(x).angle_deg.round()
        array([ 35., -20.])
    """
    given = {"sector": sector, "elevations": elevations}
    if elevations is None and isinstance(array, Array):
        elevations = usual_elevations(array)
    field = {"sector": sector, "elevations": elevations, "frequencies": frequencies}
    if not isinstance(x, Covariance):
        x, mask = split_masked(x, mask)
    values, scene = read_measurements(x, schedule, array, signal=signal, sources=sources, **field)
    kept = checked_mask(mask, values.shape)
    if scene.is_wideband:
        from evalframe.doa._wideband_recording import sources_in_frames  # which imports this module

        return sources_in_frames(_normalised(values, kept)[0], scene, given)
    return record_of(find_in(values, kept, scene), scene)


def usual_elevations(array: Array) -> tuple[float, float] | None:
    """All that the array can tell, since a wrong elevation biases the azimuth."""
    if array.coverage:
        return array.coverage[1]
    if dimensions(array.positions) < 2:
        return None
    _, spreads, axes = np.linalg.svd(array.positions - array.positions.mean(axis=0))
    is_flat = spreads[-1] < NEARLY_FLAT * np.sqrt(len(array))
    return (0.0, 90.0) if is_flat and np.abs(axes[-1]).argmax() == 2 else (-90.0, 90.0)


def find_in(x: NDArray[Any], mask: Mask | None, scene: Scene) -> Finding:
    """The sources in one narrowband recording that is held in memory."""
    (x, scale), shape = _normalised(x, mask), scene.schedule.shape
    mask = np.ones(x.shape, np.bool_) if mask is None else mask
    sources = scene.sources if scene.sources_known else None
    if scene.schedule.kind != "snapshots" or scene.signal != "free":
        x, mask = x.reshape(-1, *shape), mask.reshape(-1, *shape)
        heard = x.reshape(len(x), -1).any(axis=1)
        return find_in_measurements(x[heard], mask[heard], scene, sources).scaled(scale)
    if x.size > math.prod(shape):
        raise ValueError(f"x must be one recording, of shape (M, N), and not {x.shape}")
    x, mask = x.reshape(shape), mask.reshape(shape)
    live = np.asarray(mask.any(axis=1))
    usable = mask[live].all(axis=0) & x.any(axis=0)
    if live.sum() < 2 or not usable.any():
        raise ValueError("the mask must leave at least 2 elements, and one snapshot of them whole")
    if not scene.is_covariance:
        moments = moments_of([x.T[usable, None]], live[None].astype(complex), int(usable.sum()))
        return find_in_snapshots(moments, scene, live, sources).scaled(scale)
    covariance = x @ x.conj().T / x.shape[1]
    blank = without_dead(scene, live, dead_elements(covariance[live][:, live], scene.snapshots))
    pooled = Pooled(covariance[blank.live][:, blank.live], scene.snapshots)
    return select_sources(pooled, blank, sources, strict=False).scaled(scale)


def _normalised(x: NDArray[Any], mask: Mask | None) -> tuple[Complexes, float]:
    """The entries that count over their greatest modulus, and that modulus."""
    x = (x if mask is None else np.where(mask, x, 0)).astype(complex)
    if not np.isfinite(scale := np.abs(x).max(initial=0)):
        raise ValueError("x holds NaN or infinity; give mask=numpy.isfinite(x)")
    if not scale:
        raise ValueError("x is all zero, so it shows no angle")
    return x / scale, scale


def record_of(finding: Finding, scene: Scene) -> FoundSources:
    """``scene`` is the one that was asked about, whose field may hold aliases."""
    columns = np.reshape(finding.sources, (-1, len(Source._fields))).T
    angle_deg, elevation_deg, stderr_deg, half_width_deg, power_db, frequency = columns
    interval_deg = angle_deg[:, None] + np.outer(half_width_deg, [-1, 1])
    return FoundSources(
        angle_deg=angle_deg,
        elevation_deg=elevation_deg,
        interval_deg=interval_deg if scene.full_circle else interval_deg.clip(*scene.sector),
        stderr_deg=stderr_deg,
        power_db=power_db,
        frequency=frequency,
        set_aside_deg=np.reshape(finding.set_aside, (-1, 2)),
        explained=float(finding.explained),
        warnings=(*_doubts(finding, scene), *finding.warnings),
    )


def _doubts(finding: Finding, scene: Scene) -> list[str]:
    count, heard, size, doubts = len(finding.sources), finding.heard, len(finding.scene.array), []
    if aliasing := ambiguity(replace(finding.scene, sector=scene.sector), None):
        doubts.append(aliasing)
    if finding.fits_poorly:
        pooled = finding.pooled
        snapshots = pooled.snapshots if pooled and not pooled.noise else size
        other = "the axes are swapped, or " if snapshots < size else ""
        other = "it is noisy, or " if snapshots < 2 else other
        doubts.append(
            f"poor fit: plane waves explain {finding.explained:.0%} of the energy. Probably {other}"
            "the elements' phases or gains are off: calibration is missing, the elements are out "
            "of order, the array is not as described, or there are echoes"
        )
    if heard and not count:
        doubts.append(
            "the data hold more than noise, but no plane wave; the noise may be correlated between "
            "the elements, or the array may be uncalibrated or not as described"
        )
    if too_few := too_few_heard(count, heard):
        doubts.append(too_few)
    if heard > MOST_SOURCES and (count == MOST_SOURCES or finding.fits_poorly):
        doubts.append(f"counting stops at {MOST_SOURCES} sources; if told of more, it fits them")
    is_sparse = finding.scene.lattice is not None and not finding.scene.lattice.is_uniform
    is_full = count == size - 1 or (is_sparse and (size - finding.rank) ** 2 <= size)
    if is_full and finding.rank > 2:
        advice = "; the estimator covariance_ml finds more" if is_sparse else ""
        doubts.append(
            f"{size} elements show at most {size - 1} sources. There may be more, or noise that is "
            f"correlated between the elements, and these angles are then wrong{advice}"
        )
    if not scene.full_circle and any(each.angle_deg in scene.sector for each in finding.sources):
        doubts.append(AT_EDGE)
    return doubts


def too_few_heard(count: int, heard: int) -> str | None:
    if count <= heard:
        return None
    some = f"only {heard}" if heard else "none"
    return f"of the {count} sources asked for, {some} stood out of the noise"
