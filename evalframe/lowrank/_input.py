"""Checks of the matrices, series, masks and options that users give."""

import math
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe._base import Complexes, Mask, Reals, boolean_mask, split_masked, whole_number

Norm: TypeAlias = Literal["l1", "l2"]


def checked_input(x: ArrayLike, mask: ArrayLike | None) -> tuple[Complexes, Mask | None]:
    """A finite complex copy of the matrix, zero where masked, and the mask if it hides any."""
    matrix = _checked_matrix(x)
    if mask is not None and (shape := boolean_mask(mask).shape) != matrix.shape:
        raise ValueError(f"mask has shape {shape}, but X has shape {matrix.shape}; they must match")
    mask = split_masked(x, mask)[1]
    kept = None if mask is None else boolean_mask(mask)
    if kept is not None and not kept.any():
        raise ValueError("the mask is empty: no entry counts; a mask is true where one does")
    with np.errstate(over="ignore"):
        values = np.array(matrix, np.complex128, order="C")
    if kept is not None:
        values[~kept] = 0
    if not (finite := np.isfinite(values)).all():
        row, column = np.argwhere(~finite)[0]
        raise ValueError(
            f"X holds NaN or infinity in {finite.size - finite.sum()} of the entries that count, "
            f"first at [{row}, {column}]; leave them out with mask=numpy.isfinite(X)"
        )
    return values, None if kept is None or kept.all() else kept


def _checked_matrix(x: ArrayLike) -> NDArray[Any]:
    try:
        matrix = np.asarray(x)
    except ValueError:
        raise ValueError("X must be a matrix, but its rows differ in length") from None
    if matrix.dtype.kind not in "biufc":
        found = "text" if matrix.dtype.kind in "SUT" else f"values of type {matrix.dtype}"
        raise ValueError(f"X must be a dense array of real or complex numbers, but holds {found}")
    layout = "numpy.lib.stride_tricks.sliding_window_view(series, columns)"
    if matrix.ndim != 2:
        fix = f"lay a series out with {layout}" if matrix.ndim < 2 else "fit one matrix at a time"
        raise ValueError(f"X must have two dimensions, but has shape {matrix.shape}; {fix}")
    if min(matrix.shape) < 2:
        raise ValueError(
            f"X needs at least 2 rows and 2 columns, but has shape {matrix.shape}: a single row or "
            f"column is rank-1 Hankel as it is; lay a series out with {layout}"
        )
    return matrix


def checked_series(y: ArrayLike, mask: ArrayLike | None) -> tuple[Complexes, Mask]:
    """The finite values that count, and which samples those are."""
    series = _vector("y", y, "biufc", "real or complex numbers")
    counted = ~np.ma.getmaskarray(y if np.ma.isMaskedArray(y) else series).ravel()
    if mask is not None:
        counted &= _vector("mask", boolean_mask(mask), "b", "booleans", len(series))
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


def checked_times(t: ArrayLike, counted: Mask) -> Reals:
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


def time_order_fault(t: Reals) -> tuple[int, str] | None:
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


def checked_choice(name: str, value: object, known: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value.lower() not in known:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(map(repr, known))}")
    return value.lower()


def checked_norm(norm: object) -> Norm:
    return "l1" if checked_choice("norm", norm, ("l1", "l2")) == "l1" else "l2"


def checked_rank(rank: object, highest: int, reason: str) -> int:
    rank = whole_number("rank", rank)
    if rank > highest:
        raise ValueError(f"rank {rank} is too high: {reason}, so the rank can be at most {highest}")
    return rank


def binary_exponent(values: Complexes) -> int:
    """Of the largest real or imaginary part. Scaling by a power of two is exact."""
    parts = np.ascontiguousarray(values).view(np.float64)
    return math.frexp(max(parts.max(), -parts.min()))[1]


def times_power_of_two(values: Complexes, exponent: int) -> Complexes:
    return np.ldexp(np.ascontiguousarray(values).view(np.float64), exponent).view(np.complex128)
