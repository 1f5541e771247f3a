"""Converters of few bits."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from evalframe._base import Complexes, check_range, whole_number
from evalframe.model import Schedule

_MOST_BITS = 16


@dataclass(frozen=True)
class Quantization:
    """I and Q are each rounded to 2^bits evenly spaced levels, and clipped at the outermost.

    No level is zero, so one bit keeps the signs. The gain is fixed within a cell: the step is that
    of least mean square error for Gaussian samples with the power of the sources and the noise
    (Max, *Quantizing for minimum distortion*, 1960).
    """

    bits: int = 1

    def __post_init__(self) -> None:
        check_range("impairments.quantization.bits", self.bits, 1, _MOST_BITS)
        whole_number("impairments.quantization.bits", self.bits)

    def __call__(
        self, rng: np.random.Generator, x: Complexes, power: float, schedule: Schedule
    ) -> Complexes:
        if schedule.kind == "wideband":
            raise ValueError(
                "impairments.quantization acts on samples in time, but a wideband scene is "
                "simulated in frequency bins; leave out one of the two"
            )
        levels = 2 ** (self.bits - 1)  # of each sign
        step = _best_step(levels) * math.sqrt(power / 2)
        parts = np.ascontiguousarray(x).view(np.float64)
        rounded = step * (np.floor(parts / step).clip(-levels, levels - 1) + 0.5)
        return np.asarray(rounded.view(np.complex128))


@cache
def _best_step(levels: int) -> float:
    """For a standard normal x, which is rounded to ``step * q``: there, E[x q] = step E[q^2]."""
    from scipy.optimize import brentq
    from scipy.special import ndtr

    def slope(step: float) -> float:
        k = np.arange(1, levels)
        product = (1 + 2 * np.exp(-((k * step) ** 2) / 2).sum()) / math.sqrt(2 * math.pi)
        return float(product - step * (1 / 4 + 4 * k @ ndtr(-k * step)))

    # Four digits, so that the trials do not depend on where the search stops.
    return float(f"{brentq(slope, 1 / levels, 8 / levels):.4g}")
