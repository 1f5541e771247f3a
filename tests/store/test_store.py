import json
import shutil

import numpy as np
import pytest
import xarray as xr

import evalframe as ef
from evalframe.engine import _execute
from evalframe.engine.scheduling import _pace, _scheduler
from evalframe.store import _dataset, _schema, _writing
from tests.engine.lab import assert_same_numbers
from tests.store.stores import files


def test_plain_xarray_opens_the_store(lab):
    loaded = lab.run("estimators=[slope,corner]", "snr_db=40")
    stored = xr.open_zarr(lab.folder / "out/results.zarr")
    assert stored["estimate_deg"].sizes == {"elements": 2, "snr_db": 1, "estimator": 2, "trial": 40}
    assert stored["true_deg"].dims == ("elements", "snr_db", "trial")
    assert stored["status"].dtype == np.int8
    assert stored["status"].attrs["flag_values"] == [0, 1, 2]
    assert stored["status"].attrs["flag_meanings"] == "not_run done failed"
    assert all({"units", "long_name"} <= set(array.attrs) for array in stored.variables.values())
    assert stored.attrs["format_version"] == 2
    assert json.loads(stored.attrs["config"])["trials"] == 40
    assert json.loads(stored.attrs["versions"])["numpy"] == np.__version__
    assert (stored["seconds"] > 0).all()
    assert abs(stored["estimate_deg"].sel(estimator="slope") - stored["true_deg"]).max() < 1
    xr.testing.assert_identical(stored.load(), loaded)


@pytest.mark.slow
def test_results_do_not_depend_on_order_blocks_or_company(lab, monkeypatch):
    first = lab.run("estimators=[slope,corner]", "snr_db=[0,5]", "trials=1500")
    monkeypatch.setattr(_scheduler, "MOST_ESTIMATES_PER_TASK", 900)
    monkeypatch.setattr(_pace, "LONGEST_TASK_SECONDS", 0.002)
    second = lab.run(
        "estimators=[scribbles,corner,slope]",
        "elements=[8,16,4]",
        "snr_db=[5,0]",
        "trials=1501",
        output="other",
    )
    shared = ["estimate_deg", "true_deg", "status"]
    xr.testing.assert_equal(second[shared].sel(first.coords), first[shared])


@pytest.mark.parametrize(
    ("more", "new_calls"),
    [
        ("trials=100", 120),
        ("elements=[4,6,8]", 40),
        ("snr_db=[-5,0]", 80),
        ("estimators=[corner,counted]", 0),
    ],
)
@pytest.mark.slow
def test_growing_computes_only_what_is_new_and_equals_a_fresh_run(lab, more, new_calls):
    lab.run("estimators=[counted]")
    assert lab.calls() == 80
    grown = lab.run("estimators=[counted]", more)
    assert lab.calls() == new_calls
    assert_same_numbers(grown, lab.run("estimators=[counted]", more, output="fresh"))


@pytest.mark.slow
def test_growing_across_chunks_and_slabs(lab, monkeypatch):
    monkeypatch.setattr(_schema, "LARGEST_CHUNK", 14)
    monkeypatch.setattr(_dataset, "DASK_CHUNK_VALUES", 50)
    monkeypatch.setattr(_writing, "MOST_BLOCKS_HELD", 2)
    everything = ("elements=[4,6,8]", "snr_db=[-5,0]", "trials=55", "estimators=[corner,slope]")
    lab.run()
    grown = lab.run(*everything)
    monkeypatch.undo()
    assert_same_numbers(grown, lab.run(*everything, output="fresh"))


@pytest.mark.slow
def test_a_finished_run_starts_no_cluster_and_asking_for_less_changes_nothing(lab, monkeypatch):
    lab.run("estimators=[slope,corner]")
    before = files(lab.folder / "out/results.zarr")
    monkeypatch.delattr(_execute, "open_pool")
    lab.run("estimators=[slope,corner]", "cluster=local")
    lab.run("trials=5", "elements=8")
    assert files(lab.folder / "out/results.zarr") == before


@pytest.mark.slow
def test_what_nobody_asked_for_is_nan_and_not_missing(lab):
    lab.run()
    results = lab.run("elements=6", "trials=10", "estimators=[corner]")
    requested = results["trials_requested"].squeeze("snr_db")
    assert requested.values.tolist() == [[40, 0], [0, 10], [40, 0]]
    assert (results["estimate_deg"].count("trial") == results["trials_requested"]).all()
    assert ((results["status"] == 1) == results["estimate_deg"].notnull()).all()
    assert len(json.loads(results.attrs["commands"])) == 2


