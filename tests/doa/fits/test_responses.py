"""The fits on arrays with a response, across a band, from a covariance, and of a limited tone."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from evalframe import Array, Schedule, count_sources, direction_bound, estimate_directions
from evalframe.doa._fits._least_squares import _derivatives, identifiable, least_squares_fit
from evalframe.doa._fits._problem import model_of
from evalframe.model import Covariance, Scene
from tests.doa.fits.plain import fitted, l2_cost, measured, sliding, switched
from tests.doa.scenes import normal

pytestmark = pytest.mark.slow
snapshots = Schedule.snapshots


def coupled(array, strength=0.3):
    rng, size = np.random.default_rng(1), len(array)
    gains = np.exp(0.15 * normal(rng, size))
    return array.with_response(gains * (np.eye(size) + strength * normal(rng, size, size) / 2))


class Cardioids(Array):
    """Elements that each face outwards."""

    def steering(self, angle_deg, elevation_deg=0):
        facing = np.radians(
            np.asarray(angle_deg)[..., None] - np.arange(len(self)) * 360 / len(self)
        )
        return super().steering(angle_deg, elevation_deg) * (1 + np.cos(facing))


def tabulated(array, angles, elevations=0):
    """Each row has a phase of its own, as it would from a transmitter that is not locked."""
    table = array.steering(angles, elevations)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((*table.shape[:-1], 1)))
    return Array.measured(angles, table * phases, elevations)


LINE, CIRCLE = coupled(Array.line(8)), coupled(Array.circular(8, 0.6))
DOME = tabulated(CIRCLE, np.arange(0, 360, 10), np.c_[0:91:10])
# Each has its scene's arguments, the true azimuths and elevations, and the signal's settings.
CASES = {
    "coupled": ((snapshots(8, 20), LINE), {}, [-40, 3, 11], 0, {}),
    "sliding": ((sliding(8), LINE), {}, [-20, 30], 0, {}),
    "free windows": ((sliding(8), LINE), {"signal": "free"}, [-20, 30], 0, {}),
    "tones": ((switched(8), CIRCLE), {"signal": "tone"}, [-20, 130], 0, {"frequency": [0.3, -0.2]}),
    "seam": ((snapshots(8, 20), CIRCLE), {}, [-178, 120], 0, {}),
    "zenith": ((snapshots(8, 20), CIRCLE), {"elevations": (0, 90)}, [-100, 15], [88, 26], {}),
    "subclass": (
        (snapshots(6, 20), Cardioids(Array.circular(6, 0.01).positions)),
        {},
        [5, 70],
        0,
        {},
    ),
    "table": ((snapshots(8, 20), tabulated(LINE, np.arange(-60, 61, 5))), {}, [-58, 13], 0, {}),
    "dome": ((snapshots(8, 20), DOME), {"elevations": (10, 80)}, [-33, 99], [44, 27], {}),
}


def case(name, **noise):
    arguments, keywords, angles, elevations, signal = CASES[name]
    scene = Scene.of(*arguments, sources=len(angles), **keywords)
    truth = np.broadcast_arrays(angles, elevations, signal.get("frequency", 0.0))
    return scene, measured(scene, angles, elevations, **signal, **noise), truth


@pytest.mark.parametrize("method", ["ml", "ml_robust"])
@pytest.mark.parametrize("name", CASES)
def test_noise_free_data_gives_its_directions(name, method):
    scene, x, (angles, elevations, _) = case(name)
    found = fitted(x, scene, method)
    assert_allclose(found.angle_deg - angles, 0, atol=5e-3)
    assert_allclose(found.elevation_deg - elevations, 0, atol=5e-3)
    assert_allclose(found.explained, 1)


@pytest.mark.parametrize("name", CASES)
def test_the_cost_is_that_of_the_arrays_own_response_and_no_higher_than_the_truths(name):
    scene, x, truth = case(name, snr_db=10)
    found = fitted(x, scene)
    for trial, one in enumerate(x):
        where = found.angle_deg[trial], found.elevation_deg[trial]
        cost = l2_cost(one, scene, *where, np.nan_to_num(found.frequency[trial]))
        assert cost <= l2_cost(one, scene, *truth)
        assert 1 - found.explained[trial] == pytest.approx(cost / np.sum(np.abs(one) ** 2), 1e-4)


def test_the_hessian_is_that_of_the_misfit():
    scene = Scene.of(switched(8), CIRCLE, signal="tone", sources=2, elevations=(0, 90))
    model, waves = model_of(scene), np.array([[0.3, 0.5, 0.1], [-2, 0.9, -0.2]])
    problem, shifts = model.pooled(normal(np.random.default_rng(0), 1, 44)), 1e-3 * np.eye(6)

    def misfit(shift):
        moved = waves + shift.reshape(3, 2).T * model.geometry.steps
        return _derivatives(model.geometry, problem, moved[None]).misfit[0]

    second = [
        [misfit(a + b) - misfit(a - b) - misfit(b - a) + misfit(-a - b) for a in shifts]
        for b in shifts
    ]
    hessian = _derivatives(model.geometry, problem, waves[None]).hessian[0]
    assert_allclose(hessian, np.tril(second) / 8e-6, atol=1e-3)


def test_a_known_response_costs_nothing_against_its_bound():
    scene, angles = Scene.of(snapshots(8, 50), LINE, sources=2), [-10, 15]
    found = fitted(measured(scene, angles, trials=2000, snr_db=10), scene)
    bound = direction_bound(angles, 10, scene.schedule, LINE, kind="stochastic").angle_deg
    assert_allclose(np.sqrt(np.mean((found.angle_deg - angles) ** 2, axis=0)), bound, rtol=0.05)
    assert_allclose(np.median(found.stderr_deg, axis=0), bound, rtol=0.05)
    received = 10 * np.log10(np.mean(np.abs(LINE.steering(angles)) ** 2, axis=1))
    assert_allclose(np.mean(found.power_db, axis=0), received, atol=0.1)


def test_a_mask_is_the_same_as_a_subset_of_the_elements():
    scene, x, _ = case("coupled", snr_db=10)
    live = np.arange(8) != 2
    subset = estimate_directions(x[:, live], 3, LINE.subset(live), "snapshots", method="ml")
    assert_allclose(fitted(x, scene, mask=live[:, None]).angle_deg, subset.angle_deg, atol=1e-3)


def test_a_response_that_jumps_is_refused():
    class Shadowed(Array):
        def steering(self, angle_deg, elevation_deg=0):
            lit = np.asarray(angle_deg)[..., None] > [-99, -99, -99, 10]
            return super().steering(angle_deg, elevation_deg) * lit

    with pytest.raises(ValueError, match=r"ml needs a table .* jumps"):
        estimate_directions(
            np.eye(4), 1, Shadowed(Array.line(4).positions), "snapshots", None, "ml"
        )


def wideband(scene, angles, elevations=0, snr_db=np.inf, trials=4):
    rng, (_, bins, frames) = np.random.default_rng(0), scene.schedule.shape
    signals = normal(rng, trials, len(angles), bins, frames)
    x = np.einsum("kbm,tkbn->tmbn", scene.bin_steering(angles, elevations), signals)
    return x + normal(rng, *x.shape) * 10 ** (-snr_db / 20)


MICROPHONES = Array(Array.circular(6, 0.05).positions, speed=343)
AUDIO = Schedule.wideband(6, np.linspace(500, 5000, 7), 12)


@pytest.mark.parametrize("array", [MICROPHONES, coupled(MICROPHONES)])
def test_a_wideband_fit_is_the_least_sum_of_its_bins_costs(array):
    scene, truth = Scene.of(AUDIO, array, sources=2, elevations=(0, 90)), ([-120, 35], [20, 50])
    exact = least_squares_fit(wideband(scene, *truth), scene, None)
    assert_allclose([exact.angle_deg[0], exact.elevation_deg[0]], truth, atol=1e-3)
    x = wideband(scene, *truth, snr_db=5, trials=1)
    mask = np.random.default_rng(0).random(x.shape) < 0.9
    for kept in (np.ones_like(mask), mask):
        found = least_squares_fit(x * kept, scene, kept)
        bins = [replace(scene, array=a, schedule=snapshots(6, 12)) for a in scene.bin_arrays]

        def cost(where, kept=kept, bins=bins):
            return sum(l2_cost(x[0, :, b], bins[b], *where, mask=kept[0, :, b]) for b in range(7))

        best = np.concatenate([found.angle_deg, found.elevation_deg])
        assert 1 - found.explained[0] == pytest.approx(
            cost(best) / np.sum(np.abs(x * kept) ** 2), 1e-4
        )
        nudges = 0.02 * np.vstack([np.eye(4), -np.eye(4)]).reshape(8, 2, 2)
        assert cost(best) < min(cost(best + nudge) for nudge in nudges)


def test_wideband_sources_five_degrees_apart_are_near_their_bound():
    scene = Scene.of(Schedule.wideband(8, np.linspace(0.8, 1.2, 16), 10), sources=2)
    x = wideband(scene, [0, 5], snr_db=0, trials=200)
    found = least_squares_fit(x, scene, None)
    bound = direction_bound([0, 5], 0, scene.schedule, kind="stochastic").angle_deg.mean()
    assert np.sqrt(np.mean((found.angle_deg - [0, 5]) ** 2)) < 1.15 * bound
    assert np.median(found.stderr_deg) == pytest.approx(bound, rel=0.15)


@pytest.mark.parametrize("count", [3, 500])
@pytest.mark.parametrize("mask", [None, np.c_[0:8] != 3])
def test_a_covariance_gives_what_its_snapshots_do(count, mask):
    scene = Scene.of(snapshots(8, count), sources=2)
    x = measured(scene, [-20, 10], snr_db=10 if count == 3 else -10)
    covariance = Covariance(x @ x.conj().mT / count, count)
    found, wanted = (fitted(each, scene, mask=mask) for each in (covariance, x))
    for name in ("angle_deg", "stderr_deg", "power_db", "explained"):
        assert_allclose(getattr(found, name), getattr(wanted, name), rtol=1e-4, atol=1e-4)
    assert count_sources(covariance, mask=mask).tolist() == [2] * 4


@pytest.mark.parametrize("jitter", [0, 0.3])
@pytest.mark.parametrize("limits", [(0.2, 0.3), (0.2499, 0.2501), (7.1, 7.4), (-3, -2.7)])
def test_a_tone_is_sought_and_reported_within_its_limits(limits, jitter):
    times = switched(6).time + jitter * np.random.default_rng(0).random(44)
    scene = Scene.of(Schedule(switched(6).element, times), signal="tone", frequencies=limits)
    tone = np.interp(0.8, [0, 1], limits)
    found = least_squares_fit(measured(scene, [25], frequency=tone), scene, None)
    assert_allclose([found.angle_deg - 25, found.frequency - tone], 0, atol=1e-6)
    noisy = least_squares_fit(measured(scene, [25], snr_db=-30, trials=50), scene, None)
    assert (np.abs(noisy.frequency - np.mean(limits)) <= np.ptp(limits) / 2 + 1e-12).all()


def test_limits_make_a_schedule_without_a_reference_usable():
    cycle = Schedule(np.arange(40) % 4, np.arange(40))
    assert "cannot separate" in identifiable(Scene.of(cycle, signal="tone"))
    assert "cannot separate" in identifiable(Scene.of(cycle, signal="tone", frequencies=(0, 0.3)))
    assert identifiable(Scene.of(cycle, signal="tone", frequencies=(0, 0.2))) is None
