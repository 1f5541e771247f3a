"""The fits of several sources against the bound, other methods, and slow obvious searches.

The data is synthetic, but for the USRP captures, which are read if EVALFRAME_TEST_DATA is set.
"""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

import evalframe as ef
from benchmarks.timing import Row
from evalframe.model._scene import Scene
from tests.doa.fits import accuracy, plain

TRIALS = 2000  # a standard error of about 1% on an error over the bound, for two sources
CHECKED = 400  # trials of each comparison with a slow search
# Costs agree if they are this close, and the guard against double poles may add the second share.
ROUNDING, GUARD = 1e-6, 1e-4
POWERS = {
    "two": (0, 0),
    "three": (0, 0, 0),
    "two, 6 dB apart": (0, -6),
    "three, 6 dB apart": (0, -6, -6),
}


def measure() -> Iterable[Row]:
    yield from _least_squares()
    yield from _impulses()
    yield from _snapshots()
    yield from _against_the_truth()
    yield from _against_all_pairs()
    if folder := os.environ.get("EVALFRAME_TEST_DATA"):
        yield _real_captures(Path(folder) / "usrp_ula4")


def _over_bound(
    what: str, trials: accuracy.Trials, method: str, target: float, rival: str = ""
) -> Row:
    detail = f"`{rival}`: {trials.over_bound(rival):.3g}" if rival else f"{len(trials.x)} trials"
    return Row(
        f"`{method}` over the bound, {what}", trials.over_bound(method), detail, None, target
    )


def _least_squares() -> Iterator[Row]:
    rival = "fbss_music_averaged"
    for within in (20, 60):
        what, trials = f"2 degrees apart within {within}", accuracy.close_pair(TRIALS, 10, within)
        yield _over_bound(f"{what}, 10 dB", trials, "hankel_l2", 1.05, "esprit")
        trials = accuracy.close_pair(TRIALS, 0, within)
        shares = [trials.resolved(method) for method in ("hankel_l2", "esprit", rival)]
        detail = f"`esprit`: {shares[1]:.3f}, `{rival}`: {shares[2]:.3f}"
        yield Row(f"share that `hankel_l2` resolves, {what}, 0 dB", shares[0], detail, 0.85)
    yield _over_bound(
        "five sources", accuracy.sliding_line(TRIALS, (0,) * 5), "hankel_l2", 1.05, rival
    )


def _impulses() -> Iterator[Row]:
    for impulses in (0.1, 0.2):
        scenes = {
            what: accuracy.sliding_line(TRIALS, dbs, impulses) for what, dbs in POWERS.items()
        }
        scenes["2 degrees apart within 20"] = accuracy.close_pair(TRIALS, 0, 20, impulses)
        for what, trials in scenes.items():
            what = f"{what}, {impulses:.0%} impulses"
            yield _over_bound(what, trials, "hankel_l1", 1.35, "hankel_l2")
            yield _over_bound(what, trials, "hankel_adaptive", 1.10)


def _snapshots() -> Iterator[Row]:
    for kind in accuracy.ARRAYS:
        yield _over_bound(
            f"snapshots, {kind}", accuracy.snapshots(TRIALS, kind), "ml", 1.05, "music"
        )
        for impulses in (0.1, 0.2):
            trials = accuracy.snapshots(TRIALS // 2, kind, impulses)
            what = f"snapshots, {kind}, {impulses:.0%} impulses"
            yield _over_bound(what, trials, "ml_robust", 1.15, "tyler_music")
    for kind in ("line", "rectangle"):
        yield _over_bound(f"switched tone, {kind}", accuracy.packets(TRIALS, kind), "ml", 1.05)


def _no_higher(what: str, ours: list[float], theirs: list[float]) -> Row:
    excess = np.divide(ours, theirs) - 1
    detail = f"to {GUARD:g}; to {ROUNDING:g} it is {np.mean(excess <= ROUNDING):.4f} of {len(ours)}"
    return Row(f"share with a cost no higher than {what}", np.mean(excess <= GUARD), detail, 0.995)


def _costs(x: np.ndarray, scene: Scene, method: str) -> list[float]:
    found = plain.fitted(x, scene, method).angle_deg
    cost = plain.l1_cost if method == "hankel_l1" else plain.l2_cost
    return [cost(one, scene, angles) for one, angles in zip(x, found, strict=True)]


def _against_the_truth() -> Iterator[Row]:
    for what, method, trials in [
        ("2 degrees apart, 10 dB", "hankel_l2", accuracy.close_pair(CHECKED, 10, 60)),
        ("2 degrees apart, 0 dB", "hankel_l2", accuracy.close_pair(CHECKED, 0, 60)),
        ("five sources", "hankel_l2", accuracy.sliding_line(CHECKED, (0,) * 5)),
        ("three, 20% impulses", "hankel_l1", accuracy.sliding_line(CHECKED, (0, -6, -6), 0.2)),
        ("snapshots, circle", "ml", accuracy.snapshots(CHECKED, "circle")),
        ("snapshots, random", "ml", accuracy.snapshots(CHECKED, "random positions")),
    ]:
        scene, x, true_deg, _ = trials
        descent = plain.l1_descent if method == "hankel_l1" else plain.l2_descent
        theirs = [descent(one, scene, true) for one, true in zip(x, true_deg, strict=True)]
        what = f"a descent from the truth: `{method}`, {what}"
        yield _no_higher(what, _costs(x, scene, method), theirs)


def _against_all_pairs() -> Iterator[Row]:
    rng, snapshots = np.random.default_rng(0), ef.Schedule.snapshots
    for what, method, schedule, array in [
        ("M = 6", "hankel_l2", plain.sliding(6), None),
        ("M = 10", "hankel_l2", plain.sliding(10), None),
        ("a sparse line of 6", "hankel_l2", plain.sliding(6), ef.Array.line([0, 1, 4, 6, 13, 17])),
        ("5 x 8 snapshots", "ml", snapshots(5, 8), None),
        ("a circle of 7, 3 snapshots", "ml", snapshots(7, 3), ef.Array.circular(7, 0.5)),
        ("M = 6, 10% impulses", "hankel_l1", plain.sliding(6), None),
    ]:
        scene, robust = Scene.of(schedule, array, sources=2), method == "hankel_l1"
        angles = rng.uniform(-60, 60, (CHECKED, 2))
        x = plain.measured(scene, angles, trials=CHECKED, snr_db=0, impulses=0.1 * robust)
        search, step = (plain.l1_exhaustive, 4) if robust else (plain.l2_exhaustive, 1)
        what = f"every pair on a {step} degree grid: `{method}`, {what}, 0 dB"
        yield _no_higher(what, _costs(x, scene, method), [search(one, scene, step) for one in x])


def _real_captures(folder: Path) -> Row:
    x, true_deg, spacing = accuracy.usrp_sums(folder)
    line, errors = ef.Array.line(4, spacing), {}
    for method in ("ml", "ml_robust", "music"):
        found = ef.estimate_directions(x, 2, line, "snapshots", method=method)
        errors[method] = np.abs(found.angle_deg - true_deg)
    detail = "; ".join(
        f"`{method}`: mean {np.mean(each):.2f}, median {np.median(each):.2f} degrees"
        for method, each in errors.items()
    )
    what = f"mean error of `music` over `ml`, {len(x)} sums of two real captures"
    return Row(what, errors["music"].mean() / errors["ml"].mean(), detail)
