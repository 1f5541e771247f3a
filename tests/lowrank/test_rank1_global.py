"""The default solver against brute force, known minima, and exact data."""

import numpy as np
import pytest

from evalframe import hankel_rank1
from tests.lowrank.dense_search import dense_search, polish
from tests.lowrank.rank1_cases import KINDS, exponential, noise, turn

pytestmark = pytest.mark.slow
both_norms = pytest.mark.parametrize("norm", ["l2", "l1"])

GROWING = [[3, 2, 1, 1], [2, 1, 1, 2], [1, 1, 2, 5], [1, 2, 5, 2]]
OSCILLATING = [[1, -0.5, -1], [-0.5, -1, -0.5], [-1, -0.5, 1]]
TIED = [[1, 0, 0.5], [0, 0.5, 0], [0.5, 0, 1]]
TALL = [[0, 1], [1, 0], [0, 1], [1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("x", "real", "l2", "l1"),
    [
        (GROWING, False, 4.568510, 13.085786),
        (OSCILLATING, False, 1.713914, 4.472136),
        (OSCILLATING, True, 2.206570, 4.5),
        (TIED, False, 1.178511, 2.5),
        (TALL, False, 1.577592, 4),
        (np.eye(2), False, 1, 1),  # under L2, every real z is optimal
    ],
)
def test_known_least_errors(x, real, l2, l1):
    assert hankel_rank1(x, "l2", real).error == pytest.approx(l2, abs=5e-7)
    assert hankel_rank1(x, "l1", real).error == pytest.approx(l1, abs=5e-7)


def test_known_optima():
    fit = hankel_rank1(GROWING)
    assert (fit.z, fit.c) == pytest.approx((1.225640, 8.314368), abs=5e-7)
    assert hankel_rank1(OSCILLATING, real=True).z < 0
    assert hankel_rank1(OSCILLATING).z.imag > 0.9
    assert hankel_rank1(TIED, "l1").z == 0
    assert hankel_rank1(TALL, "l1").z == np.inf


def test_cadzow_stops_short_or_tends_to_zero():
    assert hankel_rank1(GROWING, method="cadzow").error == pytest.approx(4.574811, abs=5e-7)
    assert not hankel_rank1(TIED, method="cadzow").matrix.any()


@both_norms
@pytest.mark.parametrize("kind", KINDS)
def test_never_above_a_dense_search(kind, norm):
    rng = np.random.default_rng(list(KINDS).index(kind))
    for shape, real, kept in [
        ((2, 3), False, 1),
        ((5, 4), False, 1),
        ((11, 13), False, 1),
        ((7, 6), False, 0.7),
        ((6, 9), True, 1),
        ((4, 5), True, 0.7),
    ]:
        x, mask = KINDS[kind](rng, shape), rng.random(shape) < kept
        least = dense_search(x, norm, real, mask)
        assert hankel_rank1(x, norm, real, mask).error <= least * (1 + 1e-6) + 1e-12


@both_norms
def test_a_long_slow_decay_between_the_points_of_any_grid(norm):
    rng, z = np.random.default_rng(0), 0.9993 * np.exp(0.7137j)
    x = exponential(z, (300, 300)) + noise(rng, (300, 300))
    k = np.add.outer(np.arange(300), np.arange(300))
    fit = hankel_rank1(x, norm)
    assert fit.error <= polish(x.ravel(), k.ravel(), 1 + 0j, z, norm) * (1 + 1e-10)
    assert abs(fit.z - z) < 2e-4


@both_norms
@pytest.mark.parametrize("lead", [0.99, 1.01])
def test_the_stronger_of_two_exponentials_in_opposite_corners_wins(norm, lead):
    z = [0.9 * np.exp(1j), np.exp(-2j) / 0.9]
    x = lead * exponential(z[0], (120, 90)) + exponential(z[1], (120, 90))
    assert hankel_rank1(x, norm).z == pytest.approx(z[lead < 1], abs=1e-4)


@both_norms
@pytest.mark.parametrize("shape", [(2, 2), (2, 40), (3, 3), (17, 9), (60, 70)])
def test_exact_data_is_recovered(norm, shape):
    rng = np.random.default_rng(shape)
    for radius in (1e-8, 1e-3, 0.3, 0.9, 0.9993, 1, 1.001, 1.5, 40, 1e5):
        for real in (False, True):
            amplitude, z = rng.choice([-1, 1], 2) if real else turn(rng, 2)
            x = amplitude * exponential(radius * z, shape)
            fit = hankel_rank1(x, norm, real)
            assert fit.z == pytest.approx(radius * z, rel=1e-9, abs=1e-14)
            assert np.abs(fit.matrix - x).max() < 1e-11


@pytest.mark.parametrize("size", [10, 1e6, 1e30])
@pytest.mark.parametrize("seed", range(10))
def test_l1_recovers_an_exponential_through_outliers(seed, size):
    rng = np.random.default_rng(seed)
    clean = turn(rng) * exponential(z := turn(rng), (20, 20))
    x = clean.copy()
    # A large enough outlier in a corner is itself the best fit.
    x.flat[rng.choice(np.arange(400) if size == 10 else np.arange(1, 399), 40, replace=False)] = (
        size * turn(rng, 40)
    )
    fit = hankel_rank1(x, "l1")
    assert abs(fit.z - z) < 1e-11
    assert np.abs(fit.matrix - clean).max() < 1e-9


def test_l1_finds_an_exponential_that_barely_outnumbers_zeros():
    rng = np.random.default_rng(0)
    for _ in range(10):
        x = exponential(turn(rng), (20, 20))
        x.flat[rng.choice(400, 195, replace=False)] = 0
        assert hankel_rank1(x, "l1").error <= 195 * (1 + 1e-9)


def two_ends(columns, kept):
    """The anti-diagonals of a 2-row matrix, and a mask of the first and the last few."""
    k = np.add.outer(np.arange(2), np.arange(columns))
    return k, (k < kept) | (k > columns - kept)


@both_norms
def test_exact_data_is_recovered_across_a_long_gap(norm):
    k, mask = two_ends(5000, 10)
    fit = hankel_rank1(np.exp(0.3j * k), norm, mask=mask)
    assert fit.error < 1e-9
    assert fit.z == pytest.approx(np.exp(0.3j), abs=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_l1_finds_the_right_lobe_across_a_gap_where_outliers_mislead_l2(seed):
    rng, (k, mask) = np.random.default_rng(seed), two_ends(3000, 10)
    x = (z := turn(rng)) ** k
    x[[0, 1, 0], [3, 6, -5]] += 3 * turn(rng, 3)
    assert abs(hankel_rank1(x, "l2", mask=mask).z - z) > 1e-3
    assert hankel_rank1(x, "l1", mask=mask).error == pytest.approx(9, abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_l1_is_never_above_a_descent_from_the_l2_fit(seed):
    rng, (k, mask) = np.random.default_rng(seed), two_ends(3000, 8)
    x = turn(rng) ** k + 0.01 * noise(rng, k.shape)
    start = hankel_rank1(x, "l2", mask=mask)
    descended = polish(x[mask], k[mask], start.series[0], start.z, "l1")
    assert hankel_rank1(x, "l1", mask=mask).error <= descended * (1 + 1e-9)
