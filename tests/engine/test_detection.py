"""Runs in which estimators are not told the number of sources, from the config to the store."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import evalframe as ef
from evalframe.engine._execute import execute
from evalframe.engine.config._request import read_request
from evalframe.model import Directions
from evalframe.store._pairing import paired_estimates
from tests.store.stores import assert_whole, numbers

TRIALS = 12
SCENE = {
    "experiment": "classic",
    "snr_db": 10,
    "snapshots": 30,
    "sources.known": False,
    "trials": TRIALS,
    "cluster": "serial",
    "output": "run",
}


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*estimators, **changes):
    request = read_request({**SCENE, "estimators": estimators, **changes})
    execute(request)
    return ef.load(request.folder).load()


def one_cell(results):
    return results.squeeze(["elements", "snr_db", "snapshots"])


def erratic(x, schedule):
    """From none to five directions, as the data has it."""
    return np.linspace(50, -50, int(abs(x[0, 0]) * 1000) % 6)


def many(x, schedule):
    return np.linspace(-80, 80, 40)


def counts(x, schedule):
    return len(erratic(x, schedule))


def breaks(x, schedule):
    if counts(x, schedule) % 2:
        raise ArithmeticError("odd")
    return []


def trials(**changes):
    return ef.simulate({**SCENE, **changes})["x"].values.reshape(TRIALS, 8, 30)


def test_every_direction_is_stored_and_a_wrong_number_is_no_failure():
    results = one_cell(run(erratic, counts, breaks))
    answers = [np.sort(erratic(x, None)) for x in trials()]
    lengths = np.array([len(each) for each in answers])
    assert {0, 1, 3} <= {*lengths}
    assert results["true_count"] == 2
    np.testing.assert_array_equal(
        results["estimate_count"], [lengths, lengths, np.where(lengths % 2, -1, 0)]
    )
    np.testing.assert_array_equal(results["status"] == 1, results["estimate_count"] >= 0)
    for found, answer in zip(results["found_deg"].values[0], answers, strict=True):
        np.testing.assert_array_equal(found[np.isfinite(found)], answer)
    paired = results["estimate_deg"].count("source")
    np.testing.assert_array_equal(paired, [np.minimum(lengths, 2), 0 * lengths, 0 * lengths])
    assert results["found_deg"].sel(estimator="counts").isnull().all()


@settings(max_examples=60, deadline=None, derandomize=True)
@given(*[st.lists(st.floats(-90, 90), max_size=4)] * 2)
def test_the_pairing_has_the_least_total_error_for_any_two_lengths(found, true):
    from itertools import permutations

    padded = np.array([true + [np.nan] * (4 - len(true))])
    answer = Directions.padded(np.array([found]), 0.0)
    paired = paired_estimates(answer, {"true_deg": padded}, full_circle=False)["estimate_deg"]
    fewer, more = sorted((found, true), key=len)
    least = min(abs(np.subtract(fewer, each)).sum() for each in permutations(more, len(fewer)))
    assert np.isfinite(paired).sum() == len(fewer)
    assert np.nansum(abs(paired - padded)) == pytest.approx(least, abs=1e-5)


def test_a_longer_answer_widens_the_store_and_growth_gives_the_bits_of_one_run():
    narrow = run(erratic, trials=5)
    lazy = ef.load("run")
    grown = run(erratic, many)
    assert (narrow.sizes["found"], grown.sizes["found"]) == (8, 64)
    assert (grown["found_deg"].sel(estimator="many").count("found") == 40).all()
    xr.testing.assert_equal(lazy["found_deg"], narrow["found_deg"])
    run(erratic, many, output="fresh")
    assert_whole("run", numbers("fresh")[0])
    assert xr.open_zarr("run/results.zarr").attrs["format_version"] == 3


def test_a_spectrum_in_place_of_directions_fails_by_name():
    results = run({"spectrum": lambda x, schedule: np.linspace(-90, 90, 1801)})
    assert (results["status"] == 2).all()
    assert "at most 256 sources, and one has 1,801" in results.attrs["failures"]


@pytest.mark.parametrize("variable", ["estimate_count", "estimate_deg", "found_deg", "true_deg"])
def test_a_chunk_from_an_earlier_moment_is_found_and_repaired(variable):
    run(erratic)
    whole = numbers("run")[0]
    run({"erratic": lambda x, schedule: np.nan}, output="failed", seed=1)
    (chunk,) = Path("run/results.zarr", variable).glob("c.*")
    if variable == "true_deg":
        chunk.unlink()
    else:
        chunk.write_bytes(Path("failed", *chunk.parts[1:]).read_bytes())
    assert numbers("run")[1]
    run(erratic)
    assert_whole("run", whole)


def test_a_sweep_over_the_count_joins_from_zero():
    results = one_cell(run(erratic, "music", sweep={"sources.count": [0, 1, 3]}))
    np.testing.assert_array_equal(results["true_count"], [0, 1, 3])
    np.testing.assert_array_equal(results["true_deg"].count("source").max("trial"), [0, 1, 3])
    np.testing.assert_array_equal(
        results["estimate_deg"].count("source"),
        np.minimum(results["estimate_count"], results["true_count"]),
    )
    assert (results["status"] == 1).all()
    assert "damage" not in results.attrs


def test_the_counter_of_the_run_and_of_one_estimator():
    def told(x, sources, schedule):
        return np.arange(sources)

    changes = {"snr_db": -8, "counter": "aic", "estimator.esprit.counter": "mdl"}
    found = one_cell(run("music", "esprit", told, **changes))["estimate_count"]
    x = trials(snr_db=-8)
    aic, mdl = (ef.count_sources(x, schedule="snapshots", method=name) for name in ("aic", "mdl"))
    assert (aic != mdl).any()
    np.testing.assert_array_equal(found, [aic, mdl, aic])
    with pytest.raises(ValueError, match=r'music\.counter: stored "aic", now "mdl"'):
        run("music", snr_db=-8, counter="mdl")


def test_a_sweep_over_the_counter_grows():
    run("music", sweep={"counter": ["aic"]})
    assert run("music", sweep={"counter": ["mdl"]})["counter"].values.tolist() == ["aic", "mdl"]


@pytest.mark.parametrize("key", ["counter", "estimator.music.counter"])
def test_a_counter_is_refused_where_it_would_do_nothing_or_is_unknown(key):
    with pytest.raises(ValueError, match=r"no effect.*sources\.known=false"):
        read_request(f"experiment=classic {key}=mdl")
    with pytest.raises(ValueError, match="mld"):
        read_request(f"experiment=classic sources.known=false {key}=mld")


def test_the_runs_counter_is_refused_where_each_estimator_has_its_own():
    with pytest.raises(ValueError, match="no effect: each estimator has its own"):
        read_request("experiment=detection counter=aic")


def test_a_run_that_is_told_the_number_keeps_its_variables_and_format():
    results = run("music", **{"sources.known": True})
    assert not {"estimate_count", "found_deg", "true_count", "found"} & {*results.variables}
    assert results.attrs["format_version"] == 2
    assert "counter" not in json.loads(results.attrs["identity"])["estimators"]["music"]


@pytest.mark.parametrize("sources", [0, 1, 2])
def test_outside_answers_of_any_length_are_stored_as_a_plug_ins(sources):
    scene = {"sources.count": sources}
    own = run(erratic, counts, **scene)
    answers = [erratic(x, None) for x in trials(**scene)]
    padded = [np.pad(each, (0, 20 - len(each)), constant_values=np.nan) for each in answers]
    ef.add_estimates("run", "lists", answers)
    ef.add_estimates("run", "padded", np.array(padded), count=[len(each) for each in answers])
    ef.add_estimates("run", "dataset", own.sel(estimator="erratic", drop=True))
    results = ef.add_estimates("run", "numbers", count=[len(each) for each in answers])
    results = results[["estimate_count", "estimate_deg", "found_deg", "status"]].load()
    twins = dict.fromkeys(["lists", "padded", "dataset"], "erratic") | {"numbers": "counts"}
    for name, twin in twins.items():
        xr.testing.assert_equal(*(results.sel(estimator=n, drop=True) for n in (name, twin)))


def test_outside_answers_that_fail_or_contradict_their_count():
    run(erratic)
    answers = [[1.0, 2.0], [np.inf], *[[]] * (TRIALS - 2)]
    with pytest.raises(ValueError, match="trial 0 has a count of 0, but 2 angles"):
        ef.add_estimates("run", "other", answers, count=np.zeros(TRIALS))
    with pytest.raises(ValueError, match=r"whole numbers, got 1\.5"):
        ef.add_estimates("run", "other", count=np.full(TRIALS, 1.5))
    with pytest.raises(ValueError, match="trial: 12, then any number"):
        ef.add_estimates("run", "other", answers[1:])
    results = ef.add_estimates("run", "other", answers, count=[2, 1, np.nan, *[0] * (TRIALS - 3)])
    found = one_cell(results).sel(estimator="other").isel(trial=slice(4))
    np.testing.assert_array_equal(found["estimate_count"], [2, -1, -1, 0])
    np.testing.assert_array_equal(found["status"], [1, 2, 2, 1])


@pytest.mark.parametrize(
    "scene", [{"sources.count": 1}, {"array": "circular", "elevations": [10, 60]}], ids=str
)
def test_a_repair_keeps_outside_answers(scene):
    scene = {"snr_db": [0, 10], **scene}
    run("music", **scene)
    answers = [np.arange(trial) * 31.0 - 175 for trial in range(TRIALS)]
    elevations = {"elevation_deg": [abs(each) / 2 for each in answers]} if "array" in scene else {}
    ef.add_estimates("run", "outside", answers, snr_db=10, **elevations)
    whole = numbers("run")[0]
    for variable in ("status", "true_deg", "seconds", "estimate_deg"):
        next(Path("run/results.zarr", variable).glob("c.*")).unlink()
        run("music", **scene)
        assert_whole("run", whole)
