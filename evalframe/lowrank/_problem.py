"""Checks of a matrix and its mask, and the one form in which the solvers get them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from evalframe._base import Complexes, Mask, Reals
from evalframe.lowrank._antidiagonal import antidiagonal_lengths

# Below this |z|, and above its inverse, all but one anti-diagonal of a fit are rounding error.
_LEAST_RADIUS = 1e-16
# A fit may grow into a masked corner until its entries reach 2 to this power, about 1e295.
_LARGEST_EXPONENT = 980


@dataclass(frozen=True)
class Problem:
    """A matrix to fit. Masked anti-diagonals at either end are no part of ``lengths``."""

    x: Complexes  # zero where masked; its largest part is between 1/2 and 1
    exponent: int  # the input is x times 2 to this power
    mask: Mask | None
    real: bool  # whether c and z must be real
    span: slice  # from the first to the last anti-diagonal that has an entry which counts
    lengths: Reals  # how many count on each of those
    radii: tuple[float, float]  # the range of |z| to search, besides the corners
    corners: tuple[complex, ...]  # those of z = 0 and infinity whose entry counts


def checked_input(x: ArrayLike, mask: ArrayLike | None) -> tuple[Complexes, Mask | None]:
    """A finite complex copy of the matrix, zero where masked, and the mask if it hides any."""
    matrix = _checked_matrix(x)
    kept = None if mask is None else _checked_mask(mask, matrix.shape)
    if np.ma.is_masked(x):
        shown = ~np.ma.getmaskarray(np.asanyarray(x))
        kept = shown if kept is None else kept & shown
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


def scaled_problem(x: Complexes, mask: Mask | None, real: bool) -> Problem:
    """Scale checked input by a power of two, which is exact, and find what the mask leaves."""
    parts = np.ascontiguousarray(x).view(np.float64)
    exponent = math.frexp(max(parts.max(), -parts.min()))[1]
    scaled = np.ldexp(parts, -exponent).view(np.complex128)
    if mask is None:
        lengths = antidiagonal_lengths(*x.shape)
    else:
        diagonals = sliding_window_view(np.arange(sum(x.shape) - 1), x.shape[1])
        lengths = np.bincount(diagonals[mask], minlength=sum(x.shape) - 1).astype(np.float64)
    first, last = map(int, np.flatnonzero(lengths)[[0, -1]])
    hidden = first, len(lengths) - 1 - last
    room = max(_LARGEST_EXPONENT - max(exponent, 0), 1)
    inner, outer = (max(_LEAST_RADIUS, 2 ** (-room / count) if count else 0) for count in hidden)
    corners = tuple(z for z, count in zip((0j, math.inf + 0j), hidden, strict=True) if not count)
    span = slice(first, last + 1)
    return Problem(scaled, exponent, mask, real, span, lengths[span], (inner, 1 / outer), corners)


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


def _checked_mask(mask: ArrayLike, shape: tuple[int, ...]) -> Mask:
    kept = np.asarray(mask)
    if kept.dtype.kind != "b" and not (kept.dtype.kind in "iuf" and np.isin(kept, (0, 1)).all()):
        raise ValueError("mask must be boolean, true where an entry counts; it takes no weights")
    if kept.shape != shape:
        raise ValueError(f"mask has shape {kept.shape}, but X has shape {shape}; they must match")
    return kept.astype(np.bool_)
