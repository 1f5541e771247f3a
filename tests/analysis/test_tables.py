import csv
import io
import shutil
import subprocess
import sys

import numpy as np
import pytest

import evalframe as ef
from evalframe.analysis._words import number
from evalframe.analysis.statistics._evidence import gather
from evalframe.analysis.tables._export import csv_table, latex_table
from evalframe.analysis.tables._terminal import print_table
from evalframe.store._format import Status
from tests.analysis.stores import AWKWARD, PAPER, mark, recordings, simulation

SIZES = (4, 8, 16, 32, 64, 128)


@pytest.fixture
def printed(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.delenv("FORCE_COLOR", raising=False)

    def lines(results):
        print_table(results)
        return capsys.readouterr().out.splitlines()

    return lines


def read_csv(results):
    return list(csv.DictReader(io.StringIO(csv_table(gather(results)), newline="")))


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


@pytest.mark.parametrize("count", [8, 18])
@pytest.mark.parametrize("sizes", [SIZES, range(4, 40)])
def test_terminal_cuts_no_name_or_number_at_80_columns(printed, count, sizes):
    names = [*PAPER, *(f"matrix_pencil_averaged{k}" for k in range(count - len(PAPER)))]
    results = simulation(sizes, [30], names, trials=20)
    lines = printed(results)
    assert max(map(len, lines)) <= 80
    for name in names:
        rows = [line.replace("*", " ").split() for line in lines if line.startswith(name + " ")]
        means = ef.summarize(results.sel(estimator=name)).mae_deg.values.ravel()
        assert [word for row in rows for word in row[1:-1]] == [number(mean) for mean in means]


def test_terminal_lines_up_decimal_points_and_pads_no_line(printed):
    results = simulation([2, 4, 64], [0, 30], PAPER).assign_attrs(title="a long title " * 9)
    lines = printed(results)
    assert all(line == line.rstrip() and len(line) <= 80 for line in lines)
    rows = [line for line in lines if line.startswith((*PAPER, "Cramér"))][-8:]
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
    for text in (" ".join(" ".join(printed(results)).split()), latex_table(gather(results))):
        assert f"{mean} (7 failed)" in text
        assert "(50 missing)" in text
    rows = read_csv(results)
    assert list(rows[0])[:5] == ["elements", "snr_db", "estimator", "mae_deg", "trials_failed"]
    assert sum(int(row["trials_failed"]) for row in rows) == 14


def test_recordings_get_a_pooled_row_in_every_table(printed):
    results = recordings()
    pooled = float(abs(results.estimate_deg - results.true_deg).sel(estimator="hankel_l1").mean())
    for lines in (printed(results), latex_table(gather(results)).splitlines()):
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
        assert {name: float(row[name]) for name in cell} == {n: cell[n].item() for n in cell}
        assert "synthetic" in row["data"]


def test_names_stay_text(printed):
    results = simulation(estimators=AWKWARD)
    lines = printed(results)
    assert all(any(line.startswith(name) for line in lines) for name in AWKWARD)
    names = [row["estimator"] for row in read_csv(results)[: len(AWKWARD)]]
    assert names == ["'" + name if name[0] in "=@" else name for name in AWKWARD]
    assert r"\textless{}b\textgreater{}a\&b\_1\% &" in latex_table(gather(results))


def test_terminal_passes_on_no_control_codes_and_survives_ascii(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "stdout", stream)
    print_table(simulation(estimators=["\x1b[2Jname", "β"]))
    assert b"[2Jname" in stream.buffer.getvalue()
    assert b"\x1b[2J" not in stream.buffer.getvalue()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_without_packages_and_fits_the_page(tmp_path):
    wide = simulation(range(4, 20), range(8), AWKWARD, 9, swept={"a_key": ["#1", "50%"]})
    mark(wide, Status.FAILED, 0, estimator="=1+1", elements=4)
    tables = [
        simulation([8], [0], ["λ_Ω--μ", "?`café"]),
        wide,
        simulation(SIZES, [30], PAPER),
        recordings(70, PAPER),
        recordings(1),
    ]
    body = "\\clearpage\n".join(latex_table(gather(results)) for results in tables)
    document = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "paper.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert log.returncode == 0, log.stdout
    assert "Overfull" not in log.stdout
    assert "too large" not in log.stdout
