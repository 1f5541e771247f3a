import itertools
import json
from functools import partial

import numpy as np
import pytest
import xarray as xr
from numpy.random import default_rng

import evalframe as ef
from evalframe.cli._main import main
from tests.engine.lab import assert_same_numbers
from tests.store.rounds import killed_at
from tests.store.stores import files, harm

CHUNK = {"true_deg": "c.0.0.0", "seconds": "c.0.0.0.0", "status": "c.0.0.0.0"}


@pytest.fixture
def run(lab):
    return lab.run("snr_db=[0,5]")


def add(lab, *arguments, **named):
    return ef.add_estimates(lab.folder / "out", *arguments, **named).load(scheduler="synchronous")


@pytest.mark.slow
def test_outside_estimates_join_the_run_and_outlive_its_growth(lab, run):
    estimates = run["true_deg"].values + 1
    estimates[0, 0, 3] = np.inf
    added = add(lab, "matlab", estimates, label="My method")
    assert_same_numbers(added.sel(estimator=["slope"]), run)
    mine = added.sel(estimator="matlab")
    np.testing.assert_array_equal(
        mine["estimate_deg"], np.where(np.isinf(estimates), np.nan, estimates)
    )
    assert np.argwhere(mine["status"].values != 1).tolist() == [[0, 0, 3]]
    assert mine["status"][0, 0, 3] == 2
    assert mine["seconds"].isnull().all()
    grown = lab.run("snr_db=[0,5]", "trials=50")
    kept = grown.sel(estimator="matlab", trial=slice(39))
    assert_same_numbers(kept, mine)
    assert json.loads(grown.attrs["estimators"])["matlab"] == {
        "outside": True,
        "label": "My method",
    }


def test_cells_are_added_by_keyword_or_by_coordinate_in_any_order(lab, run):
    true = run["true_deg"]
    add(lab, "net", true.sel(elements=4, snr_db=5).values[:, None], elements=4, snr_db=5)
    shuffled = true.sel(elements=8).isel(snr_db=[1, 0], trial=slice(None, None, -1)).T
    added = add(lab, "net", xr.Dataset({"estimate_deg": shuffled, "true_deg": shuffled}))
    mine = added.sel(estimator="net")
    assert mine["trials_requested"].values.tolist() == [[0, 40], [40, 40]]
    np.testing.assert_array_equal(mine["estimate_deg"], true.where(mine["trials_requested"] > 0))
    with pytest.raises(ValueError, match="replace=True"):
        add(lab, "net", true.sel(elements=8) + 1)
    again = add(lab, "net", true.sel(elements=8) + 1, replace=True).sel(estimator="net")
    np.testing.assert_array_equal(again["estimate_deg"], (true + 1).where(true["elements"] == 8))


def test_what_does_not_fit_is_refused_and_nothing_changes(lab, run):
    true, before = run["true_deg"], files(lab.folder / "out")
    for message, name, estimates, named in [
        (r"shape \(2, 2, 39\).*trial: 40", "net", np.zeros((2, 2, 39)), {}),
        (r"shape \(40, 2, 2\)", "net", np.zeros((40, 2, 2)), {}),
        ("as in elements=4", "net", np.zeros((2, 40)), {}),
        ("real angles", "net", true * 1j, {}),
        ("without gaps", "net", true.assign_coords(trial=true["trial"] + 1), {}),
        (r"run's \[4, 8\], got \[16\]", "net", np.zeros((2, 40)), {"elements": 16}),
        ("contradicts", "net", true.sel(elements=4), {"elements": 8}),
        ("did you mean 'elements'", "net", true, {"element": 8}),
        ("no elevation", "net", true, {"elevation_deg": true}),
        ("other trials", "net", xr.Dataset({"estimate_deg": true, "true_deg": true + 1}), {}),
        ("of the run itself", "slope", true, {"replace": True}),
    ]:
        with pytest.raises(ValueError, match=message):
            add(lab, name, estimates, **named)
    assert files(lab.folder / "out") == before


