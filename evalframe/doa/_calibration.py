"""An array's response, learnt from recordings of one source in known directions.

Recording g shows the response only up to a complex scale, as its covariance's leading eigenvector
v_g. With a_g the nominal response, the model is

    c_g v_g = (D + E) a_g + error,

where the scales c and the diagonal gains D are free, and the coupling E has a Gaussian prior.
Eliminating D and E leaves a quadratic form in c, which its least eigenvector minimises. The prior
is chosen by the restricted likelihood (Patterson and Thompson, Biometrika 58, 1971), so coupling
is fitted only as far as the recordings show it. For the model, see Pierre and Kaveh, *Experimental
performance of calibration and direction-finding algorithms*, ICASSP 1991.
"""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evalframe._base import Complexes, Indices, Reals, number_array, real_array, unknown_name
from evalframe.doa._fits._search import search_columns
from evalframe.model import Array, Covariance, Scene, Schedule, TransformedArray, unit_vectors

MODELS = ("coupling", "gains")
# The priors that are tried: the strongest coupling's variance over that of a recording's error,
# and the power of the distance by which the variance falls.
_VARIANCE_RATIOS, _DECAYS = np.append(0, 10.0 ** np.arange(-2, 9)), (0, 2)
# The time grows with the cube of the number of recordings, and with the number of folds.
_MOST_RECORDINGS, _MOST_SINGLE_FOLDS, _FOLDS = 1000, 72, 10
_CONFIDENCE = 0.95
# Errors that differ by less are equal, to the precision of the fit.
_SAME_DEG = 1e-3
# The angles have the wrong sign if their opposites leave less than this share of the error.
_MIRRORED = 0.25


@dataclass(frozen=True, eq=False)
class Validation:
    """The azimuth errors of ``ml`` on each recording, in degrees, at its known elevation.

    Attributes:
        angle_deg: the G true azimuths.
        elevation_deg: their elevations.
        error_deg: with a calibration from the recordings of the other directions alone. Of more
            than 72 directions, every tenth is left out at a time. It is NaN if there is no other.
        uncalibrated_error_deg: with the nominal array.
    """

    angle_deg: Reals
    elevation_deg: Reals
    error_deg: Reals
    uncalibrated_error_deg: Reals

    def __str__(self) -> str:
        from scipy.special import stdtrit

        scored = ~np.isnan(self.error_deg)
        direction = _direction_numbers(self.angle_deg[scored], self.elevation_deg[scored])
        if (count := len(set(direction))) < 2:
            return "With one direction, none can be left out to test the calibration."
        after, before = np.abs([self.error_deg[scored], self.uncalibrated_error_deg[scored]])
        gain = before - after
        # The recordings of one direction are not independent, so they count as one cluster.
        clusters = np.bincount(direction, gain - gain.mean())
        deviation = math.sqrt(count / (count - 1) * np.sum(clusters**2)) / len(gain)
        margin = stdtrit(count - 1, (1 + _CONFIDENCE) / 2) * deviation
        if abs(gain.mean()) <= max(margin, _SAME_DEG):
            verdict = "These recordings do not show that it helps"
        else:
            verdict = "It helps" if gain.mean() > 0 else "It does harm"
        return (
            f"Mean error at directions that were left out: {after.mean():.2f} degrees with the "
            f"calibration, and {before.mean():.2f} without.\n{verdict}: the error falls by "
            f"{gain.mean() - margin:z.2f} to {gain.mean() + margin:z.2f} degrees "
            f"({_CONFIDENCE:.0%} interval, {count} directions)."
        )


class CalibratedArray(TransformedArray):
    """A nominal array with a learnt response, and the `validation` of that."""

    def __init__(self, nominal: Array, matrix: Complexes, validation: Validation) -> None:
        super().__init__(nominal, matrix, nominal.positions)
        self.matrix, self.validation = matrix.copy(), validation


