"""The sources in snapshots, once dead elements, offsets and bursts have been dealt with."""

from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from evalframe._base import Complexes, Mask
from evalframe.doa._counting import FALSE_ALARM
from evalframe.doa._finding._moments import Moments
from evalframe.doa._finding._motion import find_in_pooled
from evalframe.doa._finding._selection import DEAF, SAME_BEAM, Finding, Pooled, select_sources
from evalframe.doa._finding._waves import likeness
from evalframe.doa._fits._search import search_columns
from evalframe.doa._rank import ROUNDING
from evalframe.model import Scene

# An element with this share of the others' power, or of their coherence, is dead.
DEAD = 0.02
# A fault that touches less than this share of the samples or of the power is not mentioned.
NOTABLE = 0.01
# The correlation between successive snapshots from which a signal counts as a tone.
STEADY = 0.4


def find_in_snapshots(
    moments: Moments, scene: Scene, live: Mask, sources: int | None, may_be_switched: bool = True
) -> Finding:
    """``live`` marks the elements that are not known to be dead."""
    blank = without_dead(scene, live, dead_in_snapshots(moments.of_elements(live)))
    moments = moments.of_elements(blank.live)
    clipping = _clipping(moments)
    finding, varying = _without_offset(moments, blank, sources, strict=bool(clipping))
    steady = finding
    if moments.loud_length and not finding.moves:
        finding = _with_brief_sources(steady, blank, moments, sources)
    # Loud snapshots that add little power are a receiver's distortions rather than impulses.
    excess = min(1, (moments.loud.trace() / moments.covariance.trace()).real - 1)
    has_impulses = max(moments.cut_length, excess * moments.loud_length) > NOTABLE * moments.length
    if has_impulses and finding is steady and finding.sources:
        finding = finding.warned("the noise has impulses, which are cut down or left out")
    if finding.sources and varying and may_be_switched:
        finding = finding.warned(*_steady_advance(varying))
    return finding.warned(*clipping).scaled(moments.scale)


def dead_elements(covariance: Complexes, snapshots: float) -> Mask:
    """Those that are silent, or that hear nothing of what the others share."""
    power = covariance.diagonal().real.clip(np.finfo(float).tiny ** 0.5)
    coherence = np.abs(covariance) ** 2 / np.outer(power, power)
    shared = (coherence.sum(axis=1) - coherence.diagonal()) / (len(power) - 1)
    least = DEAD * np.median(shared)
    is_deaf = (least > 1 / snapshots) & (shared < least - np.log(FALSE_ALARM) / snapshots)
    # In one snapshot, waves may cancel at an element.
    is_faint = (snapshots > 1) & (power < DEAD * np.median(power))
    return np.asarray(is_deaf | is_faint | ~covariance.any(axis=1))


def dead_in_snapshots(moments: Moments) -> Mask:
    """An element that is stuck at one value is dead too."""
    if moments.length > 2 * len(moments.covariance):
        moments = moments.centred()
    return dead_elements(moments.covariance, moments.length * moments.lines)


def without_dead(scene: Scene, live: Mask, dead: Mask) -> Finding:
    """A finding of nothing yet, on those of the live elements that are not dead."""
    if np.count_nonzero(~dead) < 2:
        return Finding.none(scene, live).warned(DEAF)
    names = np.flatnonzero(live)[dead].tolist()
    blank = Finding.none(scene, live & ~np.isin(np.arange(len(live)), names))
    return blank.warned(dead_warning(names)) if names else blank


def dead_warning(names: object) -> str:
    return (
        f"the elements {names} seem dead: they hear little or nothing of what the others share, "
        "and are left out"
    )


def offset_warning(share: float, constant: Complexes, scene: Scene) -> str:
    angle_deg = search_columns(constant[None], scene).angle_deg[0, 0, 0]
    return (
        f"a constant part, probably the receivers' DC offset, holds {share:.0%} of the power and "
        f"is removed; if it is a source of zero frequency, it lies at {angle_deg:z.1f} degrees"
    )


