"""Trials drawn from a recording: each takes random snapshots, and a random line or all lines."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from evalframe.model import Scene
from evalframe.recordings._recording import Excerpt, Recording
from evalframe.recordings._windows import Instants
from evalframe.simulation import (
    Faults,
    Trials,
    apply_faults,
    page_length,
    pages,
    stored_shape,
    stream,
)

# Raise this with any change to the matrices that a recording and a seed give, a reader's and the
# calibration's included: it keeps old results from being mixed with new ones.
REVISION = 2


@dataclass(frozen=True)
class Draws:
    """Which snapshots and lines a recording's trials use."""

    seed: int
    name: str
    instants: Instants
    lines: int
    shape: tuple[int, ...]

    @property
    def page_length(self) -> int:
        return page_length(math.prod(self.shape))

    def rng(self, page: int, role: str) -> np.random.Generator:
        return stream(self.seed, "recording", self.name, page, role)

    def ranks_on(self, page: int) -> NDArray[np.intp]:
        """``(trial, snapshot)``, among the usable snapshots."""
        return self.instants.draw(self.rng(page, "snapshots"), self.page_length)

    def lines_on(self, page: int) -> NDArray[np.intp]:
        """``(trial, line)``."""
        if self.shape[0] == self.lines:
            return np.tile(np.arange(self.lines), (self.page_length, 1))
        return (self.rng(page, "lines").random((self.page_length, 1)) * self.lines).astype(np.intp)


@dataclass(frozen=True)
class RecordedCell:
    recording: Recording
    draws: Draws
    scene: Scene
    truth: NDArray[np.float64]  # (K, 2): azimuths and elevations
    faults: Faults

    @property
    def shape(self) -> tuple[int, ...]:
        return self.draws.shape[0], *self.scene.schedule.shape

    @property
    def known(self) -> Mapping[str, float]:
        return {}

    def facts(self) -> Mapping[str, float]:
        """Intervals need the last two, since trials that share snapshots are not independent."""
        return {
            "skipped_snapshots": self.recording.usable.skipped,
            "usable_snapshots": self.draws.instants.usable,
            "snapshots_per_trial": self.draws.instants.count,
        }

    def block(self, start: int, stop: int) -> "RecordedBlock":
        parts = list(pages(start, stop, self.draws.page_length))
        excerpt = self.recording.excerpt(
            np.concatenate([self.draws.ranks_on(page)[part] for page, part in parts]),
            np.concatenate([self.draws.lines_on(page)[part] for page, part in parts]),
        )
        return RecordedBlock(excerpt, self.draws, self.scene, self.truth, self.faults, start, stop)


@dataclass(frozen=True)
class RecordedBlock:
    excerpt: Excerpt
    draws: Draws
    scene: Scene
    truth: NDArray[np.float64]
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
            dead = self.excerpt.dead_entries(self.draws.lines_on(page)[: part.stop])
            rng = self.draws.rng(page, "faults")
            matrices, mask = apply_faults(matrices, dead, self.faults, rng)
            if self.faults.mode == "mask" and self.excerpt.dead.any():
                mask = ~dead[part]  # also for a batch that happens to have only healthy lines
            yield self._trials(matrices[part], mask)
            done += count

    def _trials(self, matrices: NDArray[np.complex128], mask: NDArray[np.bool_] | None) -> Trials:
        shape = (*matrices.shape[:2], *self.scene.schedule.shape)
        azimuth, elevation = (stored_shape(np.tile(each, (shape[0], 1))) for each in self.truth.T)
        per_trial = {"true_elevation_deg": elevation} if self.scene.searches_elevation else {}
        mask = None if mask is None else mask.reshape(shape)
        return Trials(matrices.reshape(shape), azimuth, mask, per_trial)
