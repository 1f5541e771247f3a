"""What noise models share: their type, the Gaussian draw, and the check of what they return."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Shape: TypeAlias = tuple[int, ...]
Samples: TypeAlias = NDArray[np.complex128]
Noise: TypeAlias = Callable[[np.random.Generator, Shape], ArrayLike]


def complex_normal(
    rng: np.random.Generator, shape: Shape, deviation: float | NDArray[np.float64] = 1.0
) -> Samples:
    """Circular Gaussian samples whose mean square is ``deviation ** 2``."""
    samples = rng.standard_normal(2 * math.prod(shape)).view(np.complex128).reshape(shape)
    samples *= deviation * math.sqrt(0.5)
    return samples


def draw_noise(noise: Noise, rng: np.random.Generator, shape: Shape) -> Samples:
    """Samples that the caller may write to. A user's model is checked, and its array copied."""
    result = noise(rng, shape)
    if type(noise).__module__.startswith(f"{__package__}."):
        return np.asarray(result)
    samples = np.asarray(result)
    if samples.dtype.kind not in "iufc" or samples.shape != shape:
        got = "None" if result is None else f"{samples.dtype} of shape {samples.shape}"
        raise ValueError(
            f"the noise model must return complex numbers of the shape it is given, {shape} "
            f"(trials, D, W), but returned {got}"
        )
    if not np.isfinite(samples).all():
        raise ValueError("the noise model returned NaN or infinity; its samples must be finite")
    return samples.astype(np.complex128, order="C")
