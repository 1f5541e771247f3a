import csv
import io
import json
import re
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import evalframe as ef
from evalframe.analysis import latex_table, plot_time
from evalframe.analysis._analysis import analyze
from evalframe.analysis._formatting import number, value_of
from evalframe.analysis._metrics import METRICS
from evalframe.analysis._tables import csv_table, print_table
from evalframe.store._layout import Status
from tests.analysis.stores import (
    AWKWARD,
    PAPER,
    counted_by_chance,
    from_errors,
    mark,
    recordings,
    simulation,
    two_sources,
)

SIZES = (4, 8, 16, 32, 64, 128)


@pytest.fixture
def printed(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.delenv("FORCE_COLOR", raising=False)

    def lines(results, **options):
        print_table(results, **options)
        return capsys.readouterr().out.splitlines()

    return lines


def read_csv(results):
    return list(csv.DictReader(io.StringIO(csv_table(analyze(results)), newline="")))


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.00231, "0.00231"),
        (24, "24.0"),
        (99.96, "100"),
        (3e-9, "3.0e-09"),
        (0, "0"),
        (np.nan, "-"),
    ],
)
def test_numbers_have_three_digits(value, text):
    assert number(value) == text


@pytest.mark.slow
@pytest.mark.parametrize("count", [8, 18])
@pytest.mark.parametrize("sizes", [SIZES, range(4, 40)])
def test_terminal_cuts_no_name_or_number_at_80_columns(printed, count, sizes):
    names = [*PAPER, *(f"matrix_pencil_averaged{k}" for k in range(count - len(PAPER)))]
    results = simulation(sizes, [30], names, trials=20)
    lines = printed(results)
    assert max(map(len, lines)) <= 80
    for name in names:
        rows = [re.sub("[*?†]", " ", line).split() for line in lines if line.startswith(name + " ")]
        means = ef.summarize(results.sel(estimator=name)).mae_deg.values.ravel()
        assert [word for row in rows for word in row[1:-1]] == [number(mean) for mean in means]


def test_terminal_lines_up_decimal_points_and_pads_no_line(printed):
    results = simulation([2, 4, 64], [0, 30], PAPER).assign_attrs(title="a long title " * 9)
    lines = printed(results)
    assert all(line == line.rstrip() and len(line) <= 80 for line in lines)
    rows = [line for line in lines if line.startswith((*PAPER, "Determ"))][-8:]
    assert len({tuple(k for k, c in enumerate(row) if c == ".") for row in rows}) == 1
    assert all(word.endswith("*") for word in rows[0].split()[1:-1])


def test_terminal_keeps_the_papers_sizes_on_one_line(printed):
    lines = printed(simulation(SIZES, [30], [*PAPER, "hankel_adaptive"]))
    assert sum(line.startswith("hankel_l2") for line in lines) == 1


def test_failures_and_missing_trials_stand_beside_the_mean_in_every_table(printed):
    results = mark(simulation(), Status.FAILED, slice(0, 6), estimator="hankel_l1", elements=16)
    mark(results, Status.NOT_RUN, slice(150, None), estimator="hankel_l2", elements=8)
    cell = results.sel(estimator="hankel_l1", elements=16, snr_db=0)
    mean = number(float(ef.summarize(cell).mae_deg))
    for text in (" ".join(" ".join(printed(results)).split()), latex_table(analyze(results))):
        assert f"{mean} (7 failed)" in text
        assert "(50 missing)" in text
    rows = read_csv(results)
    assert list(rows[0])[:5] == ["elements", "snr_db", "estimator", "mae_deg", "trials_failed"]
    assert sum(int(row["trials_failed"]) for row in rows) == 14


def test_too_few_trials_have_a_mark_of_their_own_in_every_table(printed):
    errors = np.random.default_rng(0).normal(size=200) * [[0.1], [0.1]]
    errors[1, 0] = 90
    results = from_errors(errors)
    lines, latex = printed(results, metric="rmse"), latex_table(results, metric="rmse")
    assert [line.split()[1] for line in lines if line[:2] in ("a ", "b ")] == ["0.0961*", "6.36?†"]
    assert "? too few trials to tell it from the lowest" in lines
    assert r"6.36\rlap{$^{?\dagger}$}" in latex
    assert "?: too few trials" in latex
    assert [row["too_few_trials"] for row in read_csv(results)] == ["False", "True"]


def test_recordings_get_a_pooled_row_in_every_table(printed):
    results = recordings()
    pooled = float(abs(results.estimate_deg - results.true_deg).sel(estimator="hankel_l1").mean())
    for lines in (printed(results), latex_table(analyze(results)).splitlines()):
        assert any("(all recordings)" in line and number(pooled) in line for line in lines)
    row = read_csv(results)[-2]
    assert (row["recording"], float(row["mae_deg"])) == ("(all recordings)", pytest.approx(pooled))


def test_terminal_says_when_it_leaves_cells_out(printed):
    lines = printed(simulation(snr_db=range(30), trials=5))
    assert any("Not all cells" in line for line in lines)


def test_csv_holds_the_summary_in_full_and_no_holes():
    results = simulation(swept={"noise.probability": [0.1, 0.2]}, snr_db=[-5])
    hole = {"noise.probability": 0.2, "elements": 32}
    mark(results, Status.NOT_RUN, slice(None), **hole).trials_requested.loc[hole] = 0
    rows, summary = read_csv(results), ef.summarize(results)
    assert len(rows) == 5 * 3
    for row in rows:
        labels = {dim: float(row[dim]) for dim in ("noise.probability", "elements", "snr_db")}
        cell = summary.sel({**labels, "estimator": row["estimator"]})
        assert {name: row[name] for name in cell} == {n: str(cell[n].item()) for n in cell}
        assert "synthetic" in row["data"]


