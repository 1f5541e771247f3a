"""What users stored in format 1 stays usable. Never write format_1.zip again.

It holds synthetic results: a run with failed trials, a dataset and an unfinished sweep, and beside
each an .npz file of the variables that `load` gave when they were written.
"""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr

from evalframe.cli._main import main
from evalframe.engine._execute import execute
from evalframe.engine.config._request import read_request
from tests.store.stores import assert_holds

every_kind = pytest.mark.parametrize("name", ["run", "dataset", "sweep"])


@pytest.fixture(autouse=True)
def stored(lab):
    shutil.unpack_archive(Path(__file__).with_name("format_1.zip"), lab.folder)


@every_kind
def test_it_loads_whole(lab, name):
    assert_holds(lab.load(name), lab.folder / f"{name}.npz")


@pytest.mark.parametrize("name", ["run", "dataset"])
def test_plain_xarray_opens_it(lab, name):
    results = xr.open_zarr(lab.folder / name / "results.zarr").load(scheduler="synchronous")
    assert results.attrs["format_version"] == 1
    assert_holds(results, lab.folder / f"{name}.npz")


def test_failures_and_missing_work_are_still_known(lab):
    assert "returned NaN" in json.loads(lab.load("run").attrs["failures"])[0]["message"]
    assert len(json.loads(lab.load("sweep").attrs["unfinished"])) == 2


@every_kind
@pytest.mark.filterwarnings("ignore:.*unfinished jobs")
@pytest.mark.slow
def test_it_has_a_report(lab, name):
    assert main(["report", str(lab.folder / name)]) == 0
    assert "hankel_l1" in (lab.folder / name / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_it_grows_on_the_same_trials(lab):
    before = lab.load("run")
    grown = lab.run(
        "noise=impulsive", "trials=12", "estimators=[hankel_l1,hankel_l2]", output="run"
    )
    xr.testing.assert_equal(
        grown["estimate_deg"].drop_sel(estimator="hankel_l2"), before["estimate_deg"]
    )
    fresh = lab.run("noise=impulsive", "trials=12", "estimators=[hankel_l1]", output="fresh")
    for variable in ("true_deg", "estimate_deg"):
        then, now = (each.sel(estimator="hankel_l1")[variable] for each in (before, fresh))
        xr.testing.assert_allclose(then, now, atol=1e-4)


@pytest.mark.slow
def test_a_dataset_that_is_run_again_learns_its_snapshots_and_computes_nothing(lab, capsys):
    same = ["experiment=uav_synthetic", "trials=12", "estimators=[hankel_l1]", "cluster=serial"]
    assert "usable_snapshots" not in lab.load("dataset")
    execute(read_request([*same, f"output={lab.folder / 'dataset'}"]))
    assert "Nothing to compute" in capsys.readouterr().err
    assert (lab.load("dataset")["usable_snapshots"] > 0).all()
    assert_holds(lab.load("dataset"), lab.folder / "dataset.npz")
