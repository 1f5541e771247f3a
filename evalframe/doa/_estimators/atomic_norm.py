"""Atomic-norm denoising, after Bhaskar, Tang and Recht (2013).

The semidefinite programme is solved in an equal form without the denoised data:

    minimise tr(Y^H (T_e + n I)^-1 Y) + tr(T_e)  over positive semidefinite Toeplitz matrices T.

T covers the line with its gaps filled, and T_e is its part at the elements. On L places, T is a
sum of w f f^H over 2 L - 1 evenly spaced waves f, with real w of either sign. In those unknowns
the Hessian is an entrywise product; see Roh and Vandenberghe, SIAM J. Optimization 16, 2006.
"""

from typing import NamedTuple

import numpy as np

from evalframe._base import Complexes, Indices, Reals
from evalframe.doa._estimator import estimator
from evalframe.doa._needs import line_on_lattice
from evalframe.doa._sparse._powers import (
    LEAST_NOISE,
    diagonal,
    inverted,
    runs,
    sample_columns,
    with_noise,
)
from evalframe.doa._sparse._sources import (
    GRID_NEEDS,
    esprit_phases,
    in_runs,
    likeliest,
    line_directions,
    shrinkage,
)
from evalframe.doa._subspace._covariance import toeplitz
from evalframe.doa._subspace._spectra import QuadraticForm
from evalframe.model import Directions, Scene

_MOST_PLACES = 1024  # a step then takes about a second
# The iteration stops within this share of the least cost.
_GAP = 1e-3
_MOST_STEPS = 100
_TO_BOUNDARY = 0.95
# The duality gap is asked to fall to these shares: at first, and after a full step.
_FIRST_CENTRING, _LEAST_CENTRING = 0.3, 0.1
# It waits for the error of the gradient where it has fallen below this share of that.
_REST_SHARE = 1e-3


def _short_enough(scene: Scene) -> str | None:
    assert scene.lattice is not None
    if (places := int(scene.lattice.index.max()) + 1) <= _MOST_PLACES:
        return None
    return f"takes a line of at most {_MOST_PLACES:,} places, gaps included, not {places:,}"


def _dual_polynomial(
    x: Complexes, scene: Scene, *, weight: float = 1.0, noise_variance: float | None = None
) -> QuadraticForm:
    """|a^H (X - Z)|^2, which touches its ceiling at each atom of the denoised data Z."""
    assert scene.lattice is not None
    matrices, level = _solved(x, scene, weight, noise_variance)
    model = with_noise(matrices[:, scene.lattice.index][..., scene.lattice.index], level)
    return QuadraticForm(scene.array, (inverted(model) @ sample_columns(x)).mT)


@estimator(
    revision=1,
    spectrum=_dual_polynomial,
    family="sparse",
    counts=True,
    takes_covariance=True,
    needs=(GRID_NEEDS[0], line_on_lattice, _short_enough, *GRID_NEEDS[1:]),
)
def atomic_norm(
    x: Complexes, scene: Scene, *, weight: float = 1.0, noise_variance: float | None = None
) -> Directions:
    """The K strongest plane waves of the Z that minimises |X - Z|^2 / 2 + lambda |Z|_A.

    The atomic norm |Z|_A is the least sum of the norms of the signals of plane waves that add up
    to Z, so no grid is needed. See Bhaskar, Tang and Recht, IEEE Trans. Signal Processing 61, 2013,
    and for several snapshots Li and Chi, ibid. 64, 2016. The cost is minimised to 0.1%. Noise
    can break a source into several waves, so ESPRIT's K directions from the same solution are
    taken where they make the data more likely. lambda is ``weight`` times the median of the noise's
    dual norm, for which the papers take a bound on its mean. ``noise_variance`` is as for
    ``l1_svd``. It does not search, so an angle outside the sector becomes the nearest edge.
    """

    def locate(x: Complexes) -> Directions:
        return _directions(_solved(x, scene, weight, noise_variance)[0], x, scene)

    return in_runs(locate, x, scene)


def _directions(matrices: Complexes, x: Complexes, scene: Scene) -> Directions:
    eigenvectors = np.linalg.eigh(matrices).eigenvectors
    atoms = _atom_phases(matrices, eigenvectors)

    def candidates(trials: Indices, scene: Scene) -> Reals:
        phases = esprit_phases(eigenvectors[trials], scene.sources), atoms[trials, : scene.sources]
        return np.stack([line_directions(each, scene) for each in phases], axis=1)

    return likeliest(candidates, sample_columns(x), scene)


def _atom_phases(matrices: Complexes, eigenvectors: Complexes) -> Reals:
    """The L - 1 plane waves that, with white noise, add up to each T; the strongest first."""
    size = matrices.shape[1]
    phases = esprit_phases(eigenvectors, size - 1)
    waves = np.exp(1j * np.nan_to_num(phases)[..., None] * np.arange(1, size))
    products = with_noise(waves.conj() @ waves.mT, np.full(len(waves), LEAST_NOISE))
    powers = np.linalg.solve(products, waves.conj() @ matrices[:, 1:, :1])[..., 0].real
    return np.take_along_axis(phases, np.argsort(-powers), axis=1)


