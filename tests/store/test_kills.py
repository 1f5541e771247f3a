"""Real kills and real write errors, after which a run must resume to the same numbers."""

import itertools
import shutil
import subprocess
from dataclasses import replace
from functools import partial

import pytest
import xarray as xr

from evalframe.engine._execute import execute
from evalframe.store import _lock
from tests.store.rounds import check_partial, in_small_steps, killed_at, play_rounds
from tests.store.stores import assert_whole, numbers

# The forked child only computes, writes and exits.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*use of fork")]


@pytest.mark.parametrize(("growing", "atomic"), [(False, True), (True, True), (True, False)])
def test_a_kill_at_any_step_of_creation_growth_and_finishing(lab, monkeypatch, growing, atomic):
    monkeypatch.setattr(_lock, "SETTLE_SECONDS", 0)
    execute(request := lab.request("trials=6", output="complete"))
    complete = numbers(request.folder)[0]
    if growing:
        execute(lab.request("elements=8", "trials=4", output="start"))
    for step in itertools.count():
        resumed = replace(request, folder=lab.folder / f"killed-{step}")
        if growing:
            shutil.copytree(lab.folder / "start", resumed.folder)
        if not killed_at(step, partial(execute, resumed), atomic, sparingly=True):
            break
        done = check_partial(resumed.folder, complete)
        assert done >= 4 * growing
        if done and atomic:
            assert (
                xr.open_zarr(resumed.folder / "results.zarr", chunks=None)["status"].sum() == done
            )
        execute(resumed)
        assert_whole(resumed.folder, complete)
        assert [path.name for path in resumed.folder.iterdir()] == ["results.zarr"]
    assert step > 12


def test_seeded_rounds_of_kills_and_damage(lab, monkeypatch):
    in_small_steps(monkeypatch.setattr)
    assert play_rounds(lab, range(2))["kills"]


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


def test_a_full_disk(lab, small_disk, monkeypatch):
    in_small_steps(monkeypatch.setattr)
    execute(request := lab.request("trials=120", output="complete"))
    complete = numbers(request.folder)[0]
    request, seen = replace(request, folder=lab.folder / "disk/out"), []
    for size in ("16k", "160k", "220k"):  # full in creation, and twice among the blocks
        assert small_disk(size)
        with pytest.raises(OSError, match=r"No space left on device\. Finished blocks are kept"):
            execute(request)
        seen.append(check_partial(request.folder, complete))
    assert 0 == seen[0] < seen[1] < seen[2] < 240
    assert small_disk("2m")
    execute(request)
    assert_whole(request.folder, complete)
