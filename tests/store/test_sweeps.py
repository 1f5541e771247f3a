import json

import numpy as np
import pytest
import xarray as xr

import evalframe as ef
from evalframe.cli._main import main
from evalframe.engine._execute import plan_jobs
from evalframe.engine._writer import open_writer
from evalframe.store._manifest import write_manifest
from tests.engine.lab import assert_same_numbers


def test_a_dimension_for_each_swept_key_and_one_cluster_for_all(lab):
    swept = ("noise=impulsive", "noise.probability=0.2,0.05,0.1", "seed=0,1")
    sweep = lab.run(
        "-m", *swept, "estimators=[slope,process]", "cluster=local", "cluster.workers=2"
    )
    assert sweep["estimate_deg"].dims[:2] == ("noise.probability", "seed")
    assert sweep["noise.probability"].values.tolist() == [0.05, 0.1, 0.2]
    assert sweep["seed"].dtype.kind == "i"
    assert len(np.unique(sweep["estimate_deg"].sel(estimator="process"))) <= 2
    assert ef.load(lab.folder / "out")["estimate_deg"].chunks is not None
    single = lab.run("noise=impulsive", "noise.probability=0.2", "seed=1", output="single")
    point = sweep.sel({"noise.probability": 0.2, "seed": 1, "estimator": ["slope"]}, drop=True)
    assert_same_numbers(point, single)


def test_swept_sizes_snrs_and_estimators_merge_into_their_own_dimensions(lab):
    sweep = lab.run("-m", "elements=8,[4,8],6", "snr_db=5,0", "estimators=[slope],[corner]")
    whole = ("elements=[4,6,8]", "snr_db=[0,5]", "estimators=[slope,corner]")
    assert_same_numbers(sweep, lab.run(*whole, output="single"))


def test_swept_groups_lists_nulls_and_unequal_trials(lab):
    sweep = lab.run("-m", "noise=laplace,gaussian", "trials=10,30", "angles=5,[-9,9]")
    assert sweep["noise"].values.tolist() == ["laplace", "gaussian"]
    assert sweep["angles"].values.tolist() == ["5", "[-9,9]"]
    assert (sweep["estimate_deg"].count("trial") == sweep["trials"]).all()
    assert (sweep["trials_requested"] == sweep["trials"]).all()
    assert sweep["status"].dtype == np.int8
    assert (sweep["true_deg"].sel(angles="5", trials=30) == 5).all()
    chains = lab.run("-m", "rf_chains=null,3,2", output="chains")["rf_chains"]
    np.testing.assert_array_equal(chains, [2, 3, np.nan])


def test_a_sweep_grows_by_values_and_by_keys(lab):
    lab.run("-m", "seed=0,1", "estimators=[counted]")
    assert lab.calls() == 160
    lab.run("-m", "seed=2", "estimators=[counted]")
    assert lab.calls() == 80
    grown = lab.run("-m", "spacing=0.5,0.6", "seed=1,2", "estimators=[counted]")
    assert lab.calls() == 160
    assert grown["trials_requested"].sum(["elements", "snr_db", "estimator"]).values.tolist() == [
        [80, 0],
        [80, 80],
        [80, 80],
    ]
    assert json.loads(grown.attrs["unfinished"]) == []


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("elements=4,8 seed=1", "seed: stored 0, now 1"),
        ("elements=16,32 seed=1", "seed: stored 0, now 1"),
        ("elements=16 noise=laplace", "noise"),
        ("elements=16 estimator.slope.offset=1", "estimator.slope.offset"),
        ("elements=4 estimator.slope.offset=1 replace=[slope]", "estimator.slope.offset"),
        ("elements=16 impairments.phase_drift.std_deg=1", "phase_drift"),
    ],
)
def test_jobs_that_differ_in_an_unswept_key_never_share_a_sweep(lab, second, message):
    before = lab.run("-m", "elements=4,8")
    with pytest.raises(ValueError, match=message):
        lab.run("-m", *second.split())
    xr.testing.assert_identical(lab.load(), before)


def test_jobs_never_collide_on_a_folder(lab):
    sweep = lab.run("-m", "note='a/b','a b','A_B','..'", "spacing=0.5,0.50")
    assert len([path for path in (lab.folder / "out").iterdir() if path.is_dir()]) == 4
    assert (sweep["status"] == 1).all()


def test_runs_and_sweeps_do_not_share_a_folder(lab):
    lab.run()
    lab.run("-m", "seed=0,1", output="sweep")
    with pytest.raises(ValueError, match="holds a single run"):
        lab.run("-m", "seed=0,1")
    with pytest.raises(ValueError, match="holds a sweep"):
        lab.run(output="sweep")


def test_unfinished_jobs_are_named(lab, capsys):
    lab.run("-m", "seed=0,1")
    sweep, planned = plan_jobs(lab.request("-m", "seed=2,3"))
    write_manifest(lab.folder / "out", sweep.manifest)
    with open_writer(planned[0][0]):
        pass
    with pytest.warns(UserWarning, match="unfinished jobs.*seed=2; seed=3"):
        results = ef.load(lab.folder / "out")
    counts = results["estimate_deg"].count(["elements", "snr_db", "estimator", "trial"])
    assert counts.values.tolist() == [80, 80, 0, 0]
    assert main(["status", str(lab.folder / "out")]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["seed=2", "0", "80", "0"] in rows
    assert ["seed=3", "not", "started"] in rows


def test_a_dry_run_counts_the_work_left_and_writes_nothing(lab, capsys):
    assert main(["run", "--dry-run", *lab.arguments("seed=0,1", "-m")]) == 0
    assert "2 jobs, 160 estimates to compute, 3.4 kB" in capsys.readouterr().out
    assert not (lab.folder / "out").exists()
    lab.run()
    assert main(["run", *lab.arguments("trials=50"), "--dry-run"]) == 0
    assert "to compute: 20 of 100 estimates" in capsys.readouterr().out
    assert lab.load().sizes["trial"] == 40
