"""The results of rank-k fits."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class LowRankFit:
    """A Hankel matrix of at most a given rank; with its rows reversed, a Toeplitz one.

    Attributes:
        matrix: The fit, of the input's shape. It has values at masked entries too.
        z: ``(rank,)``, complex: the poles, the one that the fit can least spare first. They may
            repeat, or be 0 or infinite. In a real fit they are real or in conjugate pairs.
        error: The chosen norm of the input less ``matrix``, over the entries that count.
        series: The D + W - 1 distinct values of ``matrix``.

    Example:
        >>> fit = ef.hankel_lowrank([[2, 5, 13], [5, 13, 35], [13, 35, 97]], 2)  # 2^k + 3^k
        >>> fit.z.real.round(6), fit.series.real.round(6)
        (array([3., 2.]), array([ 2.,  5., 13., 35., 97.]))
    """

    matrix: NDArray[Any] = field(repr=False)
    z: NDArray[np.complex128]
    error: float
    series: NDArray[Any] = field(repr=False)


@dataclass(frozen=True, eq=False)
class ExponentialFit:
    """The sum of ``amplitude * exp(rate * t)`` over ``rank`` terms, the most energetic first.

    In the fit of a real series an oscillation is two neighbouring terms that are conjugates.
    Together they are ``2 * abs(a) * exp(-decay * t) * cos(2 * pi * frequency * t + angle(a))``.

    Attributes:
        rate: ``(rank,)``, complex, per unit of time.
        amplitude: ``(rank,)``, complex, at time 0.
        error: The chosen norm of the residual, over the samples that count.
        series: The fit at every time, the masked ones too. It is real if the data are.
        rate_stderr: ``(rank,)``: the standard error of each rate, the root of the summed variances
            of its real and imaginary parts. It is infinite where the data do not determine it.
        amplitude_stderr: The same for the amplitudes.
        decay_stderr: That of ``decay`` alone.
        frequency_stderr: That of ``frequency`` alone.

    Example:
        >>> t = np.linspace(0, 1, 50)
        >>> fit = ef.fit_exponentials(np.exp(-2 * t) * np.cos(2 * np.pi * 7 * t), t=t)
        >>> fit.rank, fit.frequency.round(6), fit.decay.round(6)
        (2, array([ 7., -7.]), array([2., 2.]))
    """

    rate: NDArray[np.complex128]
    amplitude: NDArray[np.complex128]
    error: float
    series: NDArray[Any] = field(repr=False)
    rate_stderr: NDArray[np.float64] = field(repr=False)
    amplitude_stderr: NDArray[np.float64] = field(repr=False)
    decay_stderr: NDArray[np.float64] = field(repr=False)
    frequency_stderr: NDArray[np.float64] = field(repr=False)

    @property
    def rank(self) -> int:
        """The number of terms."""
        return len(self.rate)

    @property
    def frequency(self) -> NDArray[np.float64]:
        """Im(rate) / 2 pi, in cycles per unit of time."""
        return self.rate.imag / (2 * np.pi)

    @property
    def decay(self) -> NDArray[np.float64]:
        """-Re(rate): the inverse of the time constant, and negative for a term that grows."""
        return -self.rate.real
