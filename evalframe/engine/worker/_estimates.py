"""One call of an estimator on a batch of trials, and what came of it."""

import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from evalframe.doa import EstimatorCall
from evalframe.engine.plugins._estimator import Estimator
from evalframe.engine.plugins._target import describe
from evalframe.model import Scene

MESSAGES_KEPT = 3
LONGEST_MESSAGE = 500


@dataclass(frozen=True)
class Batch:
    """All that an estimator is given, which the truth is no part of."""

    matrices: NDArray[np.complex128]  # (trial, line, *schedule.shape)
    mask: NDArray[np.bool_] | None
    scene: Scene
    known: Mapping[str, float]

    def __len__(self) -> int:
        return len(self.matrices)

    def __getitem__(self, trials: slice | NDArray[np.intp]) -> "Batch":
        mask = None if self.mask is None else self.mask[trials]
        return Batch(self.matrices[trials], mask, self.scene, self.known)


@dataclass
class Estimates:
    """One estimator's results on some trials."""

    directions: NDArray[np.float64]  # (trial, source, 2); NaN where it failed
    seconds: NDArray[np.float32]  # NaN where the call did not return
    messages: dict[str, int] = field(default_factory=dict)  # each with its first trial
    warnings: set[str] = field(default_factory=set)
    stopped: bool = False  # a call ran out of time, or its process died

    @classmethod
    def empty(cls, count: int, sources: int) -> Self:
        return cls(np.full((count, sources, 2), np.nan), np.full(count, np.nan, np.float32))

    @classmethod
    def failed(cls, batch: Batch, message: str, *, stopped: bool = False) -> Self:
        estimates = cls.empty(len(batch), batch.scene.sources)
        estimates.messages[message[:LONGEST_MESSAGE]] = 0
        estimates.stopped = stopped
        return estimates

    @classmethod
    def joined(cls, parts: Sequence["Estimates"]) -> Self:
        whole, first = cls.empty(sum(map(len, parts)), parts[0].directions.shape[1]), 0
        for part in parts:
            whole.fill(np.arange(first, first + len(part)), part)
            first += len(part)
        return whole

    def __len__(self) -> int:
        return len(self.seconds)

    def fill(self, trials: NDArray[np.intp], part: "Estimates") -> None:
        self.directions[trials] = part.directions
        self.seconds[trials] = part.seconds
        for message, trial in part.messages.items():
            if len(self.messages) < MESSAGES_KEPT:
                self.messages.setdefault(message, int(trials[trial]))
        self.warnings |= part.warnings
        self.stopped |= part.stopped


def estimate(estimator: Estimator, batch: Batch) -> Estimates:
    """An error fails the whole batch. A trial of several lines gets their median."""
    count, lines, *shape = batch.matrices.shape
    x = batch.matrices.reshape(-1, *shape)
    mask = None if batch.mask is None else batch.mask.reshape(-1, *shape)
    if not estimator.target.built_in:  # it may write to its input, which the others share
        x, mask = x.copy(), None if mask is None else mask.copy()
    try:
        with (
            warnings.catch_warnings(record=True, action="default") as caught,
            estimator.target.loaded() as (function, parameters),
        ):
            call = EstimatorCall(function, parameters, estimator.batched)
            started = time.perf_counter()
            found = call.directions(x, batch.scene, mask, batch.known)
            seconds = time.perf_counter() - started
    except (Exception, SystemExit) as error:
        return Estimates.failed(batch, describe(error))
    found = found.reshape(count, lines, batch.scene.sources, 2)
    finite = np.isfinite(found[..., : 1 + batch.scene.searches_elevation]).all(axis=(1, 2, 3))
    result = Estimates.empty(count, batch.scene.sources)
    result.directions[finite] = found[finite, 0] if lines == 1 else np.median(found[finite], 1)
    result.seconds[:] = seconds / count
    result.warnings = {str(warning.message)[:LONGEST_MESSAGE] for warning in caught[:MESSAGES_KEPT]}
    if not finite.all():
        several = f", or fewer than {batch.scene.sources} directions" * (batch.scene.sources > 1)
        result.messages[f"returned NaN or infinity{several}"] = int(np.argmin(finite))
    return result
