"""The sources in matrices or packets, each of which has amplitudes and a frequency of its own."""

import math
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from evalframe.direction_finding._diagnosis import diagnose_covariance
from evalframe.direction_finding._finding import (
    COHERENT_RANGE_DB,
    MOST_COUNTED,
    Finding,
    Track,
    count_remarks,
    no_sources,
    turn,
)
from evalframe.direction_finding._measured import Measured
from evalframe.direction_finding.snapshots._covariance_fit import Covariance
from evalframe.direction_finding.snapshots._hardware import dead_remark, motion, offset_remark
from evalframe.direction_finding.snapshots._impulses import limited
from evalframe.doa import FALSE_ALARM, built_in, check_suits, counted, default_method
from evalframe.model import Directions, Scene, Schedule

# An antenna with less than this share of the usual power in a switched receiver's packets is dead.
_LEAST_POWER = 0.1
# Tones whose phases part by less than this many turns within a packet count as one frequency.
_SAME_TONE_TURNS = 0.1
# The standard error of the median of n normal values, in median deviations times the root of n.
_MEDIAN_ERROR = 1.4826 * math.sqrt(math.pi / 2)
_TRACK_POINTS = 32


def separate_sources(measured: Measured, sources: int | None) -> Finding:
    """The median over the measurements in which the usual number of sources is heard."""
    measured, remarks = _without_dead(measured)
    scene, counts = measured.scene, _counts(measured)
    usual = _usual_count(counts)
    positions = np.arange(len(counts)) if measured.positions is None else measured.positions
    count = sources or usual
    if not count:
        return Finding(no_sources(), "", Track(positions, np.full(len(counts), np.nan)), 0, remarks)
    used = counts >= min(count, usual)
    while True:
        method, each = _fit(measured, used, count)
        each, offset = (each, []) if sources else _without_offset(each, scene)
        if sources or count == 1 or _are_credible(each, scene):
            break
        count -= 1
    if not (fitted := ~np.isnan(each.angle_deg[:, 0])).any():
        raise ValueError(f"the recording holds fewer than {count} sources; leave out --sources")
    each = Directions(*(getattr(each, name.name)[fitted] for name in fields(each)))
    strongest = each.angle_deg[np.arange(fitted.sum()), np.argmax(each.power_db, axis=1)]
    track = Track(positions[used][fitted], strongest)
    parts = np.array_split(np.unwrap(strongest, period=360), min(_TRACK_POINTS, len(strongest)))
    smoothed = np.array([np.median(part) for part in parts])
    remarks += offset + motion(Track(np.arange(len(parts)), smoothed)) + count_remarks(count, usual)
    finding = Finding(_median(each, scene.sector), method, track, max(0, usual - count), remarks)
    has_misfit = count == 1 and finding.doubtful and scene.schedule.kind == "switched"
    return _with_misfit(finding, measured) if has_misfit else finding


def element_covariance(measured: Measured) -> Covariance:
    """Each measurement as one snapshot: the mean at each element, its strongest tone undone."""
    scene, schedule, values = measured.scene, measured.scene.schedule, measured.values
    if scene.signal == "tone":
        tones = built_in("ml").locate(values, scene, measured.needed_mask, {}).frequency
        values = values * np.exp(-2j * np.pi * np.nan_to_num(tones) * schedule.time)
    means = _element_means(values, measured)
    live = means.any(axis=0)
    means = means[:, live] / np.abs(means).max()
    array = scene.array.subset(live)
    scene = replace(scene, array=array, schedule=Schedule.snapshots(len(array), 1), signal="free")
    return Covariance(means.T @ means.conj(), len(means), scene)


def _element_means(values: NDArray[Any], measured: Measured) -> NDArray[Any]:
    scene = measured.scene
    reads = scene.schedule.element.reshape(-1, 1) == np.arange(len(scene.array))
    return np.asarray(values.reshape(len(values), -1) @ reads / np.maximum(reads.sum(axis=0), 1))


