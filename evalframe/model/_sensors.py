"""One value for each sensor, from all the windows that read it."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from evalframe.lowrank import antidiagonal_lengths, antidiagonal_sums
from evalframe.model._measurements import (
    Chunks,
    Mask,
    Measurements,
    batch_shape,
    energies,
    rescaled,
    unchecked_chunks,
)
from evalframe.model._scene import Scene

# Matrices that need no conversion take no memory here, and longer runs of them spare calls.
_STRETCH = 8


def sensor_means(x: Measurements, mask: Mask | None = None) -> NDArray[np.complex128]:
    """The anti-diagonal means of each matrix; zero for a sensor with no entry that counts."""
    if mask is None:
        readings = antidiagonal_lengths(*x.shape[1:])
    else:
        readings = np.maximum(antidiagonal_sums(mask.astype(np.complex128)).real, 1)
    return antidiagonal_sums(x) / readings


def averaged(x: Measurements) -> Measurements:
    """The nearest Hankel matrices: each entry replaced by the mean of its sensor."""
    return sliding_window_view(sensor_means(x), x.shape[2], axis=1).copy()


def summed_chunks(x: NDArray[Any], mask: Mask | None, scene: Scene) -> Chunks:
    """Chunks of finite anti-diagonal sums ``(n, M)``, for which a matrix is read only once."""
    as_it_is = mask is None and x.dtype == np.complex128 and x.flags.carray
    for chunk in unchecked_chunks(x, mask, scene, _STRETCH if as_it_is else 1):
        sums = antidiagonal_sums(chunk.values)
        # Whatever is wrong with a matrix, or extreme about its scale, shows in its sums.
        energy = energies(sums)
        if not (safe := (energy > 0) & (energy < np.inf)).all():
            sums = antidiagonal_sums(rescaled(chunk, safe, batch_shape(x, scene)).values)
        yield chunk._replace(values=sums)
