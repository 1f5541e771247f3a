"""Noise models. Each is a callable ``(rng, (trials, D, W))`` that gives samples of unit power."""

from abc import ABC, abstractmethod

import numpy as np

from evalframe._base import Complexes, Indices, Reals
from evalframe.model import Array
from evalframe.simulation._streams import complex_normal


class ColouredGaussian(ABC):
    """Gaussian noise that is independent in time, and has a covariance across the elements."""

    @abstractmethod
    def covariance(self, array: Array) -> Reals:
        """Of shape ``(M, M)``, with a mean diagonal of 1."""

    def __call__(
        self, rng: np.random.Generator, shape: tuple[int, ...], array: Array, element: Indices
    ) -> Complexes:
        """All elements have noise at every instant, of which the schedule reads a part."""
        white = complex_normal(rng, (*shape[:-2], len(array), shape[-1]))
        coloured = np.linalg.cholesky(self.covariance(array)) @ white
        return np.ascontiguousarray(coloured[..., element, np.arange(shape[-1])])