def calibrate(
    x: ArrayLike | Covariance | Sequence[ArrayLike | Covariance],
    angle_deg: ArrayLike,
    array: Array | None = None,
    model: str = "coupling",
    *,
    elevation_deg: ArrayLike = 0,
    sector: tuple[float, float] | None = None,
) -> CalibratedArray:
    """The array with the response that recordings of known directions show.

    The response is a matrix times the nominal one, fitted to each recording's leading eigenvector.
    It holds between the recorded directions, and may not hold beyond them. The call warns if, at
    directions that are left out of the calibration, ``ml`` gets worse or misses the beam.

    Args:
        x: G recordings of one source each: an array ``(G, M, N)``, a `Covariance` of G matrices,
            or a list whose items are ``(M, N)`` snapshots or a covariance.
        angle_deg: their G azimuths. A direction may occur more than once.
        array: the nominal one; by default a line at half a wavelength.
        model: ``"gains"`` for one complex gain at each element, or ``"coupling"`` for a full
            matrix, which needs at least 3 directions.
        elevation_deg: that of all sources, or of each.
        sector: the azimuths that the validation searches; by default all that the array can tell
            apart.

    Returns:
        An `Array` with two more attributes. ``matrix`` is the ``(M, M)`` fit. ``validation`` prints
        as a summary, and holds each recording's ``error_deg`` with its direction left out, beside
        its ``uncalibrated_error_deg``.

    Example:
        >>> nominal, angles = Array.line(4), np.arange(-60, 61, 15)
        >>> actual = nominal.with_response(np.eye(4) + 0.3j * np.eye(4, k=1))
        >>> array = calibrate(actual.steering(angles)[..., None], angles, nominal)
        >>> bool(np.abs(array.validation.error_deg).max() < 0.01)
        True
    """
    if model not in MODELS:
        raise ValueError(unknown_name("model", model, MODELS))
    factors = _covariance_factors(x)
    azimuth, elevation = _labels(angle_deg, elevation_deg, len(factors))
    size = factors.shape[1]
    known = elevation[np.abs(elevation) < 90][:1].sum()
    scene = Scene.of(Schedule.snapshots(size, size), array, sector=sector, elevations=known)
    _check_in_sector(azimuth, scene)
    direction = _direction_numbers(azimuth, elevation)
    if model == "coupling" and direction.max() < 2:
        raise ValueError(
            f"coupling needs at least 3 directions, got {direction.max() + 1}; use the model gains"
        )
    nominal, seen = scene.array.steering(azimuth, elevation), np.linalg.svd(factors).U[..., 0]
    priors = _priors(scene.array, model)

    fold = direction if direction.max() < _MOST_SINGLE_FOLDS else direction % _FOLDS
    errors = np.full(len(factors), np.nan)
    for number in range(fold.max() + 1 if fold.any() else 0):
        out = fold == number
        trained = scene.array.with_response(_fitted(seen[~out], nominal[~out], priors))
        errors[out] = _errors(factors[out], azimuth[out], elevation[out], trained, scene)
    uncalibrated = _errors(factors, azimuth, elevation, scene.array, scene)
    validation = Validation(azimuth, elevation, errors, uncalibrated)
    if doubt := _doubt(validation, scene.array):
        warnings.warn(doubt, stacklevel=2)
    return CalibratedArray(scene.array, _fitted(seen, nominal, priors), validation)


def _doubt(validation: Validation, nominal: Array) -> str | None:
    before, after = validation.uncalibrated_error_deg, validation.error_deg
    # A full matrix can undo a reversed numbering in part, and would then seem to help.
    mirrored = (before + 2 * validation.angle_deg + 180) % 360 - 180
    if np.isfinite(after).any() and np.nansum(np.abs(mirrored) - _MIRRORED * np.abs(before)) < 0:
        return (
            "the recordings show the opposite angles to those given; change the angles' signs, or "
            "reverse the order of the elements"
        )
    if len(strays := _outside_beam(validation, nominal)):
        worst = strays[np.abs(after[strays]).argmax()]
        return (
            f"{len(strays)} of {len(after)} recordings, when left out, are found outside the beam "
            f"of their angle; that of {validation.angle_deg[worst]:g} degrees is "
            f"{abs(after[worst]):.0f} off. A wrong angle spoils the calibration in all directions, "
            "so check the angles and their order, or record more directions"
        )
    if np.nansum(np.abs(after) - np.abs(before) - _SAME_DEG) > 0:
        return (
            "at directions that were left out, this calibration is worse than none; check the "
            "angles, record more directions, or keep the nominal array"
        )
    return None


