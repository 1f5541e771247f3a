"""Cramer-Rao bounds on the directions of K sources, for n trials at once.

In a Fisher matrix, the parameters are ordered by kind and then by source: K azimuths, K elevations
if they are estimated, and then any others.
"""

import inspect
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe._base import Complexes, Reals, real_array, real_number, unknown_name
from evalframe.model import (
    TURN,
    Array,
    LineArray,
    Scene,
    Schedule,
    ScheduleMatrix,
    by_instant,
    window_shape,
)

GAUSSIAN_INFORMATION = 2.0
# What is left of a vector or an eigenvalue below these shares of its size is rounding.
_LEAST_RESIDUAL, _LEAST_EIGENVALUE = 1e-11, 1e-13
_LEAST_NULL_SHARE = 1e-8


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


@dataclass(frozen=True)
class PlaneWaves:
    """The K sources of n trials, in units of the noise's standard deviation.

    ``covariance[n, k, l]`` is the expected s_k conj(s_l); for constant signals and tones, that at
    the first instant. ``signals`` are the values that free signals took at each instant, if known.
    In a wideband scene every bin has that covariance, and the instants are those of `by_instant`.
    """

    angle_deg: Reals  # (n, K)
    elevation_deg: Reals  # (n, K)
    covariance: Complexes  # (n, K, K)
    frequency: Reals  # (n, K), of tones
    signals: Complexes | None = None  # (n, K, instant)


class DirectionBound(NamedTuple):
    """Least standard deviations in degrees, of shape ``(..., K)``. NaN is a known elevation."""

    angle_deg: Reals
    elevation_deg: Reals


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
        snr_db: each source's power in one entry, over that of the noise, at an element of gain 1.
        schedule: ``Schedule.sliding(D, W)``, ``Schedule.snapshots(M, N)`` or any other. The bins
            of a wideband one are independent, and have the same SNR.
        array: by default a line at half a wavelength. Any response that it has counts as known.
        signal: ``"constant"``, ``"tone"`` or ``"free"``, as in `estimate_directions`. The sample
            covariance of free signals is taken to be their expected one.
        kind: ``"deterministic"``; or, for snapshots in Gaussian noise, ``"stochastic"`` or
            ``"uncorrelated"``. Only the last is finite for more sources than elements, and it
            takes no wideband scene.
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
    sources = angle.shape[-1]
    coverage = array.coverage if isinstance(array, Array) else None
    bottom, top = coverage[1] if coverage else (-90, 90)
    if estimate_elevation and bottom == top:
        raise ValueError("a table of one elevation cannot tell elevation from azimuth")
    field = (bottom, top) if estimate_elevation else (bottom + top) / 2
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
    arrays = {name: np.atleast_1d(real_array(name, values)) for name, values in given.items()}
    try:
        return np.broadcast_arrays(*arrays.values())
    except ValueError:
        shapes = ", ".join(f"{name} {each.shape}" for name, each in arrays.items() if each.size > 1)
        raise ValueError(f"these must broadcast to one shape (..., K): {shapes}") from None


def _check_model(scene: Scene, kind: str, correlation: float, noise: object) -> None:
    if kind != "deterministic":
        if kind not in _GAUSSIAN_SIGNALS:
            raise ValueError(unknown_name("kind", kind, ("deterministic", *_GAUSSIAN_SIGNALS)))
        if scene.is_wideband and kind == "uncorrelated":
            raise ValueError("a wideband scene has the deterministic and the stochastic bound")
        is_snapshots = scene.schedule.kind in ("snapshots", "wideband")
        if not is_snapshots or scene.signal != "free" or noise is not None:
            raise ValueError(
                f"the {kind} bound is for snapshots of free signals in Gaussian noise "
                "(noise=None); the deterministic one has no such limit"
            )
    if not 0 <= real_number(correlation) <= 1:
        raise ValueError(f"correlation must be a number from 0 to 1, got {correlation!r}")
    if correlation and (scene.signal != "free" or kind == "uncorrelated"):
        raise ValueError("correlation applies to free signals, and not to kind='uncorrelated'")


def cramer_rao_bound(
    elements: ArrayLike,
    snr_db: ArrayLike,
    angle_deg: ArrayLike = 0,
    *,
    rf_chains: ArrayLike | None = None,
    spacing: float = 0.5,
    noise: BoundedNoise | None = None,
) -> Reals:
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
    angle, snr = (
        real_array("angle_deg", angle_deg, finite=False),
        real_array("snr_db", snr_db, finite=False),
    )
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


def _counts(name: str, values: ArrayLike) -> NDArray[Any]:
    array = real_array(name, values, finite=False)
    if not (np.isfinite(array) & (array == np.round(array))).all():
        raise ValueError(f"{name} must be a whole number or an array of them, got {values!r}")
    return array.astype(np.int64)


