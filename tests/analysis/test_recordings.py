import numpy as np
import pytest
import xarray as xr

import evalframe as ef
from evalframe.analysis import latex_table, print_table
from evalframe.analysis._analysis import analyze
from evalframe.analysis._finding import paragraphs
from evalframe.store._layout import Status
from tests.analysis.stores import drawn_from, from_errors, mark, recordings

LIMITS = [f"{name}_high_deg" for name in ("mae", "rmse", "median", "bias")] + ["gross_rate_high"]


def redrawn(snapshots, trials, **cells):
    rng = np.random.default_rng(0)
    own = rng.normal(size=(2, snapshots)) * [[1], [1.2]]
    drawn = rng.integers(snapshots, size=(*map(len, cells.values()), trials))
    return drawn_from(from_errors(np.moveaxis(own[:, drawn], 0, -2), **cells), snapshots)


def test_more_trials_or_seeds_of_the_same_snapshots_narrow_nothing():
    few, many = (ef.summarize(redrawn(10, trials)) for trials in (2000, 20_000))
    seeds = ef.summarize(redrawn(10, 2000, seed=range(10)), pool="seed")
    for other in (many, seeds):
        xr.testing.assert_allclose(few[LIMITS[:2]], other[LIMITS[:2]], rtol=0.05)
        assert other.trials_independent.values == pytest.approx(10, abs=0.1)
    assert (few.mae_high_deg > 1.4 * few.mae_deg).all()
    assert ef.compare(redrawn(10, 2000), "a", "b").tied


def test_a_ratio_is_as_uncertain_as_that_of_the_snapshots_themselves():
    own = np.random.default_rng(0).normal(size=(2, 200))
    once = ef.compare(from_errors(own), "a", "b")
    often = ef.compare(drawn_from(from_errors(np.tile(own, 100)), 200), "a", "b")
    limits = ["ratio_low", "ratio_high"]
    xr.testing.assert_allclose(often[limits], once[limits], rtol=0.005)


def test_recordings_that_disagree_name_no_winner_however_many_trials_they_have():
    offsets = np.array([[1, 2], [2, 1], [1, 3], [2, 1.5], [1, 1.5]])
    errors = offsets[..., None] + 0.01 * np.random.default_rng(0).normal(size=(5, 2, 500))
    analysis = analyze(drawn_from(from_errors(errors, recording=list("vwxyz")), 10_000))
    assert (analysis.cells.leading.sum("estimator") == 1).all()
    assert (analysis.overall.leading | analysis.overall.too_few_trials).all()


def test_trials_are_worth_less_if_they_take_several_snapshots_or_fail():
    results = drawn_from(from_errors(np.ones((2, 400))), snapshots=100, per_trial=4)
    summary = ef.summarize(mark(results, Status.FAILED, slice(0, 199), estimator="b"))
    assert summary.trials_independent.values == pytest.approx(np.array([1, 0.5]) / (1 / 400 + 0.04))


def assert_no_verdict(results, words, capsys):
    analysis = analyze(results)
    assert not analysis.overall.leading.any()
    assert "no verdict" in paragraphs(analysis)[0][1]
    print_table(analysis)
    assert words in " ".join(capsys.readouterr().out.split())
    assert words in latex_table(analysis)


@pytest.mark.parametrize(
    ("results", "pool"),
    [(recordings(2), "recording"), (recordings(3), "recording"), (redrawn(3, 500), ())],
)
def test_too_few_recordings_or_snapshots_give_no_interval_and_say_so(results, pool, capsys):
    summary = ef.summarize(results, pool=pool)
    assert summary.mae_deg.notnull().all()
    assert summary[[*LIMITS, "mae_stderr_deg", "mae_ceiling_deg"]].to_dataarray().isnull().all()
    versus = ef.compare(results, *results.estimator.values[:2], pool=pool)
    assert (versus.significant, versus.tied) == (False, False)
    assert "fewer than 4" in summary.no_interval == versus.no_interval
    assert_no_verdict(results, "fewer than 4 recordings", capsys)


@pytest.mark.parametrize("grown", [False, True])
def test_an_older_store_says_what_it_lacks(grown, capsys):
    results = recordings()
    facts = ["usable_snapshots", "snapshots_per_trial"]
    older = results.assign(0 * results[facts]) if grown else results.drop_vars(facts)
    with pytest.warns(UserWarning, match="older store"):
        assert ef.summarize(older)[LIMITS].to_dataarray().isnull().all()
    with pytest.warns(UserWarning, match="older store"):
        assert not ef.compare(older, "hankel_l2", "hankel_l1").significant.any()
    assert_no_verdict(older.isel(recording=[0]), "older store", capsys)
    # The spread between recordings needs no more than it has.
    pooled = (ef.summarize(each, pool="recording").mae_high_deg for each in (older, results))
    xr.testing.assert_allclose(*pooled)
