"""The sources in packets or matrices, each of which is reduced to a snapshot for each tone."""

from dataclasses import replace

import numpy as np
from scipy.special import betaincc, fdtrc, ndtri

from evalframe._base import Complexes, Mask, Reals
from evalframe.doa._catalog import built_in, check_suits, default_method
from evalframe.doa._counting import FALSE_ALARM, counted
from evalframe.doa._finding._moments import levelled, limited, moments_of
from evalframe.doa._finding._motion import MOST_SEGMENTS, find_in_pooled
from evalframe.doa._finding._selection import MOST_SOURCES, POOR_FIT, Finding, Pooled, Source
from evalframe.doa._finding._snapshots import (
    NOTABLE,
    dead_elements,
    find_in_snapshots,
    offset_warning,
    without_dead,
)
from evalframe.doa._finding._tones import Packets, Tone
from evalframe.doa._finding._waves import COVERAGE, turn
from evalframe.doa._rank import ROUNDING
from evalframe.lowrank import antidiagonal_sums
from evalframe.model import Scene

INCOHERENT = (
    "the windows differ in phase or gain, as when they are taken at different instants; or these "
    "are snapshots (give --axes) or packets (give --schedule); or one axis is reversed"
)


def find_in_measurements(x: Complexes, mask: Mask, scene: Scene, sources: int | None) -> Finding:
    """``x`` is ``(n, *schedule.shape)``, and zero where the mask is false."""
    check_suits("ml", scene.with_sources(sources or 1))
    packets, flat = Packets(scene, mask.reshape(len(x), -1)), x.reshape(len(x), -1)
    if scene.signal == "free" or packets.spare(1) < 1:
        return _by_default_method(x, packets, sources).warned(
            "this schedule does not show errors of calibration, so the count and the intervals "
            "hold only if there are none"
        )
    flat = limited(flat, np.median(np.abs(flat), axis=1, keepdims=True))
    is_sliding = scene.schedule.kind == "sliding" and scene.signal == "constant"
    if is_sliding and scene.is_uniform_line and are_incoherent(flat.reshape(x.shape), mask):
        return _columns_as_snapshots(x, scene, sources)
    flat, offset = _without_offset(flat, packets)
    tones, heard = packets.tones(flat)
    if not heard.any():  # a plane wave is heard in more noise than free amplitudes are
        return _by_default_method(flat.reshape(x.shape), packets, sources).warned(*offset)
    finding = _from_tones(flat, tones, heard, packets, sources).warned(*offset)
    if not (is_sliding and len(finding.sources) == 1):
        return finding
    # The default method copes better with impulses and drifting phases than a mean does.
    robust = _by_default_method(x, packets, 1)
    source = finding.sources[0]._replace(angle_deg=robust.sources[0].angle_deg)
    return replace(finding, sources=[source], method=robust.method)


def are_incoherent(matrices: Complexes, mask: Mask | None) -> bool:
    """Whether most ``(n, D, W)`` matrices fit rank 1 far better than they fit sliding windows."""
    hankel, rank1, chance = _window_fits(matrices, mask)
    return bool(np.mean((hankel < (1 - POOR_FIT) * rank1) & (chance < FALSE_ALARM)) >= 0.5)


def is_hankel(table: Complexes) -> bool:
    """Whether sliding windows explain more of it than of noise, and no less than rank 1 does."""
    if not (np.isfinite(table).all() and table.any()):
        return False
    (hankel,), _, (chance,) = _window_fits(table[None].astype(complex), None)
    elements = sum(table.shape) - 1
    return bool(betaincc(elements, table.size - elements, min(hankel, 1)) < FALSE_ALARM < chance)