def _solved(
    x: Complexes, scene: Scene, weight: float, noise_variance: float | None
) -> tuple[Complexes, Reals]:
    """T and n."""
    assert scene.lattice is not None
    level = shrinkage(x, scene, weight, noise_variance, scene.snapshots, confidence=0.5)
    return toeplitz_fit(sample_columns(x), scene.lattice.index, level), level


def toeplitz_fit(columns: Complexes, places: Indices, level: Reals) -> Complexes:
    """The optimal T for ``(n, M, C)`` columns Y at these places of a line, and for n = level."""
    parts = runs(len(columns), 4 * (int(places.max()) + 1) ** 2)
    return np.concatenate([_interior_point(columns[part], places, level[part]) for part in parts])


class _Running(NamedTuple):
    """The state of the trials that have not stopped."""

    trials: Indices
    primal: Complexes  # T
    dual: Complexes  # the multiplier Z of the constraint that T is positive semidefinite
    centring: Reals


def _interior_point(columns: Complexes, places: Indices, level: Reals) -> Complexes:
    """Newton's method on the optimality conditions, with Z T = mu I for a falling mu.

    The direction is that of Helmberg, Rendl, Vanderbei and Wolkowicz (1996).
    """
    count, elements, size = len(columns), len(places), int(places.max()) + 1
    waves = np.fft.fft(np.eye(2 * size - 1))[:, :size].copy()
    own, identity = waves[:, places], np.tile(np.eye(size, dtype=np.complex128), (count, 1, 1))
    # Newton's steps raise an eigenvalue only by half, so T starts large along the beams of R.
    beams = diagonal(_between(own, columns @ columns.conj().mT)) / (len(waves) * elements)
    solution: Complexes = (_toeplitz(waves, beams) + identity) / np.sqrt(elements)
    now = _Running(np.arange(count), solution.copy(), identity, np.full(count, _FIRST_CENTRING))
    for _ in range(_MOST_STEPS):
        solution[now.trials], given = now.primal, columns[now.trials]
        inverse = inverted(with_noise(now.primal[:, places[:, None], places], level[now.trials]))
        whitened = inverse @ given
        pull, dual = _between(own, whitened @ whitened.conj().mT), _between(waves, now.dual)
        cost = _inner(given, whitened) + elements * now.primal[:, 0, 0].real
        gradient, gap = elements - diagonal(pull), _inner(now.dual, now.primal)
        # No lag of T or of the optimum exceeds cost / M, which bounds the rest of the distance.
        by_lag = np.fft.ifft(gradient - diagonal(dual))
        rest = 2 * np.abs(by_lag).sum(axis=1) * cost / elements
        if not (going := gap + rest > _GAP * cost).any():
            return solution
        if not going.all():
            now = _Running(*(each[going] for each in now))
            inverse, pull, dual = inverse[going], pull[going], dual[going]
        mu = np.clip(_REST_SHARE * rest[going], now.centring * gap[going], gap[going]) / size
        hessian = 2 * (_between(own, inverse) * pull.conj()).real
        now = _stepped(now, waves, gradient[going], hessian, dual, mu)
    raise np.linalg.LinAlgError(f"atomic_norm did not converge in {_MOST_STEPS} steps")


def _stepped(
    now: _Running, waves: Complexes, gradient: Reals, hessian: Reals, forms: Complexes, mu: Reals
) -> _Running:
    """One step, given the derivatives of the cost, and the forms of Z between the waves."""
    whitening = inverted(np.asarray(np.linalg.cholesky(np.stack([now.primal, now.dual]))))
    inverse = whitening[0].conj().mT @ whitening[0]
    barrier = _between(waves, inverse)
    descent = mu[:, None] * diagonal(barrier) - gradient
    step = np.linalg.solve(hessian + (barrier * forms.conj()).real, descent[..., None])
    primal = _toeplitz(waves, np.asarray(step)[..., 0])
    dual = mu[:, None, None] * inverse - now.dual - now.dual @ primal @ inverse
    dual = (dual + dual.conj().mT) / 2
    relative = whitening @ np.stack([primal, dual]) @ whitening.conj().mT
    fall = -np.linalg.eigvalsh(relative)[..., 0].min(axis=0)
    length = _TO_BOUNDARY / np.maximum(fall, _TO_BOUNDARY)
    return _Running(
        now.trials,
        now.primal + length[:, None, None] * primal,
        now.dual + length[:, None, None] * dual,
        np.maximum((1 - length) ** 2, _LEAST_CENTRING),
    )


def _toeplitz(waves: Complexes, weights: Reals) -> Complexes:
    """The sum of w f f^H."""
    lags = (weights[:, None] @ waves)[:, 0]
    return toeplitz(np.hstack([lags[:, :0:-1].conj(), lags])).copy()


def _between(waves: Complexes, matrices: Complexes) -> Complexes:
    """f^H X g for each pair of waves."""
    return np.asarray(waves.conj() @ matrices @ waves.T)


def _inner(left: Complexes, right: Complexes) -> Reals:
    return np.asarray(np.vecdot(left.reshape(len(left), -1), right.reshape(len(left), -1)).real)
