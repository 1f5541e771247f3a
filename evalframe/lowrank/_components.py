"""A sum of exponentials as people quote it: from a near origin, with oscillations as cosines."""

import cmath
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from evalframe._base import Reals
from evalframe.lowrank._input import Norm
from evalframe.lowrank.rank_k._exponentials import ExponentialFit, fit_exponentials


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


def fit_from_origin(
    y: NDArray[Any], time: Reals, rank: int | None, norm: Norm, offset: bool = False
) -> tuple[ExponentialFit, float]:
    """The fit of the finite values, and the time to which its amplitudes and phases refer.

    That is time 0, unless 0 is further from the first time than the last time is, or the
    amplitudes overflow there. Then it is the first time.
    """
    first, last = map(float, time[[0, -1]])
    origin = 0.0 if abs(first) <= last - first else first
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the samples begin at")
        fit = fit_exponentials(y, rank, time - origin, norm, np.isfinite(y), offset=offset)
    if origin != first and not np.isfinite(fit.amplitude).all():
        return fit_exponentials(y, rank, time - first, norm, np.isfinite(y), offset=offset), first
    return fit, origin


def components_of(fit: ExponentialFit, y: NDArray[Any], time: Reals) -> list[Component]:
    """The terms of a fit to ``y``, strongest first. A real oscillation is one component."""
    time, norm = time[np.isfinite(y)], _norm(y)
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


def rank_of_diagonals(x: NDArray[Any], norm: Norm) -> int:
    """The rank to choose for a Toeplitz fit: that of the series of the diagonals' means."""
    finite = np.ma.masked_invalid(x)
    diagonals = [finite.diagonal(k).compressed() for k in range(1 - len(x), x.shape[1])]
    means = np.array([each.mean() if len(each) else np.nan for each in diagonals])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "a constant offset")  # in a matrix it is one more pole
        chosen = fit_exponentials(means, norm=norm, mask=np.isfinite(means)).rank
    return min(chosen, min(x.shape) - 1)


def energy_ratio(part: NDArray[Any], whole: NDArray[Any]) -> float:
    """The energy of the finite values of ``part`` over that of ``whole``, or 0 if it has none."""
    size = _norm(whole)
    return (_norm(part) / size) ** 2 if size else 0.0


def _norm(values: NDArray[Any]) -> float:
    return float(scipy.linalg.norm(values[np.isfinite(values)]))
