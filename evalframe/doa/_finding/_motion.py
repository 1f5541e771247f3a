"""The sources in a recording's covariance, of which one may move."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from evalframe._base import Mask, Reals
from evalframe.doa._counting import FALSE_ALARM
from evalframe.doa._finding._selection import Finding, Pooled, select_sources
from evalframe.doa._finding._waves import COVERAGE, turn, unit_responses
from evalframe.doa._fits._search import search_columns
from evalframe.doa._rank import covariance_rank
from evalframe.model import Scene, unit_vectors

MOST_SEGMENTS = 24
# A source whose course spans less than this counts as standing still.
LEAST_MOTION_DEG = 1.0


def find_in_pooled(pooled: Pooled, blank: Finding, sources: int | None, strict: bool) -> Finding:
    """A source that moves adds rank, and would count as several. Then the middle part is used."""
    finding = select_sources(pooled, blank, sources, strict)
    if pooled.segments is None:
        return finding
    for order in range(1, min(finding.rank, 3)):
        track = track_of(pooled, blank.scene, order)
        if _is_smooth(course := track[:, heard := np.flatnonzero(~np.isnan(track[0]))]):
            break
    else:
        return finding
    snapshots = max(1, pooled.snapshots / len(pooled.segments))
    middle = pooled._replace(
        covariance=pooled.segments[heard[len(heard) // 2]], snapshots=snapshots
    )
    finding = select_sources(middle, blank, sources, strict=True)
    if found := finding.sources:  # the one that moves is as uncertain as its course is wide
        offsets = np.abs(turn(course[0] - [[source.angle_deg] for source in found]))
        k = offsets.mean(axis=1).argmin()
        found[k] = found[k]._replace(
            stderr_deg=np.hypot(found[k].stderr_deg, np.sqrt(np.mean(offsets[k] ** 2))),
            half_width_deg=np.hypot(found[k].half_width_deg, np.quantile(offsets[k], COVERAGE)),
        )
    return replace(finding, pooled=pooled, moves=True).warned(
        f"a source moves, from about {course[0, 0]:z.1f} to {course[0, -1]:z.1f} degrees, or the "
        "receivers' phases drift; a part of the recording gives a sharper answer"
    )


def track_of(pooled: Pooled, scene: Scene, sources: int = 1) -> Reals:
    """The azimuth and elevation of the weakest of so many sources in each segment, or NaN."""
    assert pooled.segments is not None
    heard: Mask = np.asarray(pooled.segments.any(axis=(1, 2)))
    track = np.full((2, len(heard)), np.nan)
    if (snapshots := pooled.snapshots / len(heard)) > sources + 1 and not pooled.noise:
        heard[heard] = covariance_rank(pooled.segments[heard], snapshots, FALSE_ALARM, 1).rank > 0
    if heard.any():
        values, vectors = np.linalg.eigh(pooled.segments[heard])
        columns = (vectors * np.sqrt(values.clip(0) / values[:, -1:])[:, None])[..., -sources:]
        directions = np.array(search_columns(columns, scene.with_sources(sources))[:2])[:, :, 0]
        amplitudes = np.linalg.pinv(unit_responses(scene, *directions)) @ columns
        weakest = np.linalg.norm(amplitudes, axis=2).argmin(axis=1)
        track[:, heard] = directions[:, np.arange(len(columns)), weakest]
    return track


def _is_smooth(course: Reals) -> bool:
    """Von Neumann's test that successive directions are closer than any two are."""
    if len(points := unit_vectors(*course)) < 2:
        return False
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    span = np.linalg.norm(points[:, None] - points, axis=2).max()
    limit = 2 * points.var(axis=0).sum() * (1 + ndtri(FALSE_ALARM) / np.sqrt(len(points)))
    # One jump is no motion: it is two sources that take turns.
    is_wide = np.degrees(span) > LEAST_MOTION_DEG and steps.max() < span / 2
    return bool(is_wide and np.mean(steps**2) < limit)
