"""Signs of the usual faults of a receiver, or of a scene, in a recording's moments."""

import numpy as np
from numpy.typing import NDArray

from evalframe.direction_finding._finding import Track
from evalframe.direction_finding.snapshots._moments import Moments

# An element this far below the others, in power or in coherence with them, is dead.
_LEAST_POWER, _LEAST_COHERENCE = 0.01, 0.05
_CLIPPED_SHARE, _CLIPPED_VALUES = 0.01, 6
# Fewer snapshots show no habits.
_LEAST_SNAPSHOTS = 16
_STEADY_CORRELATION = 0.4
_LEAST_TRACK, _LEAST_MOTION_DEG = 8, 1.0
# Von Neumann's ratio is 1 for a source that stands still in noise, and near 0 for steady motion.
_SMOOTH = 0.2
# Near the zenith the azimuth is anything, and unwrapping makes a random walk of it.
_MOST_STEP_DEG = 20


def dead_elements(moments: Moments) -> NDArray[np.bool_]:
    """Those that are silent or stuck, or that hear nothing of what the others share."""
    if moments.length < _LEAST_SNAPSHOTS:
        return np.asarray(moments.covariance.diagonal() == 0)
    total, varying = moments.covariance.diagonal().real, moments.centred().covariance
    # Without noise, a constant signal varies by rounding alone.
    power = np.maximum(varying.diagonal().real, 1e-10 * total.max())
    dead = (total < _LEAST_POWER * np.median(total)) | (power < _LEAST_POWER * np.median(power))
    coherence = np.abs(varying) ** 2 / np.outer(power, power)
    shared = (coherence.sum(axis=1) - coherence.diagonal()) / (len(power) - 1)
    chance = 1 / moments.count
    if np.median(shared) > 30 * chance:
        dead |= shared < _LEAST_COHERENCE * np.median(shared) + 3 * chance
    return np.asarray(dead)


def dead_remark(names: object) -> str:
    return (
        f"the elements {names} seem dead: they hear little or nothing of what the others share, "
        "and are left out"
    )


def clipping(moments: Moments) -> list[str]:
    values = np.linalg.eigvalsh(moments.covariance)
    share = moments.at_rail.max()
    # A noise-free tone also returns to its largest value again and again.
    if (
        share < max(_CLIPPED_SHARE, _CLIPPED_VALUES / moments.count)
        or values[0] < 1e-9 * values[-1]
    ):
        return []
    return [
        f"clipping: {share:.0%} of an element's samples sit at their largest value, which makes "
        "false sources and biases true ones; lower the receiver's gain"
    ]


def has_constant_part(moments: Moments) -> bool:
    """Hotelling's test of the mean against the snapshots' scatter about it."""
    size = len(moments.covariance)
    if moments.length < _LEAST_SNAPSHOTS:
        return False
    centred = moments.centred()
    scatter = centred.covariance + 1e-10 * moments.covariance.trace().real * np.eye(size)
    statistic = np.linalg.solve(scatter, moments.constant).trace().real
    return bool(statistic * max(1, centred.independent - size) > size + 6 * np.sqrt(size) + 6)


def offset_remark(share: float, angle_deg: float) -> str:
    return (
        f"a constant part, probably the receivers' DC offset, holds {share:.0%} of the power and "
        f"is removed; if it is a source of zero frequency, it lies at {angle_deg:z.1f} degrees"
    )


def steady_advance(moments: Moments) -> list[str]:
    """A narrowband signal's phase runs on between the slots of a switched receiver too."""
    values, vectors = np.linalg.eigh(moments.covariance)
    strongest = vectors[:, -1]
    correlation = strongest.conj() @ moments.lagged @ strongest / values[-1]
    least = max(_STEADY_CORRELATION, 4 * np.sqrt(moments.unevenness / moments.count))
    if moments.length < _LEAST_SNAPSHOTS or max(abs(correlation), moments.steadiness) < least:
        return []
    # Packets of different frequencies have no common step.
    step = (
        f", by {np.angle(correlation, deg=True):z.0f} degrees" if abs(correlation) >= least else ""
    )
    return [
        f"the phase advances steadily from snapshot to snapshot{step}, as a tone's does. That is "
        "harmless if the elements were sampled at once. If one receiver was switched between "
        "them, the angle is wrong: give --schedule and --signal tone"
    ]


def motion(track: Track) -> list[str]:
    """One jump is no motion: it is two sources that take turns."""
    angles = np.unwrap(track.angle_deg[~np.isnan(track.angle_deg)], period=360)
    if len(angles) < _LEAST_TRACK or (span := np.ptp(angles)) < _LEAST_MOTION_DEG:
        return []
    steps = np.diff(angles)
    if np.mean(steps**2) > _SMOOTH * 2 * angles.var() or np.abs(steps).max() > span / 2:
        return []
    if np.median(np.abs(steps)) > _MOST_STEP_DEG:
        return []
    return [
        f"a source moves, from about {angles[0]:z.1f} to {angles[-1]:z.1f} degrees, or the "
        "receivers' phases drift; --samples picks a part of the recording"
    ]
