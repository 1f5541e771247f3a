"""The two Hankel estimators return the global optimum over the sector."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_less

from evalframe import estimate_doa
from evalframe.doa._fits._one_source import objective_over_angle
from tests.doa.hankel_cases import (
    AWKWARD,
    awkward_matrices,
    clean_matrices,
    noisy_matrices,
    plain_l1_errors,
    plain_l2_errors,
)
from tests.doa.hankel_oracle import attained_errors, exhaustive_errors

pytestmark = pytest.mark.slow

pytestmark = pytest.mark.parametrize("norm", ["l1", "l2"])


def assert_global(norm, x, **options):
    angles, attained = attained_errors(norm, x, **options)
    rounding = 1e-12 * np.nansum(abs(x), axis=(1, 2))
    assert_array_less(attained, exhaustive_errors(norm, x, **options) * (1 + 1e-6) + rounding)
    return angles


@pytest.mark.slow
@pytest.mark.parametrize("impulses", [0, 0.2])
@pytest.mark.parametrize(
    ("elements", "snr_db", "count"),
    [(4, -5, 1000), (8, -5, 700), (8, 10, 100), (16, -5, 100), (32, 0, 30), (48, -18, 12)],
)
def test_never_above_an_exhaustive_search(norm, elements, snr_db, count, impulses):
    shape = (elements // 2, elements // 2 + 1)
    assert_global(norm, noisy_matrices(count, shape, snr_db, impulses))


@pytest.mark.slow
@pytest.mark.parametrize("sector", [(10, 25), (-90, -65), (0, 0.3), (-40, 90)])
@pytest.mark.parametrize(("shape", "count"), [((2, 3), 200), ((5, 4), 100), ((9, 12), 40)])
def test_the_best_point_may_be_an_edge(norm, shape, count, sector):
    angles = assert_global(norm, noisy_matrices(count, shape, 0, 0.1, seed=1), sector=sector)
    assert ((sector[0] <= angles) & (angles <= sector[1])).all()
    assert np.isin(angles, sector).any()


@pytest.mark.slow
@pytest.mark.parametrize("kind", AWKWARD)
def test_ties_corners_and_exact_fits(norm, kind):
    for shape, count in [((2, 2), 60), ((2, 3), 60), ((5, 4), 20), ((8, 9), 5)]:
        assert_global(norm, awkward_matrices(kind, count, shape))


@pytest.mark.parametrize("kind", ["two sources", "two exact halves", "pure noise"])
def test_the_bound_for_large_matrices_overlooks_no_rival(norm, kind):
    assert_global(norm, awkward_matrices(kind, 10, (20, 21)))


@pytest.mark.parametrize(("shape", "spacing"), [((2, 30), 0.5), ((17, 2), 0.31), ((3, 3), 0.02)])
def test_any_shape_and_spacing(norm, shape, spacing):
    assert_global(norm, noisy_matrices(60, shape, -5, 0.1), spacing=spacing)


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "count"), [((4, 5), 200), ((10, 9), 30), ((26, 27), 5)])
def test_with_a_mask(norm, shape, count):
    x = noisy_matrices(count, shape, -5, 0.1)
    mask = np.random.default_rng(0).random(x.shape) < 0.65
    mask[:, 0, :2] = True  # two neighbours leave no aliases
    assert_global(norm, np.where(mask, x, np.nan), mask=mask)


@pytest.mark.parametrize("spacing", [0.5, 0.1])
@pytest.mark.parametrize("shape", [(2, 2), (2, 3), (4, 5), (2, 40), (33, 7), (64, 65)])
def test_noise_free_input_gives_its_angle(norm, shape, spacing):
    angles = np.append(np.random.default_rng(0).uniform(-80, 80, 100), [-80, 0, 30, 80])
    x = (0.3 - 2j) * clean_matrices(angles, shape, spacing)
    assert_allclose(estimate_doa(x, f"hankel_{norm}", spacing), angles, rtol=0, atol=1e-8)


def test_the_exhaustive_search_is_as_low_as_a_plain_one(norm):
    """A search that stopped short would let anything pass."""
    x = noisy_matrices(6, (4, 5), -5, 0.2)
    plain = plain_l1_errors if norm == "l1" else plain_l2_errors
    least = [plain(matrix, np.linspace(-20, 20, 801)).min() for matrix in x]
    assert_allclose(exhaustive_errors(norm, x, (-20, 20)), least, rtol=2e-7)


@pytest.mark.parametrize("masked", [False, True])
def test_the_literal_search_finds_the_best_of_its_grid(norm, masked):
    x = noisy_matrices(4, (4, 5), 0, 0.1)
    mask = np.arange(20).reshape(4, 5) % 3 > 0 if masked else None
    grid = np.arange(-70, 70.1, 0.5)
    plain = plain_l1_errors if norm == "l1" else plain_l2_errors
    best = [grid[plain(matrix, grid, True if mask is None else mask).argmin()] for matrix in x]
    more = {"iterations": 200} if norm == "l1" else {}
    found = estimate_doa(x, f"hankel_{norm}_grid", 0.5, (-70, 70), mask=mask, step_deg=0.5, **more)
    assert_allclose(found, best, rtol=0, atol=1e-9)


def test_the_literal_search_agrees_to_a_step(norm):
    x = noisy_matrices(4, (8, 9), 5, 0.1)
    on_grid = estimate_doa(x, f"hankel_{norm}_grid")
    assert_allclose(on_grid, estimate_doa(x, f"hankel_{norm}"), rtol=0, atol=0.1)
    assert_allclose(on_grid, on_grid.round(1), rtol=0, atol=1e-9)


@pytest.mark.parametrize("scale", [1, 1e-150, 1e150])
def test_the_objective_is_the_least_error_at_each_angle(norm, scale):
    (x,) = noisy_matrices(1, (5, 4), 0, 0.1)
    mask, angles = np.arange(20).reshape(5, 4) % 7 > 0, np.linspace(-90, 90, 37)
    plain = plain_l1_errors if norm == "l1" else plain_l2_errors
    curve = objective_over_angle(x * scale, angles, norm=norm, spacing=0.5, mask=mask)
    assert_allclose(curve / scale, plain(x, angles, mask), rtol=1e-7)
