"""A recording that is ready to be cut into measurement matrices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.trials._recordings._calibration import calibrate
from evalframe.trials._recordings._lines import Lines
from evalframe.trials._recordings._shelf import Shelf
from evalframe.trials._recordings._snapshots import MISSING, Snapshots
from evalframe.trials._recordings._spec import Capture, Element, Reference, Responses
from evalframe.trials._recordings._survey import Survey
from evalframe.trials._recordings._windows import Instants, by_window, cut_windows

# Snapshots this close together are fetched in one read, which is cheaper than two.
ENTRIES_PER_READ = 2**14


@dataclass(frozen=True)
class Cutting:
    """How a recording becomes matrices. ``keep_dead`` keeps the samples of dead elements."""

    rf_chains: int | None = None
    windows: str = "snapshot"
    along: str = "rows"
    keep_dead: bool = False
    window_step: int | None = None


@dataclass(frozen=True)
class Excerpt:
    """The samples that some trials need, each line of each snapshot once."""

    samples: NDArray[Any]  # (n, element), as stored
    index: NDArray[np.intp]  # (trial, line, snapshot) into samples
    line: NDArray[np.intp]  # (trial, line) into weights and dead
    weights: NDArray[np.complex128]
    dead: NDArray[np.bool_]
    rf_chains: int
    windows: str

    def matrices(self, trials: slice) -> NDArray[np.complex128]:
        """Calibrated, ``(trial, line, D, W)``."""
        line = self.line[trials]
        snapshots = self.samples[self.index[trials]] * self.weights[line][..., None, :]
        return cut_windows(snapshots, self.dead[line], self.rf_chains, self.windows)

    def dead_entries(self, line: NDArray[np.intp]) -> NDArray[np.bool_]:
        return by_window(self.dead, self.rf_chains)[line]


class Recording:
    """Reads the recording through once, to check it, and afterwards only what is asked for."""

    def __init__(
        self,
        capture: Capture,
        calibration: Reference | Responses | None,
        dead: tuple[Element, ...],
        spacing: float,
        cutting: Cutting,
        shelf: Shelf,
    ) -> None:
        self._capture, self._shelf, self._windows = capture, shelf, cutting.windows
        snapshots = Snapshots(capture, shelf)
        self.is_sounder = snapshots.is_sounder
        self.lines = Lines.of(snapshots.ports == MISSING, dead, cutting.along, cutting.keep_dead)
        self.shape = _window_shape(self.lines.dead.shape[1], cutting.rf_chains)
        self.survey = Survey(snapshots, self.lines)
        count = 1 if cutting.windows == "snapshot" else self.shape[1]
        self.instants = Instants(self.survey.usable, count, cutting.window_step)
        if self.instants.starts < 1:
            nearer = "lower the window step, or " * (self.instants.span > count)
            raise ValueError(
                f"{count} {cutting.windows} windows span {self.instants.span:,} snapshots, and it "
                f"has {self.survey.usable:,}; {nearer}cut them from one snapshot"
            )
        del snapshots  # so that the shelf may unload it to make room for the reference
        self.calibration = calibrate(calibration, self.lines, spacing, shelf)

    def excerpt(self, ranks: NDArray[np.intp], line: NDArray[np.intp]) -> Excerpt:
        """For ``(trial, snapshot)`` ranks among the usable snapshots, and ``(trial, line)``."""
        count = len(self.lines.kept)
        wanted = ranks[:, None] * count + line[..., None]
        distinct, index = np.unique(wanted, return_inverse=True)
        return Excerpt(
            samples=self._gather(self.survey.snapshot_numbers(distinct // count), distinct % count),
            index=index.reshape(wanted.shape),
            line=line,
            weights=self.calibration.weights,
            dead=self.lines.dead,
            rf_chains=self.shape[0],
            windows=self._windows,
        )

    def _gather(self, numbers: NDArray[np.intp], line: NDArray[np.intp]) -> NDArray[Any]:
        """One line of each of these snapshots, which ascend; zero where samples do not count."""
        snapshots = Snapshots(self._capture, self._shelf)
        reach = max(1, ENTRIES_PER_READ // snapshots.stored_elements)
        edges = [*np.flatnonzero(np.diff(numbers // reach, prepend=-1)).tolist(), len(numbers)]
        groups = list(map(slice, edges, edges[1:]))
        spans = [slice(int(numbers[g.start]), int(numbers[g.stop - 1]) + 1) for g in groups]
        samples = np.empty((len(numbers), self.lines.dead.shape[1]), snapshots.dtype)
        for group, span, values in zip(groups, spans, snapshots.read(spans), strict=True):
            samples[group] = self.lines.take(values)[numbers[group] - span.start, line[group]]
        samples[~self.lines.counted[line]] = 0
        return samples


def _window_shape(elements: int, rf_chains: int | None) -> tuple[int, int]:
    rows = max(2, elements // 2) if rf_chains is None else rf_chains
    if not 2 <= rows < elements:
        raise ValueError(
            f"rf_chains={rows} does not fit a line of {elements} elements; "
            f"use from 2 to {elements - 1}"
        )
    return rows, elements - rows + 1
