"""What a sweep of many small jobs costs the driver, and what writing costs it on a long run."""

import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

import evalframe as ef
from benchmarks.timing import Row, best_seconds
from evalframe.engine._plan import Job, open_writer
from evalframe.engine.config._request import read_request

JOBS = 200
SMALL = ("elements=8", "snr_db=0", "trials=20", "estimators=[hankel_l2,max_energy]")
TIMED_COMMAND = """
import time
from evalframe.cli._main import main
status = main()
print(time.process_time())
raise SystemExit(status)
"""


def measure() -> Iterable[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield from _sweep(Path(folder, "sweep"))
        yield _writing(Path(folder, "long"))


def _sweep(folder: Path) -> Iterator[Row]:
    """The whole process but its workers: start-up, Hydra, scheduling, the stores and the report."""
    arguments = [
        "run",
        "-m",
        f"seed=range({JOBS})",
        *SMALL,
        "cluster.workers=2",
        f"output={folder}",
    ]
    printed = subprocess.check_output([sys.executable, "-c", TIMED_COMMAND, *arguments], text=True)
    seconds = float(printed.split()[-1]) / JOBS
    inodes = len(list(folder.rglob("*"))) / JOBS
    job = ef.load(folder / "seed=0").load()
    with warnings.catch_warnings(action="ignore"):
        saving = best_seconds(lambda: job.to_zarr(folder / "copy.zarr", mode="w"))
    yield Row(
        f"the driver's CPU time for one of {JOBS} small jobs, over xarray's to save its results",
        seconds / saving,
        f"{seconds * 1e3:.0f} and {saving * 1e3:.0f} ms",
    )
    yield Row("files and folders for each of those jobs", inodes, f"{inodes:.1f}", at_most=35)


def _writing(folder: Path, trials: int = 500_000, step: int = 10_000) -> Row:
    overrides = ["experiment=paper_gaussian", "elements=8", "snr_db=0", f"trials={trials}"]
    (experiment,) = read_request(overrides).experiments
    needed = np.ones((len(experiment.estimators), step), bool)
    angles = np.random.default_rng(0).uniform(-60, 60, (len(needed), trials))
    seconds = np.ones(needed.shape, np.float32)
    started = time.process_time()
    with open_writer(Job(experiment, folder, "")) as writer:
        for start in range(0, trials, step):
            part = angles[:, start : start + step]
            values = {"true_deg": part[0], "estimate_deg": part, "seconds": seconds}
            writer.record((8, 0.0), start, needed, values)
        writer.finish()
    stored = time.process_time() - started
    saved = best_seconds(lambda: np.save(folder / "angles.npy", angles))
    return Row(
        "storing a long run, with checksums, over `numpy.save` of its estimates alone",
        stored / saved,
        f"{stored / angles.size * 1e9:.0f} and {saved / angles.size * 1e9:.0f} ns an estimate",
    )