def test_names_stay_text(printed):
    results = simulation(estimators=AWKWARD)
    lines = printed(results)
    assert all(any(line.startswith(name) for line in lines) for name in AWKWARD)
    names = [row["estimator"] for row in read_csv(results)[: len(AWKWARD)]]
    assert names == ["'" + name if name[0] in "=@" else name for name in AWKWARD]
    assert r"\textless{}b\textgreater{}a\&b\_1\% &" in latex_table(analyze(results))


def test_terminal_passes_on_no_control_codes_and_survives_ascii(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "stdout", stream)
    print_table(simulation(estimators=["\x1b[2Jname", "β"]))
    assert b"[2Jname" in stream.buffer.getvalue()
    assert b"\x1b[2J" not in stream.buffer.getvalue()


@pytest.mark.slow
@pytest.mark.parametrize("metric", METRICS.values(), ids=METRICS)
def test_every_metric_can_be_tabled_by_either_name(printed, metric):
    results = two_sources(trials=40)
    results = counted_by_chance(results) if metric.needs == "counts" else results
    values = ef.summarize(results, gross_deg=1)[metric.variable].sel(estimator="music").values
    [row] = [x for x in printed(results, metric=metric.name, gross_deg=1) if x.startswith("music")]
    latex = latex_table(results, metric=metric.variable, gross_deg=1)
    for value in values:
        assert value_of(metric, value) in row
        assert value_of(metric, abs(value)).split()[0] in latex
    assert (r"\textbf" in latex) == metric.ranked
    assert rf"\label{{tab:{metric.name}}}" in latex


def test_the_bounds_are_those_of_the_metric(printed):
    lines = printed(two_sources().sel(snapshots=100), metric="rmse")
    assert [line.split()[-1] for line in lines if " CRB" in line] == ["0.330", "0.300"]


def test_told_and_outside_estimators_are_marked_in_every_table(printed):
    results = simulation(estimators=["mine", "matlab", "plain"])
    marks = {
        "mine": {"label": "My method", "told": ["noise_variance"]},
        "matlab": {"outside": True},
    }
    results.attrs["estimators"] = json.dumps(marks)
    terminal, latex = "\n".join(printed(results)), latex_table(results)
    assert "mine (told noise)" in terminal
    assert "My method (told noise)" in latex
    assert all("matlab (outside)" in text for text in (terminal, latex))
    assert [row["marked"] for row in read_csv(results)[:3]] == ["told noise", "outside", ""]


def test_a_swept_number_runs_across_and_only_the_csv_keeps_seeds_apart(printed):
    results = simulation([8, 16], [0], swept={"p": [0.1, 0.2], "seed": [0, 1, 2]})
    results = results.assign_coords(q=("p", [5, 7]))
    lines = printed(results)
    assert sum(line.split() == ["estimator", "0.1", "0.2", "failed"] for line in lines) == 2
    assert "M = 8, SNR = 0 dB; columns: p" in lines
    assert "In step with p, q is 5 and 7." in lines
    assert len({(row["seed"], row["q"]) for row in read_csv(results)}) == 6


@pytest.mark.parametrize(
    ("select", "labels"),
    [
        ({"elements": ["32", 8]}, {"elements": [32, 8]}),
        (
            {"snr_db": "1e1", "estimators": "hankel_l1"},
            {"snr_db": [10], "estimator": ["hankel_l1"]},
        ),
        ({"noise": {"probability": 0.3}}, {"noise.probability": [0.1 + 0.2]}),
        ({"angles": [-5, 5]}, {"angles": ["[-5,5]"]}),
    ],
)
def test_a_part_is_selected_as_typed(select, labels):
    swept = {"noise.probability": [0.1, 0.1 + 0.2], "angles": ["[-5,5]", "[-9,9]"]}
    results = simulation(trials=5, swept=swept)
    assert analyze(results, select=select).results.equals(results.sel(labels))


def test_a_users_estimator_does_not_borrow_the_label_of_its_built_in_namesake():
    results = simulation(estimators=["esprit", "music"])
    results.attrs["identity"] = json.dumps({"estimators": {"music": {"_target_": "mine.music"}}})
    assert [info.label for info in analyze(results).estimators.values()] == ["ESPRIT", "music"]


def test_times_say_how_they_were_taken_and_errors_do_not(printed):
    timed = {"batched": True, "clock": "processor"}
    described = {"a": timed, "b": timed | {"batched": False}, "c": {"batched": True}}
    results = from_errors(np.ones((3, 9)), "abc").assign_attrs(estimators=json.dumps(described))
    expected = ["a (batched)", "b (per trial)", "c (batched, wall clock)"]
    for text in ("\n".join(printed(results, metric="time")), latex_table(results, metric="time")):
        assert all(name in text for name in expected)
    ax = plot_time(results, ax=Figure().add_subplot(), labels={"b": "b"})
    assert ax.get_legend_handles_labels()[1] == expected
    assert "batched" not in latex_table(results)


def test_the_credit_of_a_dataset_stands_with_its_table(printed):
    results = recordings(2).assign_attrs(credit="A. Author & B. Author; CC BY 4.0")
    assert "Data: A. Author & B. Author; CC BY 4.0." in printed(results)
    assert r"Data: A. Author \& B. Author; CC BY 4.0." in latex_table(results)
