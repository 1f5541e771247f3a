"""The schedule that the keys ``rf_chains``, ``snapshots`` and ``schedule`` describe."""

import hashlib

import numpy as np

from evalframe.model._schedule import Schedule

MOST_ENTRIES = 2**24  # 270 MB a matrix, which sliding windows reach at M = 8,191
_LEAST_BANDWIDTH = 1e-9  # in which the bins still differ
BLUETOOTH = "bluetooth"
# A constant tone extension of 160 microseconds, with switch and sample slots of one each.
_REFERENCE_SAMPLES, _SAMPLE_SLOTS = 8, 74


def bluetooth_schedule(elements: int) -> Schedule:
    """Element 0 for 8 microseconds, then the elements in turn, one in every 2 microseconds."""
    if elements > _SAMPLE_SLOTS + 1:
        raise ValueError(
            f"a Bluetooth packet reads at most {_SAMPLE_SLOTS + 1} elements, not {elements}"
        )
    reference, slots = np.arange(_REFERENCE_SAMPLES), np.arange(1, _SAMPLE_SLOTS + 1)
    return Schedule(
        np.concatenate([0 * reference, slots % elements]),
        np.concatenate([reference, reference[-1] + 2 * slots]),
    )


def switched_schedule(given: Schedule | str | None, elements: int | None) -> Schedule | None:
    """What `parse_schedule` gave, for this many elements; None if the receiver is not switched."""
    if given != BLUETOOTH:
        return given if isinstance(given, Schedule) else None
    if elements is None:
        raise ValueError(
            "a Bluetooth packet does not show the number of elements; give it, as in bluetooth:8"
        )
    return bluetooth_schedule(elements)


def implied_signal(given: Schedule | str | None) -> str | None:
    """A Bluetooth packet holds a tone. Any other switched schedule needs its signal named."""
    if isinstance(given, Schedule) and given.elements <= _SAMPLE_SLOTS + 1:
        return "tone" if given == bluetooth_schedule(given.elements) else None
    return "tone" if given == BLUETOOTH else None


def make_schedule(
    elements: int, rf_chains: int | None, snapshots: int | None, switched: Schedule | str | None
) -> Schedule:
    """A switched schedule, or else snapshots, or else sliding windows."""
    if schedule := switched_schedule(switched, elements):
        if snapshots is not None:
            raise ValueError("snapshots and schedule exclude each other; set one of them to null")
        return schedule
    rows, columns = (elements, snapshots) if snapshots else window_shape(elements, rf_chains)
    if rows * columns > MOST_ENTRIES:
        raise ValueError(
            f"{elements} elements make matrices of {rows} x {columns}, over the limit of "
            f"{MOST_ENTRIES:,} entries; use fewer elements, or fewer "
            f"{'snapshots' if snapshots else 'rf_chains'}"
        )
    return (Schedule.snapshots if snapshots else Schedule.sliding)(rows, columns)


def wideband_schedule(snapshots: Schedule, bandwidth: float, bins: int) -> Schedule:
    """These snapshots in each of the bins, which lie evenly from one edge of the band to the other.

    The bandwidth is a share of the band's centre, at which the array's lengths are wavelengths.
    """
    if snapshots.name != "snapshots":
        raise ValueError("bandwidth needs snapshots=N, the number of frames in each bin")
    if not _LEAST_BANDWIDTH <= bandwidth < 2:
        raise ValueError(
            "bandwidth is a share of the band's centre, above 0 and below 2, or null for a "
            f"narrowband scene; got {bandwidth:g}"
        )
    elements, frames = snapshots.shape
    if elements * bins * frames > MOST_ENTRIES:
        raise ValueError(
            f"{elements} elements, {bins} bins and {frames} frames are over the limit of "
            f"{MOST_ENTRIES:,} entries; use fewer elements, bins or snapshots"
        )
    return Schedule.wideband(elements, 1 + bandwidth * np.linspace(-0.5, 0.5, bins), frames)


def schedule_identity(given: Schedule | str | None) -> str | None:
    """A table counts by its entries, wherever it is kept."""
    if not isinstance(given, Schedule):
        return given
    entries = np.stack([given.element, given.time + 0.0]).astype("<f8")
    return f"{given.element.size} entries, {hashlib.sha256(entries.tobytes()).hexdigest()[:16]}"


def window_shape(elements: int, rf_chains: int | None) -> tuple[int, int]:
    """D and W, each at least 2, of an array of M elements."""
    if rf_chains is None:
        if elements < 4:
            raise ValueError(
                f"elements includes {elements}, too few for 2 RF chains and 2 windows; "
                "use at least 4, or 3 with rf_chains=2"
            )
        rf_chains = elements // 2
    if rf_chains < 2:
        raise ValueError(f"rf_chains must be at least 2, got {rf_chains}")
    if elements <= rf_chains:
        raise ValueError(
            f"rf_chains={rf_chains} needs at least {rf_chains + 1} elements, "
            f"but elements includes {elements}"
        )
    return rf_chains, elements - rf_chains + 1
