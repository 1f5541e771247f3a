"""How many workers one driver can feed. Needs Linux, and 8 GB for the 64 workers."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

from benchmarks.timing import Row
from benchmarks.watched_run import watch

WORKERS, SLEEP_SECONDS, RUN_SECONDS = 64, 0.05, 120
SLEEPER = f"""
import time


def sleep(x):
    time.sleep({SLEEP_SECONDS})
    return 0
"""
# The driver's cost is in the results that it stores, so it weighs most with the fastest trials.
LONG_RUNS = {32: 1_000_000, 128: 200_000}


def measure() -> Iterable[Row]:
    yield from (driver_share(elements, trials) for elements, trials in LONG_RUNS.items())
    yield utilisation()


def driver_share(elements: int, trials: int) -> Row:
    cell = (f"elements={elements}", "snr_db=0", f"trials={trials}")
    run = watch("experiment=paper_gaussian", *cell, "cluster.workers=2")
    return Row(
        f"the workers' processor time over the driver's, the paper's seven at M = {elements}",
        run.worker_seconds / run.driver_seconds,
        f"{run.worker_seconds:.0f} and {run.driver_seconds:.2f} s, in {run.tasks} tasks",
        at_least=500,
    )


def utilisation() -> Row:
    """Each worker is a process, and its estimator sleeps, so that any machine can hold them."""
    cells = 6
    trials = round(WORKERS * RUN_SECONDS / SLEEP_SECONDS / cells)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sleeper.py").write_text(SLEEPER)
        Path(folder, "estimator").mkdir()
        Path(folder, "estimator", "sleeper.yaml").write_text("_target_: sleeper.sleep\n")
        work = ("estimators=[sleeper]", "elements=[4,8]", "snr_db=[0,5,10]", f"trials={trials}")
        run = watch("-cd", folder, *work, f"cluster.workers={WORKERS}")
    asleep = cells * trials * SLEEP_SECONDS / WORKERS
    return Row(
        f"the share of their time that {WORKERS} Dask workers spend in a sleeping estimator",
        asleep / run.computing_seconds,
        f"{asleep:.0f} of {run.computing_seconds:.0f} s; the driver took "
        f"{run.driver_seconds:.1f} s of processor time for {run.tasks} tasks",
        at_least=0.9,
    )
