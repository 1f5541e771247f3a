"""Impulses that hit all RF chains at once."""

from dataclasses import dataclass

import numpy as np

from evalframe._base import Complexes
from evalframe.simulation._noise._mixtures import Impulses
from evalframe.simulation._streams import complex_normal


@dataclass(frozen=True)
class ImpulsiveWindows(Impulses):
    """The mixture of `Impulsive`, with one choice of variance for each whole window."""

    def __call__(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
        return complex_normal(rng, shape, self._deviations(rng, (*shape[:-2], 1, shape[-1])))

    def fisher_information(self, rf_chains: int) -> float:
        """It grows with the window, as more entries tell more surely whether it was hit."""
        return self._information(entries=rf_chains)
