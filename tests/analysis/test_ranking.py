from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evalframe as ef
from evalframe.analysis import _trials, print_table
from evalframe.analysis._analysis import analyze
from evalframe.store._layout import Status
from tests.analysis.coverage import all_lead
from tests.analysis.stores import from_errors, mark, several_sources, simulation

NAMES = "abcdefghijkl"
CELLS = 150


def stars(errors, metric="mae"):
    """Of errors (cell, estimator, trial), or (estimator, trial)."""
    errors = np.asarray(errors, float)
    cells = {"experiment": range(len(errors))} if errors.ndim == 3 else {}
    return analyze(
        from_errors(errors, NAMES[: errors.shape[-2]], **cells), metric
    ).cells.leading.values


def marks(errors, metric="mae"):
    """Of errors (estimator, trial), as text; a dash stands for neither a star nor a query."""
    analysis = analyze(from_errors(errors, NAMES[: len(errors)]), metric)
    return "".join(each.rstrip("†") or "-" for each in analysis.marks(analysis.cells))


def close_contest(rng, estimators=4, trials=100):
    """Cells in which some estimators are about as far behind as a test can see."""
    scale = 10 ** rng.uniform(-3, 1, (CELLS, 1, 1)) * rng.uniform(1, 1.5, (CELLS, estimators, 1))
    return scale * rng.normal(size=(CELLS, estimators, trials))


@pytest.mark.parametrize("part_size", [1, 2**20])
def test_ranking_compares_with_each_cells_own_best(monkeypatch, part_size):
    monkeypatch.setattr(_trials, "PART_SIZE", part_size)
    results = mark(simulation(), Status.FAILED, slice(None), estimator="hankel_l2", elements=16)
    cells = analyze(results).cells.sel(snr_db=0)
    assert cells.best.argmax("estimator").values.tolist() == [0, 1, 0]
    for size, best in ((8, "hankel_l2"), (16, "hankel_l1")):
        direct = ef.compare(results.sel(elements=size, snr_db=0), "matrix_pencil", best)
        ranked = cells.sel(elements=size, estimator="matrix_pencil")
        assert ranked.ratio_low == pytest.approx(float(direct.ratio_low))


@pytest.mark.slow
@pytest.mark.parametrize(("estimators", "tails"), [(2, np.inf), (8, np.inf), (8, 3)])
def test_equally_good_estimators_all_lead(estimators, tails):
    assert all_lead(estimators, 300, 1000, tails=tails) >= 0.94


def test_equally_good_estimators_all_lead_though_gross_errors_strike_only_some():
    assert all_lead(8, 100, 200, gross=1) >= 0.94


@pytest.mark.parametrize("metric", ["mae", "rmse"])
def test_a_few_gross_errors_neither_prove_nor_hide_that_an_estimator_is_worse(metric):
    errors = np.random.default_rng(0).normal(size=200) * [[0.1], [0.1], [0.1], [0.2]]
    errors[[1, 3], :3] = errors[2, :30] = 50
    assert marks(errors, metric) == "*?--"


def test_few_trials_show_that_estimators_are_far_worse_throughout():
    errors = np.random.default_rng(0).normal(size=(CELLS, 4, 12)) * [[1], [10], [10], [10]]
    assert stars(errors)[:, 1:].mean() < 0.2


@pytest.mark.parametrize("metric", ["success_rate", "gross_rate"])
def test_a_few_rare_hits_or_misses_decide_nothing(metric):
    """Four trials to none happen by chance one time in eight; twelve to none do not."""
    few, many = (np.where(np.arange(60) < [[n], [0], [0]], 0.1, 50) for n in (4, 12))
    assert "-" not in marks(few, metric) + marks(50.1 - few, metric)
    assert stars(many, metric).tolist() == [True, False, False]


@pytest.mark.slow
@pytest.mark.parametrize("metric", ["mae", "rmse"])
@pytest.mark.parametrize("count", [2, 4])
def test_compare_never_contradicts_the_marks_and_no_star_is_far_from_the_best(metric, count):
    rng = np.random.default_rng(0)
    errors = close_contest(rng, count)
    errors[:, -1] = errors[:, -2] * rng.uniform(1, 1.2, (CELLS, 1)) if count > 2 else errors[:, -1]
    errors[rng.random(errors.shape) < 0.002] = 70
    errors[rng.random(errors.shape) < 0.001] = np.nan
    results = from_errors(errors, NAMES[:count], experiment=range(CELLS))
    cells = analyze(results, metric).cells
    value = cells[f"{metric}_deg"]
    assert (value <= 1.25 * value.where(cells.best).max("estimator")).values[cells.leading].all()
    assert 0 < cells.too_few_trials.mean() < cells.leading.mean()
    for a, b in permutations(NAMES[:count], 2):
        is_worse = ef.compare(results, a, b, metric=metric).ratio_low > 1
        own, is_best = cells.sel(estimator=a), cells.best.sel(estimator=b)
        assert not (is_worse & own.leading).any()
        assert is_worse[is_best & ~own.leading & ~own.too_few_trials].all()
        assert count > 2 or not (is_worse & own.too_few_trials).any()


