"""One receiver that is switched over the elements."""

import numpy as np
import pytest

from evalframe import Array, Schedule
from evalframe.model._scene import Scene
from tests.doa.fits.plain import fitted, measured, switched

pytestmark = pytest.mark.slow
LINE, SLOTS = Array.line(4, 0.4), np.arange(36)
JITTERED = Schedule(SLOTS % 4, SLOTS + np.random.default_rng(0).uniform(-0.3, 0.3, 36))


def tone(schedule, array=LINE, **field):
    return Scene.of(schedule, array, signal="tone", **field)


@pytest.mark.parametrize("frequency", [-0.499, -0.25, 0, 0.125, 0.37, 0.4999])
@pytest.mark.parametrize("schedule", [switched(4), JITTERED, Schedule.snapshots(4, 30)])
def test_the_tone_may_lie_anywhere(schedule, frequency):
    found = fitted(measured(tone(schedule), [30], frequency=frequency), tone(schedule))
    np.testing.assert_allclose(found.angle_deg, 30, atol=1e-6)
    np.testing.assert_allclose(found.frequency, frequency, atol=1e-8)


def test_times_may_have_any_unit_and_origin():
    slots = switched(4)
    x = measured(tone(slots), [30], frequency=0.27, snr_db=10)
    plain = fitted(x, tone(slots))
    found = fitted(x, tone(Schedule(slots.element, 86400 + 1e-6 * slots.time)))
    np.testing.assert_allclose(found.angle_deg, plain.angle_deg, atol=1e-3)
    np.testing.assert_allclose(found.frequency, 1e6 * plain.frequency, rtol=1e-5)


def test_a_plane_gives_the_elevation_too():
    scene = tone(switched(9), Array.rectangular(3, 3), elevations=(-70, 70))
    found = fitted(measured(scene, [-35], [50], frequency=-0.41), scene)
    np.testing.assert_allclose([found.angle_deg + 35, found.elevation_deg - 50], 0, atol=1e-6)


def test_two_tones_from_one_direction_are_two_sources():
    scene = tone(switched(4), sources=2)
    found = fitted(measured(scene, [30, 30], frequency=[0.1, 0.3]), scene)
    np.testing.assert_allclose(np.sort(found.frequency) - [0.1, 0.3], 0, atol=1e-8)


@pytest.mark.parametrize(
    "schedule",
    [
        Schedule(np.arange(4), np.arange(4)),
        Schedule(SLOTS % 4, 2 * SLOTS),
        Schedule(SLOTS % 4, SLOTS + (JITTERED.time - SLOTS) / 50),
        Schedule(SLOTS % 4, SLOTS % 4 + 50 * (SLOTS // 4)),
    ],
    ids=["one pass", "a fixed period", "slight jitter", "a long fixed period"],
)
def test_a_schedule_that_confounds_frequency_and_angle_is_refused(schedule):
    with pytest.raises(ValueError, match="cannot separate frequency from angle"):
        fitted(np.ones(schedule.shape), tone(schedule))


@pytest.mark.parametrize(
    "scene",
    [
        tone(Schedule(SLOTS % 4, 2 * SLOTS), sector=(0, 25)),
        tone(Schedule(np.array([0, 2, 1, 3])[SLOTS % 4], 2 * SLOTS), sector=(-30, 30)),
    ],
    ids=["a narrow sector", "a shuffled order"],
)
def test_a_fixed_period_will_do_where_no_alias_is_in_the_sector(scene):
    found = fitted(measured(scene, [12], frequency=0.2), scene)
    np.testing.assert_allclose(found.angle_deg, 12, atol=1e-6)


def test_a_mask_that_hides_the_reference_samples_is_refused():
    scene = tone(switched(4))
    with pytest.raises(ValueError, match=r"the mask leaves.*cannot separate frequency"):
        fitted(measured(scene, [30]), scene, mask=np.arange(44) >= 8)
