import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from evalframe._base._intervals import Moments, mean_interval
from evalframe.analysis._intervals import Sample, least_ratio, median_interval, rate_interval
from tests.analysis.coverage import Scenario, coverage

EXPERIMENTS = 1000
# Three standard errors of a coverage of 95% measured on that many experiments.
SLACK = 3 * np.sqrt(0.95 * 0.05 / EXPERIMENTS)
INTERVALS = ("mae", "rmse", "median", "bias", "gross_rate", "ratio")


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [Scenario(30), Scenario(500), Scenario(1000, 10), Scenario(1000, 50), Scenario(10, 0, 20)],
    ids=repr,
)
def test_intervals_cover_as_stated(scenario):
    held = coverage(scenario, EXPERIMENTS)
    assert {name: held[name] for name in INTERVALS if held[name] < 0.95 - SLACK} == {}


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(10, recordings=4),
        Scenario(200, snapshots=10),
        Scenario(200, snapshots=15),
        Scenario(200, snapshots=50, per_trial=5),
    ],
    ids=repr,
)
def test_intervals_cover_with_few_recordings_or_snapshots(scenario):
    held = coverage(scenario, 2 * EXPERIMENTS)
    assert {name: held[name] for name in INTERVALS if held[name] < 0.93} == {}


@pytest.mark.slow
@pytest.mark.parametrize("confidence", [0.8, 0.95])
def test_intervals_are_not_needlessly_wide(confidence):
    held = coverage(Scenario(2000), EXPERIMENTS, confidence)
    for name in ("mae", "rmse", "median", "bias", "ratio"):
        assert held[name] == pytest.approx(confidence, abs=0.2 * (1 - confidence) + SLACK / 2)


@pytest.mark.slow
def test_a_few_gross_errors_defeat_the_textbook_interval_but_not_ours():
    held = coverage(Scenario(1000, 5), EXPERIMENTS)
    assert held["textbook"] < 0.95 - SLACK < held["mae"]


@pytest.mark.slow
def test_only_the_ceiling_allows_for_errors_that_mostly_go_unseen():
    held = coverage(Scenario(1000, 0.5), EXPERIMENTS)
    assert held["mae"] < 0.5
    assert held["ceiling"] >= 0.975


@pytest.mark.parametrize("gross", [0, 1, 6])
def test_closed_form_matches_a_resampled_bootstrap(gross):
    rng = np.random.default_rng(0)
    values = np.r_[abs(rng.normal(size=60)), rng.uniform(50, 150, gross)]
    for extra, level in ((values.min(), 0.025), (values.max(), 0.975)):
        means = rng.dirichlet(np.ones(values.size + 1), 40_000) @ np.r_[values, extra]
        limit = Moments.of(values).limit(extra, stats.norm.ppf(level))
        assert limit == pytest.approx(np.quantile(means, level), abs=0.08 * means.std())


@given(st.integers(1, 300), st.floats(0, 1))
def test_rate_interval_is_scipys_exact_one(count, fraction):
    hits = round(count * fraction)
    found = rate_interval(np.array(hits / count), np.array(count), 0.9)
    assert found[1:] == pytest.approx(
        tuple(stats.binomtest(hits, count).proportion_ci(0.9)), abs=1e-9
    )


@pytest.mark.parametrize("count", [*range(1, 41), 200, 5001])
def test_median_interval_is_the_shortest_exact_one(count):
    found = median_interval(np.arange(count, dtype=float), np.array(count), 0.95)
    allowed = np.flatnonzero(stats.binom.cdf(range(count), count, 0.5) <= 0.025).tolist()
    expected = (allowed[-1], count - 1 - allowed[-1]) if allowed else (np.nan, np.nan)
    assert found == pytest.approx(((count - 1) / 2, *expected), nan_ok=True)


@given(st.integers(0, 2**32), st.integers(5, 80), st.floats(-8, 2))
def test_intervals_respect_scale_order_and_absent_trials(seed, count, exponent):
    rng = np.random.default_rng(seed)
    a, b = abs(rng.standard_t(2, size=(2, count)))
    scale, order = 10**exponent, rng.permutation(count + 3)
    padded_a, padded_b = (np.r_[values, [np.nan] * 3][order] for values in (a, b))

    mean = mean_interval(a, 0.95)
    assert mean.low < mean.estimate < mean.high
    assert np.array(mean_interval(scale * padded_a, 0.95)) / scale == pytest.approx(np.array(mean))

    def limit(a, b):
        extra = np.nanmean(a), np.nanmax(b)
        with np.errstate(all="ignore"):
            return least_ratio(Sample(a), Sample(b), np.array([0.95]), extra).item()

    ratio = limit(a, b)
    assert ratio < a.mean() / b.mean() < 1 / np.float64(limit(b, a) + 1e-300)
    assert limit(scale * padded_a, padded_b) / scale == pytest.approx(ratio, rel=1e-6)
