"""What an impairment is told, and what it answers.

The signal is (direct paths + every echo) * every gain, so impairments combine in any order. All
are ``(trials, D, W)``: a window is the D entries of one instant, so a snapshot is a window too.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from evalframe.model import Scene, by_instant, steering_vectors


@dataclass(frozen=True)
class Arrivals:
    """A page of trials before anything is received.

    ``waveforms`` is ``(trials, K, W)``, or ``(trials, K, 1)`` for constant signals, and relative
    to a source at the cell's SNR.
    """

    scene: Scene
    true_deg: NDArray[np.float64]  # (trials,), or (trials, K) for several sources
    elevation_deg: NDArray[np.float64]  # (trials, K)
    waveforms: NDArray[Any]

    @property
    def trials(self) -> int:
        return len(self.true_deg)

    @property
    def elements(self) -> int:
        return len(self.scene.array)

    @property
    def windows(self) -> int:
        return len(self.steps)

    @property
    def spacing(self) -> float:
        """Of a line; NaN for any other array."""
        return self.scene.grid.spacing if self.scene.grid else np.nan

    @property
    def steps(self) -> NDArray[np.float64]:
        """Each window's time since the first, in units of the shortest step between two."""
        instants = by_instant(self.scene.schedule)
        return instants.time / instants.shortest_step

    def by_window(self, per_element: NDArray[Any]) -> NDArray[Any]:
        """``(..., M)`` values as the schedule reads them, ``(..., D, W)``. Do not write to it."""
        element = by_instant(self.scene.schedule).element
        match self.scene.schedule.kind:  # these two need no copy
            case "sliding":
                return sliding_window_view(per_element, element.shape[1], axis=-1)
            case "snapshots":
                return np.broadcast_to(per_element[..., None], (*per_element.shape, self.windows))
        return per_element[..., element]

    def wave(
        self, rng: np.random.Generator, angle_deg: NDArray[np.float64], amplitude: float
    ) -> NDArray[np.complex128]:
        """The sources' waveforms from these angles, each with a new uniform phase in each trial."""
        return self.received(angle_deg, self.amplitudes(rng, amplitude))

    def amplitudes(self, rng: np.random.Generator, modulus: float) -> NDArray[np.complex128]:
        return np.asarray(modulus * np.exp(2j * np.pi * rng.random(self.elevation_deg.shape)))

    def received(
        self, angle_deg: NDArray[np.float64], amplitudes: NDArray[np.complex128]
    ) -> NDArray[np.complex128]:
        """The sum of the waveforms from these angles, times ``(trials, K)`` amplitudes."""
        responses = amplitudes[..., None] * self._steering(
            np.reshape(angle_deg, (-1, self.scene.sources))
        )
        if self.scene.signal == "constant":
            return self.by_window((responses * self.waveforms).sum(axis=1))
        if self.scene.schedule.kind == "snapshots":  # the same, with no temporary arrays
            return np.asarray(responses.mT @ self.waveforms)
        each = zip(responses.swapaxes(0, 1), self.waveforms.swapaxes(0, 1), strict=True)
        return np.asarray(reduce(np.add, (self.by_window(a) * s[:, None] for a, s in each)))

    def _steering(self, angle_deg: NDArray[np.float64]) -> NDArray[np.complex128]:
        if self.scene.is_paper and self.scene.line:  # stored runs rest on this one's rounding
            return steering_vectors(angle_deg, self.elements, self.scene.line.spacing)
        return self.scene.array.steering(angle_deg, self.elevation_deg)


@dataclass(frozen=True)
class Distortion:
    """Both broadcast to ``(trials, D, W)``. The echo is relative to a direct path of modulus 1."""

    gain: NDArray[Any] | float = 1.0
    echo: NDArray[Any] | float = 0.0


class Impairment(Protocol):
    @property
    def strength(self) -> float:
        """At zero the impairment is left out, and the bound still applies."""

    def __call__(self, rng: np.random.Generator, scene: Arrivals) -> Distortion: ...
