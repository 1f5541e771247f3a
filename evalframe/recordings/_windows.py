"""Measurement matrices from snapshots: column j is read at one instant, as a schedule says."""

from dataclasses import dataclass

import numpy as np

from evalframe._base import Complexes, Indices, Mask

MODES = ("snapshot", "aligned", "recorded")


@dataclass(frozen=True)
class Instants:
    """Which of a recording's ``usable`` snapshots a trial's windows are read from.

    A trial takes ``count`` of them in order of time: ``step`` apart, or else anywhere. Neighbours
    in an oversampled stream have nearly one phase, which hides what switching an array costs.
    """

    usable: int
    count: int
    step: int | None = None

    @property
    def span(self) -> int:
        """The fewest snapshots that hold a trial."""
        return (self.count - 1) * (self.step or 1) + 1

    @property
    def starts(self) -> int:
        return self.usable - self.span + 1

    def at(self, starts: Indices) -> Indices:
        """``(trial, count)`` ranks from ``(trial, count)`` or ``(trial, 1)`` ascending starts."""
        return np.asarray(starts + (self.step or 1) * np.arange(self.count))

    def draw(self, rng: np.random.Generator, trials: int) -> Indices:
        uniform = rng.random((trials, 1 if self.step else self.count))
        return self.at(np.sort(uniform * self.starts).astype(np.intp))


def cut_windows(snapshots: Complexes, dead: Mask, element: Indices, mode: str) -> Complexes:
    """``(..., snapshot, M)`` to ``(..., *element.shape)``; ``dead`` is ``(..., M)``.

    The model has one amplitude in all windows, but a source's phase moves between snapshots.
    ``aligned`` turns each snapshot to the phase of the first, measured on all healthy elements.
    """
    if mode == "snapshot":
        return snapshots[..., 0, :][..., element]
    matrices = snapshots[..., np.arange(snapshots.shape[-2]), element]
    if mode == "aligned":
        healthy = np.where(dead[..., None, :], 0, snapshots)
        lead = np.angle((healthy * healthy[..., :1, :].conj()).sum(axis=-1))
        matrices = matrices * np.exp(-1j * lead)[..., None, :]
    return matrices
