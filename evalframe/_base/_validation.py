"""Checks of the numbers that users give, with messages that name the argument."""

import math
from numbers import Integral, Real

import numpy as np


def real_number(value: object) -> float:
    """NaN for whatever is not a real number, so that it fails every range check."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan


def whole_number(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}")
    return int(value)


def check_range(key: str, value: object, low: float, high: float) -> None:
    """Refuse all but a real number from ``low`` to ``high``, both included."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise ValueError(f"{key} must be a number from {low:g} to {high:g}, got {value!r}")