def test_a_finished_store_is_few_files(lab):
    lab.run("elements=[4,5,6,7,8]", "snr_db=[0,1,2,3,4,5]", "trials=3")
    assert len(files(lab.folder / "out")) < 25


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("seed=1", "seed: stored 0, now 1"),
        ("noise=laplace", "noise._target_"),
        ("spacing=0.4", "spacing: stored 0.5, now 0.4"),
        ("angles=10", "angles"),
        ("sector=[-80,80]", "sector"),
        ("rf_chains=2", "rf_chains"),
        ("faults.dead=[1]", "faults.dead"),
        ("impairments.phase_drift.std_deg=3", "impairments.phase_drift.std_deg: stored null"),
        ("estimator.slope.offset=1", r"(?s)estimator.slope.offset.*replace=\[slope\]"),
    ],
)
@pytest.mark.slow
def test_other_numbers_are_refused_by_name(lab, change, message):
    lab.run()
    before = files(lab.folder / "out/results.zarr")
    with pytest.raises(ValueError, match=message):
        lab.run(change, "trials=50")
    assert files(lab.folder / "out/results.zarr") == before


@pytest.mark.slow
def test_an_estimator_left_out_of_one_run_is_still_protected(lab):
    lab.run()
    lab.run("estimators=[corner]")
    with pytest.raises(ValueError, match=r"estimator\.slope\.offset"):
        lab.run("estimator.slope.offset=1")


@pytest.mark.slow
def test_replace_discards_only_the_changed_estimator(lab):
    first = lab.run("estimators=[slope,counted]")
    lab.calls()
    change = ("estimators=[slope,counted]", "estimator.slope.offset=1", "elements=8")
    second = lab.run(*change, "replace=[slope]")
    assert lab.calls() == 0
    shift = (second - first)["estimate_deg"].sel(estimator="slope")
    np.testing.assert_allclose(shift.sel(elements=8), 1)
    assert shift.sel(elements=4).isnull().all()
    assert second["trials_requested"].sel(elements=4).values.tolist() == [[0, 40]]


@pytest.mark.parametrize("foreign", ["thesis.tex", "results.zarr/data", "results.zarr/zarr.json"])
def test_a_folder_that_is_not_ours_is_left_alone(lab, foreign):
    file = lab.folder / "out" / foreign
    file.parent.mkdir(parents=True)
    file.write_text("{}")
    with pytest.raises(ValueError, match="evalframe"):
        lab.run()
    assert files(lab.folder / "out") == {file: b"{}"}


def test_a_newer_format_is_refused(lab):
    lab.run()
    root = lab.folder / "out/results.zarr/zarr.json"
    root.write_text(root.read_text().replace('"format_version": 2', '"format_version": 4'))
    for use in (lab.run, lab.load):
        with pytest.raises(ValueError, match=r"format_version 4.*upgrade"):
            use()


@pytest.mark.parametrize("atomic", [True, False])
@pytest.mark.slow
def test_a_lazy_dataset_stays_right_when_its_store_grows(lab, monkeypatch, atomic):
    if not atomic:
        monkeypatch.setattr(_writing, "_exchange", lambda *_: False)
    before = lab.run()
    lazy = ef.load(lab.folder / "out")
    assert lazy["estimate_deg"].chunks is not None
    lab.run("elements=[4,5,6,8]", "snr_db=[-5,0]", "estimators=[corner,slope]", "trials=70")
    assert_same_numbers(lazy.compute(), before)
    shutil.rmtree(lab.folder / "out")
    lab.run("seed=1")
    with pytest.raises(ValueError, match="load them again"):
        lazy.compute()


def test_load_finds_the_store_or_says_why_not(lab):
    results = lab.run()
    assert_same_numbers(lab.load("out/results.zarr"), results)
    shutil.copytree(lab.folder / "out/results.zarr", lab.folder / "archive.zarr")
    assert_same_numbers(lab.load("archive.zarr"), results)
    with pytest.raises(ValueError, match="does not exist"):
        lab.load("typo")
    with pytest.raises(ValueError, match=r"did you mean .*out"):
        lab.load(".")


@pytest.mark.slow
def test_replace_computes_again_although_nothing_changed(lab):
    first = lab.run("estimators=[slope,counted]")
    lab.calls()
    assert_same_numbers(lab.run("estimators=[slope,counted]", "replace=[counted]"), first)
    assert lab.calls() == 80
