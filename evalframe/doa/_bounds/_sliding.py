"""The Cramer-Rao bound of the paper's scene, in closed form."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe.doa._bounds._noise import BoundedNoise, check_noise, location_information
from evalframe.model import TURN, LineArray, window_shape


def cramer_rao_bound(
    elements: ArrayLike,
    snr_db: ArrayLike,
    angle_deg: ArrayLike = 0,
    *,
    rf_chains: ArrayLike | None = None,
    spacing: float = 0.5,
    noise: BoundedNoise | None = None,
) -> NDArray[np.float64]:
    """The least standard deviation, in degrees, of an unbiased estimate of the angle.

    The phase step w = 2 pi spacing sin(angle) has a variance of at least
    12 / (I SNR D W (D^2 + W^2 - 2)), where I is the noise's Fisher information and the source's
    complex amplitude is unknown. The bound is local: it ignores the gross errors of low SNR, and
    is infinite at endfire. Times sqrt(2 / pi), it is the mean absolute value of a normal error.
    The derivation is that of Rife and Boorstyn, *Single-tone parameter estimation from
    discrete-time observations*, 1974. `direction_bound` covers all other scenes.

    Args:
        elements: the array size M. It broadcasts with the next three.
        snr_db: the SNR of one entry.
        angle_deg: the true angle, from broadside.
        rf_chains: D; by default M // 2.
        spacing: distance between elements, in wavelengths.
        noise: a model such as ``evalframe.trials.Impulsive(0.2)``; by default white Gaussian.

    Returns:
        An array of the shape that the first four broadcast to.

    Example:
        >>> cramer_rao_bound([16, 32], snr_db=0).round(3)
        array([0.44 , 0.116])
    """
    spacing = LineArray(spacing).spacing
    check_noise(noise)
    angle, snr = real_numbers("angle_deg", angle_deg), real_numbers("snr_db", snr_db)
    if (np.abs(angle) > 90).any():
        raise ValueError("angle_deg must be from -90 to 90: it is measured from broadside")

    def phase_variance(size: int, chains: int | None) -> float:
        rows, columns = window_shape(size, chains)
        information = location_information(noise, rows)
        return 12 / (information * rows * columns * (rows**2 + columns**2 - 2))

    chains = np.array(None) if rf_chains is None else _counts("rf_chains", rf_chains)
    variance = np.vectorize(phase_variance, [np.float64])(_counts("elements", elements), chains)
    cosine = np.sin(np.radians(90 - np.abs(angle)))  # exactly 0 at endfire
    with np.errstate(divide="ignore"):
        radians = np.sqrt(variance) * 10 ** (-snr / 20) / (TURN * spacing * cosine)
    return np.asarray(np.degrees(radians))[()]


def real_numbers(name: str, values: ArrayLike) -> NDArray[np.float64]:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be a real number or an array of them, got {values!r}")
    return array.astype(np.float64)


def _counts(name: str, values: ArrayLike) -> NDArray[Any]:
    array = real_numbers(name, values)
    if not (np.isfinite(array) & (array == np.round(array))).all():
        raise ValueError(f"{name} must be a whole number or an array of them, got {values!r}")
    return array.astype(np.int64)
