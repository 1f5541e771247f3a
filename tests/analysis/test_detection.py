"""The metrics of an unknown number of sources, against slow and obvious code."""

from itertools import permutations

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import binomtest

import evalframe as ef
from evalframe.analysis import analyze, latex_table, plot_error, print_table
from evalframe.analysis._metrics import ospa
from evalframe.model import unit_vectors
from evalframe.store._layout import Status
from tests.analysis.stores import counted_by_chance, mark, several_sources, two_sources


def slow_ospa(distances, cutoff):
    small, large = sorted(distances.shape)
    distances = distances if len(distances) == small else distances.T
    totals = (
        sum(min(distances[i, j], cutoff) for i, j in enumerate(chosen))
        for chosen in permutations(range(large), small)
    )
    return (min(totals) + cutoff * (large - small)) / large if large else 0.0


def two_estimators(wrong=0.2, trials=400):
    """The errors of b are twice those of a."""
    errors = np.random.default_rng(0).normal(0, 0.1, (trials, 2)) * [[[1]], [[2]]]
    return counted_by_chance(several_sources(errors, [-20, 30]), wrong)


def only_counting(results, name):
    results = results.copy(deep=True)
    for variable in ("estimate_deg", "found_deg"):
        results[variable].loc[{"estimator": name}] = np.nan
    return results


def test_ospa_is_the_least_over_all_pairings():
    rng = np.random.default_rng(0)
    sizes = rng.integers(0, 5, (500, 2))
    true, found = np.where(np.arange(4) < sizes.T[..., None], rng.normal(0, 8, (2, 500, 4)), np.nan)
    distances = np.abs(true[:, :, None] - found[:, None, :])
    expected = [slow_ospa(d[:m, :n], 10) for d, (m, n) in zip(distances, sizes, strict=True)]
    assert ospa(distances, sizes.max(-1), 10) == pytest.approx(expected)


def test_ospa_measures_the_angle_between_directions_and_is_cut_off_at_gross_deg():
    cell = counted_by_chance(two_sources(trials=60)).sel(snapshots=10, estimator="music")
    true = unit_vectors(cell.true_deg.values, cell.true_elevation_deg.values)
    found = unit_vectors(cell.found_deg.values + 360, cell.found_elevation_deg.values)
    angles = np.degrees(np.arccos(true @ found.swapaxes(1, 2)))
    each = [slow_ospa(a[:, :n], 3) for a, n in zip(angles, cell.estimate_count.values, strict=True)]
    assert ef.summarize(cell, gross_deg=3).ospa_deg == pytest.approx(np.mean(each))


def test_the_rates_are_shares_of_trials_with_exact_intervals():
    results = two_estimators()
    summary, counts = ef.summarize(results).sel(estimator="b"), results.estimate_count.values[1]
    for name, hits in {"count": counts == 2, "miss": counts < 2, "false_alarm": counts > 2}.items():
        exact = binomtest(int(hits.sum()), len(hits))
        found = [summary[f"{name}_rate{end}"] for end in ("", "_low", "_high")]
        assert found == pytest.approx([exact.statistic, *exact.proportion_ci()])
    assert (summary.trials_done, summary.trials_failed) == (400, 0)
    assert summary.success_rate == summary.resolved_rate == summary.count_rate


def test_a_failure_is_a_wrong_count_and_costs_the_cut_off():
    results = mark(two_estimators(wrong=0), Status.FAILED, slice(0, 99), estimator="a")
    summary = ef.summarize(results)
    assert summary.count_rate.values.tolist() == [0.75, 1]
    own, other = summary.ospa_deg.values
    assert ef.compare(results, "a", "b", metric="ospa").ratio == pytest.approx(
        (0.75 * own + 0.25 * 10) / other
    )


def test_errors_are_those_of_the_right_counts_and_say_so(capsys):
    results = two_estimators()
    error = abs(results.estimate_deg - results.true_deg).where(results.estimate_count == 2)
    summary = ef.summarize(results)
    assert summary.mae_deg.values == pytest.approx(error.mean(["trial", "source"]).values)
    versus = ef.compare(results, "a", "b")
    assert versus.ratio == pytest.approx(0.5)
    assert versus.trials_paired == (results.estimate_count == 2).all("estimator").sum()

    print_table(results, metric="mae")
    ax = plot_error(results.expand_dims(elements=[8]), ax=Figure().add_subplot())
    terminal, latex = capsys.readouterr().out, latex_table(results, metric="mae")
    for text in (terminal, latex, ax.get_ylabel(), summary.mae_deg.long_name):
        assert "given the right count" in text
    assert f"({summary.count_rate.values[0]:.0%})" in terminal


def test_an_estimator_that_hardly_ever_counts_right_does_not_win_by_its_error():
    results = two_estimators(wrong=0)
    results.estimate_count[0, 20:] = 3
    assert analyze(results, "mae").cells.leading.values.tolist() == [False, True]


def test_a_function_that_only_counts_is_judged_by_its_counts_alone(capsys):
    whole = two_estimators()
    results = only_counting(whole, "a")
    summary, expected = (ef.summarize(each).sel(estimator="a") for each in (results, whole))
    for name in ("count_rate", "miss_rate", "false_alarm_rate", "trials_done", "trials_failed"):
        assert summary[name] == expected[name]
    for name in ("mae_deg", "ospa_deg", "success_rate", "resolved_rate", "gross_rate"):
        assert np.isnan(summary[name])
    wrong = (results.estimate_count != 2).sum("trial").values
    assert ef.compare(results, "a", "b", metric="count_rate").ratio == pytest.approx(
        wrong[0] / wrong[1]
    )
    with pytest.raises(ValueError, match=r'a only counts.*metric="count_rate"'):
        ef.compare(results, "a", "b", metric="ospa")
    assert analyze(results, "ospa").cells.leading.values.tolist() == [False, True]
    ax = plot_error(results.expand_dims(elements=[8]), metric="ospa", ax=Figure().add_subplot())
    assert ax.get_legend_handles_labels()[1] == ["b"]
    print_table(results)
    assert "Share of trials with the right count" in capsys.readouterr().out


def test_the_interval_of_ospa_ends_at_the_cut_off():
    summary = ef.summarize(two_estimators(trials=8), gross_deg=0.01)
    assert summary.ospa_high_deg.values == pytest.approx(0.01)


def test_one_selected_source_has_no_ospa():
    assert ef.summarize(two_estimators().sel(source=0)).ospa_deg.isnull().all()


def test_the_metrics_are_refused_where_the_count_was_told():
    with pytest.raises(ValueError, match=r"sources\.known=false"):
        analyze(two_sources(trials=5), "ospa")


@pytest.mark.parametrize("wrong", [0.002, 0.01, 0.2])
def test_the_interval_of_ospa_covers_however_rare_wrong_counts_are(wrong):
    errors = np.random.default_rng(1).normal(0, 0.1, (300, 1, 200, 2))
    runs = several_sources(errors, [-20, 30], ["a"], experiment=range(300))
    summary = ef.summarize(counted_by_chance(runs, wrong))
    truth = summary.ospa_deg.mean()
    assert ((summary.ospa_low_deg <= truth) & (truth <= summary.ospa_high_deg)).mean() > 0.93
