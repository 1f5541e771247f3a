import runpy
from pathlib import Path

import numpy as np

import evalframe as ef
from evalframe.testing import check_estimator

EXAMPLES = Path(__file__).parent.parent / "examples"
SMALL = ["elements=16", "snr_db=10", "trials=50", "cluster=serial"]


def test_own_methods(tmp_path):
    folder = EXAMPLES / "own_methods"
    methods = runpy.run_path(folder / "own_methods.py")
    check_estimator(methods["phase_step"])
    noise = methods["one_loud_chain"](np.random.default_rng(0), (4000, 4, 5), ratio=30)
    np.testing.assert_allclose(np.mean(abs(noise) ** 2), 1, rtol=0.03)

    choice = ["noise=one_loud_chain", "estimators=[hankel_l1,phase_step]"]
    results = ef.run(["-cd", folder, *SMALL, *choice, f"output={tmp_path}"])
    assert (ef.summarize(results)["mae_deg"] < 2).all()


def test_the_wrapped_library_agrees_with_hankel_music_to_its_grid(tmp_path):
    folder = EXAMPLES / "outside_library"
    check_estimator(runpy.run_path(folder / "doa_py_music.py")["estimate"], tolerance_deg=0.1)

    choice = "estimators=[hankel_music,doa_py_music]"
    results = ef.run(["-cd", folder, *SMALL, choice, f"output={tmp_path}"])
    assert abs(results["estimate_deg"].diff("estimator")).max(skipna=False) < 0.051
