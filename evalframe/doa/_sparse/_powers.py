"""A power for each direction of a grid, such that S = A diag(p) A^H + n I fits the covariance R.

The columns of A, the atoms, are the array's responses, scaled to a mean power of 1. With W = S^-1,
every method here needs only the forms a^H W R W a and a^H W a. Each product is taken trial by
trial, since one over the batch would round according to its length.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from evalframe._base import Complexes, Indices, Mask, Reals, real_number
from evalframe.doa._subspace._spectra import Grid, SpatialSpectrum, grid_step_deg
from evalframe.model import Array, Scene

# The default number of grid points to a beamwidth, without and with elevation.
_OVERSAMPLING = {False: 16, True: 4}
_MOST_ENTRIES = 2**23  # of A; a fit then takes about a gigabyte
# A run of trials has about this many values in each array, so that it stays in the cache.
_RUN_ENTRIES = 2**16
# With more distinct baselines than this for each element, products with A itself are cheaper.
_BASELINES_PER_ELEMENT = 8
# White noise that is added to R, as a share of its mean power, so that clean data can be inverted.
LEAST_NOISE = 1e-9
# The iteration stops within this share of the least cost.
_GAP = 1e-3
_MOST_ROUNDS = 1000
# With an exponent of 1/2 no step raises the cost. With momentum, steps are stable below 2/3.
_EXPONENT = 0.64
_LONGEST_STEP = 2.0  # of a logarithm
_TINY = 1e-100
# No power falls below this share of the noise, from where it can grow back in a few rounds.
_LEAST_POWER = 1e-7


def mean_power(x: Complexes) -> Reals:
    return squared_norms(x) / math.prod(x.shape[1:])


def unit_covariance(x: Complexes) -> Complexes:
    """The sample covariance R, scaled to a mean diagonal of 1."""
    products = x @ x.conj().mT
    scale = trace(products) / x.shape[1]
    return np.asarray(products / scale[:, None, None] + LEAST_NOISE * np.eye(x.shape[1]))


def sample_columns(x: Complexes) -> Complexes:
    """Square matrices Y with Y Y^H = R."""
    return np.asarray(np.linalg.cholesky(unit_covariance(x)))


def principal_columns(x: Complexes, count: int) -> Complexes:
    """The leading eigenvectors of R, each times the square root of its eigenvalue."""
    values, vectors = np.linalg.eigh(unit_covariance(x))
    return np.asarray(vectors[..., -count:] * np.sqrt(values[:, None, -count:]))


def diagonal(matrices: np.ndarray[Any, Any]) -> Reals:
    """The real diagonals of Hermitian matrices."""
    return np.diagonal(matrices, axis1=1, axis2=2).real.copy()


def trace(matrices: Complexes) -> Reals:
    return np.asarray(diagonal(matrices).sum(axis=1))


def inverted(matrices: Complexes) -> Complexes:
    return np.asarray(np.linalg.inv(matrices))


def squared_norms(matrices: Complexes) -> Reals:
    flat = matrices.reshape(len(matrices), math.prod(matrices.shape[1:]))
    return np.asarray(np.vecdot(flat, flat).real)


def runs(trials: int, entries_each: int) -> Iterator[slice]:
    length = max(1, _RUN_ENTRIES // entries_each)
    return (slice(start, start + length) for start in range(0, trials, length))


@lru_cache(maxsize=16)
def baselines(array: Array) -> Indices:
    """For each pair of elements, ``(M, M)``, the number of its difference of positions."""
    differences = np.round(array.positions[:, None] - array.positions, 9) + 0.0
    _, numbers = np.unique(differences.reshape(-1, 3), axis=0, return_inverse=True)
    return numbers.reshape(len(array), len(array))


class Dictionary:
    """The atoms of a grid, and the two products with them that a fit needs."""

    def __init__(self, array: Array, grid: Grid) -> None:
        self.array, self.grid = array, grid
        responses = array.steering(*grid.directions)
        gains = np.sqrt(np.vecdot(responses, responses).real / len(array))
        self.atoms: Complexes = responses / np.where(gains > 0, gains, 1)[:, None]  # (G, M)
        self.entries_each = self.atoms.size

    def covariance(self, powers: Reals) -> Complexes:
        """A diag(p) A^H for ``(n, G)`` powers."""
        return np.asarray((self.atoms.T * powers[:, None]) @ self.atoms.conj())

    def forms(self, matrices: Complexes) -> Reals:
        """a^H H a for each atom, ``(n, G)``, from Hermitian matrices H."""
        images = self.atoms @ matrices.mT
        return np.asarray(np.vecdot(self.atoms.view(np.float64), images.view(np.float64)))


class _CoarrayDictionary(Dictionary):
    """On an ideal array an entry of a a^H depends on its baseline alone, and many share one."""

    def __init__(self, array: Array, grid: Grid) -> None:
        super().__init__(array, grid)
        self._baseline = baselines(array)
        self._order = np.argsort(self._baseline, axis=None, kind="stable")
        self._starts = np.unique(self._baseline.ravel()[self._order], return_index=True)[1]
        rows, columns = np.divmod(self._order[self._starts], len(array))
        products = self.atoms[:, rows] * self.atoms[:, columns].conj()
        self._table = np.ascontiguousarray(np.ascontiguousarray(products).view(np.float64).T)
        self.entries_each = max(grid.size, 2 * len(array) ** 2)

    def covariance(self, powers: Reals) -> Complexes:
        values = (powers[:, None] @ self._table.T)[:, 0].view(np.complex128)
        return np.asarray(np.take(values, self._baseline, axis=1))

    def forms(self, matrices: Complexes) -> Reals:
        entries = np.take(matrices.reshape(len(matrices), -1), self._order, axis=1)
        sums = np.add.reduceat(entries, self._starts, axis=1)
        return np.asarray((sums.view(np.float64)[:, None] @ self._table)[:, 0])


def beamwidth(array: Array) -> float:
    """In radians: one over the aperture in wavelengths."""
    return 1 / float(np.linalg.norm(np.ptp(array.positions, axis=0)))


def beams(scene: Scene) -> float:
    """About how many beams the field holds side by side."""
    spans = np.radians(np.ptp([scene.sector, scene.elevations], axis=1))
    return float(np.maximum(spans / beamwidth(scene.array), 1).prod())


def grid_of(scene: Scene, oversampling: Any = None) -> Grid:
    """The grid with so many points to a beamwidth. One that is too large is refused."""
    if oversampling is None:
        oversampling = _OVERSAMPLING[scene.searches_elevation]
    if not 2 <= real_number(oversampling) < math.inf:
        raise ValueError(
            f"oversampling must be at least 2 grid points to a beamwidth, got {oversampling!r}"
        )
    # A small array's step is capped at the default density, and shrinks from there.
    usual = _OVERSAMPLING[scene.searches_elevation]
    grid = Grid.with_step(scene, grid_step_deg(scene.array, usual) * usual / float(oversampling))
    if grid.size * len(scene.array) > _MOST_ENTRIES:
        raise ValueError(
            f"needs {grid.size:,} steering vectors of {len(scene.array):,} elements, over the "
            f"limit of {_MOST_ENTRIES:,} entries; narrow the sector or the elevations"
        )
    return grid


def grid_error(scene: Scene, oversampling: Any = None) -> float:
    """About the share of a wave's power that the nearest point of the grid misses, on average."""
    return 0.25 / float(oversampling or _OVERSAMPLING[scene.searches_elevation]) ** 2


