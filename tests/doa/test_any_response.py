"""Every estimator uses an array's own response, or refuses the array by name."""

import numpy as np
import pytest

from evalframe import Array, Schedule, doa, estimate_directions, spectrum
from evalframe.model import Scene
from tests.doa.scenes import normal, snapshots, windows

LINE, ANGLES, TABLE = Array.line(8, 0.45), [-31, 24], np.arange(-60, 61, 4)
COUPLED = LINE.with_response(np.eye(8) + 0.3 * normal(np.random.default_rng(3), 8, 8))


class Squinting(Array):
    squint = 9

    def steering(self, angle_deg, elevation_deg=0):
        gain = 1.5 + np.sin(np.radians(angle_deg))[..., None]
        return gain * super().steering(np.add(angle_deg, self.squint), elevation_deg)


ARRAYS = {
    "coupled": COUPLED,
    "measured": Array.measured(TABLE, COUPLED.steering(TABLE)),
    "subclass": Squinting(LINE.positions),
}
# A beamformer's sources pull at each other.
BIASED = {"bartlett", "max_energy", "max_energy_median", "omp"}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ARRAYS)
@pytest.mark.parametrize("name", dir(doa))
def test_it_finds_the_sources_or_refuses(name, kind):
    array, angles = ARRAYS[kind], ANGLES[: 1 if name in BIASED else 2]
    data = {
        "snapshots": snapshots(array, angles, trials=2, count=200, noise=0.01),
        "sliding": windows(array, angles, 4, trials=2, noise=0.001),
    }
    for schedule, x in data.items():
        call = (x, len(angles), array, schedule, None, name, (-60, 60))
        shape = getattr(Schedule, schedule)(*x.shape[1:])
        if getattr(doa, name).objection(Scene.of(shape, array, sources=len(angles))):
            with pytest.raises(ValueError, match=f"^{name} "):
                estimate_directions(*call)
        else:
            assert abs(estimate_directions(*call).angle_deg - angles).max() < 0.5


def test_only_those_that_rely_on_a_line_refuse():
    scene = Scene.of(Schedule.snapshots(8, 50), COUPLED)
    for name in ("ml", "ml_robust", "music", "tyler_music", "capon", "bartlett"):
        assert getattr(doa, name).objection(scene) is None
    for name in ("esprit", "root_music", "fbss_music", "coarray_music"):
        assert "a response of its own" in getattr(doa, name).objection(scene)


def test_no_cache_serves_another_response():
    array = Squinting(LINE.positions)
    x = snapshots(LINE, [10], trials=1)[0]
    for array.squint in (9, -4):
        found = estimate_directions(x, 1, array, "snapshots", method="music", sector=(-60, 60))
        angles, values = spectrum(x, "bartlett", array=array, sector=(-60, 60))
        assert [*found.angle_deg, angles[values.argmax()]] == pytest.approx([10 - array.squint] * 2)
