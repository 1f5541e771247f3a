"""One pass over a recording: which snapshots can be used, and a digest of them all."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.recordings._lines import Lines
from evalframe.recordings._snapshots import Snapshots

ENTRIES_AT_ONCE = 2**19


class UsableSnapshots:
    """Keeps a bit per snapshot, and only for the stretches in which some are skipped."""

    def __init__(self, snapshots: Snapshots, lines: Lines) -> None:
        self._stretch = _stretch(snapshots)
        self._flags: dict[int, NDArray[np.uint8]] = {}
        counts, ever_finite = [0], ~lines.counted
        digest = hashlib.sha256()
        for index, values in enumerate(stretches(snapshots)):
            values = np.ascontiguousarray(values)
            digest.update(values.data)
            by_line = lines.take(values)
            usable = usable_snapshots(by_line, lines)
            counts.append(int(np.count_nonzero(usable)))
            if counts[-1] < len(usable):
                self._flags[index] = np.packbits(usable)
            if not any(counts):
                ever_finite |= np.isfinite(by_line).any(axis=0)
        self._firsts = np.cumsum(counts)
        self.count = int(self._firsts[-1])
        self.skipped = len(snapshots) - self.count
        self.digest = digest.hexdigest()
        if snapshots.stored_digest:
            where = snapshots.start, snapshots.stop, snapshots.ports.tolist()
            self.digest = f"{snapshots.stored_digest} {where}"
        if not self.count:
            raise ValueError(_why_unusable(lines, ever_finite))

    def snapshot_numbers(self, ranks: NDArray[np.intp]) -> NDArray[np.intp]:
        """Where the usable snapshots with these ranks are among all snapshots."""
        stretch = np.searchsorted(self._firsts, ranks, side="right") - 1
        within = ranks - self._firsts[stretch]
        for index in self._flags.keys() & set(np.unique(stretch).tolist()):
            here = stretch == index
            within[here] = np.flatnonzero(np.unpackbits(self._flags[index]))[within[here]]
        return np.asarray(stretch * self._stretch + within)


def stretches(snapshots: Snapshots) -> Iterator[NDArray[Any]]:
    """All snapshots, a few megabytes at a time."""
    step, count = _stretch(snapshots), len(snapshots)
    return snapshots.read([slice(at, min(at + step, count)) for at in range(0, count, step)])


def usable_snapshots(values: NDArray[Any], lines: Lines) -> NDArray[np.bool_]:
    """Of ``(snapshot, line, element)``: finite where it counts, and with no line all zero."""
    finite, heard = np.isfinite(values), values != 0
    if finite.all() and heard.all():  # far quicker than reducing along short axes
        return np.ones(len(values), np.bool_)
    is_finite = (finite | ~lines.counted).all(axis=(1, 2))
    return np.asarray(is_finite & (heard & ~lines.dead).any(axis=2).all(axis=1))


def _stretch(snapshots: Snapshots) -> int:
    return max(1, ENTRIES_AT_ONCE // max(snapshots.stored_elements, snapshots.ports.size))


def _why_unusable(lines: Lines, ever_finite: NDArray[np.bool_]) -> str:
    broken = ~ever_finite
    if not broken.any() or broken[lines.counted].all():
        return "every snapshot holds NaN or a line of zeros; check 'samples', 'dtype' and 'dead'"
    if lines.dead[broken].all():
        return (
            f"the dead elements {lines.names(broken)} have no samples to leave as recorded; "
            "use faults.mode=noise or mask"
        )
    return f"the elements {lines.names(broken)} hold NaN in every snapshot; list them as dead"
