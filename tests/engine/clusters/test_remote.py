"""A scheduler and workers started with the `dask` command, in other folders, on loopback."""

import json
import os
import shutil
import socket
import subprocess
from pathlib import Path

import pytest
from distributed import Client

import evalframe
from tests.engine.lab import assert_same_numbers, wait_until

pytestmark = pytest.mark.slow

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Remote:
    def __init__(self, lab):
        self.lab = lab
        file = lab.folder / "scheduler.json"
        self.scheduler = self.dask(
            "scheduler", "scheduler", "--port", "0", "--scheduler-file", file
        )
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self.overrides = ("cluster=remote", f"cluster.address={self.address}")

    def dask(self, name, *arguments):
        folder = self.lab.folder / name
        folder.mkdir(exist_ok=True)
        return self.lab.start(
            *("-m", "dask", *arguments, *LOOPBACK),
            cwd=folder,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": str(folder)},
        )

    def add_worker(self, name):
        self.dask(name, "worker", self.address, "--name", name, "--nthreads", "2", "--no-nanny")

    def wait_for_workers(self, count):
        with Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=90)


@pytest.fixture
def remote(lab):
    return Remote(lab)


def test_remote_workers_need_none_of_the_users_files(lab, remote, monkeypatch):
    work = ("estimators=[slope,hankel_l2]", "snr_db=[0,5,10]")
    remote.add_worker("first")
    remote.add_worker("second")
    expected = lab.run(*work, output="serial")
    monkeypatch.chdir(lab.folder)
    request = lab.request(*work, *remote.overrides, "output=relative")
    shutil.rmtree(lab.configs)
    evalframe.engine._execute.execute(request)
    assert_same_numbers(lab.load("relative"), expected)
    assert not [*(lab.folder / "first").iterdir(), *(lab.folder / "second").iterdir()]


@pytest.mark.parametrize(
    ("file", "line", "joins_late"),
    [("_version.py", "__version__ = '0.0.1'", False), ("model/_array.py", "X = 1", True)],
)
def test_a_worker_with_another_evalframe_is_refused_by_name(lab, remote, file, line, joins_late):
    copy = lab.folder / "stale" / "evalframe"
    shutil.copytree(Path(evalframe.__file__).parent, copy, ignore=lambda *_: ["__pycache__"])
    (copy / file).write_text(f"{(copy / file).read_text()}\n{line}\n")
    if joins_late:
        driver = lab.start_run(*remote.overrides)
        assert any("Waiting for workers" in line for line in driver.stderr)
        remote.add_worker("stale")
    else:
        remote.add_worker("stale")
        remote.wait_for_workers(1)
        driver = lab.start_run(*remote.overrides)
    assert driver.wait(timeout=90) == 2
    version = evalframe.__version__ if joins_late else "0.0.1"
    errors = driver.stderr.read()
    assert "error: worker stale at tcp://127.0.0.1:" in errors
    assert f"has evalframe {version}" in errors
    assert lab.done() == 0


def test_an_unreachable_address_fails(lab):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        driver = lab.start_run("cluster=remote", f"cluster.address={address}")
        errors = driver.communicate(timeout=40)[1]
    assert driver.returncode == 2
    assert f"error: no Dask scheduler answers at {address}" in errors
    assert "Traceback" not in errors


def test_a_lost_scheduler_ends_the_run(lab, remote):
    driver = lab.start_run(*remote.overrides)
    assert any("Waiting for workers" in line for line in driver.stderr)
    remote.scheduler.kill()
    assert driver.wait(timeout=60) == 2
    errors = driver.stderr.read()
    assert "Dask scheduler" in errors
    assert "Traceback" not in errors
