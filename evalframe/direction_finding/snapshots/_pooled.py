"""The sources in all of a recording's snapshots together."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from evalframe.direction_finding._diagnosis import diagnose_covariance
from evalframe.direction_finding._finding import (
    COHERENT_RANGE_DB,
    Finding,
    Track,
    count_remarks,
    turn,
)
from evalframe.direction_finding.snapshots import _hardware
from evalframe.direction_finding.snapshots._covariance_fit import Covariance
from evalframe.direction_finding.snapshots._moments import Moments, equivalent_snapshots
from evalframe.doa import built_in
from evalframe.model import Directions, Scene, Schedule

# A constant part with less of the varying part's power is removed without a word.
_NOTABLE_OFFSET = 0.02
# A constant part is the sources' own if this much of it lies in their subspace, and they are slow.
_OWN_SHARE, _SLOW_SHARE = 0.7, 0.5
# A less precise answer is worth further passes over the recording.
_PRECISE_DEG = 0.1
# Another pooling must halve the standard error to take the plain one's place.
_LEAST_GAIN = 4


@dataclass(frozen=True)
class Pooled:
    finding: Finding
    covariance: Covariance  # of the live elements, without an offset
    live: NDArray[np.bool_]


def pooled_sources(
    moments: Moments,
    scene: Scene,
    live: NDArray[np.bool_],
    sources: int | None,
    *,
    may_be_switched: bool,
    other_poolings: Iterable[tuple[Moments, str]] = (),
) -> Pooled:
    """``live`` marks the elements that are not known to be dead."""
    dead = np.flatnonzero(live)[_hardware.dead_elements(moments.of_elements(live))]
    remarks = []
    if live.sum() - len(dead) < 2:
        remarks.append("fewer than two elements hear anything, so no angle can be trusted")
    elif dead.size:
        live = live & ~np.isin(np.arange(len(live)), dead)
        remarks.append(_hardware.dead_remark(dead.tolist()))
    moments = moments.of_elements(live)
    scene = replace(scene, array=scene.array.subset(live))
    clipping = _hardware.clipping(moments)
    moments, offset = _without_offset(moments, scene)
    covariance, track = Covariance.of(moments, scene), _track(moments, scene, 1)
    # Over the whole recording, a source that moves would count as several.
    moving = _hardware.motion(course := track)
    if not moving:
        # Clipping, like motion, makes weak components that pass for independent of their source.
        range_db = COHERENT_RANGE_DB if clipping else math.inf
        best = _fit(covariance, moments.scale, sources, range_db)
        if best.heard > 2:
            moving = _hardware.motion(course := _track(moments, scene, 2))
    if moving:
        middle = _middle_segment(moments, course, scene)
        best = _with_wander(_fit(middle, moments.scale, sources, COHERENT_RANGE_DB), course)
    if np.isnan(best.found.angle_deg).any():
        raise ValueError(f"the recording holds fewer than {sources} sources; leave out --sources")

    is_precise = best.heard and best.found.stderr_deg.min() < _PRECISE_DEG
    for other, remark in () if moving or is_precise else other_poolings:
        pooled = Covariance.of(other.of_elements(live), scene)
        rival = _fit(pooled, other.scale, sources, COHERENT_RANGE_DB)
        if rival.heard >= best.heard and rival.information > _LEAST_GAIN * best.information:
            best, covariance = rival, pooled
            remarks.append(remark)
            break
    found, count = best.found, len(best.found.angle_deg)
    if count and may_be_switched and not _is_constant(moments):
        remarks += _hardware.steady_advance(moments)
    remarks = best.remarks + remarks + clipping + offset + moving
    doubtful = max(0, best.counted - count)
    return Pooled(Finding(found, "ml", track, doubtful, remarks), covariance, live)


@dataclass(frozen=True)
class _Fit:
    found: Directions
    counted: int  # plane waves that stand out of the noise
    heard: int  # those of them that were fitted
    information: float  # inverse to the variance of their angles, wherever those lie
    remarks: list[str]


def _fit(covariance: Covariance, scale: float, sources: int | None, range_db: float) -> _Fit:
    counted = covariance.count()
    found = covariance.fit(sources) if sources else covariance.confident_fit(counted, range_db)
    count = len(found.angle_deg)
    heard, share = min(count, counted), float(found.explained)
    diagnosis = diagnose_covariance(covariance.matrix, covariance.snapshots, heard, share)
    found = replace(found, power_db=found.power_db + 20 * math.log10(scale))
    # Each source's signal-to-noise ratio over the whole array, as in the stochastic bound.
    ratio = (len(covariance.matrix) * share / heard - 1) / max(1 - share, 1e-12) if heard else 0
    information = covariance.snapshots * ratio**2 / (1 + abs(ratio))
    remarks = diagnosis.remarks + count_remarks(count, counted)
    grid = covariance.scene.lattice
    if 2 < count <= counted == len(covariance.matrix) - 1 and grid and not grid.is_uniform:
        remarks.append(
            "there may be more sources than elements, and these angles are then wrong; on a "
            'sparse line, evalframe.estimate_directions(method="coarray_music") finds that many'
        )
    return _Fit(found, counted, heard, information, remarks)


def _is_constant(moments: Moments) -> bool:
    return bool(moments.centred().covariance.trace().real <= moments.constant.trace().real)


def _without_offset(moments: Moments, scene: Scene) -> tuple[Moments, list[str]]:
    """Receivers add a constant of their own, which looks like a source of zero frequency."""
    if not _hardware.has_constant_part(moments):
        return moments, []
    centred, power = moments.centred(), moments.constant.trace().real
    share = power / moments.covariance.trace().real
    varying, constant = Covariance.of(centred, scene), Covariance(moments.constant, 1, scene)
    varies = share < 1 - 1e-9  # by more than rounding
    sources = len(varying.confident_fit(varying.count()).angle_deg) if varies else 0
    if not sources:
        remark = (
            f"only a constant part, with {share:.0%} of the power, stands out of the noise. It is "
            "a source only if the receivers have no DC offset and are tuned to it exactly"
        )
        return centred if varies and not constant.count() else moments, [remark]
    subspace = np.linalg.eigh(centred.covariance)[1][:, -sources:]
    own, slow, changing = (
        (subspace.conj().T @ matrix @ subspace).trace().real
        for matrix in (moments.constant, centred.slow, centred.covariance)
    )
    if own > _OWN_SHARE * power and (share < _NOTABLE_OFFSET or slow > _SLOW_SHARE * changing):
        return moments, []
    if share < _NOTABLE_OFFSET:
        return centred, []
    return centred, [_hardware.offset_remark(share, constant.fit(1).angle_deg[0])]


def _middle_segment(moments: Moments, track: Track, scene: Scene) -> Covariance:
    heard = np.flatnonzero(~np.isnan(track.angle_deg))
    snapshots = max(1, moments.independent / len(moments.segments))
    return Covariance(moments.segments[heard[len(heard) // 2]], snapshots, scene)


def _with_wander(fit: _Fit, course: Track) -> _Fit:
    """The source that moves is as uncertain as its course is wide."""
    if not fit.heard:
        return fit
    offsets = turn(course.angle_deg[~np.isnan(course.angle_deg), None] - fit.found.angle_deg)
    mover, stderr = np.abs(offsets).mean(axis=0).argmin(), fit.found.stderr_deg.copy()
    stderr[mover] = np.hypot(stderr[mover], offsets[:, mover].std())
    return replace(fit, found=replace(fit.found, stderr_deg=stderr))


def _track(moments: Moments, scene: Scene, sources: int) -> Track:
    """The course of the weakest of so many sources, fitted to each part of the recording."""
    count, size, _ = moments.segments.shape
    x = equivalent_snapshots(moments.segments, size)
    heard = x.any(axis=(1, 2))
    part = replace(scene, schedule=Schedule.snapshots(size, size), sources=sources)
    found = built_in("ml").locate(x[heard], part, None, {})
    weakest = found.angle_deg[np.arange(heard.sum()), found.power_db.argmin(axis=1)]
    # Noise alone puts about this much into its best beam.
    chance = (1 + 3 / math.sqrt(moments.independent / count)) ** 2
    angles = np.full(count, np.nan)
    gain = found.explained * (size - 1)
    angles[heard] = np.where(gain > chance * (1 - found.explained), weakest, np.nan)
    return Track((np.arange(count) + 0.5) * moments.length / count, angles)
