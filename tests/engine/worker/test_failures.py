import json

import pytest
import xarray as xr

from evalframe.cli._main import main
from tests.engine.lab import assert_same_numbers


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cluster", "message"),
    [
        ("raises", "serial", "ZeroDivisionError: no luck"),
        ("returns_nan", "serial", "returned NaN"),
        ("exits", "serial", "SystemExit"),
        pytest.param("kills", "local", "killed its process (SIGKILL)", marks=pytest.mark.slow),
    ],
)
def test_only_the_trials_at_fault_fail_and_are_retried(lab, capsys, name, cluster, message):
    both = f"estimators=[corner,{name}]"
    healthy = lab.run(both, output="healthy")
    unlucky = healthy["estimate_deg"].sel(estimator="corner", drop=True) > 1.5
    assert 0 < unlucky.sum() < unlucky.size

    lab.write("broken")
    results = lab.run(both, f"cluster={cluster}")
    assert message in capsys.readouterr().err
    failed = unlucky & (results["estimator"] == name)
    assert (results["status"] == xr.where(failed, 2, 1)).all()
    xr.testing.assert_equal(results["estimate_deg"], healthy["estimate_deg"].where(~failed))
    records = json.loads(results.attrs["failures"])
    assert records
    for record in records:
        assert message in record["message"]
        assert failed.sel(**record["cell"], estimator=record["estimator"], trial=record["trial"])

    (lab.configs / "broken").unlink()
    mended = lab.run(both)
    assert f"Computing {int(unlucky.sum())} estimates" in capsys.readouterr().err
    assert_same_numbers(mended, healthy)
    assert json.loads(mended.attrs["failures"]) == []


@pytest.mark.slow
def test_the_exit_status_and_status_tell_of_failures(lab, capsys):
    lab.write("broken")
    assert main(["run", *lab.arguments("estimators=[slope,raises]")]) == 1
    failed = int((lab.load()["status"] == 2).sum())
    assert f"{failed} failed" in capsys.readouterr().err
    assert main(["status", str(lab.folder / "out")]) == 0
    status = capsys.readouterr().out
    assert "finished with failures" in status
    assert ["raises", str(80 - failed), "0", str(failed)] in map(str.split, status.splitlines())
    assert "no luck" in status
    assert "lab_estimators.py, line" in status


@pytest.mark.slow
@pytest.mark.parametrize(
    ("result", "message"),
    [("None", "got None"), ("x[0]", "one real angle"), ("1j", "one real angle")],
)
def test_an_estimator_that_never_worked_can_be_mended_in_place(lab, result, message):
    lab.write("estimator/own.yaml", "_target_: own.estimate\n")
    lab.write("own.py", f"def estimate(x):\n    return {result}\n")
    results = lab.run("estimators=[own]")
    assert (results["status"] == 2).all()
    assert message in results.attrs["failures"]
    lab.write("own.py", "def estimate(x):\n    return 7\n")
    assert (lab.run("estimators=[own]")["estimate_deg"] == 7).all()


def test_an_estimators_warning_is_shown_once(lab, capsys):
    lab.run("estimators=[hankel_l2,max_energy]", "spacing=1.0")
    assert capsys.readouterr().err.count("warning:") == 1
