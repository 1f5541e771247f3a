import numpy as np

from evalframe.analysis._analysis import analyze
from evalframe.analysis._finding import paragraphs, winner_map
from evalframe.store._layout import Status
from tests.analysis.stores import from_errors, mark, simulation

BASE = np.tile([1.0, 2.0, 3.0], 100)


def scaled(factors, **cells):
    """Estimators a, b, c whose errors are the same but for a factor."""
    factors = np.array(factors, float)
    return from_errors(factors[..., None] * BASE, "abc"[: factors.shape[-1]], **cells)


def finding(results):
    [(_, text)] = paragraphs(analyze(results))
    return text


def test_says_who_is_best_where_by_how_much_and_where_not():
    by_size = [[1, 1.0001, 3], [1, 1.2, 3], [1, 1.5, 3], [1, 2, 3], [3, 1, 2]]
    results = scaled([[row, row] for row in by_size], elements=[4, 8, 16, 32, 64], snr_db=[0, 10])
    assert finding(results) == (
        "a is best in 6 of 10 cells (wherever M = 8 to 32): the next best has 1.20 to 2.00 times "
        "its error. b is best in 2 of 10 cells (wherever M = 64): the next best has 2.00 times its "
        "error. In 2 of 10 cells (wherever M = 4) the difference at the top is not significant; "
        "nothing there is significantly better than a or b."
    )
    title, verdicts = winner_map(analyze(results)).rows[0]
    assert title == "SNR = 0 dB"
    assert [(v.best, v.tied) for v in verdicts] == [("a", ["b"]), *[("a", [])] * 3, ("b", [])]


def test_one_cell():
    clear = finding(scaled([2, 1, 3]))
    assert clear.startswith("b has the lowest mean absolute error, 2.00°, significantly below")
    assert "The next best, a, has 2.00 times its error (1.9" in clear
    assert finding(scaled([1, 1.0001, 3])).endswith("its lead over b is not significant.")
    assert finding(scaled([1])) == "a has a mean absolute error of 2.00°."


def test_a_winner_with_failures_is_not_praised_without_them():
    one = mark(scaled([1, 9]), Status.FAILED, slice(0, 2))
    assert "counted as an error of 180°, 2.00° (leaving out 3 failed trials)" in finding(one)
    two = mark(scaled([[1, 9]] * 2, elements=[4, 8]), Status.FAILED, slice(0, 2))
    assert "each of its 6 failed trials against it" in finding(two)


def test_an_open_contest_is_not_called_a_tie():
    errors = np.stack([BASE, BASE]) / 10
    errors[1, 0] = 90
    assert finding(from_errors(errors)).endswith("There are too few trials to tell it from b.")


def test_no_interval_is_neither_a_win_nor_a_tie():
    for results in (scaled([1, 2]), scaled([[1, 2]] * 2, elements=[4, 8])):
        text = finding(results.isel(trial=[0]))
        assert "no verdict" in text
        assert "significant" not in text
        assert "is best" not in text


def test_the_finding_is_about_the_chosen_metric():
    [(_, text)] = paragraphs(analyze(scaled([1, 4]), "success_rate"))
    assert text == (
        "a has the highest share of trials within 10°, 1.00, significantly above all others."
    )


def test_failing_on_the_hard_trials_does_not_win():
    # a is twice as bad as b wherever it answers, but its mean is lower.
    results = from_errors([[2, 2.2, np.nan] * 50, [1, 1.1, 90] * 50])
    cells = analyze(results).cells
    assert cells.mae_deg[0] < cells.mae_deg[1]
    assert cells.best.values.tolist() == cells.leading.values.tolist() == [False, True]
    assert (cells.ratio_low[1], cells.ratio_high[1]) == (1, 1)
    assert finding(results).startswith("b has the lowest mean absolute error, 30.7°, signif")


def test_cells_not_yet_run_are_not_counted():
    results = mark(simulation(), Status.NOT_RUN, slice(None), elements=8)
    assert "best in all 4 cells with results" in finding(results)


def test_nothing_done_claims_nothing():
    assert "nothing to compare" in finding(mark(simulation(), Status.NOT_RUN, slice(None)))


def test_each_job_of_a_sweep_has_a_paragraph_unless_there_are_many():
    few = paragraphs(analyze(simulation(swept={"noise": ["gaussian", "laplace"]})))
    assert [heading for heading, _ in few] == ["noise = gaussian", "noise = laplace"]
    assert "30 cells" in finding(simulation(trials=30, swept={"noise": list("abcde")}))
    assert "all 6 cells" in finding(simulation(trials=30, swept={"seed": range(20)}))
