"""The check that a model's parameter is a number in its range."""

from numbers import Real


def check_range(key: str, value: object, low: float, high: float) -> None:
    """Refuse all but a real number from ``low`` to ``high``, both included."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise ValueError(f"{key} must be a number from {low:g} to {high:g}, got {value!r}")
