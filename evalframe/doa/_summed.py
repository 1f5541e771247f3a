"""Estimators that see a matrix only through its anti-diagonal sums, and so read it only once."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.doa._estimator import Estimator, Phases, estimator
from evalframe.doa._measurements import Chunks, Mask, energies, rescaled, unchecked_chunks
from evalframe.lowrank._antidiagonal import antidiagonal_sums

# Matrices that need no conversion take no memory here, and longer runs of them spare calls.
_STRETCH = 8


def estimator_of_sums(*, revision: int) -> Callable[[Callable[..., Phases]], Estimator]:
    """As `estimator`, but the core gets the finite sums ``(n, M)`` of the entries that count."""
    return estimator(revision=revision, prepare=_summed_chunks)


def _summed_chunks(x: NDArray[Any], mask: Mask | None) -> Chunks:
    as_it_is = mask is None and x.dtype == np.complex128 and x.flags.carray
    for part, matrices, counts in unchecked_chunks(x, mask, _STRETCH if as_it_is else 1):
        sums = antidiagonal_sums(matrices)
        # Whatever is wrong with a matrix, or extreme about its scale, shows in its sums.
        energy = energies(sums)
        if not (safe := (energy > 0) & (energy < np.inf)).all():
            masked = mask is not None
            sums = antidiagonal_sums(rescaled(matrices, safe, part.start, x.shape[:-2], masked))
        yield part, sums, counts
