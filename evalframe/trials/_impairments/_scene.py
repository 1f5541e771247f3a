"""What an impairment is told, and what it answers.

The signal is (direct path + every echo) * every gain, so impairments combine in any order.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from evalframe.doa._line import steering_vectors


@dataclass(frozen=True)
class Scene:
    """A page of trials before anything is received."""

    true_deg: NDArray[np.float64]
    elements: int
    windows: int
    spacing: float

    @property
    def trials(self) -> int:
        return len(self.true_deg)

    def by_window(self, per_element: NDArray[Any]) -> NDArray[Any]:
        """A ``(..., D, W)`` view of ``(..., M)`` values: entry [i, j] is element i + j."""
        return sliding_window_view(per_element, self.windows, axis=-1)

    def wave(
        self, rng: np.random.Generator, angle_deg: NDArray[np.float64], amplitude: float
    ) -> NDArray[np.complex128]:
        """A plane wave in each trial, with a uniform phase that all its windows share."""
        start = amplitude * np.exp(2j * np.pi * rng.random((self.trials, 1)))
        return self.by_window(start * steering_vectors(angle_deg, self.elements, self.spacing))


@dataclass(frozen=True)
class Distortion:
    """Both broadcast to ``(trials, D, W)``. The echo is relative to a direct path of modulus 1."""

    gain: NDArray[Any] | float = 1.0
    echo: NDArray[Any] | float = 0.0


class Impairment(Protocol):
    @property
    def strength(self) -> float:
        """At zero the impairment is left out, and the bound still applies."""

    def __call__(self, rng: np.random.Generator, scene: Scene) -> Distortion: ...
