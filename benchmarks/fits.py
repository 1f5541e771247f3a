"""The speed of the fits of two sources, and their growth with the elements and the snapshots."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
from doa_py import algorithm, arrays

import evalframe as ef
from benchmarks.timing import Row, in_turn, peak_bytes
from evalframe.model._scene import Scene
from tests.doa.fits import accuracy
from tests.doa.fits.plain import fitted, measured, sliding

SAMPLE = 10


def measure() -> Iterable[Row]:
    yield _against_doa_py("drawn a beamwidth apart, 0 dB", accuracy.sliding_line(1000, (0, 0)), 20)
    yield _against_doa_py("2 degrees apart, 10 dB", accuracy.close_pair(1000, 10, 20))
    yield from _two_over_one()
    yield _against_music(signal_subspace=True)
    yield _against_music(signal_subspace=False)
    for method in ("hankel_l2", "hankel_l1"):
        yield from _growth(
            f"`{method}`, M = 320 over 32", _line(method, 320), _line(method, 32), 95
        )
    yield from _growth("`ml`, 25 x 25 over 8 x 8", _plane(25, 100, 10), _plane(8, 100, 10), 9.8)
    yield from _growth("`ml`, 1,000 snapshots over 100", _plane(8, 1000, 8), _plane(8, 100, 8), 10)


def _each(first, second, counts, rounds=9):
    slow, fast = np.divide(in_turn(first, second, rounds), counts) * 1e6
    return slow / fast, f"{slow:,.1f} and {fast:,.1f} µs each"


def _against_doa_py(what: str, trials: accuracy.Trials, target: float | None = None) -> Row:
    line = arrays.UniformLinearArray(16, 0.5)

    def theirs():
        return [algorithm.root_music(one, 2, line, 3e8) for one in trials.x[:SAMPLE]]

    ours = partial(ef.estimate_directions, trials.x, 2, method="hankel_l2")
    what = f"doa-py's root-MUSIC over `hankel_l2`, M = 32, two sources {what}"
    return Row(what, *_each(theirs, ours, [SAMPLE, len(trials.x)]), target)


def _two_over_one() -> Iterator[Row]:
    two = partial(ef.estimate_directions, accuracy.sliding_line(500, (0, 0), 0.1).x, 2)
    x = measured(Scene.of(sliding(32)), [20], trials=500, snr_db=0, impulses=0.1)
    for one in (ef.estimate_directions, ef.estimate_doa):
        calls = partial(two, method="hankel_l1"), partial(one, x, method="hankel_l1")
        what = f"`hankel_l1`, M = 32, 10% impulses: two sources over one by `{one.__name__}`"
        yield Row(what, *_each(*calls, [500, 500]), at_most=10)


def _line(method: str, elements: int) -> partial:
    scene = Scene.of(sliding(elements), sources=2)
    x = measured(scene, [-20, 15], trials=20, snr_db=0, impulses=0.1 * (method == "hankel_l1"))
    return partial(fitted, x, scene, method)


def _plane(side: int, snapshots: int, trials: int) -> partial:
    array, schedule = ef.Array.rectangular(side, side), ef.Schedule.snapshots(side**2, snapshots)
    scene = Scene.of(schedule, array, sources=2, elevations=(-90, 90))
    return partial(fitted, measured(scene, [-20, 15], [10, -30], trials=trials, snr_db=10), scene)


def _against_music(signal_subspace: bool) -> Row:
    """The rival's steering vectors are made beforehand, and its search for peaks is left out."""
    ours, degrees = _plane(8, 100, 80), np.arange(-90, 91)
    x, scene = ours.args
    table = scene.array.steering(*np.meshgrid(degrees, degrees)).reshape(-1, 64).conj()
    count, part = (SAMPLE, slice(-2, None)) if signal_subspace else (1, slice(-2))

    def music():
        vectors = np.linalg.eigh(x[:count] @ x[:count].conj().mT).eigenvectors[..., part]
        return (np.abs(table @ vectors) ** 2).sum(axis=2)

    subspace = "signal" if signal_subspace else "noise"
    what = f"NumPy MUSIC, {subspace} subspace, 1 degree grid, over `ml`, 8 x 8, 100 snapshots"
    return Row(what, *_each(music, ours, [count, len(x)], 5), at_least=10)


def _growth(what: str, large: partial, small: partial, entries: float) -> Iterator[Row]:
    """Each is held to half as much again as the growth of the data."""
    count, limit = len(small.args[0]), 1.5 * entries
    what = f"{what} ({entries:g} times the entries)"
    yield Row(f"time of {what}", *_each(large, small, [count, count], 3), at_most=limit)
    more, less = ((call.args[0].nbytes + peak_bytes(call)) / 1e6 for call in (large, small))
    detail = f"{more:.3g} and {less:.3g} MB, input included"
    yield Row(f"memory of {what}", more / less, detail, at_most=limit)
