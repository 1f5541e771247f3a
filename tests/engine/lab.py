"""A user's folder of cheap estimators, some of which misbehave, and ways to run with it."""

import contextlib
import os
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import xarray as xr

import evalframe as ef
from evalframe.engine._execute import execute
from evalframe.engine.config._request import read_request
from evalframe.store._progress import progress_of

ESTIMATORS = """
import os
import signal
import time
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent


def slope(x, spacing, offset=0.0):
    phase = np.angle(np.sum(x[1:] * x[:-1].conj()))
    return offset - np.degrees(np.arcsin(phase / (2 * np.pi * spacing)))


def counted(x, spacing):
    with (HERE / "calls").open("a") as calls:
        calls.write(".")
    return slope(x, spacing)


def slow(x, spacing):
    if (HERE / "crawl").exists():
        time.sleep(0.01)
    return slope(x, spacing)


def unlucky(x):
    return (HERE / "broken").exists() and x[0, 0].real > 1.5


def raises(x, spacing):
    if unlucky(x):
        raise ZeroDivisionError("no luck")
    return slope(x, spacing)


def returns_nan(x, spacing):
    return np.nan if unlucky(x) else slope(x, spacing)


def exits(x, spacing):
    if unlucky(x):
        raise SystemExit(3)
    return slope(x, spacing)


def kills(x, spacing):
    if unlucky(x):
        os.kill(os.getpid(), signal.SIGKILL)
    return slope(x, spacing)


def scribbles(x, spacing):
    angle = slope(x, spacing)
    x[:] = 0
    return angle


def process(x):
    return os.getpid()


def corner(x):
    return x[0, 0].real
"""
NAMES = [
    "slope",
    "counted",
    "slow",
    "raises",
    "returns_nan",
    "exits",
    "kills",
    "scribbles",
    "process",
    "corner",
]
SMALL = ("elements=[4,8]", "snr_db=0", "trials=40", "noise=gaussian", "estimators=[slope]")
# Takes eight seconds while the file `crawl` exists.
LONG = ("estimators=[slow]", "elements=[4,5,6,7,8]", "snr_db=[0,1,2,3,4,5,6,7]", "trials=20")
ENGINE = """
import sys
from evalframe.engine._execute import execute
from evalframe.engine.config._request import read_request

execute(read_request(sys.argv[1:]))
"""
NUMBERS = ["estimate_deg", "true_deg", "status", "trials_requested"]


class Lab:
    def __init__(self, folder: Path):
        self.folder = folder
        self.configs = folder / "configs"
        self.code = self.configs / "lab_estimators.py"
        self.write("lab_estimators.py", ESTIMATORS)
        for name in NAMES:
            self.write(f"estimator/{name}.yaml", f"_target_: lab_estimators.{name}\n")
        self.processes = []

    def write(self, name, text=""):
        (self.configs / name).parent.mkdir(parents=True, exist_ok=True)
        (self.configs / name).write_text(text)

    def calls(self):
        """Calls of `counted` since the last time of asking."""
        file = self.configs / "calls"
        count = len(file.read_text()) if file.exists() else 0
        file.unlink(missing_ok=True)
        return count

    def arguments(self, *overrides, output="out"):
        own = ["-cd", str(self.configs), f"output={self.folder / output}", "cluster=serial"]
        return [*own, *SMALL, *overrides]

    def request(self, *overrides, output="out"):
        return read_request(self.arguments(*overrides, output=output))

    def run(self, *overrides, output="out"):
        """The engine alone, which spares the tests a report."""
        execute(self.request(*overrides, output=output))
        return self.load(output)

    def load(self, output="out"):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*unfinished jobs")
            return ef.load(self.folder / output).load(scheduler="synchronous")

    def start(self, *command, in_background=False, **options):
        """In a process group of its own, like a command in a terminal."""
        # A script's background commands, this test run perhaps among them, ignore SIGINT.
        on_sigint = signal.SIG_IGN if in_background else signal.SIG_DFL
        process = subprocess.Popen(
            [sys.executable, *command],
            **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "cwd": self.folder, **options},
            text=True,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, on_sigint),
        )
        self.processes.append(process)
        return process

    def start_run(self, *overrides, output="out", **options):
        arguments = self.arguments(*overrides, output=output)
        return self.start("-m", "evalframe", "run", *arguments, **options)

    def start_engine(self, *overrides, **options):
        """As `start_run`, without the report."""
        return self.start("-c", ENGINE, *self.arguments(*overrides), **options)

    def done(self, output="out"):
        store = self.folder / output / "results.zarr"
        return progress_of(store.parent).total.done if store.exists() else 0

    def close(self):
        for process in self.processes:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            with process:
                pass


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return result


def assert_same_numbers(first, second):
    xr.testing.assert_equal(first[NUMBERS], second[NUMBERS])


def assert_only_right_values(partial, complete):
    done = partial["status"] == 1
    right = complete["estimate_deg"].reindex_like(partial["estimate_deg"])
    xr.testing.assert_equal(partial["estimate_deg"], right.where(done))
    assert not (partial["status"] == 2).any()
