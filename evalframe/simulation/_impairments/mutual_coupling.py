"""Elements that receive a part of each other's signals."""

from dataclasses import dataclass

import numpy as np

from evalframe._base import Complexes, check_range
from evalframe.model import TURN, Array
from evalframe.simulation._impairments import Graded


@dataclass(frozen=True)
class MutualCoupling(Graded):
    """The response a becomes C a, with ones on the diagonal of C. It is the same in every trial.

    The nearest elements, d0 wavelengths apart, couple with ``strength`` and ``phase_deg``. At a
    distance d, that is multiplied by (d0 / d) exp(-2 pi j (d - d0)), as a spherical wave is.
    """

    strength: float = 0.3
    phase_deg: float = 60.0

    def __post_init__(self) -> None:
        check_range("impairments.mutual_coupling.strength", self.strength, 0, 1)
        check_range("impairments.mutual_coupling.phase_deg", self.phase_deg, -360, 360)

    def __call__(self, rng: np.random.Generator, response: Complexes, array: Array) -> Complexes:
        distances = np.linalg.norm(array.positions[:, None] - array.positions, axis=-1)
        apart = distances > 0
        d, nearest = distances[apart], distances[apart].min()
        phases = np.radians(self.phase_deg) - TURN * (d - nearest)
        coupling = np.eye(len(distances), dtype=complex)
        coupling[apart] = self.strength * nearest / d * np.exp(1j * phases)
        return np.asarray(coupling @ response)
