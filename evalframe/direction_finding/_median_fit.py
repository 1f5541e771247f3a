"""The sources in matrices or packets, each of which has amplitudes and a frequency of its own."""

import math
from dataclasses import fields, replace

import numpy as np
from numpy.typing import NDArray

from evalframe.direction_finding._finding import (
    COHERENT_RANGE_DB,
    MOST_COUNTED,
    Finding,
    Track,
    no_sources,
    too_many,
    turn,
)
from evalframe.direction_finding._hardware import motion
from evalframe.direction_finding._measurements import Measured
from evalframe.doa._catalog import built_in, check_suits, default_method
from evalframe.doa._directions import Directions
from evalframe.doa._fits._counting import count_sources

# One in a thousand passes for a source by chance, so this share of them is no chance.
_LEAST_SHARE_HEARD = 0.02
# The standard error of the median of n normal values, in median deviations times the root of n.
_MEDIAN_ERROR = 1.4826 * math.sqrt(math.pi / 2)
_TRACK_POINTS = 32


def separate_sources(measured: Measured, sources: int | None) -> Finding:
    """The median over the measurements in which the usual number of sources is heard."""
    scene = measured.scene
    field = scene.array, scene.schedule, scene.signal, scene.sector, scene.elevations
    counts = count_sources(measured.values, *field, measured.needed_mask, most=MOST_COUNTED)
    heard = counts > 0
    counted = int(np.bincount(counts[heard]).argmax()) if heard.mean() > _LEAST_SHARE_HEARD else 0
    positions = np.arange(len(counts)) if measured.positions is None else measured.positions
    count = sources or counted
    if not count:
        return Finding(no_sources(), "", Track(positions, np.full(len(counts), np.nan)))
    used = counts >= min(count, counted)
    method, each = _fit(measured, used, count)
    while sources is None and count > 1 and not _are_comparable(each):
        count -= 1
        method, each = _fit(measured, used, count)
    if not (fitted := ~np.isnan(each.angle_deg[:, 0])).any():
        raise ValueError(f"the recording holds fewer than {count} sources; leave out --sources")
    each = Directions(*(getattr(each, name.name)[fitted] for name in fields(each)))
    strongest = each.angle_deg[np.arange(fitted.sum()), np.argmax(each.power_db, axis=1)]
    track = Track(positions[used][fitted], strongest)
    parts = np.array_split(np.unwrap(strongest, period=360), min(_TRACK_POINTS, len(strongest)))
    smoothed = np.array([np.median(part) for part in parts])
    remarks = motion(Track(np.arange(len(parts)), smoothed)) + too_many(count, counted)
    return Finding(_median(each, scene.sector), method, track, max(0, counted - count), remarks)


def _fit(measured: Measured, used: NDArray[np.bool_], sources: int) -> tuple[str, Directions]:
    scene, mask = replace(measured.scene, sources=sources), measured.needed_mask
    check_suits(method := default_method(scene), scene)
    kept = None if mask is None else mask[used]
    return method, built_in(method).locate(measured.values[used], scene, kept, {})


def _are_comparable(each: Directions) -> bool:
    """One measurement cannot show that a weak component is independent of a strong one."""
    return bool(np.mean(np.ptp(each.power_db, axis=1) <= COHERENT_RANGE_DB) >= 0.5)


def _median(each: Directions, sector: tuple[float, float]) -> Directions:
    angles = each.angle_deg
    if sector[1] - sector[0] >= 360:  # cut the circle where no estimates are
        ordered = np.sort(angles, axis=None)
        cut = ordered[(np.diff(ordered, prepend=ordered[-1] - 360)).argmax()]
        angles = np.where(angles < cut, angles + 360, angles)
    order = np.argsort(angles)

    def median(values: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray(np.median(np.take_along_axis(values, order, axis=1), axis=0))

    centre = median(angles)
    scatter = np.median(np.abs(turn(np.sort(angles) - centre)), axis=0)
    stderr = np.fmax(_MEDIAN_ERROR * scatter, median(each.stderr_deg)) / math.sqrt(len(angles))
    centre = np.where(centre > sector[1], centre - 360, centre)
    more = median(each.elevation_deg), stderr, median(each.power_db), median(each.frequency)
    return Directions(centre, *more, np.asarray(np.median(each.explained)))