@pytest.mark.parametrize("metric", ["mae", "success_rate", "resolved_rate"])
def test_one_angle_between_two_sources_wins_nothing(metric, capsys):
    errors = np.broadcast_to([[[0.25, -0.25]], [[0, 30]]], (2, 200, 2)) * 1.01
    analysis = analyze(several_sources(errors, [0, 0.5]), metric)
    assert not (analysis.cells.leading | analysis.cells.best).any()
    print_table(analysis)
    assert "No winner is named in 1 cell" in capsys.readouterr().out


def test_hopeless_estimators_do_not_blunt_the_test_of_the_others():
    errors = close_contest(np.random.default_rng(0), 2)
    found = stars(np.concatenate([errors, *[5 * errors] * 3], axis=1))
    assert (found[:, :2] == stars(errors)).all()
    assert not found[:, 2:].any()


@pytest.mark.slow
@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from([1, 5, 77, 100]), st.sampled_from(["mae", "rmse"]))
def test_failing_never_earns_a_star(seed, failures, metric):
    errors = close_contest(np.random.default_rng(seed))
    errors[::3, 0] /= 1000
    before = stars(errors, metric)
    np.put_along_axis(errors[:, 0], np.argsort(-abs(errors[:, 0]))[:, :failures], np.nan, -1)
    after = stars(errors, metric)
    assert not (after[:, 0] & ~before[:, 0]).any()


def test_one_that_wins_in_spite_of_a_failure_leads():
    errors = np.random.default_rng(0).normal(size=(4, 1000)) * [[0.1], [2], [2], [4]]
    errors[[0, 2], 0] = np.nan
    errors[2, 1:] = errors[1, 1:]
    assert marks(errors) == "*---"


def test_if_all_fail_the_failures_count_against_each():
    errors = np.random.default_rng(0).normal(size=(2, 1000)) * [[0.1], [1]]
    errors[0, :200] = errors[1, :10] = np.nan
    assert stars(errors).tolist() == [False, True]


def test_without_an_interval_nothing_leads():
    assert not stars([[1], [2], [3]]).any()
    # One lucky trial of an unfinished estimator neither wins nor hides the others' verdict.
    results = from_errors(np.tile([1.0, 2, 3], 50) * [[0.01], [1], [2]], "abc")
    cells = analyze(mark(results, Status.NOT_RUN, slice(1, None), estimator="a")).cells
    assert cells.leading.values.tolist() == [False, True, False]
    assert cells.undecided.values.tolist() == [True, False, False]


def test_an_estimator_with_fewer_trials_can_win():
    results = from_errors(np.tile([1.0, 2, 3], 50) * [[2], [1]])
    cells = analyze(mark(results, Status.NOT_RUN, slice(60, None), estimator="b")).cells
    assert cells.leading.values.tolist() == cells.best.values.tolist() == [False, True]


def test_the_metric_decides_who_leads():
    errors = np.ones((2, 2000))
    errors[0] = np.tile([0.1] * 9 + [6], 200)
    assert stars(errors, "mae").tolist() == [True, False]
    assert stars(errors, "rmse").tolist() == [False, True]


@pytest.mark.parametrize(
    ("metric", "gross", "expected"),
    [("gross_rate", 1, "*?"), ("success_rate", 1, "**"), ("success_rate", 30, "*-")],
)
def test_one_gross_error_more_is_no_significant_difference(metric, gross, expected):
    errors = np.ones((2, 500))
    errors[1, :gross] = 50
    assert marks(errors, metric) == expected


def test_a_failure_is_one_more_unresolved_trial():
    errors = np.full((2, 500, 2), 0.1)
    errors[0, :5], errors[1, :100] = np.nan, 3
    cells = analyze(several_sources(errors, [0, 2]), "resolved_rate").cells
    assert cells.leading.values.tolist() == [True, False]
