import json
import multiprocessing
import subprocess

import pytest
import xarray as xr

from evalframe.engine.scheduling import _scheduler
from evalframe.engine.worker import _isolation

pytestmark = pytest.mark.slow

HANGING = """
import ctypes
import time

import numpy as np


def in_c(x):
    if x[0, 0].real < -1.5:
        ctypes.PyDLL(None).pause()  # holds the interpreter's lock
    return x[0, 0].real


def in_a_batch(x):
    return np.array([in_c(each) for each in x])


def stubborn(x):
    while x[0, 0].real < -1.5:
        try:
            time.sleep(1)
        except Exception:
            pass
    return x[0, 0].real


def slow_batch(x):
    time.sleep(0.02 * len(x))
    return x[:, 0, 0].real


def imports_slowly(x):
    __import__("slow_module")
    return x[0, 0].real


def compiles(x, done=[]):
    from evalframe._jit._listeners import announce

    if not done:
        announce(True)
        done.append(time.sleep(0.6))
        announce(False)
    return 0


def hangs_after_a_pause(x):
    from evalframe._jit._listeners import announce

    announce(True)
    time.sleep(0.2)
    ctypes.PyDLL(None).pause()


def debugged(x):
    breakpoint()
    return 7
"""
ONE_CELL = ("elements=4", "trials=24")


def with_corner(lab, name):
    lab.write("hanging.py", HANGING)
    lab.write(f"estimator/{name}.yaml", f"_target_: hanging.{name}\nbatched: {'batch' in name}\n")
    return (*ONE_CELL, f"estimators=[{name},corner]")


def assert_only_the_hung_trials_failed(results, name):
    corner = results["estimate_deg"].sel(estimator="corner", drop=True)
    assert corner.notnull().all()
    assert 1 < (corner < -1.5).sum() < 8
    found = results.sel(estimator=name, drop=True)
    xr.testing.assert_equal(found["estimate_deg"], corner.where(corner >= -1.5))
    assert (found["status"] == xr.where(corner < -1.5, 2, 1)).all()
    assert all("timed out" in each["message"] for each in json.loads(results.attrs["failures"]))


@pytest.mark.parametrize(
    ("name", "cluster"), [("in_c", "serial"), ("in_a_batch", "serial"), ("in_c", "local")]
)
def test_only_the_trials_that_hang_fail(lab, capsys, name, cluster):
    workers = ["cluster.workers=1"] * (cluster == "local")
    results = lab.run(*with_corner(lab, name), "timeout_s=0.3", f"cluster={cluster}", *workers)
    assert_only_the_hung_trials_failed(results, name)
    assert "longer than timeout_s=0.3" in capsys.readouterr().err
    assert not multiprocessing.active_children()


def test_a_long_limit_is_kept_within_this_process_and_announced(lab, capsys, monkeypatch):
    monkeypatch.setattr(_scheduler, "STRICT_BELOW_SECONDS", 0)
    monkeypatch.setattr(_isolation, "NOTICE_SECONDS", 0.1)
    results = lab.run(*with_corner(lab, "stubborn"), "timeout_s=0.3")
    assert_only_the_hung_trials_failed(results, "stubborn")
    assert capsys.readouterr().err.count("stubborn has spent 0.1 s on one call") == 1


def test_the_limit_is_on_a_trial_not_on_a_batch(lab):
    assert (lab.run(*with_corner(lab, "slow_batch"), "timeout_s=0.3")["status"] == 1).all()


@pytest.mark.parametrize("start_method", ["fork", "spawn"])
def test_importing_does_not_count(lab, monkeypatch, start_method):
    monkeypatch.setattr(_isolation, "START_METHOD", start_method)
    lab.write("library/slow_module.py", "import time\ntime.sleep(0.8)\n")
    monkeypatch.syspath_prepend(lab.configs / "library")
    assert (lab.run(*with_corner(lab, "imports_slowly"), "timeout_s=0.3")["status"] == 1).all()


def test_a_built_in_estimator_has_the_same_limit_and_the_same_numbers(lab):
    work = (*ONE_CELL, "estimators=[hankel_l1_grid]")
    within, apart = lab.run(*work), lab.run(*work, "timeout_s=5", output="apart")
    xr.testing.assert_equal(apart["estimate_deg"], within["estimate_deg"])
    fine_grid = ("estimators=[hankel_l1_grid]", "estimator.hankel_l1_grid.step_deg=0.01")
    slow = lab.run("elements=64", "trials=1", *fine_grid, "timeout_s=0.05", output="slow")
    assert "timed out" in slow.attrs["failures"]


@pytest.mark.parametrize("limit", [600, 0.3])
def test_a_debugger_works_and_stops_the_clock(lab, limit):
    work = (*with_corner(lab, "debugged"), "trials=1", f"timeout_s={limit}")
    driver = lab.start_engine(*work, stdin=subprocess.PIPE)
    printed = driver.communicate("!import time; time.sleep(0.8)\np x.shape\nc\n", timeout=90)[0]
    assert "(Pdb) (2, 3)" in printed
    assert lab.load()["estimate_deg"].sel(estimator="debugged") == 7


@pytest.mark.parametrize("limit", [600, 0.3])
def test_compiling_is_announced_once_and_does_not_count(lab, capsys, limit):
    results = lab.run(*with_corner(lab, "compiles"), f"timeout_s={limit}")
    assert (results["status"] == 1).all()
    assert capsys.readouterr().err.count("Compiling") == 1


def test_a_hang_that_begins_while_the_clock_stands_still_is_stopped(lab, monkeypatch):
    monkeypatch.setattr(_isolation, "PAUSE_SECONDS", 0.2)
    results = lab.run(*with_corner(lab, "hangs_after_a_pause"), "trials=1", "timeout_s=0.3")
    assert "timed out" in results.attrs["failures"]