def dictionary_of(scene: Scene, oversampling: Any = None) -> Dictionary:
    return _dictionary(scene.array, grid_of(scene, oversampling))


@lru_cache(maxsize=2)
def _dictionary(array: Array, grid: Grid) -> Dictionary:
    if array.is_ideal and baselines(array).max() < _BASELINES_PER_ELEMENT * len(array):
        return _CoarrayDictionary(array, grid)
    return Dictionary(array, grid)


@dataclass(frozen=True)
class Powers(SpatialSpectrum):
    """The fit of n measurements. As a spectrum, it is linear between the points of its grid."""

    array: Array
    dictionary: Dictionary
    powers: Reals  # (n, G)
    noise: Reals  # (n,)
    shares: Reals | float = 1.0  # the spectrum is the powers over these

    def __len__(self) -> int:
        return len(self.powers)

    def take(self, trials: slice | Indices) -> "Powers":
        return replace(self, powers=self.powers[trials], noise=self.noise[trials])

    @property
    def support(self) -> Mask:
        """Which powers stand above their floor."""
        return self.powers > 2 * _LEAST_POWER * self.noise[:, None]

    def covariance(self) -> Complexes:
        return with_noise(self.dictionary.covariance(self.powers), self.noise)

    def heights(self, trials: slice, angle_deg: Reals, elevation_deg: Reals) -> Reals:
        grid, powers = self.dictionary.grid, self.powers[trials] / self.shares
        return np.asarray(
            sum(
                up * across * np.take_along_axis(powers, row * grid.shape[1] + column, axis=1)
                for row, up in _neighbours(elevation_deg, grid.elevations_deg)
                for column, across in _neighbours(angle_deg, grid.angles_deg)
            )
        )


