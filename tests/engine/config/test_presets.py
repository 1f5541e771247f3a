"""What a preset gave is said, and what no longer applies is dropped."""

import functools
import json
import shlex
import time
from pathlib import Path

import numpy as np
import pytest

import evalframe as ef
from evalframe.cli._main import main
from evalframe.engine._execute import execute, plan_jobs
from evalframe.engine.config._request import read_request
from evalframe.store import resuming
from tests.store.stores import assert_whole, numbers


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def experiment(settings):
    return read_request(settings).experiments[0]


def stored(settings):
    execute(request := read_request(settings))
    return ef.load(request.folder)


def test_the_output_names_what_the_default_preset_gave(capsys):
    assert main(shlex.split("run snapshots=100 sources.count=2 elements=8 --dry-run")) == 0
    said = capsys.readouterr().out
    assert said.startswith("From the preset quick: noise=impulsive snr_db=[0,10] trials=200\n")
    assert "estimators=[ml," in said
    assert "experiment=classic" in said


@pytest.mark.parametrize(
    ("settings", "given", "left_out"),
    [
        ("noise=gaussian", "trials", "noise"),
        ("noise.probability=0.2 trials=200", "noise", "trials"),
        (
            "experiment=classic array=positions array.positions=[[0,0],[0,1],[1,0]]",
            "snapshots",
            "elements",
        ),
        ("experiment=classic dataset=uav_synthetic", "trials", "sources.count"),
        ("experiment=classic sources.angles_deg=[0,20,40]", "snr_db", "sources.separation_deg"),
        ("experiment=classic sources.known=false", "sources.count", "report.metric"),
    ],
)
def test_only_what_ran_and_was_not_typed_is_from_the_preset(settings, given, left_out):
    from_preset = experiment(settings).from_preset
    assert given in from_preset
    assert left_out not in from_preset


@pytest.mark.parametrize(
    ("settings", "holds"),
    [
        ("", True),
        ("noise=gaussian trials=50 cluster=serial", True),
        ("snapshots=100", False),
        ("sources.count=2", False),
        ("estimators=[max_energy]", False),
        ("snapshots=100 note=mine", True),
        ("experiment=uav_synthetic estimators=[max_energy]", True),
    ],
)
def test_a_hint_holds_only_for_the_commands_that_it_names(settings, holds):
    assert (experiment(settings).note is not None) == holds


def test_a_sweep_over_arrays_in_files_has_a_job_for_each():
    for name, gain in {"a": 1, "b": 2}.items():
        ef.Array.line(4).with_response([1, 1, 1, gain]).save(f"{name}.npz")
    _, planned = plan_jobs(read_request("-m experiment=classic array=a.npz,b.npz"))
    assert [job.name for job, _ in planned] == ["array=a.npz", "array=b.npz"]


def test_a_run_with_functions_records_a_call_that_repeats_it(tmp_path, monkeypatch):
    def offset(x, by):
        return by + x[0, 0].real

    settings = {"elements": np.array([4, 6]), "trials": 3, "cluster": "serial", "output": "it's"}
    results = stored(
        {**settings, "estimators": [functools.partial(offset, by=2)], "replace": ["offset"]}
    )
    (call,), whole = json.loads(results.attrs["commands"]), numbers("it's")[0]
    assert json.loads(results.attrs["preset"])["settings"]["noise"] == "impulsive"
    assert "replace" in call
    assert "replace" not in resuming(call)
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    monkeypatch.setattr(ef, "run", stored)
    eval(resuming(call), {"ef": ef, "functools": functools, "offset": offset})
    assert_whole("it's", whole)


@pytest.mark.parametrize("sweep", ["", "-m seed=1"])
def test_the_commands_repeat_a_store_whose_parameter_went_back_and_forth(sweep, monkeypatch):
    common = f"{sweep} experiment=classic snr_db=0 trials=2 estimators=[capon] cluster=serial"
    for loading in (0.1, 2, 0.1):
        results = stored(f"{common} estimator.capon.loading={loading} replace=[capon] output=run")
    results.load()
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    for command in json.loads(results.attrs["commands"]):
        repeated = stored(shlex.split(command)[2:])
    np.testing.assert_array_equal(repeated["estimate_deg"], results["estimate_deg"])


def test_times_are_the_processors_and_batched_estimators_are_marked():
    def waits(x):
        time.sleep(0.05)
        return 0.0

    settings = {"elements": 4, "snr_db": 0, "trials": 2, "cluster": "serial"}
    results = stored({**settings, "estimators": [waits, "max_energy"]})
    assert 0 < results["seconds"].sel(estimator="waits").max() < 0.025
    described = json.loads(results.attrs["estimators"])
    marks = [(each["batched"], each["clock"]) for each in described.values()]
    assert marks == [(False, "processor"), (True, "processor")]