def _outside_beam(validation: Validation, nominal: Array) -> Indices:
    """The recordings whose estimates lie where a beam towards their angle has under half power."""
    given, found = (
        nominal.steering(validation.angle_deg + error, validation.elevation_deg)
        for error in (0, np.nan_to_num(validation.error_deg))
    )
    peak = np.vecdot(given, given).real * np.vecdot(found, found).real
    return np.flatnonzero(np.abs(np.vecdot(given, found)) ** 2 < peak / 2)


def _covariance_factors(x: Any) -> Complexes:
    """``(G, M, M)`` columns of unit energy in all, with each recording's covariance up to scale."""
    if not isinstance(x, list | tuple):
        x = x.columns if isinstance(x, Covariance) else number_array("x", x)
        x = x if x.ndim else [x]
    if not 0 < len(x) <= _MOST_RECORDINGS:
        raise ValueError(
            f"calibration takes from 1 to {_MOST_RECORDINGS:,} recordings, got {len(x):,}; a dense "
            "table of responses suits Array.measured"
        )
    factors: list[Complexes] = []
    for index, each in enumerate(x):
        values = each.columns if isinstance(each, Covariance) else number_array("x", each)
        if values.ndim != 2 or len(values) < 2 or (factors and len(values) != len(factors[0])):
            raise ValueError(
                "x must have shape (G, M, N): for each direction, the same elements by their "
                f"snapshots; x[{index}] has shape {values.shape}. One snapshot each is x[..., None]"
            )
        if not (np.isfinite(values).all() and values.any()):
            raise ValueError(f"x[{index}] holds NaN or infinity, or only zeros; leave it out")
        values = values.astype(np.complex128)
        triangle = np.transpose(np.linalg.qr(values.T / np.abs(values).max(), mode="r"))
        padding = (0, 0), (0, len(values) - triangle.shape[1])
        factors.append(np.pad(triangle, padding) / np.linalg.norm(triangle))
    return np.array(factors)


def _labels(angle_deg: ArrayLike, elevation_deg: ArrayLike, count: int) -> tuple[Reals, Reals]:
    azimuth = np.atleast_1d(real_array("angle_deg", angle_deg))
    elevation = real_array("elevation_deg", elevation_deg)
    if azimuth.shape != (count,) or elevation.shape not in ((), (1,), (count,)):
        raise ValueError(
            f"{count} recordings need {count} angles, and as many elevations or one; got "
            f"{azimuth.size} and {elevation.size}"
        )
    if np.abs(elevation).max() > 90:
        raise ValueError("elevation_deg must be from -90 to 90; it is measured from the horizon")
    return azimuth, elevation + np.zeros(count)


def _check_in_sector(azimuth: Reals, scene: Scene) -> None:
    low, high = scene.sector
    if (outside := (azimuth - low) % 360 > high - low).any():
        raise ValueError(
            f"the angle {azimuth[outside][0]:g} is outside the sector {low:g} to {high:g}; angles "
            "run from +y, which is a line's broadside, towards +x"
        )


def _direction_numbers(azimuth: Reals, elevation: Reals) -> Indices:
    """One number for each distinct direction, counted from 0."""
    units = unit_vectors(azimuth, elevation).round(9) + 0.0
    return np.unique(units, axis=0, return_inverse=True)[1].ravel()