def _neighbours(values: Reals, axis: tuple[float, ...]) -> list[tuple[Indices, Reals]]:
    """The points of an axis to either side of each value, with their weights."""
    place = np.interp(values, axis, np.arange(len(axis)))
    below = place.astype(np.intp)
    return [(below, 1 + below - place), (np.minimum(below + 1, len(axis) - 1), place - below)]


def with_noise(covariance: Complexes, noise: Reals) -> Complexes:
    """Adds white noise to each covariance, in place."""
    np.einsum("nii->ni", covariance)[...] += noise[:, None]
    return covariance


def _in_runs(
    fit: Callable[..., Reals], dictionary: Dictionary, *arguments: np.ndarray[Any, Any]
) -> Powers:
    """Joins what ``fit`` returns for runs of the trials: ``(n, G + 1)``, with the noise last."""
    parts = runs(len(arguments[0]), dictionary.entries_each)
    found = np.concatenate([fit(dictionary, *(each[part] for each in arguments)) for part in parts])
    return Powers(dictionary.array, dictionary, found[:, :-1], found[:, -1])


def forms_and_trace(dictionary: Dictionary, matrices: Complexes) -> Reals:
    """The derivatives of tr(H S) by the G powers and by the noise, ``(n, G + 1)``."""
    return np.hstack([dictionary.forms(matrices), trace(matrices)[:, None]])


def _model(dictionary: Dictionary, powers: Reals) -> Complexes:
    return with_noise(dictionary.covariance(powers[:, :-1]), powers[:, -1])


def _start(dictionary: Dictionary, columns: Complexes) -> Reals:
    """The beamformer's spectrum, with half of the power, and white noise with the rest."""
    beams = forms_and_trace(dictionary, columns @ columns.conj().mT).clip(0)
    half = beams[:, -1:] / (2 * columns.shape[1])
    beams[:, :-1] += _LEAST_POWER * half
    return np.hstack([half * beams[:, :-1] / beams[:, :-1].sum(axis=1, keepdims=True), half])


def likelihood_powers(dictionary: Dictionary, columns: Complexes, gap: float = _GAP) -> Powers:
    """Minimise log det S + tr(W R), where R = Y Y^H for these ``(n, M, C)`` columns Y."""
    return _in_runs(partial(_iterated, gap=gap), dictionary, columns)


def weighted_powers(dictionary: Dictionary, columns: Complexes, weights: Reals) -> Powers:
    """Minimise tr(W R) + w . (p, n), with ``(n, G + 1)`` weights w."""
    return _in_runs(_iterated, dictionary, columns, weights)


def penalised_powers(dictionary: Dictionary, columns: Complexes, noise: Reals) -> Powers:
    """Minimise tr(W R) + M sum(p), with the noise held at these values.

    That is the same as to minimise |Y - A X|^2 / 2 + n sqrt(M) sum |x| over the rows x of X,
    whose norms are then sqrt(M) p.
    """
    weights = np.full((len(columns), dictionary.grid.size + 1), float(columns.shape[1]))
    weights[:, -1] = 0
    return _in_runs(_iterated, dictionary, columns, weights, noise)


