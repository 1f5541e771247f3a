"""What a bound needs to know of the noise: its Fisher information."""

import inspect
import math
from collections.abc import Callable
from typing import Protocol, TypeGuard

import numpy as np

GAUSSIAN_INFORMATION = 2.0


class BoundedNoise(Protocol):
    """Isotropic noise that knows its Fisher information on location, per real axis, at 0 dB.

    The method is given ``rf_chains`` if it names it, for noise that is dependent within an instant.
    """

    @property
    def fisher_information(self) -> Callable[..., float]: ...


def has_bound(noise: object) -> TypeGuard[BoundedNoise]:
    return callable(getattr(noise, "fisher_information", None))


def check_noise(noise: object) -> None:
    if isinstance(noise, type):
        raise ValueError(f"noise must be a model, not its class; write {noise.__name__}()")
    if noise is not None and not has_bound(noise):
        raise ValueError(
            f"noise must have a method fisher_information(), as evalframe.trials.Impulsive() "
            f"does; got {noise!r}"
        )


def location_information(noise: BoundedNoise | None, rf_chains: int) -> float:
    """Of one entry, among ``rf_chains`` that are read together. None is Gaussian noise."""
    if noise is None:
        return GAUSSIAN_INFORMATION
    method = noise.fisher_information
    named = "rf_chains" in inspect.signature(method).parameters
    value = method(rf_chains=rf_chains) if named else method()
    if not (isinstance(value, int | float | np.number) and 0 < value < math.inf):
        raise ValueError(f"fisher_information() must return a positive number, got {value!r}")
    return float(value)
