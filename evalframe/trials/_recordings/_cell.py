"""Trials drawn from a recording: each starts at a random snapshot, and on a random line."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from evalframe.trials._faults import Faults, apply_faults
from evalframe.trials._recordings._recording import Excerpt, Recording
from evalframe.trials._source import Trials
from evalframe.trials._streams import page_length, pages, stream

# Raise this with any change to the matrices that a recording and a seed give, a reader's and the
# calibration's included: it keeps old results from being mixed with new ones.
REVISION = 1


@dataclass(frozen=True)
class Draws:
    """Which snapshots and lines a recording's trials use."""

    seed: int
    name: str
    starts: int
    lines: int
    shape: tuple[int, int, int]

    @property
    def page_length(self) -> int:
        return page_length(math.prod(self.shape))

    def rng(self, page: int, role: str) -> np.random.Generator:
        return stream(self.seed, "recording", self.name, page, role)

    def page(self, page: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Each trial's first snapshot, and its ``(trial, line)`` lines."""
        start, line = self.rng(page, "choice").random((2, self.page_length))
        if self.shape[0] == self.lines:
            lines = np.tile(np.arange(self.lines), (self.page_length, 1))
        else:
            lines = (line * self.lines).astype(np.intp)[:, None]
        return (start * self.starts).astype(np.intp), lines


@dataclass(frozen=True)
class RecordedCell:
    recording: Recording
    draws: Draws
    spacing: float
    sector: tuple[float, float]
    true_deg: float
    faults: Faults

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.draws.shape

    def facts(self) -> Mapping[str, float]:
        return {"skipped_snapshots": self.recording.survey.skipped}

    def block(self, start: int, stop: int) -> "RecordedBlock":
        starts, lines = [], []
        for page, part in pages(start, stop, self.draws.page_length):
            first, line = self.draws.page(page)
            starts.append(first[part])
            lines.append(line[part])
        excerpt = self.recording.excerpt(np.concatenate(starts), np.concatenate(lines))
        return RecordedBlock(excerpt, self.draws, self.true_deg, self.faults, start, stop)


@dataclass(frozen=True)
class RecordedBlock:
    excerpt: Excerpt
    draws: Draws
    true_deg: float
    faults: Faults
    start: int
    stop: int

    def batches(self) -> Iterator[Trials]:
        done = 0
        for page, part in pages(self.start, self.stop, self.draws.page_length):
            count = part.stop - part.start
            # The page's earlier trials stand in as ones, to use up their share of the fault noise.
            matrices = np.ones((part.stop, *self.draws.shape), np.complex128)
            matrices[part] = self.excerpt.matrices(slice(done, done + count))
            dead = self.excerpt.dead_entries(self.draws.page(page)[1][: part.stop])
            rng = self.draws.rng(page, "faults")
            matrices, mask = apply_faults(matrices, dead, self.faults, rng)
            if self.faults.mode == "mask" and self.excerpt.dead.any():
                mask = ~dead[part]  # also for a batch that happens to have only healthy lines
            yield Trials(matrices[part], np.full(count, self.true_deg), mask)
            done += count