def adaptive_powers(dictionary: Dictionary, columns: Complexes, rounds: int) -> Powers:
    """Set each power, and the noise, to what the filter W a / (a^H W a) passes of R.

    Each atom gets the power of its whole beam. So that none counts for more where they crowd, as
    near endfire, each enters S with a share that evens out their density.
    """
    crowding = dictionary.forms(dictionary.covariance(np.ones((1, dictionary.grid.size))))[0]
    crowding = np.maximum(crowding, len(dictionary.array) ** 2)
    shares = np.append(crowding.min() / crowding, 1)

    def fit(dictionary: Dictionary, columns: Complexes) -> Reals:
        elements = columns.shape[1]
        powers = forms_and_trace(dictionary, columns @ columns.conj().mT).clip(0) / elements**2
        for _ in range(rounds):
            inverse = inverted(_model(dictionary, powers * shares))
            whitened = inverse @ columns
            passed = dictionary.forms(whitened @ whitened.conj().mT).clip(0)
            gains = dictionary.forms(inverse)
            powers[:, :-1] = passed / np.where(gains > 0, gains, np.inf) ** 2
            powers[:, -1] = (np.vecdot(whitened, whitened).real / diagonal(inverse) ** 2).mean(
                axis=1
            )
        return np.asarray(powers * shares)

    return replace(_in_runs(fit, dictionary, columns), shares=shares[:-1])


class _Running(NamedTuple):
    """The state of the trials that have not stopped."""

    trials: Indices
    columns: Complexes
    powers: Reals  # (n, G + 1)
    step: Reals  # the last change of the logarithms of those that are free
    age: Reals  # rounds since the momentum was last dropped


def _iterated(
    dictionary: Dictionary,
    columns: Complexes,
    weights: Reals | None = None,
    noise: Reals | None = None,
    gap: float = _GAP,
) -> Reals:
    """Multiplies each power by a power of a^H W R W a / w, which is 1 for any that is not 0.

    Without weights, w is a^H W a, the slope of log det S. The steps of the logarithms gather
    momentum as in Nesterov's method, which is dropped whenever it leads uphill (O'Donoghue and
    Candes, 2015). A trial stops when duality shows that tr(W R) + w . (p, n), with w as it stands,
    is within ``gap`` of its least value.
    """
    powers, count = _start(dictionary, columns), len(columns)
    free = slice(None if noise is None else -1)
    if noise is not None:
        powers[:, -1] = noise
    now = _Running(np.arange(count), columns, powers.copy(), powers[:, free] * 0, np.zeros(count))
    for _ in range(_MOST_ROUNDS):
        model = _model(dictionary, now.powers)
        if weights is None:
            inverse = inverted(model)
            whitened, push = inverse @ now.columns, forms_and_trace(dictionary, inverse)
        else:
            whitened, push = np.asarray(np.linalg.solve(model, now.columns)), weights[now.trials]
        pull = forms_and_trace(dictionary, whitened @ whitened.conj().mT)
        ratio = np.maximum(pull[:, free] / np.maximum(push[:, free], _TINY), _LEAST_POWER)

        # W Y, scaled until no ratio exceeds 1, is a point of the dual problem.
        misfit, scale = np.vecdot(pull, now.powers), np.maximum(ratio.max(axis=1), 1) ** -0.5
        held = 0 if noise is None else pull[:, -1] * now.powers[:, -1]
        bound = 2 * scale * misfit - scale**2 * held
        going = misfit + np.vecdot(push, now.powers) > (1 + gap) * bound
        powers[now.trials[~going]] = now.powers[~going]

        downhill = np.vecdot((pull - push)[:, free] * now.powers[:, free], now.step) > 0
        age = (now.age + 1) * downhill
        step = _EXPONENT * np.log(ratio) + (age / (age + 2))[:, None] * now.step
        moved = now.powers[:, free] * np.exp(step.clip(-_LONGEST_STEP, _LONGEST_STEP, out=step))
        floor = _LEAST_POWER * now.powers[:, -1:]
        step *= moved > floor
        np.maximum(moved, floor, out=now.powers[:, free])
        np.maximum(now.powers[:, -1], LEAST_NOISE / 100, out=now.powers[:, -1])
        now = now._replace(step=step, age=age)
        if not going.all():
            now = _Running(*(each[going] for each in now))
        if not len(now.trials):
            break
    powers[now.trials] = now.powers
    return powers
