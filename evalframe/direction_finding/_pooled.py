"""The sources in all of a recording's snapshots together."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from evalframe.direction_finding import _hardware
from evalframe.direction_finding._covariance_fit import Covariance
from evalframe.direction_finding._diagnosis import diagnose_covariance
from evalframe.direction_finding._finding import COHERENT_RANGE_DB, Finding, Track, too_many, turn
from evalframe.direction_finding._moments import Moments, equivalent_snapshots
from evalframe.doa._array import Array
from evalframe.doa._catalog import built_in
from evalframe.doa._scene import Scene
from evalframe.doa._schedule import Schedule

# A constant part with less of the varying part's power is removed without a word.
_NOTABLE_OFFSET = 0.02
# With less of its power outside the sources' subspace, a constant part is their own slow signal.
_FOREIGN_SHARE = 0.3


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
) -> Pooled:
    """``live`` marks the elements that are not known to be dead."""
    dead = np.flatnonzero(live)[_hardware.dead_elements(moments.of_elements(live))]
    live = live & ~np.isin(np.arange(len(live)), dead)
    if live.sum() < 2:
        raise ValueError(f"the elements {dead.tolist()} are dead, and the rest show no angle")
    moments, scene = (
        moments.of_elements(live),
        replace(scene, array=Array(scene.array.positions[live])),
    )
    clipping = _hardware.clipping(moments)
    moments, offset = _without_offset(moments, scene)
    covariance, track = Covariance.of(moments, scene), _track(moments, scene)
    # Over the whole recording, a source that moves would count as several.
    moving = _hardware.motion(track)
    fitted = _middle_segment(moments, track, scene) if moving else covariance
    counted = fitted.count()
    # Both make weak components that pass for independent of their source.
    range_db = COHERENT_RANGE_DB if clipping or moving else math.inf
    found = fitted.confident_fit(counted, range_db) if sources is None else fitted.fit(sources)
    if np.isnan(found.angle_deg).any():
        raise ValueError(f"the recording holds fewer than {sources} sources; leave out --sources")
    count = len(found.angle_deg)
    if moving and count:
        wander = np.nanstd(turn(track.angle_deg - found.angle_deg[found.power_db.argmax()]))
        found = replace(found, stderr_deg=np.hypot(found.stderr_deg, wander))
    heard = min(count, counted)
    fit = diagnose_covariance(fitted.matrix, fitted.snapshots, heard, float(found.explained))
    remarks = [fit.message] if fit.message else []
    remarks += [
        f"the elements {dead.tolist()} seem dead: they hear little or nothing of what the others "
        "share, and are left out"
    ] * bool(dead.size)
    if count and may_be_switched and not _is_constant(moments):
        remarks += _hardware.steady_advance(moments)
    found = replace(found, power_db=found.power_db + 20 * math.log10(moments.scale))
    remarks += clipping + offset + moving + too_many(count, counted)
    return Pooled(Finding(found, "ml", track, max(0, counted - count), remarks), covariance, live)


def _is_constant(moments: Moments) -> bool:
    return bool(moments.centred().covariance.trace().real <= moments.constant.trace().real)


def _without_offset(moments: Moments, scene: Scene) -> tuple[Moments, list[str]]:
    """Receivers add a constant of their own, which looks like a source of zero frequency."""
    if not _hardware.has_constant_part(moments):
        return moments, []
    centred, power = moments.centred(), moments.constant.trace().real
    share = power / moments.covariance.trace().real
    varying, constant = Covariance.of(centred, scene), Covariance(moments.constant, 1, scene)
    sources = len(varying.confident_fit(varying.count()).angle_deg) if share < 1 - 1e-9 else 0
    if not sources:
        remark = (
            f"only a constant part, with {share:.0%} of the power, stands out of the noise. It is "
            "a source only if the receivers have no DC offset and are tuned to it exactly"
        )
        return moments if constant.count() else centred, [remark]
    subspace = np.linalg.eigh(centred.covariance)[1][:, -sources:]
    if (subspace.conj().T @ moments.constant @ subspace).trace().real > (
        1 - _FOREIGN_SHARE
    ) * power:
        return moments, []
    (angle,) = constant.fit(1).angle_deg
    remark = (
        f"a constant part, probably the receivers' DC offset, holds {share:.0%} of the power and "
        f"is removed; if it is a source of zero frequency, it lies at {angle:z.1f} degrees"
    )
    return centred, [remark] * bool(share > _NOTABLE_OFFSET)


def _middle_segment(moments: Moments, track: Track, scene: Scene) -> Covariance:
    heard = np.flatnonzero(~np.isnan(track.angle_deg))
    snapshots = max(1, moments.independent / len(moments.segments))
    return Covariance(moments.segments[heard[len(heard) // 2]], snapshots, scene)


def _track(moments: Moments, scene: Scene) -> Track:
    count, size, _ = moments.segments.shape
    x = equivalent_snapshots(moments.segments, size)
    heard = x.any(axis=(1, 2))
    one = replace(scene, schedule=Schedule.snapshots(size, size))
    found = built_in("ml").locate(x[heard], one, None, {})
    # Noise alone puts about this much into its best beam.
    chance = (1 + 3 / math.sqrt(moments.independent / count)) ** 2
    angles = np.full(count, np.nan)
    gain = found.explained * (size - 1)
    angles[heard] = np.where(gain > chance * (1 - found.explained), found.angle_deg[:, 0], np.nan)
    return Track((np.arange(count) + 0.5) * moments.length / count, angles)
