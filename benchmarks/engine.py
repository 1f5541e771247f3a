"""Whole runs: the paper's presets, and growth in trials and cells.

These are wall times of several processes, so they need two idle cores, and Linux.
"""

import tempfile
from collections.abc import Iterable, Iterator
from functools import partial

import evalframe as ef
from benchmarks.timing import Row, best_seconds
from benchmarks.watched_run import Watched, watch
from evalframe.doa import hankel_l1_grid, hankel_l2_grid
from tests.doa import plain_baselines as plain
from tests.doa.hankel_cases import noisy_matrices
from tests.reference import AGREEMENT, standard_errors_apart

PRESETS = ("-m", "experiment=glob(paper_*)")
TWO_WORKERS = "cluster.workers=2"
ROUNDS = 3


def measure() -> Iterable[Row]:
    watch(*PRESETS, "cluster=serial", "trials=1")  # compiles
    yield from _presets()
    one_cell = ("experiment=paper_gaussian", "elements=16", "snr_db=0", TWO_WORKERS)
    tenth, whole = (watch(*one_cell, f"trials={count}") for count in (100_000, 1_000_000))
    yield from _growth("a million trials in one cell", whole, tenth)
    sizes = ("experiment=paper_gaussian", f"elements={list(range(8, 33))}", "trials=200")
    tenth, whole = (
        watch(*sizes, f"snr_db={[step / 4 for step in range(0, 40, stride)]}", TWO_WORKERS)
        for stride in (10, 1)
    )
    yield from _growth("1,000 cells", whole, tenth)


def _presets() -> Iterator[Row]:
    """Each ratio is the median of several rounds, since a shared machine's speed wanders."""
    rounds = [list(_round_of_presets()) for _ in range(ROUNDS)]
    for rows in zip(*rounds, strict=True):
        yield sorted(rows, key=lambda row: row.ratio)[ROUNDS // 2]


def _round_of_presets() -> Iterator[Row]:
    one = watch(*PRESETS, "cluster.workers=1")
    with tempfile.TemporaryDirectory() as folder:
        two = watch(*PRESETS, TWO_WORKERS, f"output={folder}")
        sweep = ef.load(folder).load()
    trials = sweep["trials_requested"].max("estimator").sum(["experiment", "snr_db"]).to_series()
    literal = sum(count * _literal_seconds(elements) for elements, count in trials.items())
    yield Row(
        "the literal NumPy methods on one core over the three paper presets on two workers",
        literal / two.wall_seconds,
        f"{literal / 3600:.1f} h and {two.wall_seconds:.1f} s; peak memory "
        f"{two.driver_bytes / 1e6:.0f} MB in the driver, {two.all_bytes / 1e6:.0f} MB in all",
        at_least=3000,
    )
    yield Row(
        "that process over its time in simulation and estimators, per worker",
        two.wall_seconds / (two.busy_seconds / 2),
        f"{two.wall_seconds:.1f} and {two.busy_seconds / 2:.1f} s; "
        f"{two.wall_seconds - two.computing_seconds:.1f} s are start-up and report",
        at_most=1.25,
    )
    yield Row(
        "the presets' compute, one worker over two",
        one.computing_seconds / two.computing_seconds,
        f"{one.computing_seconds:.1f} and {two.computing_seconds:.1f} s",
        at_least=1.8,
    )
    apart = abs(standard_errors_apart(sweep))
    yield Row(
        "largest gap between a preset's mean error and that of separate code, in standard errors",
        apart.max(),
        f"over {len(apart)} means",
        at_most=AGREEMENT,
    )


def _literal_seconds(elements: int) -> float:
    """One trial of all seven methods; drawing it is not counted."""
    rows = elements // 2
    x = noisy_matrices(64, (rows, rows + 1), snr_db=0, impulses=0.0)
    methods = (
        *(hankel_l2_grid, plain.matrix_pencil, plain.hankel_music, plain.fbss_music),
        *(plain.toeplitz_music, lambda x: plain.grid_peak(plain.means(x))),
    )
    sample = x[: max(1, 2000 // x[0].size)]
    slowest = best_seconds(partial(hankel_l1_grid, sample), repeats=2) / len(sample)
    return slowest + sum(best_seconds(partial(method, x), repeats=2) / len(x) for method in methods)


def _growth(what: str, whole: Watched, tenth: Watched) -> Iterator[Row]:
    yield Row(
        f"time per trial, {what} over a tenth as many",
        whole.wall_seconds / tenth.wall_seconds / 10,
        f"{whole.wall_seconds:.1f} and {tenth.wall_seconds:.1f} s in all, "
        f"{whole.computing_seconds:.1f} and {tenth.computing_seconds:.1f} s computing",
        at_most=1,
    )
    yield Row(
        f"the driver's memory over 1 GB, {what}",
        whole.driver_bytes / 1e9,
        f"{whole.driver_bytes / 1e6:.0f} MB; {tenth.driver_bytes / 1e6:.0f} MB for a tenth",
        at_most=1,
    )
