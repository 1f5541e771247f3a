import csv

import pytest

import evalframe as ef
from evalframe.cli._main import main

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "run"
    settings = ["elements=8", "snr_db=0", "trials=20", "estimators=[hankel_l2,max_energy]"]
    ef.run([*settings, "cluster=serial", f"output={folder}"])
    return folder


def test_writes_the_report_and_both_tables_where_asked(run, tmp_path, capsys):
    files = {"--out": "a/r.html", "--csv": "b/t.csv", "--latex": "c/t.tex"}
    flags = [word for flag, file in files.items() for word in (flag, str(tmp_path / file))]
    assert main(["report", str(run), *flags]) == 0
    printed = capsys.readouterr().out
    assert all(str(tmp_path / file) in printed for file in files.values())

    with (tmp_path / "b/t.csv").open(encoding="utf-8", newline="") as file:
        means = [float(row["mae_deg"]) for row in csv.DictReader(file)]
    assert means == pytest.approx(ef.summarize(ef.load(run)).mae_deg.values.ravel())
    assert r"\label{tab:t}" in (tmp_path / "c/t.tex").read_text(encoding="utf-8")
    assert "trials=20" in (tmp_path / "a/r.html").read_text(encoding="utf-8")
    assert (tmp_path / "a/figures/error_by_estimator.pdf").exists()


def test_a_chosen_metric_and_part_reach_every_output(run, tmp_path):
    flags = ["--metric", "rmse", "--select", "estimator=[max_energy]", "--select", "snr_db=0"]
    flags += ["--latex", str(tmp_path / "t.tex"), "--caption", "Mine", "--label", "tab:mine"]
    assert main(["report", str(run), *flags, "--out", str(tmp_path / "r.html")]) == 0
    rmse = ef.summarize(ef.load(run)).rmse_deg.sel(estimator="max_energy").item()
    latex, page = ((tmp_path / name).read_text(encoding="utf-8") for name in ("t.tex", "r.html"))
    assert "\\caption{Mine." in latex
    assert "\\label{tab:mine}" in latex
    shown = (latex, page.partition('id="reproduce"')[0])  # the config is that of the whole run
    assert all(f"{rmse:#.3g}" in text and "Hankel L2" not in text for text in shown)


def test_runs_are_joined_and_shown_in_the_metric_that_they_were_run_with(tmp_path, capsys):
    names = ["hankel_l2", "max_energy"]
    folders = [str(tmp_path / name) for name in names]
    for name, folder in zip(names, folders, strict=True):
        settings = f"elements=8 snr_db=0 trials=20 estimators=[{name}] report.metric=median"
        ef.run([*settings.split(), "cluster=serial", f"output={folder}"])
    assert main(["report", *folders]) == 2
    assert "add --out" in capsys.readouterr().err
    assert main(["report", *folders, "--out", str(tmp_path / "r.html")]) == 0
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert all(words in page for words in ["Median absolute error in degrees", *names])


def test_the_report_of_a_store_goes_beside_it(run):
    (run / "report.html").unlink()
    assert main(["report", str(run / "results.zarr")]) == 0
    assert (run / "report.html").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--csv", "results.zarr/zarr.json"], "over stored results"),
        (["--out", "figures"], "is a folder"),
        (["--csv", "t", "--latex", "./t"], "both name"),
        (["--csv", "report.html"], "both name"),
        (["--metric", "rms"], "did you mean 'rmse'"),
        (["--select", "snr=0"], "did you mean 'snr_db'"),
        (["--select", "elements=9"], "the results have 8"),
        (["--select", "elements"], "KEY=VALUES"),
        (["--caption", "Mine"], "add --latex"),
        (["--gross-deg", "-1"], "positive"),
    ],
)
def test_bad_flags_are_refused_and_no_output_replaces_another(
    run, monkeypatch, capsys, flags, message
):
    monkeypatch.chdir(run)
    assert main(["report", ".", *flags]) == 2
    assert message in capsys.readouterr().err


def test_a_folder_without_results_is_refused_and_left_empty(tmp_path, capsys):
    assert main(["report", str(tmp_path)]) == 2
    assert str(tmp_path) in capsys.readouterr().err
    assert not any(tmp_path.iterdir())
