"""Each lower bound of the unit-circle L1 search really is below the cost.

A wrong bound rarely changes a result, as the first descent usually finds the optimum.
"""

import numpy as np
import pytest
import scipy.fft
from numpy.testing import assert_allclose

from evalframe.lowrank._antidiagonal import antidiagonal_sums
from evalframe.lowrank.unit_circle._fits import (
    _correlation_thresholds,
    _sign_sums,
    circle_l1_costs,
    fit_circle_l1,
    fit_circle_l2,
)
from evalframe.lowrank.unit_circle._l1_bounds import (
    MAGNITUDE,
    envelope,
    evaluate,
    lay_out,
    least_squares_below,
    scratch_arrays,
)
from evalframe.lowrank.unit_circle._l1_search import MatrixBatch
from tests.doa.hankel_cases import AWKWARD, awkward_matrices, clean_matrices, noisy_matrices

pytestmark = pytest.mark.slow
PHASES = np.linspace(-np.pi, np.pi, 721)


def laid_out(x):
    sums = _sign_sums(x[None], np.array([x.size]))[0][0]
    work, diagonals = scratch_arrays(*x.shape)
    return (work, diagonals, lay_out(x, np.ones(x.shape, bool), sums[MAGNITUDE], work)), sums


def heights(u, phases=PHASES):
    return abs(u @ np.exp(-1j * np.outer(np.arange(len(u)), phases)))


@pytest.mark.parametrize("kind", AWKWARD)
@pytest.mark.parametrize("shape", [(2, 3), (4, 5)])
def test_an_evaluation_bounds_the_cost_around_it(kind, shape):
    steps = np.outer([-1, 1], np.geomspace(1e-7, 3, 30)).ravel()
    for x in awkward_matrices(kind, 10, shape):
        state, _ = laid_out(x)
        matrix = state[2]
        for phase in (-2.0, 0.0, fit_circle_l1(x[None], -np.pi, np.pi)[0][0]):
            costs = circle_l1_costs(x, phase + steps)
            for level in (np.inf, 0.0):  # an exact fit, and a rough one
                found = evaluate(*state, phase, 0.3j, level, 0.0)
                bound = found.lower + found.slope * steps - matrix.curvature * steps**2 / 2
                assert (bound <= costs + 1e-12 * matrix.total).all()


@pytest.mark.parametrize("offset", [1e-13, 4e-12, 1e-10, 1e-8])
def test_an_evaluation_that_starts_beside_an_entry_finds_the_median(offset):
    """Newton's step is singular there."""
    for x in noisy_matrices(30, (2, 3), 0, 0.2):
        state, _ = laid_out(x)
        found = evaluate(*state, 0.0, x[1, 2] + offset, np.inf, 0.0)
        assert_allclose([found.cost, found.lower], circle_l1_costs(x, np.zeros(1))[0], rtol=1e-9)


def test_the_least_squares_bound_clears_only_phases_above_its_level():
    cleared = 0
    for x in np.concatenate([noisy_matrices(10, (8, 9), snr_db, 0.1) for snr_db in (-8, 10)]):
        state, sums = laid_out(x)
        costs, vector = circle_l1_costs(x, PHASES), np.empty(16, complex)
        for phase in PHASES[[costs.argmin(), costs.argmin() - 5, 100]]:
            found = evaluate(*state, phase, 0j, np.inf, 0.0)
            level = found.cost * (1 - 1e-7)
            threshold = least_squares_below(*state, sums, found, level, vector)
            assert (costs[heights(vector) <= threshold] >= level).all()
            cleared += np.sum(heights(vector) <= threshold)
    assert cleared > 5 * len(PHASES)


@pytest.mark.parametrize("share", [0.9, 0.99, 0.999])
@pytest.mark.parametrize("shape", [(20, 21), (2, 200)])
@pytest.mark.parametrize("real", [False, True])
def test_a_correlation_below_the_threshold_leaves_the_cost_above_its_level(share, shape, real):
    """At phase 0, the cost of a matrix of +1 and -1 has no curvature along the real axis."""
    for x in noisy_matrices(2, shape, -15):
        x = np.sign(x.real) + 0j if real else x
        (work, diagonals, _), sums = laid_out(x)
        batch = MatrixBatch(
            x[None], np.ones((1, *shape), bool), sums[None], 0.0, 0.0, work, diagonals
        )
        level = share * abs(x).sum()
        (threshold,) = _correlation_thresholds(batch, *np.array([[0], [x.size]]), np.array([level]))
        below = heights(antidiagonal_sums(x / abs(x))) <= threshold
        assert below.any() or real
        assert (circle_l1_costs(x, PHASES[below]) >= level).all()


@pytest.mark.parametrize("shape", [(2, 300), (3, 150)])
def test_a_long_matrix_of_pure_noise_gets_its_least_cost(shape):
    x = noisy_matrices(4, shape, -100)
    phases = fit_circle_l1(x, -np.pi, np.pi)[0]
    for matrix, phase in zip(x, phases, strict=True):
        least = circle_l1_costs(matrix, np.linspace(-np.pi, np.pi, 8 * shape[1])).min()
        assert circle_l1_costs(matrix, np.array([phase]))[0] <= least * (1 + 2e-7)


@pytest.mark.parametrize("snr_db", [-20, 20])
def test_an_envelope_covers_the_spectrum_between_its_samples(snr_db):
    for u in antidiagonal_sums(noisy_matrices(30, (4, 5), snr_db)):
        bounds = np.empty(32)
        envelope(scipy.fft.fft(u, 32), u.real.copy(), u.imag.copy(), 3.5, bounds)
        between = heights(u, np.arange(32 * 20) * 2 * np.pi / (32 * 20)).reshape(32, 20)
        assert (between.max(axis=1) <= bounds).all()


@pytest.mark.parametrize("fit", [fit_circle_l1, fit_circle_l2])
def test_a_fit_gives_the_amplitude_of_the_first_entry(fit):
    x = (2 - 1j) * clean_matrices([30.0], (5, 3))
    mask = (np.arange(15) % 4 > 0).reshape(x.shape)
    assert_allclose(fit(x * mask, -np.pi, np.pi, mask), [[-np.pi / 2], [2 - 1j]], atol=1e-12)