def _without_offset(
    moments: Moments, blank: Finding, sources: int | None, strict: bool
) -> tuple[Finding, Moments | None]:
    """Receivers add a constant of their own, which looks like a source of zero frequency.

    It also returns the moments that the finding rests on, unless only the constant is heard.
    """
    centred = moments.centred()
    if not _has_mean(moments, 0):
        return find_in_pooled(moments.pooled(), blank, sources, strict), moments
    finding = find_in_pooled(centred.pooled(), blank, sources, strict)
    share = float((moments.constant.trace() / moments.covariance.trace()).real)
    if not finding.heard:
        constant = find_in_pooled(moments.pooled(), blank, sources, strict=True)
        is_wave = sources or (constant.sources and not constant.fits_poorly)
        return (constant if is_wave else finding).warned(
            f"only a constant part, with {share:.0%} of the power, stands out of the noise. It is "
            "a source only if the receivers have no DC offset and are tuned to it exactly"
        ), None
    if share < NOTABLE:
        return finding, centred
    # A slow signal has a mean of its own, which lies in its subspace.
    if not _has_mean(moments, min(finding.rank, len(finding.sources))):
        return find_in_pooled(moments.pooled(), blank, sources, strict), moments
    return finding.warned(offset_warning(share, moments.constant, blank.scene)), centred


def _has_mean(moments: Moments, signals: int) -> bool:
    """Hotelling's test of the mean, outside the span of so many of the strongest components."""
    if moments.length < 2 * (size := len(moments.covariance)):
        return False
    values, vectors = np.linalg.eigh(moments.centred().covariance)
    parts = np.vecdot(vectors.T, (moments.constant @ vectors).T).real / values.clip(ROUNDING**2)
    tested, spare = size - signals, moments.independent - size
    ratio = parts[:tested].mean() / (1 + parts[tested:].sum()) * spare / moments.lines
    return bool(fdtrc(2 * tested * moments.lines, 2 * spare, ratio) < FALSE_ALARM)


def _with_brief_sources(
    steady: Finding, blank: Finding, moments: Moments, sources: int | None
) -> Finding:
    """The loud snapshots count where they hold a new source, or halve the error of a known one."""
    count, share = moments.loud_length, moments.loud_length / (moments.length + moments.loud_length)
    pooled = Pooled(moments.loud, count * moments.lines)
    brief = select_sources(pooled, blank, None, strict=steady.heard > 0).scaled(np.sqrt(share))
    if not brief.sources or (brief.fits_poorly and (steady.heard or brief.rank > 1)):
        return steady
    # Sources that were only asked for, and not heard, give way.
    found, is_new = steady.sources[: steady.heard], False
    pairs = likeness(brief.responses, steady.responses[:, : steady.heard])
    for source, alike in zip(brief.sources, pairs, strict=True):
        if alike.max(initial=0) < SAME_BEAM:
            found, is_new = [*found, source], True
        elif 2 * source.stderr_deg < found[k := alike.argmax()].stderr_deg:
            found[k] = source
    found = sorted(found, key=lambda source: -source.power_db)
    finding = replace(
        steady if steady.heard else brief,
        sources=(found + steady.sources[steady.heard :])[: sources or len(found)],
        heard=max(steady.heard, len(found)),
    )
    if is_new and share < NOTABLE:
        return finding.warned(f"a source is brief: it is heard in {count:,} of the snapshots")
    return finding


def _clipping(moments: Moments) -> list[str]:
    values, share = np.linalg.eigvalsh(moments.covariance), moments.at_rail.max()
    # A noise-free tone also returns to its largest value again and again.
    if share < max(NOTABLE, 4 / moments.length) or values[0] < ROUNDING * values[-1]:
        return []
    return [
        f"clipping: {share:.0%} of an element's samples sit at their largest value, which makes "
        "false sources and biases true ones; lower the receiver's gain"
    ]


def _steady_advance(moments: Moments) -> list[str]:
    """A narrowband signal's phase runs on between the slots of a switched receiver too."""
    signal = np.sign(moments.sample @ np.linalg.eigh(moments.covariance)[1][:, -1].conj())
    if len(advances := signal[1:] * signal[:-1].conj()) < 2:
        return []
    least = max(STEADY, np.sqrt(-np.log(FALSE_ALARM) / len(advances)))
    # Packets of different frequencies have no common advance, but successive ones are alike.
    step, likeness = advances.mean(), np.mean(advances[1:] * advances[:-1].conj()).real
    if max(abs(step), likeness) < least:
        return []
    by = f", by {np.angle(step, deg=True):z.0f} degrees" if abs(step) >= least else ""
    return [
        f"the phase advances steadily from snapshot to snapshot{by}, as a tone's does. That is "
        "harmless if the elements were sampled at once. If one receiver was switched between "
        "them, the angle is wrong: give --schedule and --signal tone"
    ]
