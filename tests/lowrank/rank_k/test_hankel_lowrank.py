import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import evalframe as ef
from tests.lowrank.rank_k.references import (
    cadzow,
    diagonals,
    noise,
    random_starts_error,
    size,
    small_case,
    subspace_fit,
)

pytestmark = pytest.mark.slow

K = diagonals((7, 9))
LAST = K.max()
EXACT = {
    "a cosine": (0.9**K * np.cos(0.7 * K), 0.9 * np.exp([0.7j, -0.7j])),
    "growth and decay": (3.0 ** (K - LAST) + (-0.5) ** K, [3, -0.5]),
    "a double pole": ((1 + K) * 0.8**K, [0.8, 0.8]),
    "a parabola": (1.0 + K - 0.3 * K**2, [1, 1, 1]),
    "nearly double": (0.8**K - 0.9 * 0.80001**K, [0.8, 0.80001]),
    "both corners": (1.0 * (K == 0) - 2 * (K == LAST) + 0.9**K, [0, 0.9, np.inf]),
    "a double zero": (1.0 * (K == 1), [0, 0]),
}


def assert_structure(fit, x, rank, norm="l2", mask=None):
    assert_array_equal(fit.matrix, fit.series[diagonals(x.shape)])
    assert fit.z.shape == (rank,)
    singular = np.linalg.svd(fit.matrix, compute_uv=False)
    assert singular[rank] <= 1e-11 * singular[0]
    residual = (x - fit.matrix)[np.ones(x.shape, bool) if mask is None else mask]
    assert fit.error == pytest.approx(size(residual, norm), abs=1e-12 * np.abs(fit.matrix).max())


@pytest.mark.parametrize("name", EXACT)
@pytest.mark.parametrize(("norm", "real"), [("l2", False), ("l1", True)])
def test_exact_input_is_recovered(name, norm, real):
    x, z = EXACT[name]
    fit = ef.hankel_lowrank(x, len(z), norm, real)
    assert_structure(fit, x, len(z), norm)
    assert_allclose(fit.matrix, x, atol=1e-11 * np.abs(x).max())
    assert np.isrealobj(fit.matrix) == real
    for part in (np.abs, lambda z: np.where(np.isfinite(z), z, 0).imag):
        found, true = (np.sort(np.arctan(part(np.asarray(each)))) for each in (fit.z, z))
        assert_allclose(found, true, atol=1e-4)


@pytest.mark.parametrize("scale", [1e-290, 1e290])
def test_no_power_overflows(scale):
    k = diagonals((150, 250))
    x = scale * ((30 * np.exp(0.3j)) ** (k - k.max()).clip(-150) + 0.99**k)
    fit = ef.hankel_lowrank(x, 2)
    assert_allclose(fit.z, [0.99, 30 * np.exp(0.3j)], rtol=1e-8)
    assert fit.error < 1e-10 * scale


@pytest.mark.parametrize(("seed", "real"), [(0, False), (1, True)])
def test_the_error_falls_with_the_rank_and_is_below_its_rivals(seed, real):
    x = noise(np.random.default_rng(seed), (6, 9), real)
    last = np.inf
    for rank in (1, 2, 3, 4):
        fit = ef.hankel_lowrank(x, rank, real=real)
        assert_structure(fit, x, rank)
        rivals = [np.linalg.norm(x - rival(x, rank)) for rival in (subspace_fit, cadzow)]
        floor = np.linalg.norm(np.linalg.svd(x, compute_uv=False)[rank:])
        assert floor <= fit.error <= min(last, *rivals)
        last = fit.error


@pytest.mark.parametrize(
    ("seed", "norm", "real"),
    [(0, "l2", False), (3, "l2", False), (4, "l2", True), (32, "l1", False), (7, "l1", True)],
)
def test_no_worse_than_random_starts(seed, norm, real):
    x, mask = small_case(seed, real)
    fit = ef.hankel_lowrank(x, 2, norm, real, mask)
    assert_structure(fit, x, 2, norm, mask)
    reference = random_starts_error(x, mask, norm, real, starts=100)
    assert 0.99 * reference < fit.error <= (1 + 1e-6) * reference


@pytest.mark.parametrize("norm", ["l1", "l2"])
def test_rank_one_is_the_global_fit(norm):
    x, mask = small_case(3, real=False)
    fit, first = ef.hankel_lowrank(x, 1, norm, mask=mask), ef.hankel_rank1(x, norm, mask=mask)
    assert (fit.z.tolist(), fit.error) == ([first.z], first.error)
    assert_array_equal(fit.matrix, first.matrix)


def test_masked_corners_are_filled_in():
    x, _ = EXACT["a double pole"]
    mask = (K > 2) & (K < LAST - 1) & (K != 7)
    assert_allclose(ef.hankel_lowrank(np.where(mask, x, np.nan), 2, mask=mask).matrix, x, atol=1e-9)


def test_toeplitz():
    x, mask = small_case(7, real=False)
    fit = ef.toeplitz_lowrank(x, 2, mask=mask)
    assert_array_equal(fit.matrix[1:, 1:], fit.matrix[:-1, :-1])
    assert_array_equal(fit.matrix[::-1], ef.hankel_lowrank(x[::-1], 2, mask=mask[::-1]).matrix)


@pytest.mark.parametrize("x", [np.zeros((4, 4)), np.ones((4, 4))])
def test_a_rank_to_spare(x):
    fit = ef.hankel_lowrank(x, 3, real=True)
    assert_allclose(fit.matrix, x, atol=1e-14)
    assert not np.isnan(fit.z).any()


def test_a_rank_that_would_take_too_long_is_refused():
    with pytest.raises(ValueError, match="at most 100"):
        ef.hankel_lowrank(np.ones((300, 300)), 200)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank": 7}, "rank 7 is too high.*at most 6"),
        ({"rank": 0}, "at least 1"),
        ({"rank": 1.5}, "whole number"),
        ({"rank": 2, "mask": K < 3}, "mask leaves 3 anti-diagonals"),
        ({"rank": 2, "mask": K < 0}, "no entry counts"),
        ({"rank": 2, "norm": "max"}, "unknown norm"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        ef.hankel_lowrank(0.5**K, **options)
