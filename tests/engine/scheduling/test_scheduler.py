import json

import numpy as np
import pytest

from evalframe.engine.scheduling import _pace, _scheduler
from tests.engine.lab import assert_same_numbers
from tests.engine.scheduling.pools import ShufflingPool, TimedPool, schedule

BATCHES = """
import numpy as np


def size(x):
    return np.full(len(x), len(x))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("workers", "seconds", "trials"), [(2, 1e-3, 100_000), (64, 0.02, 20_000), (256, 1.0, 8_000)]
)
def test_tasks_are_long_but_bounded_and_keep_all_workers_busy(lab, workers, seconds, trials):
    pool = TimedPool(workers, seconds)
    schedule(lab.request("snr_db=[0,1,2,3]", f"trials={trials}"), pool)
    assert sum(pool.estimates) == 8 * trials
    assert sum(pool.lengths) / (workers * pool.now) > 0.93
    assert max(pool.lengths) <= max(20, workers / 10) + seconds
    assert len(pool.lengths) / pool.now < 30  # tasks a second, of some seventy that a driver can do


def test_the_results_of_a_task_are_bounded(lab, monkeypatch):
    monkeypatch.setattr(_scheduler, "MOST_ESTIMATES_PER_TASK", 5000)
    pool = TimedPool(2, 1e-7)
    schedule(lab.request("trials=50000"), pool)
    assert 4000 < max(pool.estimates) <= 5000


@pytest.mark.slow
def test_an_unbatched_plug_in_leaves_the_batches_of_the_others_alone(lab, monkeypatch):
    monkeypatch.setattr(_pace, "LONGEST_TASK_SECONDS", 0.002)
    lab.write("batches.py", BATCHES)
    lab.write("estimator/size.yaml", "_target_: batches.size\nbatched: true\n")
    request = lab.request("estimators=[corner,size]", "elements=4", "trials=1100")
    schedule(request, ShufflingPool(3, seed=0))
    sizes = lab.load()["estimate_deg"].sel(estimator="size").squeeze()
    assert sizes.values.tolist() == [1024] * 1024 + [76] * 76


@pytest.mark.slow
def test_several_sources_with_elevation_give_the_same_bits_however_they_are_cut(lab):
    scene = ("array=circular", "elements=8", "snapshots=40", "elevations=[20,50]", "snr_db=30")
    work = (*scene, "sources.count=2", "sources.separation_deg=90", "estimators=[music]")
    whole = lab.run(*work, "trials=60", output="whole")
    lab.run(*work, "trials=7")
    schedule(lab.request(*work, "trials=60"), ShufflingPool(3, seed=1))
    assert_same_numbers(lab.load(), whole)
    assert abs(whole["estimate_deg"] - whole["true_deg"]).max(skipna=False) < 2
    assert abs(whole["estimate_elevation_deg"] - whole["true_elevation_deg"]).max(skipna=False) < 2
    assert json.loads(whole.attrs["worker_versions"])[0]["numpy"] == np.__version__


def test_data_that_kills_every_worker_fails_its_own_trials_alone(lab):
    class Deadly(ShufflingPool):
        def result(self, task):
            if any(len(each.scene.array) == 8 for each in task.assignments):
                return _scheduler.WorkerKilled()
            return super().result(task)

    said = schedule(lab.request("snr_db=[0,1]"), Deadly(1, seed=0))
    status = lab.load()["status"]
    assert (status.sel(elements=4) == 1).all()
    assert (status.sel(elements=8) == 2).all()
    assert "its worker died at every attempt" in said[-1]