def deterministic_bound(
    scene: Scene, waves: PlaneWaves, noise: BoundedNoise | None = None
) -> DirectionBound:
    """The bound for signals that are unknown parameters, on any array and schedule.

    In isotropic noise the Fisher matrix is I Re(J^H J), where J is the Jacobian of the noise-free
    measurement and I is the noise's information. The amplitudes enter linearly, so a projection
    eliminates them. See Stoica and Nehorai, IEEE Trans. ASSP 37, 1989.
    """
    return _bound_from(
        sum(_deterministic_information(*each, noise) for each in _bins(scene, waves)), scene
    )


def _bins(scene: Scene, waves: PlaneWaves) -> Iterator[tuple[Scene, PlaneWaves]]:
    """Each bin as a narrowband scene. They share only the directions, so their information adds."""
    if not scene.is_wideband:
        yield scene, waves
        return
    frames, schedule = scene.snapshots, Schedule.snapshots(len(scene.array), scene.snapshots)
    for index, array in enumerate(scene.bin_arrays):
        own = slice(index * frames, (index + 1) * frames)
        signals = None if waves.signals is None else waves.signals[..., own]
        yield replace(scene, array=array, schedule=schedule), replace(waves, signals=signals)


def _deterministic_information(
    scene: Scene, waves: PlaneWaves, noise: BoundedNoise | None
) -> Reals:
    instants = by_instant(scene.schedule)
    counts, which = np.unique(instants.chains, return_inverse=True)
    weights = np.array([location_information(noise, int(count)) for count in counts])[which]
    steering, derivatives = _responses(scene, waves)
    if scene.signal == "free":
        information = np.zeros((len(steering), derivatives.shape[1], derivatives.shape[1]))
        for rows, columns in _subarrays(instants):
            if len(rows) > scene.sources:  # else the signals explain all that is read
                information += weights[columns[0]] * _projected_information(
                    steering[..., rows], derivatives[..., rows], _products(waves, columns)
                )
        return information
    elements, instant = instants.element[instants.is_read], np.nonzero(instants.is_read)[1]
    if scene.signal == "constant":  # an element's entries differ only by their noise
        scale = np.sqrt(np.bincount(elements, weights[instant], len(scene.array)))
        steering, derivatives = steering * scale, derivatives * scale
    else:
        tones = _tones(waves.frequency, instants.time, weights)[..., instant]
        steering = steering[..., elements] * tones
        by_angle = derivatives[..., elements] * np.tile(tones, (1, 1 + scene.searches_elevation, 1))
        by_frequency = 1j * (instants.time - instants.time.mean())[instant] * steering
        derivatives = np.concatenate([by_angle, by_frequency], axis=1)
    return _projected_information(steering, derivatives, waves.covariance)


def _tones(frequency: Reals, time: Reals, weights: Reals) -> Complexes:
    return np.asarray(np.sqrt(weights) * np.exp(1j * TURN * frequency[..., None] * time))


def _subarrays(instants: ScheduleMatrix) -> Iterator[tuple[list[int], list[int]]]:
    """Each set of elements that is read together, with the instants at which it is."""
    if (instants.element == instants.element[:, :1]).all() and instants.is_read.all():
        yield instants.element[:, 0].tolist(), list(range(len(instants.time)))
        return
    groups: dict[tuple[int, ...], list[int]] = {}
    for instant, column in enumerate(instants.element.T.tolist()):
        groups.setdefault(tuple(column[: instants.chains[instant]]), []).append(instant)
    yield from ((list(elements), columns) for elements, columns in groups.items())


def _products(waves: PlaneWaves, instants: list[int]) -> Complexes:
    """The sum of s s^H over these instants, or else its expected value."""
    if waves.signals is None:
        return len(instants) * waves.covariance
    signals = waves.signals[..., instants]
    return np.asarray(np.vecdot(signals[:, None], signals[:, :, None]))


def stochastic_bound(scene: Scene, waves: PlaneWaves) -> DirectionBound:
    """The bound for Gaussian signals of any unknown covariance P, which needs K < M.

    The Fisher matrix over the directions is 2 N Re[(D^H P_A D) * (P A^H R^-1 A P)^T], where P_A
    projects off A. See Stoica and Nehorai, *Performance study of conditional and unconditional
    direction-of-arrival estimation*, 1990.
    """
    return _bound_from(sum(_stochastic_information(*each) for each in _bins(scene, waves)), scene)


def _stochastic_information(scene: Scene, waves: PlaneWaves) -> Reals:
    steering, derivatives = _responses(scene, waves)
    # With P = L L^H and L^H A^H A L = V g V^H, the second factor is L V g / (1 + g) V^H L^H.
    powers, axes = np.linalg.eigh(waves.covariance)
    root = axes * np.sqrt(powers.clip(0))[:, None]
    received = root.mT @ steering
    gains, vectors = np.linalg.eigh(_gram(received, received))
    factor = root @ vectors * np.sqrt(1 - 1 / (1 + gains.clip(0)))[:, None]
    information = _projected_information(steering, derivatives, factor @ factor.conj().mT)
    return 2 * scene.snapshots * information


