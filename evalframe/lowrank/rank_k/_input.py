"""Checks of a series, its mask and its times."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe._base import Complexes
from evalframe.lowrank.rank_k.poles._sampling import Flags, Floats


def checked_series(y: ArrayLike, mask: ArrayLike | None) -> tuple[Complexes, Flags]:
    """The finite values that count, and which samples those are."""
    series = _vector("y", y, "biufc", "real or complex numbers")
    counted = (
        ~np.ma.getmaskarray(y).ravel() if np.ma.isMaskedArray(y) else np.ones(len(series), bool)
    )
    if mask is not None:
        given = _vector("mask", mask, "biuf", "booleans", len(series))
        if not np.isin(given, (0, 1)).all():
            raise ValueError(
                "mask must be boolean, true where a sample counts; it takes no weights"
            )
        counted &= given != 0
    if len(series) and not counted.any():
        raise ValueError("all values are masked: no sample counts; a mask is true where one does")
    if (broken := counted & ~np.isfinite(series)).any():
        raise ValueError(
            f"y holds NaN or infinity in {broken.sum()} of the samples that count, first at "
            f"{broken.argmax()}; leave them out with mask=numpy.isfinite(y)"
        )
    if counted.sum() < 2:
        raise ValueError(f"a fit of rank 1 needs 2 samples that count, but y has {counted.sum()}")
    return series[counted].astype(np.complex128), counted


def checked_times(t: ArrayLike, counted: Flags) -> Floats:
    times = _vector("t", t, "iufmM", "real numbers", len(counted))
    if times.dtype.kind in "mM":
        times = (times - times[0] if times.dtype.kind == "M" else times) / np.timedelta64(1, "s")
    times = times.astype(np.float64)
    if not (finite := np.isfinite(times)).all():
        raise ValueError(f"t holds NaN or infinity, first at {finite.argmin()}")
    if fault := time_order_fault(times):
        index, kind = fault
        raise ValueError(
            f"the times are {kind}: t[{index}] = {times[index]:.12g} follows "
            f"{times[index - 1]:.12g}; they must be strictly increasing"
        )
    return times


def time_order_fault(t: Floats) -> tuple[int, str] | None:
    """The first time that does not rise, and whether it is ``repeated`` or ``out of order``."""
    rises = np.diff(t) > 0
    if rises.all():
        return None
    index = int(rises.argmin()) + 1
    return index, "repeated" if t[index] == t[index - 1] else "out of order"


def _vector(
    name: str, given: ArrayLike, kinds: str, wanted: str, length: int | None = None
) -> NDArray[Any]:
    """One row or column of a matrix will do, as MATLAB and CSV files hold it."""
    array = np.asarray(given)
    if array.dtype.kind not in kinds:
        raise ValueError(f"{name} must hold {wanted}, but its type is {array.dtype}")
    if array.ndim != 1 and not (array.ndim == 2 and 1 in array.shape):
        raise ValueError(f"{name} must be one series of one dimension, but has shape {array.shape}")
    if length is not None and array.size != length:
        raise ValueError(f"{name} has {array.size} values, but y has {length}; they must match")
    return array.ravel()
