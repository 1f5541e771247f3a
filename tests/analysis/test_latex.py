import re
import shutil
import subprocess

import pytest

import evalframe as ef
from evalframe.analysis import latex_table
from evalframe.analysis._formatting import number
from evalframe.store._layout import Status
from tests.analysis.stores import (
    AWKWARD,
    PAPER,
    counted_by_chance,
    mark,
    recordings,
    simulation,
    two_sources,
)

SIZES = (4, 8, 16, 32, 64, 128)


@pytest.fixture(scope="module")
def tables():
    wide = simulation(range(4, 20), range(4), AWKWARD, 9, swept={"a_key": ["#1", "50% " * 40]})
    mark(wide, Status.FAILED, 0, estimator="=1+1", elements=4)
    names = ["λ_Ω--μ", "?`café", "中文 ℓ₁ Wałęsa", "W" * 70, "a rather long description " * 4]
    cases = [
        (simulation([8], [0], names), "mae"),
        (wide, "rmse"),
        (simulation(SIZES, [-5, 0, 5, 10, 30], PAPER, 20), "rmse"),
        (simulation(SIZES, [30], PAPER, 20), "time"),
        (simulation([8, 16], [0], PAPER, 20), "bias"),
        (recordings(70, [*PAPER, *names]), "success_rate"),
        (recordings(1), "mae"),
        (simulation([8], [0], trials=9, swept={"impairments.phase_drift.std_deg": [1, 2]}), "mae"),
        (two_sources(), "elevation_rmse"),
        (simulation([8], range(-10, 35, 5), PAPER[:5], 20), "rmse"),
        (counted_by_chance(two_sources()), "mae"),
    ]
    return [
        latex_table(results, metric=metric, label=f"tab:{index}", caption="50% of a_b & {c")
        for index, (results, metric) in enumerate(cases)
    ]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("layout", ["onecolumn", "twocolumn"])
def test_latex_compiles_without_packages_and_fits_the_page(tmp_path, tables, layout):
    body = "\\clearpage\n".join(tables)
    document = rf"\documentclass[{layout}]{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "paper.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert log.returncode == 0, log.stdout
    assert "Overfull" not in log.stdout
    assert "too large" not in log.stdout
    labels = re.findall(r"newlabel\{(.*?)\}", (tmp_path / "paper.aux").read_text())
    assert len(set(labels)) == body.count(r"\begin{table") == body.count(r"\caption{50\% of")


@pytest.mark.slow
def test_a_split_table_loses_no_row_and_no_column():
    table = latex_table(simulation(range(4, 24), [0], [f"method{k}" for k in range(60)], 5))
    rows = [line for line in table.splitlines() if line.startswith("method")]
    assert table.count(r"\begin{table") > 2
    assert sum(row.count("&") for row in rows) == 20 * 60


@pytest.mark.parametrize(
    ("estimators", "environment", "first_column"),
    [
        (PAPER[:2], "table", "SNR"),
        (PAPER[:5], "table*", "Estimator"),
        (PAPER * 2, "table*", "Estimator"),
    ],
)
def test_nine_snrs_are_one_table_that_is_transposed_if_it_fits_better(
    estimators, environment, first_column
):
    names = [f"{name}{k // 7 or ''}" for k, name in enumerate(estimators)]
    results = simulation([8], range(-10, 35, 5), names, trials=20)
    table = latex_table(results, metric="rmse")
    assert re.findall(r"\\begin\{(table\*?)\}", table) == [environment]
    assert re.search(rf"^{first_column}\b", table, re.MULTILINE)
    assert "20 trials per cell." in table
    for value in ef.summarize(results).rmse_deg.values.flat:
        assert number(value) in table


def test_a_caption_holds_no_raw_key():
    title = "synthetic data, gaussian noise, a sweep over impairments.phase_drift.std_deg"
    text = latex_table(simulation([8], [0], trials=20).assign_attrs(title=title))
    assert "degrees: synthetic data, gaussian noise. 20 trials per cell.}" in text


def test_a_synthetic_recording_is_called_so_under_any_caption():
    assert r"\caption{Mine. Synthetic recording. 30 trials per recording.}" in latex_table(
        recordings(), caption="Mine"
    )


def test_a_label_that_latex_would_misread_is_refused():
    with pytest.raises(ValueError, match="label takes letters"):
        latex_table(simulation(trials=5), label="a}b")
