import json
import re

import numpy as np
import pytest
from scipy import optimize, stats

import evalframe as ef
from evalframe.analysis import latex_table
from evalframe.analysis._bounds import BoundStatus
from tests.analysis.stores import recordings, simulation, two_sources


def cell(deviation, true, **config):
    results = simulation([16], [0], trials=500)
    results.true_deg[:] = np.linspace(*true, 500)
    results.crb_broadside_deg[:] = deviation
    return results.assign_attrs(config=json.dumps({"sector": [-90, 90], "angles": true} | config))


def test_bound_is_the_error_of_an_efficient_estimator_in_each_metric():
    results = simulation([16], [0], ["efficient"], trials=200_000)
    summary = ef.summarize(results).squeeze()
    for metric in ("mae", "rmse", "median"):
        assert summary[f"crb_{metric}_deg"] == pytest.approx(
            float(summary[f"{metric}_deg"]), rel=0.01
        )


def test_bound_follows_the_angles_drawn():
    results = simulation([16], [0], trials=4).squeeze()
    results["true_deg"][:] = [0, 60, 85, np.nan]
    deviations = float(results.crb_broadside_deg) / np.cos(np.radians([0, 60, 85]))
    summary = ef.summarize(results)
    assert summary.crb_mae_deg == pytest.approx(stats.halfnorm.mean(scale=deviations).mean())
    assert summary.crb_rmse_deg == pytest.approx(np.sqrt(np.mean(deviations**2)))
    median = optimize.brentq(lambda m: stats.halfnorm.cdf(m, scale=deviations).mean() - 0.5, 0, 99)
    assert summary.crb_median_deg == pytest.approx(median)


def test_bound_is_left_out_where_it_does_not_apply():
    assert "crb_mae_deg" not in ef.summarize(recordings())
    results = simulation()
    results.crb_broadside_deg[0] = np.nan
    results.true_deg[1] = 90
    bound = ef.summarize(results)[["crb_mae_deg", "crb_rmse_deg", "crb_median_deg"]].to_dataarray()
    assert bound.notnull().any(["variable", "snr_db"]).values.tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("results", "reason"),
    [
        (cell(4, [0, 0], sector=[-1, 1]), "edges of the searched sector"),
        (cell(0.1, [60, 60], sector=[-60, 60]), "edges of the searched sector"),
        (cell(0.001, [-88, 88], angles=[-90, 90]), "reach endfire"),
        (cell(0.001, [0, 89.5], angles=None), "reach endfire"),
        (cell(0.1, [0, 0], sector=[-1, 1]), None),
        (cell(2, [-60, 60], sector=[-60, 60]), None),
        (cell(9.8, [-60, 60]), None),  # the paper's hardest cell
        (cell(0.001, [-80, 80]), None),
    ],
)
def test_bound_is_left_out_with_the_reason_where_it_bounds_nothing(results, reason):
    assert ef.summarize(results).crb_rmse_deg.isnull() == bool(reason)
    table = latex_table(results)
    assert ("Deterministic CRB &" in table) == (reason is None)
    assert reason in table if reason else "left out" not in table


def test_each_job_of_a_sweep_has_its_own_sector():
    results = simulation([8], [0], swept={"sector": ["[-1,1]", "[-90,90]"]})
    results.true_deg[:] = 0
    status = ef.summarize(results).crb_status.values.ravel().tolist()
    assert status == [BoundStatus.WIDE_FOR_THE_SECTOR, BoundStatus.GIVEN]


def test_bounds_of_each_trial_are_averaged_and_a_circle_has_no_edge():
    results = two_sources()
    results.crb_deg[..., 1] *= 2
    results.true_deg[..., 0], results.true_deg[..., 1] = 90, 180
    data = {"sector": [-180, 180], "angles": [-180, 180], "array": {"kind": "circular"}}
    summary = ef.summarize(results.assign_attrs(identity=json.dumps({"data": data})))
    for name in ("crb", "stochastic_crb", "crb_elevation"):
        expected = (results[f"{name}_deg"] ** 2).mean(["trial", "source"]) ** 0.5
        assert summary[f"{name}_rmse_deg"].values == pytest.approx(expected.values)


@pytest.mark.parametrize(
    ("data", "kind"),
    [
        ({}, "Stochastic"),
        ({"array": {"kind": "nested"}}, "Uncorrelated"),
        ({"array": {"kind": "nested"}, "sources.correlation": 0.5}, "Stochastic"),
    ],
)
def test_each_bound_has_its_name_and_the_one_that_fits_comes_first(data, kind):
    identity = json.dumps({"data": {"spacing": 0.5, "sources.count": 2, **data}})
    table = latex_table(two_sources().assign_coords(elements=6).assign_attrs(identity=identity))
    assert re.findall(r"(\w+) CRB", table) == [kind, "Deterministic"]


def test_only_an_estimator_significantly_below_the_bound_is_pointed_out():
    results = simulation(snr_db=range(10, 14))
    assert "below" not in latex_table(results)
    results.crb_broadside_deg[1, 0] *= 1.45
    assert re.findall(r"\S+ is significantly below[^.]*", latex_table(results)) == [
        r"hankel\_l2 is significantly below the deterministic bound at M = 16, SNR = 10 dB"
    ]


def test_one_singular_trial_leaves_the_bound_out():
    results = two_sources()
    results.crb_deg[0, 0] = np.inf
    summary = ef.summarize(results)
    assert summary.crb_mae_deg.isnull().values.tolist() == [True, False]
    assert summary.crb_status[0] == BoundStatus.WIDE_FOR_THE_SECTOR
