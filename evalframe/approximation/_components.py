"""A fit's terms as people quote them: a real oscillation is one component."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from evalframe.lowrank import ExponentialFit


@dataclass(frozen=True)
class Component:
    """amplitude exp(-decay t) cos(2 pi frequency t + phase); if complex, exp(j ...) for the cos."""

    frequency: float
    decay: float
    amplitude: float
    phase: float  # in radians
    share: float  # its energy over that of the data; components that overlap do not add up
    frequency_stderr: float = math.nan
    decay_stderr: float = math.nan


def components_of(fit: ExponentialFit, time: NDArray[np.float64], norm: float) -> list[Component]:
    """``time`` holds the times that count, and ``norm`` is that of the data at them."""
    found, is_real = [], np.isrealobj(fit.series)
    for k, rate in enumerate(fit.rate):
        is_pair = is_real and rate.imag != 0 and rate.conjugate() in fit.rate
        if is_pair and rate.imag < 0:
            continue
        amplitude = (1 + is_pair) * complex(fit.amplitude[k]) + 0j
        with np.errstate(all="ignore"):
            values = np.exp(np.log(amplitude) - np.log(norm) + rate * time)
            share = np.sum(np.abs(values.real if is_real else values) ** 2) if amplitude else 0
        found.append(
            Component(
                frequency=float(fit.frequency[k]) + 0.0,
                decay=float(fit.decay[k]) + 0.0,
                amplitude=abs(amplitude),
                phase=cmath.phase(amplitude),
                share=float(share),
                frequency_stderr=float(fit.frequency_stderr[k]),
                decay_stderr=float(fit.decay_stderr[k]),
            )
        )
    return sorted(found, key=lambda component: -component.share)