def uncorrelated_bound(scene: Scene, waves: PlaneWaves) -> DirectionBound:
    """The bound for Gaussian signals that are known to be uncorrelated, which allows K >= M.

    N snapshots of covariance R have the Fisher matrix N tr(R^-1 dR_i R^-1 dR_j). The powers of the
    sources and of the noise are unknown. See Liu and Vaidyanathan, *Cramer-Rao bounds for coprime
    and other sparse arrays, which find more sources than sensors*, 2017.
    """
    steering, derivatives = _responses(scene, waves)
    amplitudes = np.sqrt(np.diagonal(waves.covariance, axis1=1, axis2=2).real)[..., None]
    kinds = derivatives.shape[1] // scene.sources
    steering, derivatives = amplitudes * steering, np.tile(amplitudes, (1, kinds, 1)) * derivatives
    # The SVD gives R^(-1/2) without forming R, whose condition grows with the SNR.
    basis, singular, _ = np.linalg.svd(steering.mT)
    inverse = np.ones(basis.shape[:2])
    inverse[:, : singular.shape[1]] /= 1 + singular**2
    whitening = basis.conj() * np.sqrt(inverse)[:, None]
    # For a direction or a power, dR = x y^H + y x^H.
    x = np.concatenate([derivatives, steering], axis=1) @ whitening
    y = np.tile(steering @ whitening, (1, kinds + 1, 1))
    cross = _gram(y, x)
    information = 2 * (cross * cross.mT + _gram(y, y) * _gram(x, x).mT).real
    # For the noise's variance, dR = I.
    with_noise = 2 * np.vecdot(y, x * inverse[:, None]).real[..., None]
    of_noise = np.vecdot(inverse, inverse)[:, None, None]
    whole = np.block([[information, with_noise], [with_noise.mT, of_noise]])
    return _bound_from(scene.snapshots * whole, scene)


def _gram(left: Complexes, right: Complexes) -> Complexes:
    """Entry [i, j] is left_i^H right_j."""
    return np.asarray(left.conj() @ right.mT)


_GAUSSIAN_SIGNALS = {"stochastic": stochastic_bound, "uncorrelated": uncorrelated_bound}


def _responses(scene: Scene, waves: PlaneWaves) -> tuple[Complexes, Complexes]:
    """``(n, K, M)`` steering vectors, and ``(n, K or 2 K, M)`` derivatives per degree."""
    array, direction = scene.array, (waves.angle_deg, waves.elevation_deg)
    derivatives = array.derivatives(*direction, centred=True).swapaxes(1, 2)
    estimated = derivatives[:, : 1 + scene.searches_elevation]
    return array.steering(*direction), estimated.reshape(len(estimated), -1, len(array))


def _projected_information(
    steering: Complexes, derivatives: Complexes, products: Complexes
) -> Reals:
    """Re[(D^H P D) * products^T], where P projects off the steering vectors.

    ``products`` is the ``(n, K, K)`` sum of s s^H. The result is NaN where the steering vectors
    are dependent. Gram-Schmidt keeps the digits that normal equations lose on close sources.
    """
    sources = steering.shape[1]
    vectors = np.concatenate([steering, derivatives], axis=1)
    floor = _LEAST_RESIDUAL**2 * np.vecdot(vectors, vectors).real
    for k in range(sources):
        vector, later = vectors[:, k : k + 1], vectors[:, k + 1 :]
        energy = np.vecdot(vector, vector).real
        inverse = 1 / np.where(energy > floor[:, k : k + 1], energy, np.nan)
        later -= (np.vecdot(vector, later) * inverse)[..., None] * vector
    rest = vectors[:, sources:]
    rest[np.vecdot(rest, rest).real <= floor[:, sources:]] = 0
    kinds = rest.shape[1] // sources
    gram = np.vecdot(rest[:, :, None], rest[:, None])
    return np.asarray((gram * np.tile(products.conj(), (1, kinds, kinds))).real)


def _bound_from(information: ArrayLike, scene: Scene) -> DirectionBound:
    """Roots of the inverse's diagonal; infinite for a parameter that the data cannot show."""
    information = np.nan_to_num(np.asarray(information), nan=0.0)
    diagonal = np.diagonal(information, axis1=1, axis2=2)
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    values, vectors = np.linalg.eigh(information * scale[:, :, None] * scale[:, None])
    shares, is_null = vectors**2, values[:, None] < _LEAST_EIGENVALUE
    variance = (shares / np.where(is_null, np.inf, values[:, None])).sum(axis=-1)
    is_hidden = shares.sum(axis=-1, where=is_null) > _LEAST_NULL_SHARE
    deviation = np.where(is_hidden, np.inf, scale * np.sqrt(variance))
    azimuth, elevation, _ = np.split(deviation, [scene.sources, 2 * scene.sources], axis=1)
    return DirectionBound(
        azimuth, elevation if scene.searches_elevation else np.full_like(azimuth, np.nan)
    )
