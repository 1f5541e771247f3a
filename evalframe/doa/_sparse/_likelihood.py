"""The Gaussian likelihood of K directions, and its descent by damped Fisher scoring.

The cost is log det S + tr(S^-1 R), the negative log-likelihood of one snapshot, where
S = A P A^H + n I. The sources' covariance P is either diagonal or free. R is given by columns Y
with R = Y Y^H, which keeps the digits of a weak noise. Directions are ``(n, K, 2)`` azimuths and
elevations in degrees. Rows that hold NaN are no candidates, and their cost is infinite.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from evalframe._base import Complexes, Indices, Reals
from evalframe.doa._sparse._powers import (
    LEAST_NOISE,
    diagonal,
    dictionary_of,
    inverted,
    runs,
    squared_norms,
    trace,
    with_noise,
)
from evalframe.doa._subspace._spectra import grid_step_deg
from evalframe.model import Scene

# A descent ends when a step promises the log-likelihood less than this. The first is a step of
# 1e-4 standard errors, and the second is enough to compare numbers of sources.
FINE, ROUGH = 1e-8, 0.02
_MOST_STEPS = 100
_SAME_COST = 1e-8  # of two descents to one minimum
_FIRST_DAMPING, _LEAST_DAMPING = 1e-3, 1e-10
_STEPS_PER_BEAMWIDTH = 4
_LONGEST_LOG_STEP = 2.0
# A step stops this share short of the field's edge, unless it starts this near. At endfire the
# gradient vanishes, minimum or not.
_SHORT_OF_EDGE, _AT_EDGE_DEG = 0.1, 1e-3
# The fixed-point iteration of resolved sources' powers all but ends within this many rounds.
_POWER_ROUNDS = 5
_LEAST_POWER = LEAST_NOISE / 1000
_TINY = 1e-100


class Fit(NamedTuple):
    """K sources for each of n measurements."""

    directions: Reals
    cost: Reals  # (n,)
    covariance: Complexes  # (n, K, K): P
    noise: Reals  # (n,)
    variances: Reals  # (n, K): of the azimuths, if there were one snapshot

    @property
    def powers(self) -> Reals:
        return diagonal(self.covariance)

    def take(self, trials: Indices | tuple[Indices, Indices]) -> "Fit":
        parts: list[Any] = [each[trials] for each in self]
        return Fit(*parts)

    def improve(self, trials: Indices, other: "Fit") -> Indices:
        """Take over other fits of these trials where they cost less, and return those trials."""
        better = other.cost < self.cost[trials] - _SAME_COST
        for whole, part in zip(self, other, strict=True):
            whole[trials[better]] = part[better]
        return trials[better]


class _Slopes(NamedTuple):
    cost: Reals  # (n,)
    gradient: Reals  # (n, F)
    information: Reals  # (n, F, F): Fisher's, of one snapshot


def best_fit(
    fit: Callable[[Complexes, Reals], Fit],
    columns: Complexes,
    candidates: Reals,
    handicaps: Reals | float = 0.0,
) -> Fit:
    """The least costly of the fits from ``(n, candidates, K, 2)`` directions.

    For this choice alone, each candidate's handicap is added to its cost.
    """
    fits = each_fit(fit, columns, candidates)
    return fits.take((np.arange(len(columns)), (fits.cost + handicaps).argmin(axis=1)))


def each_fit(fit: Callable[[Complexes, Reals], Fit], columns: Complexes, candidates: Reals) -> Fit:
    """The fits from all candidates, which are the second axis of each field."""
    count, width, sources, _ = candidates.shape
    trial, place = np.nonzero(np.isfinite(candidates).all(axis=(2, 3)))
    fits = Fit(
        np.full(candidates.shape, np.nan),
        np.full((count, width), np.inf),
        np.full((count, width, sources, sources), np.nan, np.complex128),
        np.full((count, width), np.nan),
        np.full((count, width, sources), np.nan),
    )
    for part in runs(len(trial), columns.shape[1] * max(columns.shape[1], sources) // 4):
        at = trial[part], place[part]
        for whole, found in zip(fits, fit(columns[at[0]], candidates[at]), strict=True):
            whole[at] = found
    return fits


def uncorrelated_at(scene: Scene, columns: Complexes, directions: Reals) -> Fit:
    """Uncorrelated sources in these very directions, with powers by the iteration of ``sbl``."""
    steering = _steering(scene, directions)
    sources, elements = steering.shape[1:]
    powers = elements / (sources + 1) / np.maximum(np.vecdot(steering, steering).real, _TINY)
    noise = np.full(len(columns), 1 / (sources + 1))
    for _ in range(_POWER_ROUNDS):
        inverse = inverted(_model(steering, powers, noise))
        whitened = inverse @ columns
        heard = steering.conj() @ whitened
        gains = np.vecdot(steering, steering @ inverse.mT).real
        powers = powers * np.vecdot(heard, heard).real / np.maximum(gains, _TINY)
        noise = noise * squared_norms(whitened) / trace(inverse)
        powers, noise = np.maximum(powers, _LEAST_POWER), np.maximum(noise, LEAST_NOISE)
    cost = _whitened(steering, powers, noise, columns)[0]
    return Fit(directions, cost, _as_covariance(powers), noise, np.full(powers.shape, np.nan))


def uncorrelated_fit(scene: Scene, least_gain: float, columns: Complexes, directions: Reals) -> Fit:
    """The nearest minimum over the directions, a diagonal P and the noise."""
    start = uncorrelated_at(scene, columns, directions)
    sources = directions.shape[1]
    logarithms = np.log(np.hstack([start.powers, start.noise[:, None]]))
    least = np.log(np.r_[np.full(sources, _LEAST_POWER), LEAST_NOISE / 2])

    def slopes(trials: Indices, directions: Reals, logarithms: Reals) -> _Slopes:
        return _uncorrelated_slopes(scene, columns[trials], directions, np.exp(logarithms))

    directions, logarithms, last = _descended(
        slopes, scene, least_gain, directions, logarithms, least
    )
    powers = np.exp(logarithms)
    covariance, noise = _as_covariance(powers[:, :-1]), powers[:, -1]
    return Fit(directions, last.cost, covariance, noise, _variances(last)[:, :sources])


def exchanged(scene: Scene, columns: Complexes, fit: Fit) -> tuple[Reals, Reals]:
    """The directions of an uncorrelated fit, its least useful source moved to where one is missing.

    It also returns how far a further source there would lower the cost: by r - 1 - log r, where r
    is a^H W R W a / a^H W a and W = S^-1.
    """
    dictionary, steering = dictionary_of(scene), _steering(scene, fit.directions)
    _, whitening, whitened = _whitened(steering, fit.powers, fit.noise, columns)
    filtered = whitening.conj().mT @ whitened
    ratios = dictionary.forms(filtered @ filtered.conj().mT)
    ratios /= np.maximum(dictionary.forms(whitening.conj().mT @ whitening), _TINY)
    own = np.sqrt(fit.powers)[..., None] * (steering @ whitening.mT)
    heard, rest = own.conj() @ whitened, np.maximum(1 - np.vecdot(own, own).real, _LEAST_POWER)
    losses = np.log(rest) + np.vecdot(heard, heard).real / rest
    directions, grid = fit.directions.copy(), np.stack(dictionary.grid.directions, axis=-1)
    directions[np.arange(len(losses)), losses.argmin(axis=1)] = grid[ratios.argmax(axis=1)]
    highest = ratios.max(axis=1).clip(1)
    return directions, highest - 1 - np.log(highest)


def correlated_fit(scene: Scene, least_gain: float, columns: Complexes, directions: Reals) -> Fit:
    """The nearest minimum over the directions, any positive semidefinite P and the noise."""

    def slopes(trials: Indices, directions: Reals, _: Reals) -> _Slopes:
        return _concentrated(scene, columns[trials], directions)[0]

    none = np.empty((len(directions), 0))
    directions = _descended(slopes, scene, least_gain, directions, none, np.empty(0))[0]
    last, covariance, noise = _concentrated(scene, columns, directions)
    return Fit(directions, last.cost, covariance, noise, _variances(last)[:, : covariance.shape[1]])


def _variances(slopes: _Slopes) -> Reals:
    """A parameter without information, as at endfire, gets a huge one."""
    damping = np.full(len(slopes.cost), _LEAST_DAMPING)
    return np.abs(diagonal(np.linalg.inv(_damped(slopes.information, damping))))


def _as_covariance(powers: Reals) -> Complexes:
    return np.asarray(powers[:, None] * np.eye(powers.shape[1], dtype=np.complex128))


def _steering(scene: Scene, directions: Reals) -> Complexes:
    """Rows ``(n, K, M)``."""
    return scene.array.steering(directions[..., 0], directions[..., 1])


def _derivatives(scene: Scene, directions: Reals) -> Complexes:
    """Rows by the K azimuths, and then by the K elevations if those are sought."""
    both = scene.array.derivatives(directions[..., 0], directions[..., 1], centred=True)
    sought = both.swapaxes(1, 2)[:, : 1 + scene.searches_elevation]
    return sought.reshape(len(sought), sought.shape[1] * sought.shape[2], len(scene.array))


def _model(steering: Complexes, powers: Reals, noise: Reals) -> Complexes:
    return with_noise((steering.mT * powers[:, None]) @ steering.conj(), noise)


def _whitened(
    steering: Complexes, powers: Reals, noise: Reals, columns: Complexes
) -> tuple[Reals, Complexes, Complexes]:
    """The cost, L^-1 and L^-1 Y, where S = L L^H."""
    # Rounding must not leave S indefinite, however strong a step has made a source.
    floor = 1e-14 * np.vecdot(powers, np.vecdot(steering, steering).real)
    factor = np.linalg.cholesky(_model(steering, powers, np.maximum(noise, floor)))
    whitening = inverted(np.asarray(factor, np.complex128))
    whitened = whitening @ columns
    cost = 2 * np.log(diagonal(factor)).sum(axis=1) + squared_norms(whitened)
    return cost, whitening, whitened


def _uncorrelated_slopes(
    scene: Scene, columns: Complexes, directions: Reals, powers: Reals
) -> _Slopes:
    """By the angles, and by the logarithms of the K powers and the noise, which comes last.

    Each derivative of S but the last has the form u v^H + v u^H, with v a steering vector.
    """
    steering, derivatives = _steering(scene, directions), _derivatives(scene, directions)
    powers, noise = powers[:, :-1], powers[:, -1]
    cost, whitening, whitened = _whitened(steering, powers, noise, columns)
    kinds = 2 + scene.searches_elevation
    u = np.hstack([derivatives, steering / 2]) * np.tile(powers, kinds)[..., None] @ whitening.mT
    v = np.tile(steering @ whitening.mT, (1, kinds, 1))
    white = noise[:, None, None] * (whitening @ whitening.conj().mT)
    excess = np.eye(columns.shape[1]) - whitened @ whitened.conj().mT

    def traces_with(matrices: Complexes) -> Reals:
        by_noise = np.vecdot(white.reshape(len(white), -1), matrices.reshape(len(white), -1))
        return np.hstack([2 * np.vecdot(v, u @ matrices.mT).real, by_noise.real[:, None]])

    mixed = v.conj() @ u.mT
    information = np.empty((len(u), u.shape[1] + 1, u.shape[1] + 1))
    information[:, :-1, :-1] = 2 * (mixed * mixed.mT + (u.conj() @ u.mT) * (v @ v.conj().mT)).real
    information[:, -1] = information[:, :, -1] = traces_with(white)
    return _Slopes(cost, traces_with(excess), information)


def _concentrated(
    scene: Scene, columns: Complexes, directions: Reals
) -> tuple[_Slopes, Complexes, Reals]:
    """The slopes by the angles at the best P and noise, and those two.

    Within the span of A, S has R's eigenvalues, except that those below the noise join it
    (Bresler, 1988). That keeps P positive semidefinite.
    """
    steering, derivatives = _steering(scene, directions), _derivatives(scene, directions)
    sources, elements = steering.shape[1:]
    basis, triangle = np.linalg.qr(steering.mT)
    inside = basis.conj().mT @ columns
    residual = columns - basis @ inside
    rest = squared_norms(residual)
    values, vectors = np.linalg.eigh(inside @ inside.conj().mT)
    values = np.maximum(values, LEAST_NOISE)
    pooled = np.cumsum(np.hstack([rest[:, None], values]), axis=1)
    noise = (pooled / np.arange(elements - sources, elements + 1)).min(axis=1)
    kept = np.maximum(values, noise[:, None])
    cost = (np.log(kept) + values / kept).sum(axis=1)
    cost += (elements - sources) * np.log(noise) + rest / noise

    signal = (kept - noise[:, None])[:, None]
    mixing = np.linalg.solve(triangle + 1e-30 * np.eye(sources), vectors)
    kinds = 1 + scene.searches_elevation
    filters = np.tile(mixing * signal / kept[:, None], (1, kinds, 1))
    signals = filters @ vectors.conj().mT @ inside
    gradient = -2 * np.vecdot(derivatives.conj() @ residual, signals).real / noise[:, None]
    outside = derivatives - derivatives @ basis.conj() @ basis.mT
    products = (filters * kept[:, None]).conj() @ filters.mT
    information = 2 * ((outside.conj() @ outside.mT) * products).real / noise[:, None, None]
    return _Slopes(cost, gradient, information), (mixing * signal) @ mixing.conj().mT, noise


def _damped(information: Reals, damping: Reals) -> Reals:
    extra = damping[:, None] * np.abs(diagonal(information)) + _TINY
    return np.asarray(information + extra[:, None] * np.eye(information.shape[1]))


def _descended(
    slopes: Callable[[Indices, Reals, Reals], _Slopes],
    scene: Scene,
    least_gain: float,
    directions: Reals,
    logarithms: Reals,
    least: Reals,
) -> tuple[Reals, Reals, _Slopes]:
    """Levenberg and Marquardt's descent of directions within the field, and of further logarithms.

    It returns both, and the slopes there.
    """
    count, sources, _ = directions.shape
    kinds = 1 + scene.searches_elevation
    angles = kinds * sources
    edges = [(-np.inf, np.inf) if scene.full_circle else scene.sector, scene.elevations]
    low, high = np.repeat(edges[:kinds], sources, axis=0).T
    low, high = np.r_[low, least], np.r_[high, np.full(len(least), np.inf)]
    longest = np.full(len(low), _LONGEST_LOG_STEP)
    longest[:angles] = grid_step_deg(scene.array, _STEPS_PER_BEAMWIDTH)

    def split(values: Reals) -> tuple[Reals, Reals]:
        pairs = np.full((len(values), sources, 2), scene.elevations[0])
        pairs[..., :kinds] = values[:, :angles].reshape(-1, kinds, sources).mT
        if scene.full_circle:
            pairs[..., 0] = scene.sector[0] + (pairs[..., 0] - scene.sector[0]) % 360
        return pairs, values[:, angles:]

    values = np.hstack([directions.mT[:, :kinds].reshape(count, angles), logarithms])
    trials, damping = np.arange(count), np.full(count, _FIRST_DAMPING)
    known = slopes(trials, *split(values))
    for _ in range(_MOST_STEPS):
        here, gradient = values[trials], known.gradient[trials]
        free = np.where(gradient > 0, here > low, here < high)
        information = known.information[trials] * (free[:, None] & free[:, :, None])
        damped = _damped(information, damping[trials])
        step = -np.linalg.solve(damped, (free * gradient)[..., None])[..., 0]
        going = -scene.snapshots * np.vecdot(gradient, step) > least_gain
        trials, here, step = trials[going], here[going], step[going]
        if not len(trials):
            break
        there = np.clip(here + np.clip(step, -longest, longest), low, high)
        arrives = ((there == low) | (there == high)) & (np.abs(there - here) > _AT_EDGE_DEG)
        there = np.where(arrives, there + _SHORT_OF_EDGE * (here - there), there)
        found = slopes(trials, *split(there))
        better = found.cost < known.cost[trials]
        for whole, part in zip((values, *known), (there, *found), strict=True):
            whole[trials[better]] = part[better]
        damping[trials] = np.maximum(damping[trials] * np.where(better, 0.3, 10), _LEAST_DAMPING)
    return *split(values), known
