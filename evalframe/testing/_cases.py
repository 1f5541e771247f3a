"""The scenes in which an estimator is checked, with synthetic data for each."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from evalframe.model import Array, Scene, Schedule

Angles = NDArray[np.float64]
Measurements = NDArray[np.complex128]

# On no round grid, and not symmetric, so that a mirrored estimate cannot pass.
WIDE_DEG = np.array([-79.637, -41.283, -7.719, 0.371, 23.457, 58.913, 79.141])
MODERATE_DEG = np.array([-41.283, -26.839, -13.547, 17.129, 23.457, 36.761])
_ELEVATIONS_DEG = np.array([12.391, -21.773, 30.517, 5.843, -9.229, 24.661, -15.107])
_SPREAD_DEG = 70  # from the first of several sources to the last
_TONE = 0.0731  # in cycles for each unit of time


@dataclass(frozen=True)
class Case:
    scene: Scene
    name: str

    def changed(self, **fields: object) -> "Case":
        return replace(self, scene=replace(self.scene, **fields))  # type: ignore[arg-type]

    def directions(self, angle_deg: Angles = MODERATE_DEG) -> Angles:
        """``(n, K, 2)`` true azimuths, ascending, and elevations, near the given angles."""
        scene, count = self.scene, self.scene.sources
        azimuths = angle_deg[:, None]
        if count > 1:
            azimuths = azimuths / 4 + _SPREAD_DEG * np.linspace(-0.5, 0.5, count)
        elevations = np.resize(_ELEVATIONS_DEG, azimuths.shape) * scene.searches_elevation
        return np.stack([azimuths * (3 if scene.full_circle else 1), elevations], axis=-1)

    def measurements(self, directions: Angles, noise: float = 0.0) -> Measurements:
        """The same on every call, in a new array. Each source has a power of 1."""
        scene, rng = self.scene, np.random.default_rng(0)
        count, sources, _ = directions.shape
        times, instant = np.unique(scene.schedule.time, return_inverse=True)
        turns = rng.random((count, sources, len(times) if scene.signal == "free" else 1))
        turns = turns + _TONE * times * (scene.signal == "tone")
        signals = np.exp(2j * np.pi * turns)[..., instant.reshape(scene.schedule.shape)]
        responses = scene.array.steering(directions[..., 0], directions[..., 1])
        x = (responses[..., scene.schedule.element] * signals).sum(axis=1)
        real, imag = rng.normal(0, noise / np.sqrt(2), (2, *x.shape))
        return np.ascontiguousarray(x + real + 1j * imag)


def paper_cases(shapes: tuple[tuple[int, int], ...]) -> list[Case]:
    return [Case(Scene.paper(shape), f"{shape[0]} x {shape[1]} data") for shape in shapes]


def wider_cases(counts: tuple[int, ...]) -> list[Case]:
    """Each array under each schedule, for each of these numbers of sources."""
    arrays = {
        "a line of 16": (Array.line(16), None),
        "a sparse line of 6": (Array.line([0, 1, 2, 3, 7, 11]), None),
        "a circle of 24": (Array.circular(24, 1.5), None),
        "a 4 x 5 rectangle, with elevations": (Array.rectangular(4, 5), (-45, 45)),
    }
    cases = []
    for name, (array, elevations) in arrays.items():
        size = len(array)
        # A steady stretch on one element fixes the frequency, as in a Bluetooth packet.
        switched = np.r_[np.zeros(8, int), np.tile(np.arange(size), 3)]
        schedules = {
            "sliding windows": (Schedule.sliding(size // 2, size - size // 2 + 1), None),
            "snapshots": (Schedule.snapshots(size, 200), None),
            "a switched tone": (Schedule(switched, np.arange(len(switched))), "tone"),
        }
        for read, (schedule, signal) in schedules.items():
            for count in counts:
                scene = Scene.of(
                    schedule, array, signal=signal, sources=count, elevations=elevations
                )
                if not scene.is_paper and (count == 1 or (signal is None and size > 3 * count)):
                    sources = f"{count} source{'s' * (count > 1)}"
                    cases.append(Case(scene, f"data of {sources} in {read} of {name}"))
    return cases
