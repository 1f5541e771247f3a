"""What holds for the fits of K waves in every scene."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evalframe import Array, Schedule, estimate_directions, estimate_doa
from evalframe.model._scene import Scene
from tests.doa.fits.plain import fitted, l2_cost, measured, sliding, switched
from tests.doa.scenes import RANDOM

pytestmark = pytest.mark.slow
both = pytest.mark.parametrize("method", ["ml", "ml_robust"])
hankel = pytest.mark.parametrize("method", ["hankel_l2", "hankel_l1", "hankel_adaptive"])
CIRCLE, PLANE, snapshots = Array.circular(8, 0.6), Array.rectangular(4, 5), Schedule.snapshots
RAGGED = Schedule(np.arange(38) % 8, np.repeat(np.arange(8), [5, 4, 6, 1, 7, 5, 4, 6]))

# Each has its scene's arguments, the true azimuths and elevations, and the signal's settings.
CASES = {
    "sliding": ((sliding(16),), {}, [-50, 10, 12], 0, {"power_db": [0, -30, 0]}),
    "sliding circle": ((sliding(8), CIRCLE), {}, [-179.5, 60], 0, {}),
    "sliding plane": ((sliding(20), PLANE), {"elevations": (-80, 80)}, [-5, 5], [40, -9], {}),
    "free windows": ((sliding(12),), {"signal": "free"}, [-20, 30], 0, {}),
    "one snapshot": ((snapshots(12, 1),), {}, [-20, -14, 41], 0, {}),
    "coherent": ((snapshots(10, 30),), {}, [-40, 0, 9], 0, {"coherent": True}),
    "constant snapshots": ((snapshots(8, 5),), {"signal": "constant"}, [-20, 30], 0, {}),
    "near endfire": ((snapshots(8, 9),), {}, [-30, 88], 0, {}),
    "sparse": ((snapshots(6, 9), Array.line([0, 1, 4, 6, 13, 17])), {}, [3, 7], 0, {}),
    "known elevation": ((snapshots(8, 9), CIRCLE), {"elevations": 35}, [-90, 170], 35, {}),
    "zenith": ((snapshots(8, 9), CIRCLE), {"elevations": (0, 90)}, [-100, 15], [88, 6], {}),
    "sphere": ((snapshots(10, 9), RANDOM), {"elevations": (-90, 90)}, [5, 150], [-87, 20], {}),
    "behind": ((snapshots(8, 9), CIRCLE), {"sector": (100, 300)}, [130, 250], 0, {}),
    "ragged": ((RAGGED,), {"signal": "free"}, [-20, 30], 0, {}),
    "tones": ((switched(6),), {"signal": "tone"}, [-20, 30], 0, {"frequency": [0.31, -0.2]}),
}
every = pytest.mark.parametrize("name", CASES)


def case(name, **noise):
    arguments, keywords, angles, elevations, signal = CASES[name]
    scene = Scene.of(*arguments, sources=len(angles), **keywords)
    truth = np.broadcast_arrays(angles, elevations, signal.get("frequency", 0.0))
    return scene, measured(scene, angles, elevations, **signal, **noise), truth


@both
@every
def test_noise_free_data_gives_its_directions(name, method):
    scene, x, (angles, elevations, _) = case(name)
    found = fitted(x, scene, method)
    np.testing.assert_allclose(found.angle_deg - angles, 0, atol=1e-5)
    np.testing.assert_allclose(found.elevation_deg - elevations, 0, atol=1e-5)
    np.testing.assert_allclose(found.explained, 1)
    assert (found.stderr_deg < 1e-3).all()
    assert np.isnan(found.frequency).all() == (scene.signal != "tone")


@every
def test_the_cost_is_no_higher_than_the_truths_and_is_what_is_left_unexplained(name):
    scene, x, truth = case(name, snr_db=10)
    found = fitted(x, scene)
    for trial, one in enumerate(x):
        where = found.angle_deg[trial], found.elevation_deg[trial]
        cost = l2_cost(one, scene, *where, np.nan_to_num(found.frequency[trial]))
        assert cost <= l2_cost(one, scene, *truth)
        assert 1 - found.explained[trial] == pytest.approx(cost / np.sum(np.abs(one) ** 2), 1e-4)


@both
@pytest.mark.parametrize("name", ["sliding", "free windows", "coherent", "zenith", "tones"])
def test_a_trial_has_the_same_bits_in_any_batch_and_masked_entries_are_never_read(name, method):
    scene, x, _ = case(name, snr_db=5, trials=5, impulses=0.1)
    mask = np.random.default_rng(0).random(x.shape) < 0.9
    mask[0], mask[1] = True, scene.schedule.element != 3
    for given_mask in (None, mask):
        data = x if given_mask is None else np.where(mask, x, np.nan)
        together = fitted(data, scene, method, given_mask)
        for trial in range(len(x)):
            alone = fitted(x[trial], scene, method, None if given_mask is None else mask[trial])
            for field, values in vars(alone).items():
                np.testing.assert_array_equal(values, getattr(together, field)[trial])


@both
@pytest.mark.parametrize("name", ["sliding", "free windows", "coherent", "tones"])
def test_a_mask_leaves_noise_free_data_exact(name, method):
    scene, x, (angles, *_) = case(name)
    mask = np.random.default_rng(1).random(x.shape) < 0.8
    mask[..., -1] = False
    found = fitted(np.where(mask, x, 99), scene, method, mask)
    np.testing.assert_allclose(found.angle_deg - angles, 0, atol=1e-5)


@hankel
@settings(max_examples=15, deadline=None)
@given(st.integers(3, 12), st.integers(4, 12), st.floats(-70, 30), st.floats(3, 40))
def test_two_noise_free_sources_are_found_in_any_matrix(method, rows, columns, angle, gap):
    scene = Scene.of(Schedule.sliding(rows, columns), sources=2)
    found = fitted(measured(scene, [angle, angle + gap], trials=2), scene, method)
    np.testing.assert_allclose(found.angle_deg - [angle, angle + gap], 0, atol=1e-4)


@hankel
@pytest.mark.parametrize("scale", [1e-150, 1e-4, 1e3, 1e150])
def test_scale_shows_in_the_powers_alone(method, scale):
    scene = Scene.of(sliding(16), sources=2)
    x = measured(scene, [-20, 30], snr_db=30, power_db=[0, -6])
    plain, scaled = fitted(x, scene, method), fitted(scale * x, scene, method)
    np.testing.assert_allclose(plain.power_db - [0, -6], 0, atol=0.3)
    np.testing.assert_allclose(scaled.power_db, plain.power_db + 20 * np.log10(scale), atol=1e-3)
    np.testing.assert_allclose(scaled.angle_deg, plain.angle_deg, atol=1e-5)
    np.testing.assert_allclose(scaled.stderr_deg, plain.stderr_deg, rtol=1e-3)


@pytest.mark.parametrize("method", ["hankel_l1", "hankel_adaptive"])
@pytest.mark.parametrize("size", [10, 1e6, 1e100])
def test_outliers_of_any_size_leave_the_robust_fits_exact(method, size):
    scene = Scene.of(sliding(24), sources=3)
    x = measured(scene, [-40, 5, 15], power_db=[0, -10, 0])
    found = fitted(np.where(np.random.default_rng(0).random(x.shape) < 0.1, size, x), scene, method)
    np.testing.assert_allclose(found.angle_deg - [-40, 5, 15], 0, atol=1e-5)


@pytest.mark.parametrize(
    ("method", "schedule", "sources", "noise"),
    [
        ("hankel_l2", sliding(16), 1, {}),
        ("hankel_l1", sliding(24), 1, {"impulses": 0.1}),
        ("hankel_adaptive", sliding(24), 1, {"impulses": 0.1}),
        ("hankel_l2", sliding(16), 2, {}),
        ("hankel_l1", sliding(24), 2, {"impulses": 0.1}),
        ("hankel_adaptive", sliding(24), 2, {"impulses": 0.1}),
        ("ml", snapshots(4, 400), 1, {"snr_db": -7}),
        ("ml_robust", snapshots(8, 30), 2, {"impulses": 0.1}),
    ],
)
def test_standard_errors_and_powers_are_right(method, schedule, sources, noise):
    scene, angles = Scene.of(schedule, sources=sources), [-25, 40][:sources]
    found = fitted(measured(scene, angles, trials=400, **{"snr_db": 5} | noise), scene, method)
    assert np.std((found.angle_deg - angles) / found.stderr_deg) == pytest.approx(1, abs=0.15)
    assert np.median(found.power_db) == pytest.approx(0, abs=0.3)


@hankel
def test_describing_one_source_leaves_its_angle_alone(method):
    x = measured(Scene.of(sliding(8)), [20], snr_db=0, trials=50)
    found = estimate_directions(x, method=method)
    np.testing.assert_array_equal(found.angle_deg[:, 0], estimate_doa(x, method))


@both
@pytest.mark.parametrize("schedule", [sliding(12), snapshots(6, 10)])
def test_it_fails_rather_than_pads(method, schedule):
    x = measured(Scene.of(schedule), [20])
    found = fitted(x, Scene.of(schedule, sources=2), method)
    assert found.failed.all()
    assert all(np.isnan(values).all() for name, values in vars(found).items() if name != "count")


@both
def test_a_mask_that_leaves_too_few_elements_fails_that_trial(method):
    scene = Scene.of(snapshots(6, 10), sources=2)
    mask = np.arange(6)[:, None] < np.array([2, 4])[:, None, None]
    found = fitted(measured(scene, [-20, 30], trials=2, snr_db=30), scene, method, mask)
    assert np.isnan(found.angle_deg).tolist() == [[True, True], [False, False]]


def test_a_double_pole_stays_apart_with_sane_powers_and_a_wide_error():
    scene = Scene.of(sliding(32), sources=2)
    slope = 1 + 0.02 * (scene.schedule.element - 15.5)  # a wave and its derivative
    x = measured(scene, [10], snr_db=200) * slope + measured(scene, [0], power_db=-200, snr_db=10)
    found = fitted(x, scene, "hankel_l2")
    gaps = np.diff(found.angle_deg)
    merged = gaps[:, 0] < 0.5
    assert merged.any()
    assert (gaps > 0.05).all()
    np.testing.assert_allclose(found.power_db[merged], -3, atol=0.5)
    assert (found.stderr_deg > gaps)[merged].all()


def test_a_source_outside_the_field_gives_its_edge():
    scene = Scene.of(snapshots(20, 9), PLANE, sources=2, sector=(-20, 30), elevations=(-10, 25))
    found = fitted(measured(scene, [-23, 10], [0, 28]), scene)
    assert (found.angle_deg[:, 0] == -20).all()
    assert (found.elevation_deg[:, 1] == 25).all()


@pytest.mark.parametrize(
    ("schedule", "array", "elevations"),
    [
        (Schedule.sliding(2, 3000), None, 0),
        (snapshots(900, 3), Array.rectangular(30, 30), (-90, 90)),
    ],
)
def test_large_arrays(schedule, array, elevations):
    scene = Scene.of(schedule, array, sources=2, elevations=elevations)
    found = fitted(measured(scene, [-31.4, 27.2], trials=1), scene)
    np.testing.assert_allclose(found.angle_deg, [[-31.4, 27.2]], atol=1e-6)


@both
def test_degenerate_data_gives_angles_in_the_sector_or_fails(method):
    x = np.random.default_rng(0).choice([0, 0, 0, 1, -1, 1j], (40, 4, 4))
    x = np.array([*x[x.any(axis=(1, 2))], np.eye(4), np.ones((4, 4)), np.diag([1, 0, 0, 0])])
    for schedule in ("sliding", "snapshots"):
        found = estimate_directions(x, 2, schedule=schedule, method=method)
        assert not (np.abs(found.angle_deg) > 90).any()
        assert (np.isnan(found.angle_deg) == np.isnan(found.power_db)).all()


@pytest.mark.parametrize(
    ("shape", "settings", "message"),
    [
        ((4, 5), {"sources": 6}, "at most 5 sources"),
        ((4, 50), {"sources": 4, "schedule": "snapshots"}, "at most 3 sources"),
        ((44,), {"schedule": switched(4), "signal": "free"}, "read at the same time"),
        ((4, 1), {"schedule": "snapshots", "signal": "tone"}, "more than one sample time"),
        ((3, 2), {"array": Array(1e3 * RANDOM.positions[:4]), "elevations": (0, 80)}, "the limit"),
    ],
)
def test_what_cannot_be_fitted_is_refused(shape, settings, message):
    with pytest.raises(ValueError, match=message):
        estimate_directions(np.ones(shape), method="ml", **settings)
