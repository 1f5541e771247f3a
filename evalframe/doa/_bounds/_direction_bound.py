"""The Cramer-Rao bounds of any scene, from the few numbers that describe its sources."""

import numpy as np
from numpy.typing import ArrayLike

from evalframe._base import Complexes, Reals, real_number, unknown_name
from evalframe.doa._bounds._deterministic import deterministic_bound
from evalframe.doa._bounds._fisher import DirectionBound, PlaneWaves
from evalframe.doa._bounds._noise import BoundedNoise, check_noise
from evalframe.doa._bounds._sliding import real_numbers
from evalframe.doa._bounds._stochastic import stochastic_bound, uncorrelated_bound
from evalframe.model import Array, Scene, Schedule

_GAUSSIAN_SIGNALS = {"stochastic": stochastic_bound, "uncorrelated": uncorrelated_bound}


def direction_bound(
    angle_deg: ArrayLike,
    snr_db: ArrayLike,
    schedule: Schedule,
    array: Array | None = None,
    *,
    signal: str | None = None,
    kind: str = "deterministic",
    elevation_deg: ArrayLike = 0,
    estimate_elevation: bool = False,
    phase_deg: ArrayLike = 0,
    frequency: ArrayLike = 0,
    correlation: float = 0,
    noise: BoundedNoise | None = None,
) -> DirectionBound:
    """The least standard deviations of unbiased estimates of K directions, on any array.

    The deterministic bound inverts I Re(J^H J), where J is the Jacobian of the noise-free
    measurement over the directions and the signals, and I is the noise's Fisher information
    (Stoica and Nehorai, 1989). The stochastic bound takes the signals as Gaussian, with an unknown
    covariance (Stoica and Nehorai, 1990) or unknown powers alone (Liu and Vaidyanathan, 2017).

    Args:
        angle_deg: the true azimuths, of shape ``(..., K)``. ``snr_db``, ``elevation_deg``,
            ``phase_deg`` and ``frequency`` broadcast with it.
        snr_db: each source's power in one entry, over that of the noise.
        schedule: ``Schedule.sliding(D, W)``, ``Schedule.snapshots(M, N)`` or any other.
        array: by default a line at half a wavelength.
        signal: ``"constant"``, ``"tone"`` or ``"free"``, as in `estimate_directions`. The sample
            covariance of free signals is taken to be their expected one.
        kind: ``"deterministic"``; or, for snapshots in Gaussian noise, ``"stochastic"`` or
            ``"uncorrelated"``. Only the last is finite for more sources than elements.
        elevation_deg: the true elevations.
        estimate_elevation: whether they are unknown too.
        phase_deg: each source's phase at the origin and the first instant; for free signals,
            the phase of its correlated part.
        frequency: of tones, in cycles per unit of the schedule's time. It is unknown.
        correlation: the modulus of the correlation coefficient between free signals.
        noise: a model such as ``evalframe.trials.Impulsive(0.2)``; by default white Gaussian.

    Returns:
        A pair ``angle_deg, elevation_deg`` in degrees, each of shape ``(..., K)``. A value is
        infinite where no unbiased estimate exists, and NaN for a known elevation.

    Example:
        >>> snapshots = Schedule.snapshots(8, 100)
        >>> direction_bound([0, 10], 0, snapshots, kind="stochastic").angle_deg.round(3)
        array([0.375, 0.381])
    """
    if not isinstance(schedule, Schedule):
        raise ValueError(
            "schedule must be a Schedule, such as Schedule.sliding(D, W) or "
            f"Schedule.snapshots(M, N); got {schedule!r}"
        )
    check_noise(noise)
    angle, snr, elevation, phase, tone = _per_source(
        angle_deg=angle_deg,
        snr_db=snr_db,
        elevation_deg=elevation_deg,
        phase_deg=phase_deg,
        frequency=frequency,
    )
    sources, field = angle.shape[-1], (-90, 90) if estimate_elevation else 0
    scene = Scene.of(schedule, array, signal=signal, sources=sources, elevations=field)
    _check_model(scene, kind, correlation, noise)
    amplitudes = np.asarray(10 ** (snr / 20) * np.exp(1j * np.radians(phase)), np.complex128)
    covariance = source_covariance(
        amplitudes.reshape(-1, sources), correlation if scene.signal == "free" else 1
    )
    flat = (each.reshape(-1, sources) for each in (angle, elevation, tone))
    waves = PlaneWaves(next(flat), next(flat), covariance, next(flat))
    if kind in _GAUSSIAN_SIGNALS:
        bound = _GAUSSIAN_SIGNALS[kind](scene, waves)
    else:
        bound = deterministic_bound(scene, waves, noise)
    return DirectionBound(*(each.reshape(angle.shape) for each in bound))


def source_covariance(amplitudes: Complexes, correlation: float) -> Complexes:
    """``(n, K, K)``, of signals with these ``(n, K)`` amplitudes and one mutual correlation."""
    coefficients = correlation + (1 - correlation) * np.eye(amplitudes.shape[1])
    return np.asarray(amplitudes[:, :, None] * amplitudes[:, None].conj() * coefficients)


def _per_source(**given: ArrayLike) -> tuple[Reals, ...]:
    arrays = {name: np.atleast_1d(real_numbers(name, values)) for name, values in given.items()}
    for name, values in arrays.items():
        if not np.isfinite(values).all():
            raise ValueError(f"{name} holds NaN or infinity")
    try:
        return np.broadcast_arrays(*arrays.values())
    except ValueError:
        shapes = ", ".join(f"{name} {each.shape}" for name, each in arrays.items() if each.size > 1)
        raise ValueError(f"these must broadcast to one shape (..., K): {shapes}") from None


def _check_model(scene: Scene, kind: str, correlation: float, noise: object) -> None:
    if kind != "deterministic":
        if kind not in _GAUSSIAN_SIGNALS:
            raise ValueError(unknown_name("kind", kind, ("deterministic", *_GAUSSIAN_SIGNALS)))
        if scene.schedule.kind != "snapshots" or scene.signal != "free" or noise is not None:
            raise ValueError(
                f"the {kind} bound is for snapshots of free signals in Gaussian noise "
                "(noise=None); the deterministic one has no such limit"
            )
    if not 0 <= real_number(correlation) <= 1:
        raise ValueError(f"correlation must be a number from 0 to 1, got {correlation!r}")
    if correlation and (scene.signal != "free" or kind == "uncorrelated"):
        raise ValueError("correlation applies to free signals, and not to kind='uncorrelated'")