def _errors(
    factors: Complexes, azimuth: Reals, elevation: Reals, array: Array, scene: Scene
) -> Reals:
    """The azimuth errors of one source's least-squares fit. At a pole there is no azimuth."""
    errors = np.full(len(factors), np.nan)
    for level in np.unique(elevation[np.abs(elevation) < 90]):
        own = elevation == level
        known = Scene.of(scene.schedule, array, sector=scene.sector, elevations=level)
        errors[own] = search_columns(factors[own], known).angle_deg[:, 0, 0] - azimuth[own]
    return np.asarray((errors + 180) % 360 - 180)


class _Prior(NamedTuple):
    """The coupling's variances are a ratio times the shape, in units of a recording's error."""

    shape: Reals  # (M, M)
    ratios: Reals


def _priors(array: Array, model: str) -> list[_Prior]:
    distance = np.linalg.norm(array.positions[:, None] - array.positions, axis=-1)
    if model == "gains":
        return [_Prior(np.zeros_like(distance), np.zeros(1))]
    steps = np.maximum(distance / distance.min(where=distance > 0, initial=math.inf), 1)
    return [_Prior(steps**-decay, _VARIANCE_RATIOS) for decay in _DECAYS]


class _Fit(NamedTuple):
    cost: float  # minus the restricted log-likelihood
    matrix: Complexes


def _fitted(seen: Complexes, nominal: Complexes, priors: list[_Prior]) -> Complexes:
    """The most likely matrix, scaled to keep the nominal responses' mean power."""
    nominal = nominal / np.sqrt(np.mean(np.abs(nominal) ** 2))
    fits = (fit for prior in priors for fit in _fits(seen, nominal, prior))
    matrix = min(fits, key=lambda fit: fit.cost).matrix
    size = np.linalg.norm(nominal) / np.linalg.norm(nominal @ matrix.T)
    return np.asarray(matrix * size * np.exp(-1j * np.angle(np.trace(matrix))))


def _fits(seen: Complexes, nominal: Complexes, prior: _Prior) -> Iterator[_Fit]:
    """The fits of ``(G, M)`` eigenvectors, one for each of the prior's ratios.

    Row m of the matrix is a regression of y = c * v[:, m] on a, that element's nominal response,
    with the covariance K = I + ratio B B^H. B holds the other elements' responses times the roots
    of the shape. With w = K^-1 a, its cost is y^H (K^-1 - w w^H / a^H w) y.
    """
    count, size = seen.shape
    rounding = count * np.finfo(np.float64).eps
    live = np.flatnonzero(np.abs(seen).max(axis=0) > rounding)
    v, a = seen.T[live, :, None], nominal.T[live, :, None]
    roots = np.sqrt(prior.shape * (1 - np.eye(size)))[live]
    u, s, vh = np.linalg.svd(nominal * roots[:, None], full_matrices=False)
    for ratio in prior.ratios:
        eigenvalues = 1 + ratio * s**2  # of K
        basis = u * (s * np.sqrt(ratio / eigenvalues))[:, None]  # K^-1 = I - basis basis^H
        w = a - basis @ (basis.conj().mT @ a)
        precision = np.maximum((a.conj().mT @ w).real, rounding)
        explained = np.concatenate([basis, w / np.sqrt(precision)], axis=2).conj().mT * v.mT
        explained = explained.reshape(-1, count)
        values, vectors = np.linalg.eigh(np.eye(count) - explained.conj().T @ explained)

        y = v * vectors[:, :1]
        gains = w.conj().mT @ y / precision
        weights = (ratio * s / eigenvalues)[..., None] * (u.conj().mT @ (y - gains * a))
        matrix = np.zeros((size, size), np.complex128)
        matrix[live] = roots * (vh.conj().mT @ weights)[..., 0]
        matrix[live, live] = gains.ravel()

        logs = np.log(np.maximum(values, rounding))
        # The Jacobian from c v to v. Without it, a fit could drop recordings by scales of zero.
        jacobian = 2 * np.log(np.maximum(np.abs(vectors[:, 0]), rounding)).sum()
        misfit = (len(live) - 1) * ((count - 1) * logs[0] - jacobian)
        complexity = logs[1:].sum() + np.log(eigenvalues).sum() + np.log(precision).sum()
        yield _Fit(misfit + complexity, matrix)
