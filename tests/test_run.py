import json

import pytest

import evalframe as ef
from evalframe.cli._main import main
from tests.engine.lab import assert_same_numbers


def test_the_default_run_compares_the_estimators(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["run", "trials=20"]) == 0
    printed = capsys.readouterr().out
    (folder,) = (tmp_path / "outputs").iterdir()
    results = ef.load(folder).load()
    assert results.sizes["estimator"] >= 7
    assert all(name in printed for name in results["estimator"].values)
    places = [line.split()[1] for line in printed.splitlines() if "outputs/quick-" in line]
    assert len(places) == 3
    assert all((tmp_path / place).exists() for place in places)
    serial = ef.run("trials=20 cluster=serial output=serial")
    assert_same_numbers(serial, results)


def test_run_returns_what_was_asked_and_warns_of_failures(lab):
    lab.run("estimators=[slope,corner]")
    lab.write("broken")
    with pytest.warns(RuntimeWarning, match="failed"):
        results = ef.run(lab.arguments("elements=8", "trials=30", "estimators=[raises,slope]"))
    assert dict(results.sizes) == {"elements": 1, "snr_db": 1, "estimator": 2, "trial": 30}
    assert results["estimator"].values.tolist() == ["raises", "slope"]
    assert json.loads(lab.load().attrs["config"])["estimators"] == ["slope", "corner", "raises"]


def test_a_script_needs_no_main_guard(lab):
    arguments = lab.arguments("cluster=local", "cluster.workers=1")
    (lab.folder / "script.py").write_text(
        f"import evalframe as ef\nprint('top')\nprint(int(ef.run({arguments}).status.sum()))\n"
    )
    printed, errors = lab.start("script.py").communicate(timeout=120)
    assert printed.split() == ["top", "80"], errors


def test_run_works_inside_a_running_event_loop_as_in_a_notebook(lab):
    arguments = lab.arguments("cluster=local", "cluster.workers=1")
    cell = (
        "import asyncio, evalframe as ef\n"
        f"async def cell():\n    print(int(ef.run({arguments}).status.sum()))\n"
        "asyncio.run(cell())\n"
    )
    printed, errors = lab.start("-c", cell).communicate(timeout=120)
    assert printed.split() == ["80"], errors


def test_list_describes_everything_in_a_line(lab, capsys):
    lab.write("estimator/own.yaml", "# My own\n_target_: own.f\n")
    assert main(["list"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if line.startswith(" ")]
    assert {"hankel_l1", "impulsive", "quick", "uav_synthetic"} <= {row[0] for row in rows}
    assert all(len(row) > 2 for row in rows)
    assert main(["list", "-cd", str(lab.configs)]) == 0
    assert ["own", "My", "own"] in map(str.split, capsys.readouterr().out.splitlines())