def _window_fits(matrices: Complexes, mask: Mask | None) -> tuple[Reals, Reals, Reals]:
    """The shares that sliding windows and rank 1 explain, and the chance of their difference."""
    rows, columns = matrices.shape[1:]
    spread = slice(None, None, -(-len(matrices) // MOST_SEGMENTS))
    x = matrices[spread] / np.abs(matrices[spread]).max()
    counts = antidiagonal_sums(np.ones_like(x) * (1 if mask is None else mask[spread])).real
    squares = np.linalg.svd(x, compute_uv=False) ** 2
    total = squares.sum(axis=1).clip(np.finfo(float).tiny)
    hankel = (np.abs(antidiagonal_sums(x)) ** 2 / counts.clip(1)).sum(axis=1) / total
    # Both models have D + W - 1 parameters, so what they leave compares by an F test.
    rank1, dof = squares[:, 0] / total, 2 * (rows - 1) * (columns - 1)
    return hankel, rank1, fdtrc(dof, dof, (1 - hankel).clip(0) / (1 - rank1).clip(ROUNDING))


def _columns_as_snapshots(x: Complexes, scene: Scene, sources: int | None) -> Finding:
    """Or the rows, if they are the better plane waves: snapshots are stored either way."""

    def along(axis: int) -> Finding:
        snapshots = np.moveaxis(x, axis, -1).reshape(-1, 1, size := x.shape[axis])
        moments = moments_of([snapshots], np.ones((1, size), complex), len(snapshots))
        part = replace(scene, array=scene.array.subset(slice(size)))
        return find_in_snapshots(moments, part, np.ones(size, np.bool_), sources, False)

    best = max(along(1), along(2), key=lambda each: each.explained / max(1, len(each.sources)))
    warning = (
        "the data do not fit sliding windows, so the answer is for snapshots of "
        f"{len(best.live)} elements. Probably {INCOHERENT}"
    )
    return replace(best, warnings=[warning, *best.warnings])


def _without_offset(x: Complexes, packets: Packets) -> tuple[Complexes, list[str]]:
    """One receiver adds one constant to all its entries."""
    mean, power = x.sum() / packets.mask.sum(), np.vdot(x, x).real / packets.mask.sum()
    if packets.scene.signal != "tone" or not NOTABLE < abs(mean) ** 2 / power < 1 - ROUNDING:
        return x, []
    if (share := abs(offset := packets.offset(x)) ** 2 / power) < NOTABLE:
        return x, []
    scene = Finding.none(packets.scene, packets.live).scene
    warning = offset_warning(min(share, 1), np.ones((len(scene.array), 1), complex), scene)
    return x - offset * packets.mask, [warning]


def _from_tones(
    x: Complexes, tones: list[Tone], heard: Mask, packets: Packets, sources: int | None
) -> Finding:
    amplitudes = np.stack([tone.amplitudes[heard] for tone in tones], axis=1)
    rest = (x - sum(tone.samples for tone in tones))[heard]
    # A packet counts no more than the usual one does, however loud it is.
    snapshots, scene, live = levelled(amplitudes), packets.scene, packets.live
    weights = (np.abs(snapshots) ** 2).sum(axis=(1, 2)) / (np.abs(amplitudes) ** 2).sum(axis=(1, 2))
    parts = np.array_split(snapshots, min(MOST_SEGMENTS, len(snapshots)))
    segments = np.array([np.einsum("ntm,ntk->mk", part, part.conj()) / len(part) for part in parts])
    covariance = np.average(segments, axis=0, weights=list(map(len, parts)))
    # In a matrix, waves of one frequency can cancel at an element.
    evidence = 1 if scene.schedule.kind == "sliding" else max(2, len(rest))
    blank = without_dead(scene, live, dead_elements(covariance[live][:, live], evidence))
    dof, live = len(rest) * packets.spare(len(tones)), blank.live
    level = len(tones) * np.vecdot(rest, rest).real @ weights / dof
    if scene.signal == "tone":  # an error of frequency turns each amplitude by its mean time
        level *= np.sum(packets.mask * packets.time**2) / np.sum(packets.delays**2)
    noise = (level + ROUNDING * covariance.trace().real) / packets.counts.mean(axis=0)[live]
    covariance, segments = (each[..., live, :][..., live] for each in (covariance, segments))
    pooled = Pooled(covariance, len(rest) * len(tones), segments, (noise, dof), len(tones))
    finding = find_in_pooled(pooled, blank, sources, strict=len(tones) == 1)
    if scene.signal != "tone" or not finding.sources:
        return finding
    if any(tone.is_in_doubt for tone in tones):
        finding = finding.warned(
            "an alias of the tone's frequency fits nearly as well, and goes with another angle; "
            "give the range in which it lies, as --frequencies"
        )
    nearest = np.abs(amplitudes[..., live] @ finding.responses.conj()).argmax(axis=1)
    frequencies = np.stack([tone.frequency[heard] for tone in tones], axis=1)
    each = np.median(np.take_along_axis(frequencies, nearest, axis=1), axis=0)
    pairs = zip(finding.sources, each, strict=True)
    return replace(finding, sources=[source._replace(frequency=f) for source, f in pairs])


def _by_default_method(x: Complexes, packets: Packets, sources: int | None) -> Finding:
    """The median of each measurement's own count and fit, which take the array as it is given."""
    scene, mask = packets.scene, None if packets.mask.all() else packets.mask.reshape(x.shape)
    blank, few = Finding.none(scene, packets.live), slice(None, None, -(-len(x) // MOST_SEGMENTS))
    counts = counted(x[few], scene, None if mask is None else mask[few], sources or MOST_SOURCES)
    heard = int(np.median(counts))
    if not (count := sources or heard):
        return blank
    method = default_method(scene := scene.with_sources(count))
    each = built_in(method).locate(x, scene, mask, {})
    if each.failed.all():
        raise ValueError(f"the recording holds fewer than {count} sources; leave out --sources")
    each = each.take(~each.failed)
    first = each.angle_deg[0, np.argsort(-each.power_db[0])]
    nearest = np.abs(turn(each.angle_deg[:, :, None] - first)).argmin(axis=1)
    errors = each.stderr_deg, each.stderr_deg * ndtri((1 + COVERAGE) / 2)
    values = np.array([each.angle_deg, each.elevation_deg, *errors, each.power_db, each.frequency])
    values = np.take_along_axis(values, nearest[None], axis=2)
    values[0] = first + turn(values[0] - first)
    found = [Source(*source) for source in np.median(values, axis=1).T]
    explained = float(np.median(each.explained))
    return replace(blank, sources=found, explained=explained, heard=heard, method=method)
