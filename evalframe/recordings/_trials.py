"""Trials drawn from a recording: each takes random snapshots, and a random line or all lines."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from evalframe._base import Indices, Reals
from evalframe.model import Scene
from evalframe.recordings._recording import Excerpt, Instants, Recording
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
    """What a recording's trials are made by: all that a worker needs besides the samples."""

    seed: int
    name: str
    instants: Instants
    lines: int
    shape: tuple[int, ...]
    scene: Scene
    truth: Reals  # (K, 2): azimuths and elevations, and NaN up to the dataset's largest K
    faults: Faults

    @property
    def page_length(self) -> int:
        return page_length(math.prod(self.shape))

    def rng(self, page: int, role: str) -> np.random.Generator:
        return stream(self.seed, "recording", self.name, page, role)

    def ranks_on(self, page: int) -> Indices:
        """``(trial, snapshot)``, among the usable snapshots."""
        return self.instants.draw(self.rng(page, "snapshots"), self.page_length)

    def lines_on(self, page: int) -> Indices:
        """``(trial, line)``."""
        if self.shape[0] == self.lines:
            return np.tile(np.arange(self.lines), (self.page_length, 1))
        return (self.rng(page, "lines").random((self.page_length, 1)) * self.lines).astype(np.intp)


@dataclass(frozen=True)
class RecordedCell:
    recording: Recording
    draws: Draws

    @property
    def scene(self) -> Scene:
        return self.draws.scene

    @property
    def shape(self) -> tuple[int, ...]:
        return self.draws.shape[0], *self.scene.schedule.shape

    @property
    def known(self) -> Mapping[str, float]:
        return {}

    def facts(self) -> Mapping[str, float]:
        """Intervals need the last two, since trials that share snapshots are not independent."""
        count = len(self.recording.spec.directions)
        return {
            **({} if self.scene.sources_known else {"true_count": count}),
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
        return RecordedBlock(excerpt, self.draws, start, stop)


@dataclass(frozen=True)
class RecordedBlock:
    excerpt: Excerpt
    draws: Draws
    start: int
    stop: int

    def batches(self) -> Iterator[Trials]:
        draws, done = self.draws, 0
        for page, part in pages(self.start, self.stop, draws.page_length):
            count = part.stop - part.start
            # The page's earlier trials stand in as ones, to use up their share of the fault noise.
            x = np.ones((part.stop, *draws.shape), np.complex128)
            x[part] = self.excerpt.matrices(slice(done, done + count))
            done += count
            dead = self.excerpt.dead_entries(draws.lines_on(page)[: part.stop])
            x, mask = apply_faults(x, dead, draws.faults, draws.rng(page, "faults"))
            if draws.faults.mode == "mask" and self.excerpt.dead.any():
                mask = ~dead[part]  # also for a batch that happens to have only healthy lines
            shape = (count, draws.shape[0], *draws.scene.schedule.shape)
            azimuth, elevation = (stored_shape(np.tile(each, (count, 1))) for each in draws.truth.T)
            per_trial = {"true_elevation_deg": elevation} if draws.scene.searches_elevation else {}
            mask = None if mask is None else mask.reshape(shape)
            yield Trials(x[part].reshape(shape), azimuth, mask, per_trial)
