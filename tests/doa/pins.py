"""Pinned estimates of each built-in estimator, on synthetic data, for each revision.

`python -m tests.doa.pins NAME ...` adds the cases that a revision has no pins for yet. It never
changes a pinned number: an estimator whose numbers move needs a new revision.
"""

import json
import sys
from pathlib import Path

import numpy as np

import evalframe.doa
from evalframe import Array, Schedule
from evalframe.doa._needs import WIDEBAND
from evalframe.model._scene import Scene
from tests.doa.scenes import frames, normal

FOLDER = Path(__file__).with_name("pinned")
TRIALS = 12


def sliding(rows, columns, impulses):
    rng = np.random.default_rng([rows, columns])
    sines = np.sin(np.radians(rng.uniform(-60, 60, (TRIALS, 1, 1))))
    noise = rng.standard_normal((TRIALS, rows, 2 * columns)).view(complex)
    noise *= np.where(rng.random(noise.shape) < impulses, 6, 0.5)
    return np.exp(-1j * np.pi * sines * np.add.outer(np.arange(rows), np.arange(columns))) + noise


def scenes():
    line, circle = Array.line(9), Array.circular(7, 0.5)
    switched = Schedule(np.r_[0, 0, 0, 0, np.arange(18) % 9], np.r_[0:4, 5:41:2])
    yield "two sources, sliding", Scene.of(Schedule.sliding(5, 5), line, sources=2)
    yield "two sources, snapshots", Scene.of(Schedule.snapshots(9, 20), line, sources=2)
    yield "circle", Scene.of(Schedule.snapshots(7, 20), circle, sources=2, elevations=(0, 80))
    yield "tone", Scene.of(switched, line, signal="tone")


def is_narrowband(name):
    return WIDEBAND not in getattr(evalframe.doa, name).traits.needs


def measurements(scene):
    rng, sources, schedule = np.random.default_rng(0), scene.sources, scene.schedule
    angles = rng.uniform(-10, 10, (4, sources)) + np.array([-35, 30])[:sources]
    steering = scene.array.steering(angles, np.mean(scene.elevations))[..., schedule.element]
    instants = schedule.time.astype(int)
    signals = {
        "constant": 1,
        "tone": np.exp(0.9j * schedule.time),
        "free": normal(rng, 4, sources, instants.max() + 1)[..., instants],
    }
    return (steering * signals[scene.signal]).sum(axis=1) + 0.2 * normal(rng, 4, *schedule.shape)


def cases():
    yield "white 2 x 3", sliding(2, 3, 0), {}
    yield "impulsive 4 x 5", sliding(4, 5, 0.2), {}
    yield "impulsive 8 x 9", sliding(8, 9, 0.1), {"spacing": 0.45, "sector": (-50, 70)}


def pins_file(name):
    return FOLDER / f"{name}-{getattr(evalframe.doa, name).revision}.json"


def estimates(name):
    estimator = getattr(evalframe.doa, name)
    if not is_narrowband(name):
        circle, schedule = Array.circular(7, 0.5), Schedule.wideband(7, [0.7, 0.8, 0.9, 1], 20)
        scene = Scene.of(schedule, circle, sources=2, elevations=(0, 80))
        x = frames(circle, schedule, [-35, 60], 40, trials=4, noise=0.2)
        found = estimator.locate(x, scene, None, {})
        return {"wideband": np.round([found.angle_deg, found.elevation_deg], 9).ravel().tolist()}
    found = {case: estimator(x, **arguments) for case, x, arguments in cases()}
    for case, scene in scenes():
        if not estimator.objection(scene):
            directions = estimator.locate(measurements(scene), scene, None, {})
            found[case] = [directions.angle_deg, directions.elevation_deg][
                : 1 + scene.searches_elevation
            ]
    return {case: np.round(values, 9).ravel().tolist() for case, values in found.items()}


if __name__ == "__main__":
    for name in sys.argv[1:]:
        file = pins_file(name)
        pins = estimates(name) | (json.loads(file.read_text()) if file.exists() else {})
        lines = [f" {json.dumps(case)}: {json.dumps(values)}" for case, values in pins.items()]
        file.write_text("{\n" + ",\n".join(lines) + "\n}\n")
