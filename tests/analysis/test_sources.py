import numpy as np
import pytest
import xarray as xr

import evalframe as ef
from evalframe.analysis import _trials
from evalframe.analysis._analysis import analyze
from evalframe.analysis._trials import by_separation
from evalframe.store._layout import Status
from tests.analysis.stores import from_errors, mark, several_sources, simulation, two_sources


@pytest.mark.parametrize("part_size", [1, 2**20])
@pytest.mark.parametrize("angle", ["", "elevation_"])
def test_statistics_match_plain_xarray(angle, part_size, monkeypatch):
    monkeypatch.setattr(_trials, "PART_SIZE", part_size)
    results = two_sources()
    summary = ef.summarize(results.transpose("source", ...))
    error = results[f"estimate_{angle}deg"] - results[f"true_{angle}deg"]
    over = ["trial", "source"]
    expected = {
        "mae": abs(error).mean(over),
        "rmse": (error**2).mean(over) ** 0.5,
        "median": abs(error).median(over),
        "bias": error.mean(over),
    }
    for name, values in expected.items():
        xr.testing.assert_allclose(summary[f"{angle}{name}_deg"], values)
    ratio = ef.compare(results, "ml", "music", metric=f"{angle}rmse").ratio
    assert ratio.values == pytest.approx((expected["rmse"][:, 0] / expected["rmse"][:, 1]).values)


def test_the_trial_is_the_unit_however_many_sources_it_has():
    errors = 8 * np.random.default_rng(0).normal(size=(2, 60))
    one = ef.summarize(from_errors(errors))
    three = ef.summarize(several_sources(np.stack([errors] * 3, -1), [-30, 0, 30]))
    xr.testing.assert_allclose(three[list(one)], one)


def test_one_source_can_be_selected_and_an_absent_one_is_left_out():
    results = two_sources()
    first = ef.summarize(results.sel(source=0, drop=True))
    assert "resolved_rate" not in first
    results.true_deg[..., 1] = results.true_elevation_deg[..., 1] = np.nan
    alone = ef.summarize(results)
    xr.testing.assert_allclose(alone[list(first)], first)
    assert alone.resolved_rate.isnull().all()


def test_resolved_means_every_error_under_half_the_least_separation():
    errors = [[0.9, -0.9, 0.9], [0, 0, 1.1], [-1.1, 0, 0], [np.nan] * 3, [0, 0, 0]]
    results = mark(several_sources([errors], [0, 2, 30], "a"), Status.NOT_RUN, 4)
    summary = ef.summarize(results, gross_deg=1).squeeze()
    assert summary.resolved_rate == summary.success_rate == 1 / 4
    assert summary.gross_rate == pytest.approx(2 / 9)
    assert summary.resolved_rate_low < 1 / 4 < summary.resolved_rate_high


@pytest.mark.parametrize(
    ("true", "error", "elevation", "resolved"),
    [
        ([-179, 179], 1.1, None, 0),
        ([-179, 179], 0.9, None, 1),
        ([5, 5], 1.9, (0, [0, 4]), 1),
        ([5, 5], 0, (2.1, [0, 4]), 0),
        ([5, 5], 3.5, (0, [60, 64]), 1),
    ],
)
def test_separations_and_errors_are_angles_between_directions(true, error, elevation, resolved):
    elevation = elevation and (np.full((1, 1, 2), elevation[0]), elevation[1])
    results = several_sources(np.full((1, 1, 2), error), true, "a", elevation)
    assert ef.summarize(results).resolved_rate == resolved


def test_a_trial_that_lacks_one_source_has_failed():
    summary = ef.summarize(several_sources([[[1, 3], [0, np.nan]]], [0, 20], "a")).squeeze()
    assert (summary.mae_deg, summary.trials_done, summary.trials_failed) == (2, 1, 1)


def test_bins_of_separation_hold_each_trial_once():
    cell = two_sources().sel(snapshots=10)
    summary = ef.summarize(by_separation(cell))
    assert (summary.trials_done == 25).all()
    closest = cell.sortby(cell.true_deg.diff("source").squeeze(drop=True)).isel(trial=slice(25))
    xr.testing.assert_allclose(summary.isel(separation_deg=0, drop=True), ef.summarize(closest))
    assert summary.separation_deg[0] == pytest.approx(
        np.median(np.diff(closest.true_deg)) * np.cos(np.radians(10)), rel=1e-4
    )
    assert by_separation(several_sources(np.ones((2, 200, 2)), [0, 2])) is None


@pytest.mark.parametrize("metric", ["resolved_rate", "elevation_rmse"])
def test_a_metric_that_the_scene_lacks_is_refused(metric):
    with pytest.raises(ValueError, match=f"{metric} needs"):
        analyze(simulation(trials=5), metric)


def test_a_selected_source_that_a_job_lacks_is_no_failure():
    true = np.array([[0, np.nan], [0, 20]])[:, None]
    results = several_sources(np.ones((2, 2, 5, 2)), true, **{"sources.count": [1, 2]})
    summary = ef.summarize(results.sel(source=1))
    assert summary.trials_done.values.tolist() == [[0, 0], [5, 5]]
    assert not summary.trials_failed.any()
