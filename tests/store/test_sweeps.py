import json
import shutil

import numpy as np
import pytest
import xarray as xr

import evalframe as ef
from evalframe.cli._main import main
from evalframe.engine._execute import plan_jobs
from evalframe.engine._plan import open_writer
from evalframe.store._manifest import write_manifest
from tests.engine.lab import assert_same_numbers

pytestmark = pytest.mark.slow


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


@pytest.mark.parametrize("failing_first", [True, False])
def test_where_jobs_overlap_a_done_trial_wins_over_a_failed_one(lab, failing_first):
    jobs = [("[4,8]", True), ("[8,9]", False)]
    for elements, fails in jobs if failing_first else reversed(jobs):
        lab.write("broken") if fails else (lab.configs / "broken").unlink(missing_ok=True)
        sweep = lab.run("-m", f"elements={elements},{elements}", "estimators=[returns_nan]")
    assert (lab.load("out/elements=4+8")["status"].sel(elements=8) == 2).any()
    assert_same_numbers(sweep.sel(elements=8), lab.load("out/elements=8+9").sel(elements=8))


def test_a_sweep_over_presets_grows_by_presets_and_by_nothing_else(lab):
    for name, spacing in {"a": 0.5, "b": 0.4, "c": 0.3}.items():
        lab.write(f"experiment/{name}.yaml", f"# @package _global_\nspacing: {spacing}\n")
    lab.run("-m", "experiment=a,b", "trials=2")
    for typed in ("seed=1", "spacing=0.2", "noise=laplace", "estimator.slope.offset=1"):
        with pytest.raises(ValueError, match=typed.partition("=")[0]):
            lab.run("-m", "experiment=c", "trials=2", typed)
    assert lab.run("-m", "experiment=c", "trials=2").sizes["experiment"] == 3
    lab.write("experiment/a.yaml", "# @package _global_\nspacing: 0.45\n")
    with pytest.raises(ValueError, match=r"spacing: stored 0\.5, now 0\.45"):
        lab.run("-m", "experiment=a,b", "trials=3,4")


@pytest.mark.parametrize("key", ["seed", "trials", "snr_db"])
def test_a_job_whose_folder_was_moved_keeps_its_label(lab, key):
    swept = ("-m", f"{key}=3,4", "estimators=[counted]")
    before = lab.run(*swept)
    first, second = (next((lab.folder / "out").glob(f"{key}={value}*")) for value in (3, 4))
    first.rename(aside := lab.folder / "out/aside")
    second.rename(first)
    xr.testing.assert_identical(lab.load(), before)
    shutil.rmtree(aside)
    lab.calls()
    assert lab.load()["estimate_deg"].reindex({key: [3]}).count() == 0
    assert_same_numbers(lab.run(*swept), before)
    assert lab.calls() == before["status"].sel({key: 3}).sum()


def test_a_store_from_elsewhere_is_left_out_of_a_sweep(lab):
    lab.run("-m", "seed=0,1")
    shutil.rmtree(lab.folder / "out/seed=1")
    lab.run("seed=7", output="out/seed=1")
    with pytest.warns(UserWarning, match="seed=1") as caught:
        assert ef.load(lab.folder / "out")["estimate_deg"].sel(seed=1).count() == 0
    assert "seed=1 holds results of other settings" in str(caught[0].message)


@pytest.mark.parametrize("key", ["angles", "snr_db"])
def test_labels_are_what_the_user_meant(lab, key):
    swept = lab.run("-m", f"{key}={0.1 + 0.2},{1 / 3}", "estimators=[counted]", "trials=2")
    assert swept[key].values.tolist() == [0.3, 1 / 3]
    assert (lab.folder / f"out/{key}=0.3").is_dir()
    lab.calls()
    assert_same_numbers(lab.run("-m", f"{key}=0.3", "estimators=[counted]", "trials=2"), swept)
    assert lab.calls() == 0


@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("sources.count", [1, 2]),
        ("snapshots", [None, 10, 20]),
        ("array", ["line", "circular"]),
        ("elevations", [0, [0, 30]]),
    ],
)
def test_jobs_of_different_scenes_load_as_one_dataset(lab, key, values):
    scene = {
        "snapshots": ["estimators=[root_music]"],
        "elevations": ["estimators=[music]", "snapshots=20", "array=circular"],
    }.get(key, ["estimators=[music]", "snapshots=20"])
    small = ("elements=8", "snr_db=20", "trials=3")
    texts = [json.dumps(value, separators=(",", ":")).strip('"') for value in values]
    for text in texts:  # one at a time, so that each must be accepted beside the others
        sweep = lab.run("-m", *scene, *small, f"{key}={text},{text}")
    assert sweep.sizes[key] == len(values)
    assert (sweep["status"] == 1).all()
    jobs = json.loads((lab.folder / "out/sweep.json").read_text())["jobs"]
    for at, job in zip([2, 0, 1] if key == "snapshots" else [0, 1], jobs, strict=True):
        alone, part = lab.load(f"out/{job['folder']}").squeeze(), sweep.isel({key: at}).squeeze()
        for name, variable in part.data_vars.items():
            if name not in alone:
                assert variable.isnull().all()
            elif "source" in variable.dims and "source" not in alone.dims:
                np.testing.assert_array_equal(variable[..., 0], alone[name])
                assert variable[..., 1].isnull().all()
            else:
                np.testing.assert_array_equal(variable, alone[name])


def test_a_small_job_takes_at_most_35_inodes(lab):
    lab.run("-m", "seed=0,1", "trials=2")
    job = lab.folder / "out/seed=0"
    assert len([job, *job.rglob("*")]) <= 35


@pytest.mark.parametrize(("leader", "values"), [("elements", [6, 8]), ("seed", [1, 2])])
def test_keys_swept_in_step_share_a_dimension(lab, leader, values):
    swept = ("-m", "elements=8", "trials=2", f"sweep.in_step=[{leader},rf_chains]")
    sweep = lab.run(*swept, "rf_chains=3,2", f"{leader}={values[0]},{values[1]}")
    assert sweep["rf_chains"].to_series().to_dict() == dict(zip(values, [3, 2], strict=True))
    assert (sweep["status"] == 1).all()
    # Once the leader no longer decides the other key, no two jobs may be laid over each other.
    grown = lab.run(*swept, "rf_chains=4,2", f"{leader}={values[0]},{values[1]}")
    assert "rf_chains" in grown.dims
    assert grown["status"].sum() == 6


def test_the_title_keeps_what_all_jobs_share(lab):
    drift = ("noise=impulsive", "impairments.phase_drift.std_deg=1,2", "trials=2")
    title = lab.run("-m", *drift).attrs["title"]
    assert title.startswith("synthetic data, impulsive noise (probability 0.1, ")
    assert title.endswith("200), phase drift, a sweep over impairments.phase_drift.std_deg")


def test_the_title_keeps_the_sources_and_the_noise_whose_values_are_swept(lab):
    swept = ["sources.separation_deg=9,20", "noise.probability=0.1,0.2"]
    fixed = ["sources.count=2", "noise=impulsive", "elements=8", "estimators=[esprit]", "trials=1"]
    in_step = "sweep.in_step=[sources.separation_deg,noise.probability]"
    title = lab.run("-m", *swept, *fixed, in_step).attrs["title"]
    assert title.startswith("synthetic data, 2 sources, impulsive noise, a sweep over")
