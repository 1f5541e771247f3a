import json
import os

import pytest

import evalframe as ef
from evalframe.cli._main import main
from tests.engine.lab import assert_same_numbers


@pytest.mark.slow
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


@pytest.mark.slow
def test_run_returns_what_was_asked_and_warns_of_failures(lab):
    lab.run("estimators=[slope,corner]")
    lab.write("broken")
    with pytest.warns(RuntimeWarning, match="failed"):
        results = ef.run(lab.arguments("elements=8", "trials=30", "estimators=[raises,slope]"))
    assert dict(results.sizes) == {"elements": 1, "snr_db": 1, "estimator": 2, "trial": 30}
    assert results["estimator"].values.tolist() == ["raises", "slope"]
    assert json.loads(lab.load().attrs["config"])["estimators"] == ["slope", "corner", "raises"]


@pytest.mark.slow
def test_a_script_needs_no_main_guard(lab):
    arguments = lab.arguments("cluster=local", "cluster.workers=1")
    (lab.folder / "script.py").write_text(
        f"import evalframe as ef\nprint('top')\nprint(int(ef.run({arguments}).status.sum()))\n"
    )
    printed, errors = lab.start("script.py").communicate(timeout=120)
    assert printed.split() == ["top", "80"], errors


def test_list_describes_everything_in_a_line(lab, capsys):
    lab.write("estimator/own.yaml", "# My own\n_target_: own.f\n")
    assert main(["list"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if line.startswith(" ")]
    assert {"hankel_l1", "impulsive", "quick", "uav_synthetic"} <= {row[0] for row in rows}
    assert all(len(row) > 2 for row in rows)
    assert main(["list", "-cd", str(lab.configs)]) == 0
    assert ["own", "My", "own"] in map(str.split, capsys.readouterr().out.splitlines())


CELLS = [
    "import numpy as np, evalframe as ef\ngain = 2.0",
    "def mine(x):\n    return gain * np.ones(1)",
    """
settings = {"elements": 4, "snr_db": 0, "trials": 20, "cluster.workers": 1}
settings["noise"] = lambda rng, shape: rng.normal(size=shape)
def mean():
    return ef.run({**settings, "estimators": [mine]})["estimate_deg"].mean().item()
print("mean", mean())
""",
    "del settings['cluster.workers']\nsettings['cluster'] = 'serial'\nprint('mean', mean())",
    "gain = 3.0\nprint('mean', mean())",
]


@pytest.mark.slow
def test_a_notebooks_functions_reach_workers_and_are_followed_as_they_change(tmp_path):
    from jupyter_client.manager import start_new_kernel

    environment = os.environ | {"IPYTHONDIR": str(tmp_path), "JUPYTER_RUNTIME_DIR": str(tmp_path)}
    manager, client = start_new_kernel(cwd=tmp_path, env=environment)
    shown = []
    try:
        for cell in CELLS:
            messages = []
            reply = client.execute_interactive(cell, output_hook=messages.append, timeout=120)
            assert reply["content"]["status"] == "ok", reply["content"]
            shown.append(
                str(
                    [message["content"] for message in messages if "code" not in message["content"]]
                )
            )
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    *_, first, again, changed = shown
    assert all(text in first for text in ("mean 2.0", "<progress", "100% done"))
    assert all(text in again for text in ("mean 2.0", "Nothing to compute"))
    assert "mean 3.0" in changed


@pytest.mark.slow
def test_the_report_shows_a_part_and_run_returns_the_whole_as_it_is_stored(lab):
    shown = ("report.metric=rmse", "report.select.snr_db=5", "snr_db=[0,5]", "snapshots=[4,6]")
    results = ef.run(
        lab.arguments(*shown, "elements=4", "estimator.slope.takes.schedule=snapshots")
    )
    assert_same_numbers(results, lab.load())
    assert "oot mean square" in (lab.folder / "out/report.html").read_text()
    with pytest.raises(ValueError, match="did you mean 'snr_db'"):
        ef.run(lab.arguments("report.select.snr=5", output="never"))
    assert not (lab.folder / "never").exists()


@pytest.mark.parametrize("metric", ["resolved_rate", "elevation_rmse"])
def test_a_metric_that_the_scene_cannot_give_is_refused_before_any_work(lab, metric):
    with pytest.raises(ValueError, match=f"^{metric} needs"):
        ef.run(lab.arguments(f"report.metric={metric}"))
    assert not (lab.folder / "out").exists()
