"""The writer on its own, fed with made-up results."""

import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import evalframe as ef
from evalframe.engine._plan import Job, open_writer
from evalframe.store import _schema, _writing
from evalframe.store._progress import progress_of

CELL = (8, 0.0)


def job_of(lab, *overrides):
    request = lab.request(*overrides)
    return Job(request.experiments[0], request.folder, request.command)


def with_trials(job, trials):
    return replace(job, experiment=replace(job.experiment, trials=trials))


def record(writer, start, stop):
    angles = np.arange(start, stop, dtype=float)
    values = {"true_deg": angles, "estimate_deg": angles[None]}
    writer.record(CELL, start, np.ones((1, stop - start), bool), values)


@pytest.mark.slow
def test_any_writes_give_what_plain_arrays_would_hold(lab, monkeypatch):
    monkeypatch.setattr(_schema, "LARGEST_CHUNK", 28)
    monkeypatch.setattr(_writing, "MOST_BLOCKS_HELD", 2)
    scene = ("snapshots=10", "sources.count=2", "array=circular", "elevations=[0,30]")
    job = job_of(lab, *scene, "elements=[6,8]", "estimators=[music,capon]")
    generator = np.random.default_rng(0)
    true = generator.normal(size=(2, 40, 2))
    angles, status = np.full((2, 2, 2, 40, 2), np.nan), np.zeros((2, 2, 40), np.int8)
    for _ in range(3):
        with open_writer(job) as writer:
            for _ in range(8):
                at, (start, last) = generator.integers(2), sorted(generator.integers(40, size=2))
                cell, span = ((6, 8)[at], 0.0, 10), slice(start, last + 1)
                missing = writer.missing(cell, start, last + 1)
                np.testing.assert_array_equal(missing, status[at, :, span] != 1)
                needed = missing & (generator.random(missing.shape) < 0.7)
                found = generator.normal(size=(2, *needed.shape, 2))
                found[generator.random(found.shape) < 0.05] = np.nan
                names = ("estimate_deg", "estimate_elevation_deg", "true_deg")
                writer.record(
                    cell, start, needed, dict(zip(names, (*found, true[at, span]), strict=True))
                )
                failed = np.isnan(found).any(axis=(0, -1))
                status[at, :, span][needed] = (1 + failed)[needed]
                angles[:, at, :, span][:, needed & ~failed] = found[:, needed & ~failed]
        for stored in (lab.load(), xr.open_zarr(job.folder / "results.zarr", chunks=None)):
            stored = stored.squeeze()
            np.testing.assert_array_equal(stored["status"], status)
            np.testing.assert_array_equal(stored["estimate_deg"], angles[0])
            np.testing.assert_array_equal(stored["estimate_elevation_deg"], angles[1])
            drawn = status.any(axis=1)
            np.testing.assert_array_equal(stored["true_deg"].values[drawn], true[drawn])


def test_results_wait_in_memory_for_a_bounded_time_and_outlive_an_interrupt(lab, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(_writing, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    job = job_of(lab)

    def interrupted():
        with open_writer(job) as writer:
            record(writer, 0, 10)
            assert progress_of(job.folder).total.done == 0
            now[0] += _writing.LONGEST_PAUSE_SECONDS
            writer.flush_if_due()
            assert progress_of(job.folder).total.done == 10
            record(writer, 10, 15)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert progress_of(job.folder).total.done == 15


@pytest.mark.parametrize("trials", [40, 50])
def test_a_loaded_dataset_shows_one_moment_while_its_store_fills_or_grows(lab, trials):
    job = job_of(lab)
    with open_writer(job) as writer:
        record(writer, 0, 10)
    lazy = ef.load(job.folder)
    with open_writer(with_trials(job, trials)) as writer:
        record(writer, 10, 20)
    assert lazy["status"].sum() == lazy["estimate_deg"].count() == 10


def test_a_cell_that_stops_early_still_requests_what_it_held(lab):
    job = job_of(lab, "elements=8")
    with open_writer(with_trials(job, 30)) as writer:
        record(writer, 0, 30)
    with open_writer(job) as writer:
        writer.stop_cell(CELL, 10)
    assert lab.load()["trials_requested"].item() == 30


def test_the_libraries_of_all_workers_are_kept(lab):
    job = job_of(lab)
    for trials, versions in ((40, ["2.0", "2.1"]), (50, ["2.1", "2.2"])):
        with open_writer(with_trials(job, trials)) as writer:
            for version in versions:
                writer.record_versions({"numpy": version})
    held = json.loads(lab.load().attrs["worker_versions"])
    assert held == [{"numpy": version} for version in ("2.0", "2.1", "2.2")]
