"""The parts of a recording that can show an angle: lines of healthy elements, and snapshots.

The lines of a grid are its rows, its columns, or the whole as one.
"""

import hashlib
import math
import warnings
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Indices, Mask
from evalframe.recordings._snapshots import Snapshots
from evalframe.recordings._spec import Direction
from evalframe.simulation import Element, dead_flags

LEAST_HEALTHY = 2  # fewer show no angle
ENTRIES_AT_ONCE = 2**19


@dataclass(frozen=True)
class Lines:
    """The lines that can show an angle. ``dead`` and ``counted`` are ``(line, element)``."""

    grid: tuple[int, int]
    along: str  # rows, columns or whole
    kept: Indices
    dead: Mask
    counted: Mask  # the elements whose samples reach an estimator

    @classmethod
    def of(cls, missing: Mask, dead: Sequence[Element], along: str, keep_dead: bool) -> Self:
        """``missing`` marks the elements of the grid that were not recorded; they are dead too."""
        rows, columns = missing.shape
        if along == "columns" and rows == 1:
            raise ValueError("a line array has no columns; work along rows")
        if rows > 1 and (indices := [each for each in dead if isinstance(each, int)]):
            raise ValueError(
                f"dead includes {indices[0]}, but the array is {rows} x {columns}; give a list of "
                "[row, column] pairs, such as [[0, 2]]"
            )
        flags = _arranged(missing | dead_flags(dead, (rows, columns), "dead"), along)
        if flags.shape[1] < LEAST_HEALTHY:
            raise ValueError("a line of 1 element shows no angle; check the order of 'axes'")
        kept = np.flatnonzero((~flags).sum(axis=1) >= LEAST_HEALTHY)
        if not kept.size:
            raise ValueError(f"no line has {LEAST_HEALTHY} healthy elements; list fewer as dead")
        if left_out := sorted(set(range(len(flags))) - set(kept.tolist())):
            warnings.warn(
                f"the {along} {left_out} have fewer than {LEAST_HEALTHY} healthy elements, and are "
                "left out",
                stacklevel=2,
            )
        return cls((rows, columns), along, kept, flags[kept], ~flags[kept] | keep_dead)

    @property
    def is_part_of_grid(self) -> bool:
        return self.grid[0] > 1 and self.along != "whole"

    def take(self, values: NDArray[Any]) -> NDArray[Any]:
        """``(..., row, column)`` to ``(..., line, element)``."""
        lines = _arranged(values, self.along)
        return lines if len(self.kept) == lines.shape[-2] else lines[..., self.kept, :]

    def names(self, flags: Mask) -> str:
        """The flagged elements, as `dead` would list them."""
        rows, columns = self.grid
        numbers = np.sort(self.take(np.arange(rows * columns).reshape(self.grid))[flags]).tolist()
        return str(numbers if rows == 1 else [list(divmod(n, columns)) for n in numbers])

    def angle_deg(self, direction: Direction) -> float:
        """The angle from a line's broadside: the cone angle for a row, elevation for a column."""
        if direction.elevation_deg is None:
            if self.along == "columns":
                raise ValueError("columns see the elevation, so elevation_deg must be given")
            return direction.angle_deg
        if self.along == "columns":
            return direction.elevation_deg
        azimuth, elevation = map(math.radians, (direction.angle_deg, direction.elevation_deg))
        return math.degrees(math.asin(math.sin(azimuth) * math.cos(elevation)))


def _arranged(values: NDArray[Any], along: str) -> NDArray[Any]:
    if along == "whole":
        return values.reshape(*values.shape[:-2], 1, math.prod(values.shape[-2:]))
    return values.swapaxes(-1, -2) if along == "columns" else values


class UsableSnapshots:
    """One pass over a recording: which snapshots can be used, and a digest of them all.

    It keeps a bit per snapshot, and only for the stretches in which some are skipped. The bits are
    compressed, since an hour of sound with silent pauses would take 7 MB.
    """

    def __init__(self, snapshots: Snapshots, lines: Lines) -> None:
        self._stretch = _stretch(snapshots)
        self._flags: dict[int, bytes] = {}
        counts, ever_finite = [0], ~lines.counted
        digest = hashlib.sha256()
        for index, values in enumerate(stretches(snapshots)):
            values = np.ascontiguousarray(values)
            digest.update(values.data)
            by_line = lines.take(values)
            usable = usable_snapshots(by_line, lines)
            counts.append(int(np.count_nonzero(usable)))
            if counts[-1] < len(usable):
                self._flags[index] = zlib.compress(np.packbits(usable).tobytes(), 1)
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

    def snapshot_numbers(self, ranks: Indices) -> Indices:
        """Where the usable snapshots with these ranks are among all snapshots."""
        stretch = np.searchsorted(self._firsts, ranks, side="right") - 1
        within = ranks - self._firsts[stretch]
        for index in self._flags.keys() & set(np.unique(stretch).tolist()):
            here = stretch == index
            flags = np.unpackbits(np.frombuffer(zlib.decompress(self._flags[index]), np.uint8))
            within[here] = np.flatnonzero(flags)[within[here]]
        return np.asarray(stretch * self._stretch + within)


def stretches(snapshots: Snapshots) -> Iterator[NDArray[Any]]:
    """All snapshots, a few megabytes at a time."""
    step, count = _stretch(snapshots), len(snapshots)
    return snapshots.read([slice(at, min(at + step, count)) for at in range(0, count, step)])


def usable_snapshots(values: NDArray[Any], lines: Lines) -> Mask:
    """Of ``(snapshot, line, element)``: finite where it counts, and with no line all zero."""
    finite, heard = np.isfinite(values), values != 0
    if finite.all() and heard.all():  # far quicker than reducing along short axes
        return np.ones(len(values), np.bool_)
    is_finite = (finite | ~lines.counted).all(axis=(1, 2))
    return np.asarray(is_finite & (heard & ~lines.dead).any(axis=2).all(axis=1))


def _stretch(snapshots: Snapshots) -> int:
    return max(1, ENTRIES_AT_ONCE // max(snapshots.stored_elements, snapshots.ports.size))


def _why_unusable(lines: Lines, ever_finite: Mask) -> str:
    broken = ~ever_finite
    if not broken.any() or broken[lines.counted].all():
        return "every snapshot holds NaN or a line of zeros; check 'samples', 'dtype' and 'dead'"
    if lines.dead[broken].all():
        return (
            f"the dead elements {lines.names(broken)} have no samples to leave as recorded; "
            "use faults.mode=noise or mask"
        )
    return f"the elements {lines.names(broken)} hold NaN in every snapshot; list them as dead"
