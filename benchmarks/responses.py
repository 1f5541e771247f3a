"""``ml`` with a known response, with a learnt one and across a band. All data are synthetic."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

import evalframe as ef
from benchmarks.timing import Row, in_turn
from evalframe.model import Scene
from tests.doa.fits.plain import fitted, measured
from tests.doa.fits.test_responses import Cardioids, tabulated, wideband
from tests.doa.test_calibration import ANGLES, LINE, errors_of_pairs, imperfect, recorded

TRIALS, TIMED, SNR_DB = 4000, 300, 10


def measure() -> Iterable[Row]:
    circle, plane = ef.Array.circular(8, 0.6), ef.Array.rectangular(4, 4)
    dome = tabulated(imperfect(circle), np.arange(0, 360, 5), np.c_[0:91:5])
    yield from _known("a coupled line of 8", imperfect(LINE), LINE)
    yield from _known("a coupled line of 32", imperfect(long := ef.Array.line(32)), long)
    yield from _known("its table", tabulated(imperfect(long), np.arange(-90, 91, 2)), long)
    yield from _known("a circle of 8 cardioids", Cardioids(circle.positions), circle)
    yield from _known("a coupled 4 x 4, with elevation", imperfect(plane), plane, (-80, 80))
    yield from _known("a circle's table, with elevation", dome, circle, (0, 90))
    yield from _across_a_band()
    yield _calibrated()


def _known(what: str, array: ef.Array, ideal: ef.Array, elevations=(0, 0)) -> Iterator[Row]:
    searched, schedule = elevations != (0, 0), ef.Schedule.snapshots(len(array), 50)
    angles, heights = [-20, 25], [20 * searched, 40 * searched]
    scenes = [Scene.of(schedule, each, sources=2, elevations=elevations) for each in (array, ideal)]
    x = [measured(scene, angles, heights, trials=TRIALS, snr_db=SNR_DB) for scene in scenes]
    bound = ef.direction_bound(
        *(angles, SNR_DB, schedule, array),
        kind="stochastic",
        elevation_deg=heights,
        estimate_elevation=searched,
    ).angle_deg
    ratio = np.sqrt(np.mean(((fitted(x[0], scenes[0]).angle_deg - angles) / bound) ** 2))
    yield Row(f"RMSE of `ml` over its bound, {what}", ratio, f"{TRIALS:,} trials", at_most=1.05)
    calls = [partial(fitted, each[:TIMED], scene) for each, scene in zip(x, scenes, strict=True)]
    own, plain = np.divide(in_turn(*calls, 3), TIMED) * 1e6
    detail = f"{own:,.0f} and {plain:,.0f} µs each"
    yield Row(f"time of `ml` over its ideal time, {what}", own / plain, detail, at_most=5)


def _across_a_band() -> Iterator[Row]:
    scene = Scene.of(ef.Schedule.wideband(8, np.linspace(0.8, 1.2, 16), 10), sources=2)
    found = fitted(wideband(scene, [0, 5], snr_db=0, trials=1000), scene)
    error = np.sqrt(np.mean((found.angle_deg - [0, 5]) ** 2))
    for kind in ("stochastic", "deterministic"):
        bound = ef.direction_bound([0, 5], 0, scene.schedule, kind=kind).angle_deg.mean()
        what = f"RMSE of `ml` over the {kind} bound, 16 bins of 10 frames, 5 degrees apart, 0 dB"
        yield Row(what, error / bound, f"{error:.3f} and {bound:.3f} degrees", at_most=1.15)


def _calibrated() -> Row:
    errors = []
    for actual in (imperfect(LINE, seed) for seed in range(10)):
        learnt = ef.calibrate(recorded(actual, ANGLES), ANGLES, LINE)
        errors.append(errors_of_pairs(actual, [LINE, learnt, actual]))
    nominal, learnt, true = np.transpose(errors)
    detail = (
        f"on average {learnt.mean():.3f} and {true.mean():.3f} degrees; "
        f"{nominal.mean():.2f} without calibration"
    )
    what = "RMSE of `ml` after `calibrate` over that with the true response, worst of 10 arrays"
    return Row(what, (learnt / true).max(), detail, at_most=1.2)
