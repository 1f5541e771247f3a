"""Checks of the numbers, arrays and masks that users give, with messages that name the argument."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe._base._types import Mask, Reals


def real_number(value: object) -> float:
    """The value as a float, or NaN if it is no real number, so that it fails every range check."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan


def real_pair(value: Any) -> tuple[float, float]:
    """Two floats, or two NaNs if the value is no pair of real numbers."""
    try:
        low, high = map(real_number, value)
    except (TypeError, ValueError):
        return math.nan, math.nan
    return low, high


def whole_number(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}")
    return int(value)


def positive_number(name: str, value: object, unit: str = "") -> float:
    if not 0 < (number := real_number(value)) < math.inf:
        of_unit = f" of {unit}" if unit else ""
        raise ValueError(f"{name} must be a positive number{of_unit}, got {value!r}")
    return number


def check_range(key: str, value: object, low: float, high: float) -> None:
    """Refuse all but a real number from ``low`` to ``high``, both included."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise ValueError(f"{key} must be a number from {low:g} to {high:g}, got {value!r}")


def real_array(name: str, values: ArrayLike, finite: bool = True) -> Reals:
    """A copy of a real number, or of an array of them, in double precision."""
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be a real number or an array of them, got {values!r}")
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity; it must be finite")
    return array.astype(np.float64)


def number_array(name: str, values: ArrayLike) -> NDArray[Any]:
    """An array of real or complex numbers, which is neither copied nor converted."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries, which this function cannot leave out")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must be an array: {error}") from None
    if array.dtype.kind not in "iufc":
        raise ValueError(f"{name} must hold real or complex numbers, not {array.dtype}")
    return array


def boolean_mask(mask: ArrayLike) -> Mask:
    """A mask as booleans. It may be given as zeros and ones."""
    if np.ma.is_masked(mask):
        raise ValueError("mask must be a plain array; pass mask.filled(False)")
    try:
        flags = np.asarray(mask)
    except ValueError:
        raise ValueError("mask must be an array, with rows of equal length") from None
    is_binary = flags.dtype.kind in "iuf" and np.isin(flags, (0, 1)).all()
    if flags.dtype.kind != "b" and not is_binary:
        raise ValueError("mask must be boolean, true where an entry counts; it takes no weights")
    return flags.astype(np.bool_, copy=False)


def broadcast_mask(mask: ArrayLike, shape: tuple[int, ...]) -> Mask:
    flags = boolean_mask(mask)
    try:
        return np.broadcast_to(flags, shape)
    except ValueError:
        raise ValueError(
            f"mask of shape {flags.shape} does not broadcast to X of shape {shape}; "
            "give one flag for each entry of a matrix"
        ) from None


def split_masked(x: Any, mask: ArrayLike | None) -> tuple[Any, ArrayLike | None]:
    """The data of a masked array, and a mask that also leaves out its masked entries.

    A list of masked arrays counts as one. Any other ``x`` is returned as it is, with its mask.
    """
    if isinstance(x, list | tuple) and any(map(np.ma.isMaskedArray, x)):
        x = np.ma.stack(x)
    if not np.ma.is_masked(x):
        return x, mask
    shown = ~np.ma.getmaskarray(x)
    return x.data, shown if mask is None else shown & broadcast_mask(mask, shown.shape)
