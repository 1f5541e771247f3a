import numpy as np
import pytest

from evalframe.lowrank._median import geometric_median


def median(points, weights, start=0j):
    points = np.asarray(points, complex)
    weights = np.asarray(weights, float)
    return geometric_median(points.real.copy(), points.imag.copy(), weights, complex(start))


def cost(points, weights, centres):
    return np.abs(points - np.asarray(centres)[..., None]) @ weights


def cloud(kind, rng):
    count = int(rng.choice([1, 2, 3, 4, 5, 8, 20, 200]))
    points = rng.normal(size=count) + 1j * rng.normal(size=count)
    weights = rng.random(count) if rng.random() < 0.5 else np.ones(count)
    if kind == "in line":
        points = 1 + points.real * np.exp(1j * rng.choice([0, 0.7]))
    elif kind == "nearly in line":
        points = points.real + 1j * points.imag * 10 ** rng.uniform(-12, -1)
    elif kind == "lattice":
        points = np.round(points)
    elif kind == "cluster":
        near = rng.random(count) < rng.uniform(0.1, 0.7)
        points[near] = 1 + points[near] * 10 ** rng.uniform(-17, -3)
    elif kind == "decay":
        weights = rng.uniform(0.2, 1) ** np.arange(count)
        points /= weights
    return points, weights


KINDS = ["round", "in line", "nearly in line", "lattice", "cluster", "decay"]


@pytest.mark.parametrize("kind", KINDS)
def test_no_data_point_and_no_neighbour_costs_less(kind):
    rng = np.random.default_rng(KINDS.index(kind))
    around = np.outer(10.0 ** np.arange(-9, 1), np.exp(2j * np.pi * np.arange(24) / 24)).ravel()
    for _ in range(300):
        points, weights = cloud(kind, rng)
        found = median(points, weights, rng.choice([0, points[0], 30 - 7j]))
        least = cost(points, weights, np.concatenate([points, found + around])).min()
        assert cost(points, weights, found) <= least * (1 + 1e-12) + 2e-14 * weights.sum()


def test_leaves_a_data_point_that_weiszfeld_lands_on():
    points, weights = np.array([20, 59, -20 + 48j, -20 - 48j]), np.array([5.0, 5, 13, 13])
    for start in (44, 20, 59):
        found = median(points, weights, start)
        assert found == pytest.approx(0, abs=1e-11)
        assert cost(points, weights, found) == pytest.approx(1747)


def test_a_heavy_point_is_returned_exactly():
    assert median([0.3 + 0.1j, 5, 2j], [2.1, 1, 1], 9) == 0.3 + 0.1j


def test_real_points_give_the_ordinary_median():
    points = np.random.default_rng(0).standard_cauchy(1001)
    assert median(points, np.ones(1001)) == np.median(points)


def test_points_without_weight_are_ignored():
    assert median([np.nan, 1, np.inf, 2, 7], [0, 1, 0, 1, 1]) == 2
    assert median([1, 2], [0, 0], 5j) == 5j


@pytest.mark.parametrize("scale", [1e-120, 1, 1e120])
def test_fermat_point_at_any_scale(scale):
    corners = scale * (2 + np.exp(2j * np.pi * np.arange(3) / 3) * [1, 5, 1e12])
    assert median(corners, np.ones(3)) / scale == pytest.approx(2, abs=1e-12)
