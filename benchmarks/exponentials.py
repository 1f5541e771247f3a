"""Rank-k fits against certified values, HLSVD, the Cramer-Rao bound and random starts.

The rows on public signals need the folder that EVALFRAME_TEST_DATA names.
"""

import os
import runpy
from collections.abc import Iterable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.timing import Row, best_seconds, in_turn, peak_bytes
from evalframe import fit_exponentials, hankel_lowrank
from tests.lowrank.rank_k.public_signals import nist_errors, share_left, with_spikes
from tests.lowrank.rank_k.references import noise, random_starts_error, rate_bound, small_case

MOST_LEFT = {5: 0.146, 10: 0.074, 20: 0.047}
SPIKE_DRAWS, BOUND_TRIALS = 10, 400
SMALL_CASES = {"l2": 100, "l1": 50}  # each as a real and as a complex matrix


def measure() -> Iterable[Row]:
    if folder := os.environ.get("EVALFRAME_TEST_DATA"):
        yield from _nist(Path(folder) / "nist")
        yield from _spectroscopy(np.load(Path(folder) / "mrs/fid.npy"))
    yield _against_bound("three terms, 256 samples", [-0.01 + 1j, -0.02 + 1.3j, -0.005 - 2j], 0.3)
    yield _against_bound("two terms a Fourier bin apart", [-0.005 + 1j, -0.008 + 1.0245j], 0.1)
    yield from _long_series()
    yield from map(_against_random_starts, SMALL_CASES)


def _nist(folder: Path) -> Iterator[Row]:
    parameters, deviations = nist_errors(folder / "Lanczos3.dat")
    detail = "the largest relative difference from the certified values"
    yield Row("Lanczos3, parameters", parameters, detail, at_most=1e-5)
    yield Row("Lanczos3, standard deviations", deviations, detail, at_most=0.01)
    yield Row("Lanczos1, parameters", nist_errors(folder / "Lanczos1.dat")[0], detail, at_most=1e-5)


def _spectroscopy(y: np.ndarray) -> Iterator[Row]:
    # The package's __init__ needs pkg_resources, which setuptools no longer has.
    module = Path(find_spec("hlsvdpropy").origin).with_name("hlsvd.py")
    hlsvd = runpy.run_path(str(module))["hlsvdpro"]

    def hlsvd_series(data: np.ndarray, rank: int) -> np.ndarray:
        frequency, damping, amplitude, phase = hlsvd(data, rank)[2:6]
        terms = np.exp(np.outer(np.arange(len(data)), damping + 2j * np.pi * frequency))
        return terms @ (amplitude * np.exp(1j * phase))

    for rank, most in MOST_LEFT.items():
        what, fit = f"spectroscopy, rank {rank}", partial(fit_exponentials, y, rank)
        detail = f"`hlsvdpropy` leaves {share_left(hlsvd_series(y, rank), y):.4f}"
        yield Row(
            f"{what}: residual over signal", share_left(fit().series, y), detail, at_most=most
        )
        ours, theirs = in_turn(fit, partial(hlsvd, y, rank), rounds=5)
        sparse = best_seconds(partial(hlsvd, y, rank, sparse=True), 3)
        detail = (
            f"{ours * 1e3:.0f} and {theirs * 1e3:.0f} ms; {sparse * 1e3:.0f} ms with `sparse=True`"
        )
        yield Row(f"{what}: time over `hlsvdpropy`'s", ours / theirs, detail, at_most=1)

    spoilt = [with_spikes(y, seed) for seed in range(SPIKE_DRAWS)]
    worst = max(share_left(fit_exponentials(each, 10, norm="l1").series, y) for each in spoilt)
    best = min(share_left(hlsvd_series(each, 10), y) for each in spoilt)
    detail = f"the worst of {SPIKE_DRAWS} draws; `hlsvdpropy`'s best is {best:.2f}"
    yield Row(
        "spectroscopy, 50 spikes, L1: distance from the clean signal", worst, detail, at_most=0.085
    )


def _against_bound(what: str, rates: list[complex], deviation: float) -> Row:
    rng, t, true = np.random.default_rng(0), np.arange(256), np.array(rates)
    clean = np.exp(np.outer(t, true)).sum(axis=1)
    bound = rate_bound(t, true, np.ones(len(true)), deviation**2)
    errors = np.empty((BOUND_TRIALS, len(true)))
    for trial in errors:
        found = fit_exponentials(clean + deviation * noise(rng, len(t)), len(true)).rate
        trial[:] = np.abs(found[:, None] - true).min(axis=0) / bound
    detail = f"{BOUND_TRIALS} trials; synthetic, amplitudes 1, noise of deviation {deviation}"
    ratio = float(np.sqrt(np.mean(errors**2)))
    return Row(f"{what}: error of the rates over the bound", ratio, detail, at_most=1.05)


def _long_series() -> Iterator[Row]:
    rng, peaks = np.random.default_rng(0), []
    rates = -np.geomspace(1e-6, 1e-2, 10) + 1j * rng.uniform(-3, 3, 10)
    for samples in (10**5, 10**6):
        y = sum(np.exp(rate * np.arange(samples)) for rate in rates) + 0.1 * noise(rng, samples)
        peaks.append(peak_bytes(partial(fit_exponentials, y, 10)))
    seconds = best_seconds(partial(fit_exponentials, y, 10), 1, warm_up=False)
    detail = f"{peaks[1] / 1e6:.0f} and {peaks[0] / 1e6:.0f} MB; the million take {seconds:.0f} s"
    yield Row(
        "rank 10, a million samples over 100,000: memory", peaks[1] / peaks[0], detail, at_most=10
    )


def _against_random_starts(norm: str) -> Row:
    excess = []
    for seed in range(SMALL_CASES[norm]):
        for real in (False, True):
            x, mask = small_case(seed, real)
            error = hankel_lowrank(x, 2, norm, real, mask).error
            excess.append(error / random_starts_error(x, mask, norm, real) - 1)
    return Row(
        f"`hankel_lowrank`, rank 2, {norm.upper()}: share no worse than 300 random starts",
        float(np.mean(np.array(excess) <= 1e-6)),
        f"{len(excess)} synthetic matrices; excess from {min(excess):.1e} to {max(excess):.1e}",
        at_least=0.99,
    )
