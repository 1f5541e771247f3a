import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest

import evalframe as ef
from evalframe.cli._main import main
from evalframe.engine._execute import execute
from evalframe.engine.config._request import read_request
from evalframe.testing import check_estimator

EXAMPLES = Path(__file__).parent.parent / "examples"
SMALL = ["elements=16", "snr_db=10", "trials=50", "cluster=serial"]


pytestmark = pytest.mark.slow


def test_init_copies_the_examples_and_overwrites_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["init", "my methods"]) == 0
    commands = [line for line in capsys.readouterr().out.splitlines() if "evalframe run" in line]
    assert len(commands) == 2
    for command in commands:
        request = read_request([*shlex.split(command)[2:], "trials=10", "cluster=serial"])
        execute(request)
        assert (ef.load(request.folder)["status"] == 1).all()
    (edited := tmp_path / "my methods/own_methods/own_methods.py").write_text("# mine")
    assert main(["init", "my methods"]) == 0
    assert edited.read_text() == "# mine"


def test_own_methods(tmp_path):
    folder = EXAMPLES / "own_methods"
    methods = runpy.run_path(folder / "own_methods.py")
    check_estimator(methods["phase_step"])
    check_estimator(methods["grid_music"], tolerance_deg=0.1, takes={"schedule": "snapshots"})
    noise = methods["one_loud_chain"](np.random.default_rng(0), (4000, 4, 5), ratio=30)
    np.testing.assert_allclose(np.mean(abs(noise) ** 2), 1, rtol=0.03)

    choice = ["noise=one_loud_chain", "estimators=[hankel_l1,phase_step]"]
    execute(read_request(["-cd", folder, *SMALL, *choice, f"output={tmp_path}"]))
    assert (ef.summarize(ef.load(tmp_path))["mae_deg"] < 2).all()


def test_the_wrapped_library_agrees_with_hankel_music_to_its_grid(tmp_path):
    folder = EXAMPLES / "outside_library"
    check_estimator(runpy.run_path(folder / "doa_py_music.py")["estimate"], tolerance_deg=0.1)

    choice = "estimators=[hankel_music,doa_py_music]"
    execute(read_request(["-cd", folder, *SMALL, choice, f"output={tmp_path}"]))
    assert abs(ef.load(tmp_path)["estimate_deg"].diff("estimator")).max(skipna=False) < 0.051