def _without_dead(measured: Measured) -> tuple[Measured, list[str]]:
    """Only for packets: in one matrix, two sources can cancel at an element."""
    schedule, modulus = measured.scene.schedule, np.abs(measured.values)
    power = _element_means((modulus / modulus.max()) ** 2, measured).mean(axis=0)
    read = np.unique(schedule.element[measured.mask.any(axis=0)])
    dead = read[power[read] < _LEAST_POWER * np.median(power[read])]
    if schedule.kind != "switched" or not dead.size or len(read) - len(dead) < 2:
        return measured, []
    mask = measured.mask & ~np.isin(schedule.element, dead)
    return replace(measured, values=measured.values * mask, mask=mask), [dead_remark(dead.tolist())]


def _counts(measured: Measured) -> NDArray[np.intp]:
    """Impulses can hide a source from the test, so it is repeated with those cut down."""
    values, scene, mask = measured.values, measured.scene, measured.needed_mask
    counts = counted(values, scene, mask, MOST_COUNTED)
    quieter = limited(values, axis=tuple(range(1, values.ndim)))
    again = (quieter != values).reshape(len(values), -1).any(axis=1)
    retried = counted(quieter[again], scene, None if mask is None else mask[again], MOST_COUNTED)
    counts[again] = np.maximum(counts[again], retried)
    return counts


def _usual_count(counts: NDArray[np.intp]) -> int:
    """The commonest above 0, if more measurements hold a source than false alarms explain."""
    heard = counts[counts > 0]
    if not len(heard) or bdtrc(len(heard) - 1, len(counts), FALSE_ALARM) > 10 * FALSE_ALARM:
        return 0
    return int(np.bincount(heard).argmax())


def _fit(measured: Measured, used: NDArray[np.bool_], sources: int) -> tuple[str, Directions]:
    scene, mask = replace(measured.scene, sources=sources), measured.needed_mask
    check_suits(method := default_method(scene), scene)
    kept = None if mask is None else mask[used]
    return method, built_in(method).locate(measured.values[used], scene, kept, {})


def _without_offset(each: Directions, scene: Scene) -> tuple[Directions, list[str]]:
    """Beside other tones, one of zero frequency is taken for the receiver's DC offset."""
    turns = np.abs(each.frequency) * np.ptp(scene.schedule.time)
    is_constant = turns < _SAME_TONE_TURNS
    has_one = is_constant.sum(axis=1) == 1
    if turns.shape[1] < 2 or has_one.mean() <= 0.5:
        return each, []
    order = np.argsort(turns)
    power = 10 ** ((each.power_db - each.power_db.max(axis=1, keepdims=True))[has_one] / 10)
    share = np.median(power[is_constant[has_one]] / power.sum(axis=1))
    remark = offset_remark(float(share), float(np.median(each.angle_deg[is_constant])))
    others = {
        name: np.take_along_axis(getattr(each, name), order[:, 1:], axis=1)
        for name in ("angle_deg", "elevation_deg", "stderr_deg", "power_db", "frequency")
    }
    return Directions.of(**others, explained=each.explained), [remark]


def _are_credible(each: Directions, scene: Scene) -> bool:
    """One measurement cannot show that a weak component is independent of a strong one.

    Nor can it tell half as many coherent waves as elements from errors of gain and phase.
    """
    sources = each.angle_deg.shape[1]
    credible = np.ptp(each.power_db, axis=1) <= COHERENT_RANGE_DB
    if sources > 1 and 2 * sources >= len(scene.array) and scene.signal != "free":
        turns = np.diff(np.sort(each.frequency)).min(axis=1) * np.ptp(scene.schedule.time)
        credible &= turns > _SAME_TONE_TURNS
    return bool(credible.mean() >= 0.5)


def _with_misfit(finding: Finding, measured: Measured) -> Finding:
    """What one plane wave leaves in every packet alike does not average out."""
    covariance = element_covariance(measured)
    pooled = covariance.fit(1)
    stderr = np.fmax(finding.sources.stderr_deg, pooled.stderr_deg)
    fit = diagnose_covariance(covariance.matrix, covariance.snapshots, 1, float(pooled.explained))
    sources = replace(finding.sources, stderr_deg=stderr)
    return replace(finding, sources=sources, remarks=fit.remarks + finding.remarks)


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
