"""A recording that is ready to be cut into measurement matrices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.model import Array, Schedule, make_schedule
from evalframe.recordings._calibration import calibrate
from evalframe.recordings._lines import Lines
from evalframe.recordings._open_files import OpenFiles
from evalframe.recordings._snapshots import MISSING, Snapshots
from evalframe.recordings._spec import ALL_SNAPSHOTS, Capture, Reference, Responses
from evalframe.recordings._usable import UsableSnapshots
from evalframe.recordings._windows import Instants, cut_windows
from evalframe.simulation import Element

# Snapshots this close together are fetched in one read, which is cheaper than two.
ENTRIES_PER_READ = 2**14


@dataclass(frozen=True)
class Cutting:
    """How a recording becomes matrices: sliding windows, or else consecutive ``snapshots``.

    ``keep_dead`` keeps the samples of dead elements.
    """

    rf_chains: int | None = None
    windows: str = "snapshot"
    along: str = "rows"
    keep_dead: bool = False
    window_step: int | None = None
    snapshots: int | None = None


@dataclass(frozen=True)
class Excerpt:
    """The samples that some trials need, each line of each snapshot once."""

    samples: NDArray[Any]  # (n, element), as stored
    index: NDArray[np.intp]  # (trial, line, snapshot) into samples
    line: NDArray[np.intp]  # (trial, line) into weights and dead
    weights: NDArray[np.complex128]
    dead: NDArray[np.bool_]
    schedule: Schedule
    windows: str

    def matrices(self, trials: slice) -> NDArray[np.complex128]:
        """Calibrated, ``(trial, line, *schedule.shape)``."""
        line = self.line[trials]
        snapshots = self.samples[self.index[trials]] * self.weights[line][..., None, :]
        return cut_windows(snapshots, self.dead[line], self.schedule.element, self.windows)

    def dead_entries(self, line: NDArray[np.intp]) -> NDArray[np.bool_]:
        return self.dead[line][..., self.schedule.element]


class Recording:
    """Reads the recording through once, to check it, and afterwards only what is asked for."""

    def __init__(
        self,
        capture: Capture,
        calibration: Reference | Responses | None,
        dead: tuple[Element, ...],
        array: Array | float,
        cutting: Cutting,
        opened: OpenFiles,
    ) -> None:
        self._capture, self._opened = capture, opened
        snapshots = Snapshots(capture, opened)
        self.is_sounder = snapshots.is_sounder
        self.lines = Lines.of(snapshots.ports == MISSING, dead, cutting.along, cutting.keep_dead)
        self.usable = UsableSnapshots(snapshots, self.lines)
        cut = _sliding_windows if cutting.snapshots is None else _consecutive_snapshots
        self.schedule, self.instants = cut(self.lines.dead.shape[1], self.usable.count, cutting)
        self.shape = self.schedule.shape
        self._windows = cutting.windows if cutting.snapshots is None else "recorded"
        del snapshots  # so that it may be unloaded to make room for the reference
        self.calibration = calibrate(calibration, self.lines, array, opened)

    def excerpt(self, ranks: NDArray[np.intp], line: NDArray[np.intp]) -> Excerpt:
        """For ``(trial, snapshot)`` ranks among the usable snapshots, and ``(trial, line)``."""
        count = len(self.lines.kept)
        wanted = ranks[:, None] * count + line[..., None]
        distinct, index = np.unique(wanted, return_inverse=True)
        return Excerpt(
            samples=self._gather(self.usable.snapshot_numbers(distinct // count), distinct % count),
            index=index.reshape(wanted.shape),
            line=line,
            weights=self.calibration.weights,
            dead=self.lines.dead,
            schedule=self.schedule,
            windows=self._windows,
        )

    def _gather(self, numbers: NDArray[np.intp], line: NDArray[np.intp]) -> NDArray[Any]:
        """One line of each of these snapshots, which ascend; zero where samples do not count."""
        snapshots = Snapshots(self._capture, self._opened)
        reach = max(1, ENTRIES_PER_READ // snapshots.stored_elements)
        edges = [*np.flatnonzero(np.diff(numbers // reach, prepend=-1)).tolist(), len(numbers)]
        groups = list(map(slice, edges, edges[1:]))
        spans = [slice(int(numbers[g.start]), int(numbers[g.stop - 1]) + 1) for g in groups]
        samples = np.empty((len(numbers), self.lines.dead.shape[1]), snapshots.dtype)
        for group, span, values in zip(groups, spans, snapshots.read(spans), strict=True):
            samples[group] = self.lines.take(values)[numbers[group] - span.start, line[group]]
        samples[~self.lines.counted[line]] = 0
        return samples


def _sliding_windows(elements: int, usable: int, cutting: Cutting) -> tuple[Schedule, Instants]:
    if elements < 3:
        raise ValueError(
            f"a line of {elements} elements cannot be cut into windows, which takes 3; check the "
            "order of 'axes', or use snapshots=N"
        )
    rows = max(2, elements // 2) if cutting.rf_chains is None else cutting.rf_chains
    if not 2 <= rows < elements:
        raise ValueError(
            f"rf_chains={rows} does not fit a line of {elements} elements; "
            f"use from 2 to {elements - 1}"
        )
    count = 1 if cutting.windows == "snapshot" else elements - rows + 1
    instants = Instants(usable, count, cutting.window_step)
    if instants.starts < 1:
        nearer = "lower the window step, or " * (instants.span > count)
        raise ValueError(
            f"{count} {cutting.windows} windows span {instants.span:,} snapshots, and it "
            f"has {usable:,}; {nearer}cut them from one snapshot"
        )
    return make_schedule(elements, rows, None, None), instants


def _consecutive_snapshots(
    elements: int, usable: int, cutting: Cutting
) -> tuple[Schedule, Instants]:
    count = usable if cutting.snapshots == ALL_SNAPSHOTS else cutting.snapshots
    if count is None or count > usable:
        raise ValueError(f"snapshots={count} is more than the {usable:,} usable ones that it has")
    return make_schedule(elements, None, count, None), Instants(usable, count, step=1)
