"""What the driver sends to a worker, and what comes back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.engine.plugins._estimator import Estimator
from evalframe.model import Scene
from evalframe.simulation import Block


@dataclass(frozen=True)
class Assignment:
    """Consecutive trials of one cell."""

    block: Block
    scene: Scene
    known: Mapping[str, float]  # for plug-ins that ask
    needed: NDArray[np.bool_]  # (estimator, trial): the estimates to make


@dataclass(frozen=True)
class Task:
    number: int
    estimators: tuple[Estimator, ...]
    assignments: tuple[Assignment, ...]
    seconds: float  # past this it returns what it has, and the driver shares out the rest
    timeout_s: float | None
    isolated: frozenset[str]  # estimators to call in a process that can be killed


@dataclass(frozen=True)
class Outcome:
    """The results of an assignment's first trials, or of all."""

    attempted: NDArray[np.bool_]  # (estimator, trial)
    values: Mapping[str, NDArray[Any]]  # under their stored names
    failures: tuple[Mapping[str, int], ...]  # each estimator's messages, with their first trials
    estimator_seconds: NDArray[np.float64]  # spent on each, failed calls included
    drawing_seconds: float = 0.0
    warnings: frozenset[str] = frozenset()
    killers: frozenset[str] = frozenset()  # estimators whose process died, or had to be killed

    @property
    def busy_seconds(self) -> float:
        return self.drawing_seconds + float(self.estimator_seconds.sum())


@dataclass(frozen=True)
class Report:
    outcomes: tuple[Outcome, ...]  # of the task's first assignments
    versions: Mapping[str, str]  # of the worker's libraries
