"""The data of a public call, and warnings where they plainly are not what it takes them for.

A few measurements stand for the batch, so the cost does not grow with it.
"""

import math
import warnings
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe._base import Complexes, Mask, split_masked
from evalframe.model import (
    Array,
    Covariance,
    Scene,
    Schedule,
    batch_shape,
    checked_mask,
    read_measurements,
)

_LONGEST_SIDE = 256
# How far the two correlations must differ: more than a drift of 45 degrees a window makes them,
# and by this many standard deviations beyond that.
_LEAST_GAP, _DEVIATIONS = 0.3, 3
# Several sources can cancel in the correlation at one lag, but seldom at all of these.
_LAGS = 1, 2, 3


def read_call(
    x: ArrayLike | Covariance,
    schedule: str | Schedule,
    array: Array | None,
    mask: ArrayLike | None,
    **scene: Any,
) -> tuple[NDArray[Any], Scene, Mask | None]:
    """The checked values, scene and mask; ``scene`` holds the keywords of `Scene.of`."""
    if not isinstance(x, Covariance):
        x, mask = split_masked(x, mask)
    values, checked = read_measurements(x, schedule, array, **scene)
    return values, checked, checked_mask(mask, values.shape)


def warn_if_implausible(
    x: NDArray[Any], mask: Mask | None, scene: Scene, trusts_window_phases: bool = True
) -> None:
    """Warns the caller's caller. Snapshots do no harm to a method that trusts no window phases."""
    batch = batch_shape(x, scene)
    if scene.is_covariance or not (count := math.prod(batch)):
        return
    corner = (slice(_LONGEST_SIDE),) * len(scene.schedule.shape)
    places = {0, (count - 1) // 2, count - 1}
    indices: list[Any] = [(*np.unravel_index(place, batch), *corner) for place in places]
    samples = [x[at] if mask is None else np.where(mask[at], x[at], 0) for at in indices]
    sliding = (scene.schedule.kind, scene.signal) == ("sliding", "constant")
    misfits = partial(_is_not_sliding, columns_suffice=not trusts_window_phases)
    if all(map(_is_real, samples)):
        message = (
            "X holds real numbers, which cannot tell an angle from its negative; pass complex "
            "samples, as I + 1j * Q or scipy.signal.hilbert(X). For a real series, use "
            "evalframe.fit_exponentials"
        )
    elif sliding and 2 * sum(map(misfits, samples)) > len(samples):
        message = (
            "X does not look like sliding windows, in which [i + 1, j] and [i, j + 1] read one "
            "element. If it is element by snapshot, call evalframe.estimate_directions(X, "
            'schedule="snapshots"); if its windows are not coherent, use method="hankel_mixed"'
        )
    elif scene.schedule.kind == "snapshots" and all(map(_is_transposed, samples)):
        message = (
            "X looks like snapshot by element: its rows do not agree, but its columns do. "
            "Snapshots have the shape (..., M, N), so pass X.mT"
        )
    else:
        return
    warnings.warn(message, stacklevel=3)


def _is_real(x: NDArray[Any]) -> bool:
    """A clean wave from broadside or endfire is real too, but has one modulus."""
    if x.imag.any():
        return False
    moduli = np.abs(x[x != 0].astype(np.complex128))
    return bool(moduli.min() < moduli.max()) if moduli.size else False


def _is_not_sliding(x: NDArray[Any], columns_suffice: bool) -> bool:
    """Whether neighbours along a column or a row agree better than two readings of one element."""
    signs = np.sign(x.astype(np.complex128))  # so that impulses do not decide
    below, beside = signs[1:, :-1], signs[:-1, 1:]
    pairs = max(1, int(np.count_nonzero(below * beside)))
    down, across = _correlation(signs), _correlation(signs.T)
    if columns_suffice:
        gap = across - down
    else:
        gap = max(down, across) - np.vdot(beside, below).real / pairs
    return bool(gap > _LEAST_GAP + _DEVIATIONS / math.sqrt(pairs))


def _is_transposed(x: NDArray[Any]) -> bool:
    """Whether there are more rows than columns, and only the columns agree."""
    if x.shape[0] <= x.shape[1]:
        return False
    signs, chance = np.sign(x.astype(np.complex128)), _DEVIATIONS / math.sqrt(len(x))
    return _correlation(signs) < min(chance, _correlation(signs.T) - _LEAST_GAP - chance / 3)


def _correlation(signs: Complexes) -> float:
    """The highest between rows that lie a few apart, of those lags that use half of the rows."""
    products = [signs[lag:] * signs[:-lag].conj() for lag in _LAGS if 2 * lag <= len(signs)]
    return max((abs(each.sum()) / max(1, np.count_nonzero(each)) for each in products), default=0)