@pytest.mark.slow
def test_a_run_does_not_take_over_an_outside_name(lab, run):
    add(lab, "corner", run["true_deg"])
    with pytest.raises(ValueError, match='stored "outside"'):
        lab.run("estimators=[corner]")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variable", "how"), [("true_deg", "flip"), ("seconds", "cut"), ("status", "delete")]
)
def test_a_repair_keeps_outside_estimates_whose_own_file_is_whole(lab, run, variable, how):
    estimates = run["true_deg"].values + 1
    estimates[0, 0, 3] = np.nan
    before = add(lab, "net", estimates)
    harm(lab.folder / f"out/results.zarr/{variable}" / CHUNK[variable], how, default_rng(0))
    assert "damage" not in lab.run("elements=4").attrs  # one cell of four
    assert_same_numbers(lab.run("snr_db=[0,5]"), before)


@pytest.mark.slow
def test_lost_outside_estimates_are_named_and_their_file_is_kept(lab, run, capsys, monkeypatch):
    monkeypatch.setattr("evalframe.analysis.write_report", lambda *_: [], raising=False)
    before, chunk = add(lab, "net", run["true_deg"]), "estimate_deg/c.0.0.0.0"
    harm(lab.folder / "out/results.zarr" / chunk, "flip", default_rng(0))
    damaged = (lab.folder / "out/results.zarr" / chunk).read_bytes()
    assert main(["run", *lab.arguments("snr_db=[0,5]")]) == 1
    assert "160 outside estimates of net were lost" in capsys.readouterr().err
    assert [file.read_bytes() for file in lab.folder.glob(f"out/damaged/*/{chunk}")] == [damaged]
    main(["status", str(lab.folder / "out")])
    assert "Add the estimates of net again" in capsys.readouterr().out
    assert_same_numbers(add(lab, "net", run["true_deg"]), before)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*use of fork")
def test_a_kill_while_replacing_leaves_the_old_estimates_or_the_new(lab, run, monkeypatch):
    monkeypatch.setattr("evalframe.store._lock.SETTLE_SECONDS", 0)
    true, seen = run["true_deg"], set()
    add(lab, "net", true + 1)
    replacing = partial(add, lab, "net", true + 2, replace=True)
    for step in itertools.count():
        if not killed_at(step, replacing, atomic=False, sparingly=True):
            break
        offset = lab.load()["estimate_deg"].sel(estimator="net") - true
        seen.add(float(offset.mean(skipna=False).round(6)))
    assert seen == {1, 2}


@pytest.mark.slow
def test_several_sources_are_paired_and_brought_within_half_a_turn(lab):
    scene = ("snapshots=10", "sources.count=2", "array=circular", "elevations=[0,30]")
    run = lab.run(*scene, "elements=8", "trials=5", "estimators=[music]")
    azimuth, elevation = (
        run[name].values[..., ::-1] for name in ("true_deg", "true_elevation_deg")
    )
    with pytest.raises(ValueError, match="pass elevation_deg"):
        add(lab, "net", azimuth)
    mine = add(lab, "net", azimuth + 361, elevation_deg=elevation).sel(estimator="net")
    np.testing.assert_allclose(mine["estimate_deg"], run["true_deg"] + 1)
    np.testing.assert_array_equal(mine["estimate_elevation_deg"], run["true_elevation_deg"])


@pytest.mark.slow
def test_directions_found_in_the_simulated_trials_are_those_of_the_run(lab):
    scene = ["array=circular", "elements=8", "snapshots=20", "elevations=[10,50]", "trials=5"]
    scene += ["sources.angles_deg=[180,300]", "snr_db=10", "estimators=[music]"]
    lab.run(*scene)
    trials = ef.simulate(lab.arguments(*scene))
    array = ef.Array(trials["positions"])
    found = ef.estimate_directions(
        trials["x"], 2, array, "snapshots", method="music", elevations=(10, 50)
    )
    added = add(lab, "again", found)
    assert abs(added["estimate_deg"] - [180, 300]).max() < 5
    for name in ("estimate_deg", "estimate_elevation_deg"):
        assert abs(added[name].diff("estimator")).max() < 1e-6
