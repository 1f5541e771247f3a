"""Small seeded versions of benchmarks/fits_accuracy.py, with room for their sampling error."""

import numpy as np
import pytest

from evalframe import Array, Schedule, estimate_directions
from evalframe.model._scene import Scene
from tests.doa.fits import accuracy, plain

pytestmark = pytest.mark.slow


def test_least_squares_reaches_the_bound_for_close_and_for_many_sources():
    assert accuracy.close_pair(2000, 10, within_deg=20).over_bound("hankel_l2") < 1.05
    assert accuracy.sliding_line(500, (0,) * 5).over_bound("hankel_l2") < 1.05


def test_sources_two_degrees_apart_are_resolved_at_0_db():
    assert accuracy.close_pair(2000, 0, within_deg=20).resolved("hankel_l2") >= 0.85


@pytest.mark.parametrize(("powers_db", "impulses"), [((0, 0), 0.1), ((0, -6, -6), 0.2)])
def test_the_robust_fits_stay_near_the_bound_in_impulses(powers_db, impulses):
    trials = accuracy.sliding_line(400, powers_db, impulses)
    assert trials.over_bound("hankel_l1") < 1.35
    assert trials.over_bound("hankel_adaptive") < 1.10


@pytest.mark.parametrize("kind", accuracy.ARRAYS)
def test_snapshots_on_any_array(kind):
    assert accuracy.snapshots(400, kind).over_bound("ml") < 1.05 + 0.03
    assert accuracy.snapshots(150, kind, 0.1).over_bound("ml_robust") < 1.15 + 0.05


@pytest.mark.parametrize("kind", ["line", "rectangle"])
def test_switched_tones(kind):
    assert accuracy.packets(1500, kind).over_bound("ml") < 1.05


@pytest.mark.parametrize(
    ("method", "trials", "cost", "descent"),
    [
        ("hankel_l2", (60, (0,) * 5), plain.l2_cost, plain.l2_descent),
        ("hankel_l1", (40, (0, -6, -6), 0.2), plain.l1_cost, plain.l1_descent),
    ],
)
def test_no_descent_from_the_truth_does_better(method, trials, cost, descent):
    scene, x, true_deg, _ = accuracy.sliding_line(*trials)
    for one, found, true in zip(x, plain.fitted(x, scene, method).angle_deg, true_deg, strict=True):
        assert cost(one, scene, found) <= descent(one, scene, true) * (1 + 1e-6)


@pytest.mark.parametrize(
    "scene",
    [
        Scene.of(plain.sliding(8), sources=2),
        Scene.of(Schedule.snapshots(5, 8), sources=2),
        Scene.of(Schedule.snapshots(7, 3), Array.circular(7, 0.5), sources=2),
    ],
)
def test_no_pair_on_a_grid_does_better(scene):
    x = plain.measured(scene, [-10, 15], trials=60, snr_db=-3)
    for one, found in zip(x, plain.fitted(x, scene).angle_deg, strict=True):
        assert plain.l2_cost(one, scene, found) <= plain.l2_exhaustive(one, scene, 2) * (1 + 1e-5)


def test_no_pair_on_a_grid_does_better_in_the_l1_norm():
    scene = Scene.of(plain.sliding(6), sources=2)
    x = plain.measured(scene, [-10, 25], trials=25, snr_db=0, impulses=0.1)
    for one, found in zip(x, plain.fitted(x, scene, "hankel_l1").angle_deg, strict=True):
        assert plain.l1_cost(one, scene, found, 300) <= plain.l1_exhaustive(one, scene, 4)


def test_the_l1_fit_does_not_stop_at_the_l2_fit_of_a_small_clean_matrix():
    scene = Scene.of(plain.sliding(6), sources=2)
    x = plain.measured(scene, [-40, 25], trials=10, snr_db=25)
    for one, found in zip(x, plain.fitted(x, scene, "hankel_l1").angle_deg, strict=True):
        assert plain.l1_cost(one, scene, found, 500) <= plain.l1_descent(one, scene, found) * 1.0001


def test_sums_of_two_real_captures(outside_data):
    x, true_deg, spacing = accuracy.usrp_sums(outside_data / "usrp_ula4")
    found = estimate_directions(x, 2, Array.line(4, spacing), "snapshots", method="ml")
    errors = np.abs(found.angle_deg - true_deg)
    assert len(x) == 250
    assert errors.mean() < 2.8
    assert np.median(errors) < 2.4
