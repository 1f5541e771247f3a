import errno
import json
import os
import stat
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import evalframe as ef
from evalframe.engine._plan import Job, open_writer
from evalframe.store import _lock
from evalframe.store._lock import OWNER, in_use, locked
from tests.engine.lab import assert_same_numbers
from tests.store.stores import files

NO_PROCESS = 2**22 + 1


@pytest.fixture(autouse=True)
def quick_beats(monkeypatch):
    monkeypatch.setattr(_lock, "HEARTBEAT_SECONDS", 0.01)
    monkeypatch.setattr(_lock, "SILENCE_SECONDS", 0.2)
    monkeypatch.setattr(_lock, "SETTLE_SECONDS", 0)


def second_driver(folder):
    def take():
        with locked(folder):
            return True

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(take).result()


def leave_owner(folder, /, **changes):
    with locked(folder):
        record = json.loads((folder / OWNER).read_text())
    (folder / OWNER).write_text(json.dumps(record | changes))


def test_one_driver_at_a_time_and_nothing_is_left(tmp_path):
    with locked(tmp_path), locked(tmp_path):
        assert in_use(tmp_path)
        with pytest.raises(ValueError, match=rf"in use by another run \(process {os.getpid()} on"):
            second_driver(tmp_path)
    assert not in_use(tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_driver_on_another_node_is_heard_whatever_its_clock_says(tmp_path, monkeypatch):
    monkeypatch.setattr(_lock, "SILENCE_SECONDS", 60)
    monkeypatch.setattr(_lock, "HEARTBEAT_SECONDS", 0.1)
    with locked(tmp_path):
        monkeypatch.setattr(_lock, "_machine", lambda: "another node")
        os.utime(tmp_path / OWNER, (0, 0))
        with pytest.raises(ValueError, match="in use"):
            second_driver(tmp_path)


def test_a_dead_driver_on_this_machine_blocks_nobody(tmp_path, monkeypatch):
    monkeypatch.setattr(_lock, "SILENCE_SECONDS", 1e9)
    leave_owner(tmp_path, pid=NO_PROCESS)
    assert not in_use(tmp_path)
    assert second_driver(tmp_path)


@pytest.mark.parametrize(
    "changes", [{"machine": "another node", "pid": NO_PROCESS}, {"started": 0}, {"folder": 0}]
)
def test_an_owner_that_cannot_be_looked_up_counts_until_it_falls_silent(tmp_path, changes):
    leave_owner(tmp_path, **changes)
    os.utime(tmp_path / OWNER, (ahead := time.time() + 3600, ahead))
    assert in_use(tmp_path)
    started = time.monotonic()
    assert second_driver(tmp_path)
    assert time.monotonic() - started >= _lock.SILENCE_SECONDS


def test_a_driver_whose_folder_was_taken_over_writes_nothing_more(lab):
    request = lab.request()
    job = Job(request.experiments[0], request.folder, request.command)
    estimates = {"true_deg": np.zeros(40), "estimate_deg": np.zeros((1, 40))}
    seen = {}

    def lose_the_lock_then_record():
        with open_writer(job) as writer:
            (job.folder / OWNER).write_text('{"token": "another"}')
            seen.update(files(job.folder))
            writer.record((4, 0.0), 0, np.ones((1, 40), bool), estimates)

    with pytest.raises(OSError, match="taken over by another run"):
        lose_the_lock_then_record()
    assert files(job.folder) == seen


@pytest.mark.slow
def test_a_file_system_without_flock_or_syncing_of_folders(lab, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "not implemented")

    def files_only(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, "invalid argument")

    monkeypatch.setattr("fcntl.flock", unsupported)
    monkeypatch.setattr(os, "fsync", files_only)
    first = lab.run("trials=10")
    grown = lab.run("trials=20")
    np.testing.assert_array_equal(grown["estimate_deg"][..., :10], first["estimate_deg"])
    assert (grown["status"] == 1).all()


@pytest.mark.slow
def test_a_store_is_not_replaced_by_one_that_did_not_reach_the_disk(lab, monkeypatch):
    def failing(_descriptor):
        raise OSError(errno.EIO, "input/output error")

    first = lab.run("trials=10")
    monkeypatch.setattr(os, "fsync", failing)
    with pytest.raises(OSError, match="input/output"):
        lab.run("trials=20")
    assert_same_numbers(lab.load(), first)


@pytest.mark.parametrize("url", ["s3://bucket/run", "gs://bucket/run", "simplecache::s3://a/b"])
def test_a_url_is_no_folder(url):
    with pytest.raises(ValueError, match="is a URL"):
        ef.load(url)
