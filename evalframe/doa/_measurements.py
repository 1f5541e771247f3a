"""Checks of measurement matrices and masks, and the one form in which estimators get them."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Measurements: TypeAlias = NDArray[np.complex128]
Mask: TypeAlias = NDArray[np.bool_]
# Each chunk's place in the flattened batch, its values, and its masks.
Chunks: TypeAlias = Iterator[tuple[slice, Measurements, Mask | None]]

# Bounds the memory of conversions and of estimators' temporaries, whatever the batch.
_CHUNK_ENTRIES = 1 << 19
_CHUNK_MATRICES = 1 << 12
# Matrices with a sum of squares in this range are safe as they are, so most are never copied.
_LEAST_ENERGY, _MOST_ENERGY = 1e-9, 1e9


def checked_matrices(x: ArrayLike) -> NDArray[Any]:
    """``x`` as a numeric array of shape ``(..., D, W)``, with D and W at least 2."""
    if np.ma.is_masked(x):
        raise ValueError("X is a masked array; pass X.data, and mask=~X.mask")
    try:
        matrices = np.asarray(x)
    except ValueError as error:
        raise ValueError(f"X must be an array of shape (..., D, W): {error}") from None
    if matrices.dtype.kind not in "iufc":
        raise ValueError(f"X must hold real or complex numbers, not {matrices.dtype}")
    if matrices.ndim < 2 or min(matrices.shape[-2:]) < 2:
        raise ValueError(
            f"X must have shape (..., D, W) with at least 2 RF chains and 2 windows, got "
            f"{matrices.shape}; cut a snapshot r into windows with "
            "numpy.lib.stride_tricks.sliding_window_view(r, W)"
        )
    return matrices


def checked_mask(mask: ArrayLike | None, shape: tuple[int, ...]) -> Mask | None:
    if mask is None:
        return None
    try:
        counts = np.asarray(mask)
    except ValueError:
        raise ValueError("mask must be an array, with rows of equal length") from None
    if np.ma.is_masked(mask):
        raise ValueError("mask must be a plain array; pass mask.filled(False)")
    if counts.dtype.kind not in "biuf" or (
        counts.dtype.kind != "b" and not np.isin(counts, (0, 1)).all()
    ):
        raise ValueError("mask must be boolean, true where an entry counts; it takes no weights")
    try:
        return np.broadcast_to(counts.astype(np.bool_, copy=False), shape)
    except ValueError:
        raise ValueError(
            f"mask of shape {counts.shape} does not broadcast to X of shape {shape}; "
            "give one flag for each entry of a matrix"
        ) from None


def prepared_chunks(x: NDArray[Any], mask: Mask | None) -> Chunks:
    """Runs of the flattened batch, as contiguous ``(n, D, W)`` arrays that must not be written to.

    Entries are finite, and zero where masked. No matrix is all zero, or so large or small that
    its powers overflow or vanish: such a one is scaled by a power of two, which is exact.
    """
    for part, matrices, counts in unchecked_chunks(x, mask):
        energy = energies(matrices)
        safe = (energy > _LEAST_ENERGY) & (energy < _MOST_ENERGY)
        yield part, rescaled(matrices, safe, part.start, x.shape[:-2], mask is not None), counts


def unchecked_chunks(x: NDArray[Any], mask: Mask | None, stretch: int = 1) -> Chunks:
    """As `prepared_chunks`, but with the values as they are, and ``stretch`` times as many."""
    batch, shape = x.shape[:-2], x.shape[-2:]
    x = x.reshape(-1, *shape)
    mask = None if mask is None else mask.reshape(-1, *shape)
    step = max(1, min(_CHUNK_MATRICES, stretch * _CHUNK_ENTRIES // (shape[0] * shape[1])))
    for start in range(0, len(x), step):
        part = slice(start, start + step)
        counts = None if mask is None else np.array(mask[part], order="C")
        if counts is not None:
            _check_elements(counts, start, batch)
        entries = x[part] if counts is None else np.where(counts, x[part], 0)
        with np.errstate(all="ignore"):
            # numba would compile every kernel again for read-only or unaligned arrays.
            matrices = np.require(entries, np.complex128, ["C", "A", "W", "E"])
        yield part, matrices, counts


def energies(arrays: Measurements) -> NDArray[np.float64]:
    """The sum of squares of each contiguous array along the first axis; it may overflow."""
    parts = arrays.reshape(len(arrays), -1).view(np.float64)
    with np.errstate(all="ignore"):
        return np.asarray(np.vecdot(parts, parts))


def rescaled(
    matrices: Measurements, safe: Mask, start: int, batch: tuple[int, ...], masked: bool
) -> Measurements:
    """Check a chunk that is not all safe, and bring the largest part of each such matrix near 1."""
    if safe.all():
        return matrices
    parts = matrices.view(np.float64)
    largest = np.abs(parts).max(axis=(1, 2))
    _check_values(largest, start, batch, masked)
    with np.errstate(under="ignore"):
        parts = np.ldexp(parts, np.where(safe, 0, -np.frexp(largest)[1])[:, None, None])
    return parts.view(np.complex128)


def live_elements(mask: Mask) -> Mask:
    """For each of ``(n, D, W)`` masks, which of the M elements have an entry that counts."""
    count, rows, columns = mask.shape
    live = np.zeros((count, rows + columns - 1), np.bool_)
    for row in range(rows):
        live[:, row : row + columns] |= mask[:, row]
    return live


def _check_elements(mask: Mask, start: int, batch: tuple[int, ...]) -> None:
    if (too_few := live_elements(mask).sum(axis=1) < 2).any():
        raise ValueError(
            f"the mask leaves {_first(too_few, start, batch)} fewer than 2 elements, which show "
            "no angle; a mask is true where an entry counts"
        )


def _check_values(
    largest: NDArray[np.float64], start: int, batch: tuple[int, ...], masked: bool
) -> None:
    where = " where the mask is true" if masked else ""
    if (broken := ~np.isfinite(largest)).any():
        raise ValueError(
            f"{_first(broken, start, batch)} holds NaN or infinity{where}; leave that matrix out, "
            "or give hankel_l1 or hankel_l2 mask=numpy.isfinite(X)"
        )
    if (silent := largest == 0).any():
        raise ValueError(
            f"{_first(silent, start, batch)} is all zero{where}, so it shows no angle; "
            "leave that matrix out"
        )


def _first(flags: Mask, start: int, batch: tuple[int, ...]) -> str:
    """The first flagged matrix, as the caller would index it."""
    if not batch:
        return "X"
    index = np.unravel_index(start + int(flags.argmax()), batch)
    return f"X[{', '.join(map(str, index))}]"
