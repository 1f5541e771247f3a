import numpy as np
import pytest
import xarray as xr

import evalframe as ef
from evalframe.store._layout import Status
from tests.analysis.stores import from_errors, mark, recordings, simulation


@pytest.mark.parametrize("metric", ["mae", "rmse"])
def test_ratio_is_that_of_the_summaries(metric):
    results = simulation(swept={"noise.probability": [0.1, 0.2]})
    error = ef.summarize(results)[f"{metric}_deg"]
    expected = error.sel(estimator="matrix_pencil") / error.sel(estimator="hankel_l2")
    found = ef.compare(results.chunk(estimator=1), "matrix_pencil", "hankel_l2", metric=metric)
    xr.testing.assert_allclose(found.ratio, expected)
    assert found.significant.all()


def test_pairing_finds_a_difference_that_overlapping_intervals_hide():
    errors = np.random.default_rng(0).normal(size=1000) * [[1], [1.03]]
    results = from_errors(errors)
    summary = ef.summarize(results)
    assert summary.mae_high_deg[0] > summary.mae_low_deg[1]
    assert ef.compare(results, "a", "b").ratio_high < 1


def test_a_failure_counts_as_the_worst_error_and_a_missing_trial_not_at_all():
    nan = np.nan
    results = from_errors([[1, 1, nan, 90, 90, 7], [2, 2, 90, nan, nan, 5]])
    found = ef.compare(mark(results, Status.NOT_RUN, 5, estimator="b"), "a", "b")
    assert found.ratio == pytest.approx((2 + 180 + 180) / (4 + 90 + 360))
    assert (found.trials_paired, found.trials_failed_a, found.trials_failed_b) == (2, 1, 2)


@pytest.mark.parametrize("metric", ["mae", "rmse"])
def test_giving_up_on_the_hard_trials_loses(metric):
    errors = np.random.default_rng(0).normal(size=(2, 400))
    errors[0, abs(errors[0]) > 0.5] = np.nan
    assert ef.compare(from_errors(errors), "a", "b", metric=metric).ratio_low > 1


@pytest.mark.parametrize(
    ("errors", "ratio", "tied"),
    [
        ([[1, 2, 3] * 9] * 2, 1, True),
        ([[0] * 9] * 2, 1, True),
        ([[1], [5]], 0.2, False),
        ([[np.nan] * 9] * 2, np.nan, False),
    ],
)
def test_no_evidence_is_not_significant_and_no_interval_is_no_tie(errors, ratio, tied):
    found = ef.compare(from_errors(errors), "a", "b")
    assert float(found.ratio) == pytest.approx(ratio, nan_ok=True)
    assert (found.significant, found.tied) == (False, tied)


def test_an_exact_estimator_beats_an_inexact_one():
    results = from_errors([[0] * 20, [1, 2] * 10])
    for a, b, ratio in (("a", "b", 0), ("b", "a", np.inf)):
        found = ef.compare(results, a, b)
        assert (found.ratio, found.significant) == (ratio, True)


def test_many_trials_of_recordings_that_disagree_prove_nothing():
    offsets = np.array([[1, 2], [2, 1], [1, 3], [2, 1.5]])
    errors = offsets[..., None] + 0.01 * np.random.default_rng(0).normal(size=(4, 2, 500))
    results = from_errors(errors, recording=list("wxyz"))
    assert ef.compare(results, "a", "b").significant.all()
    pooled = ef.compare(results, "a", "b", pool="recording")
    assert pooled.ratio == pytest.approx(0.8, rel=0.01)
    assert not pooled.significant
    assert ef.compare(recordings(20), "hankel_l2", "hankel_l1", pool="recording").significant


def test_a_constant_error_is_told_from_a_far_smaller_one():
    fine = np.random.default_rng(0).normal(0, 0.05, (200, 200))
    results = from_errors(np.stack([np.full_like(fine, 10), fine], axis=1), experiment=range(200))
    assert (ef.compare(results, "a", "b").ratio_low > 10).all()


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        (("hankel_l2", "hankle_l1"), {}, "did you mean 'hankel_l1'"),
        (("hankel_l2", "hankel_l2"), {}, "two different"),
        (("hankel_l2", "hankel_l1"), {"metric": "median"}, "choose from mae, rmse"),
    ],
)
def test_bad_input_names_the_fix(names, options, message):
    with pytest.raises(ValueError, match=message):
        ef.compare(simulation(trials=5), *names, **options)
