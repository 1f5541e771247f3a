import numpy as np
import pytest

from evalframe import Array, Schedule, count_sources
from evalframe.model._scene import Scene
from tests.doa.fits.plain import measured, sliding, switched

pytestmark = pytest.mark.slow
snapshots = Schedule.snapshots
CASES = {
    "sliding": (Scene.of(sliding(32)), {"snr_db": -5}),
    "small": (Scene.of(sliding(8)), {"snr_db": 10}),
    "snapshots": (Scene.of(snapshots(8, 100)), {"snr_db": -5}),
    "few snapshots": (Scene.of(snapshots(8, 4)), {"snr_db": 20}),
    "coherent": (Scene.of(snapshots(8, 40)), {"snr_db": 10, "coherent": True}),
    "circle": (Scene.of(snapshots(8, 40), Array.circular(8, 0.6), elevations=(0, 80)), {}),
    "impulses": (Scene.of(sliding(32)), {"snr_db": 0, "impulses": 0.1}),
    "impulsive snapshots": (Scene.of(snapshots(8, 100)), {"snr_db": 0, "impulses": 0.1}),
    "tones": (Scene.of(switched(4), signal="tone"), {"frequency": [0.1, -0.32]}),
}


def counted(x, scene, **settings):
    field = scene.sector, scene.elevations
    return count_sources(x, scene.array, scene.schedule, scene.signal, *field, **settings)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("sources", [0, 1, 2])
def test_it_counts_the_sources(name, sources):
    scene, settings = CASES[name]
    powers = np.where(np.arange(2) < sources, 0, -np.inf)
    x = measured(scene, [-30, 10], trials=20, power_db=powers, **{"snr_db": 10} | settings)
    assert np.mean(counted(x, scene) == sources) >= 0.95


@pytest.mark.parametrize("schedule", [sliding(16), snapshots(8, 30)])
def test_false_alarms_come_at_about_the_stated_rate(schedule):
    x = measured(Scene.of(schedule), [0], trials=300, power_db=-np.inf, snr_db=0)
    assert 0.02 < np.mean(counted(x, Scene.of(schedule), false_alarm=0.1) > 0) < 0.15


def test_snapshots_that_are_hit_whole_are_no_source():
    scene = Scene.of(snapshots(8, 100))
    x = measured(scene, [0], trials=50, power_db=-np.inf, snr_db=0)
    assert not counted(x * np.where(np.arange(100) % 20, 1, 30), scene).any()


def test_many_equal_sources_do_not_hide_each_other():
    scene = Scene.of(snapshots(8, 20))
    x = measured(scene, [-55, -30, -10, 10, 30, 55], snr_db=20, trials=10)
    assert (counted(x, scene) == 6).all()
    assert (counted(x, scene, most=3) <= 3).all()


@pytest.mark.parametrize("schedule", [sliding(16), snapshots(8, 20), snapshots(16, 1)])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_noise_free_data_is_counted_exactly(schedule, dtype):
    x = measured(Scene.of(schedule), [-20, 5, 9], power_db=[0, -40, 0]).astype(dtype)
    assert (counted(x, Scene.of(schedule)) == 3).all()


def test_masked_entries_are_never_read():
    scene = Scene.of(snapshots(8, 20))
    x = measured(scene, [-30, 10], snr_db=10)
    mask = np.random.default_rng(0).random(x.shape) < 0.8
    mask[0] = np.arange(8)[:, None] != 2
    assert (counted(np.where(mask, x, np.nan), scene, mask=mask) == 2).all()


def test_the_answer_has_the_batchs_shape():
    x = measured(Scene.of(sliding(8)), [20], snr_db=10, trials=6)
    assert count_sources(x.reshape(2, 3, 4, 5)).tolist() == [[1] * 3] * 2
    assert count_sources(x[0]) == 1
    assert count_sources(x[:0]).shape == (0,)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"false_alarm": 5}, "false_alarm must be above 0 and below 1"),
        ({"most": 0}, "most must be a whole number"),
        ({"schedule": Schedule(range(4), range(4)), "signal": "tone"}, "cannot separate"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        count_sources(np.ones((3, 4)), **settings)
