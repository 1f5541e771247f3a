"""Real signals and real write errors, after which a run must resume to the same numbers."""

import os
import shutil
import signal
import subprocess

import psutil
import pytest
import xarray as xr

from evalframe.cli._main import main
from tests.engine.lab import LONG, assert_only_right_values, assert_same_numbers, wait_until

WORKERS = ("cluster=local", "cluster.workers=2")

# Forks a run for each n, and kills it just before its n-th step that changes what a name in the
# output folder means. Steps inside the staging folder are all alike, so only a few are taken.
KILL_AT_EVERY_STEP = """
import itertools, os, shutil, signal, sys
from evalframe.engine.config._arguments import parse_run_arguments
from evalframe.engine import _execute
from evalframe.store import _swap
from evalframe.engine.config._request import read_request

start, atomic, *arguments = sys.argv[1:]
parsed = parse_run_arguments(arguments, previews=False)
request = read_request(parsed.overrides, parsed.multirun, parsed.config_dir)
if atomic == "False":
    _swap._exchange = lambda *_: False

def arm(step):
    steps, staged = itertools.count(), itertools.count()
    def hook(event, details):
        if event in ("os.rename", "os.link", "os.remove", "shutil.rmtree", "ctypes.dlsym"):
            alike = event == "os.remove" or "staging.zarr/" in str(details[0])
            if not (alike and next(staged) % 40) and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)
    sys.addaudithook(hook)

for step in itertools.count():
    if os.path.exists(start):
        shutil.copytree(start, request.folder)
    if (child := os.fork()) == 0:
        arm(step)
        _execute.execute(request)
        os._exit(0)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if status != -signal.SIGKILL:
        sys.exit(status)
    request.folder.rename(f"killed-{step}")
"""


@pytest.mark.parametrize(("growing", "atomic"), [(False, True), (True, True), (True, False)])
def test_a_kill_at_any_step_of_creation_growth_and_compaction(lab, growing, atomic):
    complete = lab.run(output="complete")
    earlier = (
        int(lab.run("elements=8", "trials=25", output="start")["status"].sum()) if growing else 0
    )
    killer = lab.start("-c", KILL_AT_EVERY_STEP, "start", str(atomic), *lab.arguments())
    assert killer.communicate(timeout=300) and killer.returncode == 0  # noqa: PT018
    killed = sorted(lab.folder.glob("killed-*"))
    assert len(killed) > 12
    for folder in killed:
        if growing or (folder / "results.zarr").exists():
            partial = lab.load(folder.name)
            assert_only_right_values(partial, complete)
            assert partial["status"].sum() >= earlier
            if atomic:
                assert (xr.open_zarr(folder / "results.zarr")["status"] == partial["status"]).all()
        assert_same_numbers(lab.run(output=folder.name), complete)
        assert [path.name for path in folder.glob("*.zarr")] == ["results.zarr"]


def workers_of(driver):
    children = psutil.Process(driver.pid).children(recursive=True)
    return [child for child in children if "spawn_main" in " ".join(child.cmdline())]


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_to_the_driver(lab, capsys, number):
    complete = lab.run(*LONG, output="complete")
    lab.write("crawl")
    driver = lab.start_run(*LONG, *WORKERS)
    wait_until(lab.done)
    workers = workers_of(driver)
    assert len(workers) == 2
    # Ctrl-C goes to the whole foreground group.
    (os.killpg if number == signal.SIGINT else os.kill)(driver.pid, number)
    errors = driver.communicate(timeout=60)[1]
    wait_until(lambda: all(map(gone, workers)))
    if number != signal.SIGKILL:
        assert driver.returncode == 130
        said = [line for line in errors.splitlines()[1:] if "% done" not in line]
        assert len(said) == 1, errors
        assert "to resume: evalframe run -cd" in said[0]
    assert_only_right_values(lab.load(), complete)
    left = 800 - lab.done()
    assert left > 0
    (lab.configs / "crawl").unlink()
    assert_same_numbers(lab.run(*LONG), complete)
    assert f"Computing {left} estimates" in capsys.readouterr().err


def test_a_run_in_progress_is_locked_visible_on_loopback_and_outlives_a_worker(lab, capsys):
    complete = lab.run(*LONG, "trials=40", output="complete")
    lab.write("crawl")
    driver = lab.start_run(*LONG, "trials=40", *WORKERS)
    wait_until(lab.done)
    listening = {
        connection.laddr.ip
        for process in (psutil.Process(driver.pid), *workers_of(driver))
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    }
    assert listening == {"127.0.0.1"}
    workers_of(driver)[0].kill()
    assert main(["status", str(lab.folder / "out")]) == 0
    assert ": running, " in capsys.readouterr().out
    assert_only_right_values(lab.load(), complete)
    with pytest.raises(ValueError, match="in use by another run"):
        lab.run(*LONG)
    (lab.configs / "crawl").unlink()
    errors = driver.communicate(timeout=120)[1]
    assert driver.returncode == 0, errors
    assert_same_numbers(lab.load(), complete)


@pytest.fixture
def small_disk(lab):
    disk = lab.folder / "disk"
    disk.mkdir()

    def resize(size, again="remount,"):
        command = ["mount", "-t", "tmpfs", "-o", f"{again}size={size}", "tmpfs", disk]
        return shutil.which("mount") and not subprocess.run(command, capture_output=True).returncode

    if not resize("16k", again=""):
        pytest.skip("filling a disk needs the right to mount a small one")
    yield resize
    subprocess.run(["umount", disk], check=True)


def test_a_full_disk(lab, small_disk):
    work = ("snr_db=[0,1,2]", "trials=1000")
    complete = lab.run(*work, output="complete")
    seen = []
    for size in ("16k", "140k", "280k"):  # full in creation, in a block, and in compaction
        assert small_disk(size)
        with pytest.raises(OSError, match=r"No space left on device\. Finished blocks are kept"):
            lab.run(*work, output="disk/out")
        seen.append(lab.done("disk/out"))
        if seen[-1]:
            assert_only_right_values(lab.load("disk/out"), complete)
    assert 0 == seen[0] < seen[1] < seen[2] == 6000
    assert small_disk("2m")
    assert_same_numbers(lab.run(*work, output="disk/out"), complete)
