"""Small runs and figures in copies of this process."""

import os
import signal
import sys
import threading
from pathlib import Path

import pytest

from evalframe._base import _processes, in_parallel, may_fork
from evalframe.engine._execute import execute
from evalframe.engine.clusters import _dask, _forked, _pools
from evalframe.engine.config._request import read_request
from tests.store.stores import assert_whole, numbers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
SMALL = "elements=[8,16] trials=20 estimators=[max_energy,fbss_music]"


class ClusterStarted(Exception):
    pass


@pytest.fixture(autouse=True)
def alone(tmp_path, monkeypatch):
    """As in a command: no thread that pytest or an earlier test left counts, and Dask is absent."""

    def refuse(*_):
        raise ClusterStarted

    monkeypatch.chdir(tmp_path)
    present = tuple(thread.name for thread in threading.enumerate())
    monkeypatch.setattr(_processes, "_HARMLESS_THREADS", _processes._HARMLESS_THREADS + present)
    monkeypatch.setattr(_processes, "usable_processors", lambda: 2)
    monkeypatch.setattr(_pools, "usable_processors", lambda: 2)
    monkeypatch.setattr(_dask, "dask_pool", refuse)


def run(settings=""):
    execute(read_request(f"{SMALL} output=run {settings}"))


def test_a_killed_copy_is_replaced_and_the_bits_are_those_of_one_process(monkeypatch):
    run("cluster=serial output=serial")
    evaluate = _forked.evaluate

    def dies_once(task, say):
        if task.number == 0:
            Path("died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return evaluate(task, say)

    monkeypatch.setattr(_forked, "evaluate", dies_once)
    run()
    assert Path("died").exists()
    assert_whole("run", numbers("serial")[0])


def test_an_error_of_a_copy_ends_the_run(monkeypatch):
    monkeypatch.setattr(_forked, "evaluate", lambda *_: int("no number"))
    with pytest.raises(ValueError, match="no number"):
        run()


@pytest.mark.parametrize("settings", ["cluster.workers=2", "trials=100000", "estimators=[own]"])
def test_other_runs_start_a_cluster(settings):
    Path("own.py").write_text("def own(x):\n    return 0.0\n")
    target = " estimator.own._target_=own.own" if "own" in settings else ""
    with pytest.raises(ClusterStarted):
        run(settings + target)


def test_calls_are_made_in_copies_and_in_order():
    results = in_parallel([lambda at=at: (at, os.getpid()) for at in range(5)])
    assert [at for at, _ in results] == list(range(5))
    assert os.getpid() not in {process for _, process in results}


def test_nothing_is_forked_beside_another_thread():
    assert may_fork()
    (thread := threading.Thread(target=(done := threading.Event()).wait, name="busy")).start()
    try:
        assert in_parallel([os.getpid] * 2) == [os.getpid()] * 2
        with pytest.raises(ClusterStarted):
            run()
    finally:
        done.set()
        thread.join()
