"""The wideband estimators against pyroomacoustics, on the same synthetic frames."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import pyroomacoustics
from numpy.typing import NDArray

from benchmarks.timing import Row, in_turn
from evalframe import Array, Schedule, estimate_directions
from tests.doa.scenes import frames

RATE, FRAME = 16000, 512
SQUARE = Array(0.02285 * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]), speed=343)
CIRCLE = Array(Array.circular(8, 0.06).positions, speed=343)
BAND = np.arange(16, 119) * RATE / FRAME  # 500 to 3,700 Hz
RIVALS = {"srp_phat": "SRP", "wideband_music": "NormMUSIC"}


def measure() -> Iterable[Row]:
    for array, seconds in ((SQUARE, 1), (SQUARE, 5), (CIRCLE, 1)):
        schedule = Schedule.wideband(len(array), BAND, 2 * seconds * RATE // FRAME)
        x = frames(array, schedule, [-100, 40], trials=16, noise=0.5)
        for method, rival in RIVALS.items():
            for batch in (x[:1], x):
                yield _against(rival, method, batch, array, schedule)


def their_angles(
    rival: str,
    x: NDArray[np.complex128],
    array: Array,
    schedule: Schedule,
    sources: int,
    rate: int = RATE,
    frame: int = FRAME,
) -> NDArray[np.float64]:
    """The azimuths that pyroomacoustics finds on its default grid, in evalframe's convention."""
    assert schedule.frequencies is not None
    bins = np.round(schedule.frequencies * frame / rate).astype(int)
    whole = np.zeros((len(x), frame // 2 + 1, x.shape[-1]), complex)
    whole[:, bins] = x
    finder = pyroomacoustics.doa.algorithms[rival](
        array.positions[:, :2].T, rate, frame, array.speed, sources
    )
    finder.locate_sources(whole, freq_bins=bins)
    return np.sort((270 - np.degrees(finder.azimuth_recon)) % 360 - 180)


def _against(
    rival: str, method: str, x: NDArray[np.complex128], array: Array, schedule: Schedule
) -> Row:
    theirs = partial(their_angles, rival, x[0], array, schedule, 2)
    ours = partial(estimate_directions, x, 2, array, schedule, method=method)
    slow, fast = 1e3 * np.divide(in_turn(theirs, ours), [1, len(x)])
    size = f"{len(array)} microphones, {schedule.shape[-1]} frames, {len(x)} to a call"
    detail = f"{slow:.1f} and {fast:.1f} ms a measurement"
    return Row(f"pyroomacoustics' `{rival}` over `{method}`, {size}", slow / fast, detail, 8)
