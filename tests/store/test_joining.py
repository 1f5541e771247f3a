import json
from dataclasses import replace

import pytest
import xarray as xr

import evalframe as ef
from evalframe.engine._execute import execute
from tests.engine.lab import assert_same_numbers

pytestmark = pytest.mark.slow


def joined(lab, *names):
    return ef.load([lab.folder / name for name in names]).load(scheduler="synchronous")


def test_runs_on_the_same_data_join_as_if_one_had_grown(lab):
    parts = {"a": ("elements=8",), "b": ("estimators=[corner,slope]", "trials=25", "snr_db=[0,5]")}
    for name, overrides in parts.items():
        execute(request := lab.request(*overrides, output=name))
        execute(replace(request, folder=lab.folder / "out"))
    results = joined(lab, "a", "b")
    assert_same_numbers(results, lab.load().sel(estimator=["slope", "corner"]))
    assert len(json.loads(results.attrs["commands"])) == 2


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (["seed=1"], r"(?s)/a and .*/b hold results of different data.*seed: stored 0, now 1"),
        (["estimator.slope.offset=1"], "(?s)estimators of one name.*estimator.slope.offset"),
        (["-m", "seed=0,1"], "they sweep nothing and seed"),
    ],
)
def test_other_runs_are_refused_by_name(lab, other, message):
    execute(lab.request("trials=2", output="a"))
    execute(lab.request("trials=2", *other, output="b"))
    with pytest.raises(ValueError, match=message):
        joined(lab, "a", "b")


def test_sweeps_over_the_same_keys_join(lab):
    first = lab.run("-m", "seed=0,1", output="a")
    second = lab.run("-m", "seed=1,0", "estimators=[corner]", output="b")
    results = joined(lab, "a", "b")
    assert_same_numbers(results.sel(estimator=["slope"]), first)
    assert_same_numbers(results.sel(estimator=["corner"]), second)


def test_a_failed_trial_never_overwrites_a_done_one(lab):
    whole = lab.run("estimators=[returns_nan]", output="whole")
    lab.write("broken")
    failing = lab.run("estimators=[returns_nan]", output="failing")
    assert (failing["status"] == 2).any()
    for order in (("whole", "failing"), ("failing", "whole")):
        xr.testing.assert_equal(
            joined(lab, *order).drop_vars("seconds"), whole.drop_vars("seconds")
        )
