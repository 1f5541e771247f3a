import ast

import numpy as np
import pytest

from evalframe.engine.plugins._modules import ModuleCode, code_digest, reachable_code
from tests.engine.lab import assert_same_numbers

OWN = "estimators=[own]"


@pytest.fixture
def own(lab):
    lab.write("estimator/own.yaml", "_target_: own.estimate\n")
    lab.write("helpers/constants.py", "ANGLE = 1\n")
    lab.write(
        "own.py", "def estimate(x):\n    from helpers.constants import ANGLE\n    return ANGLE\n"
    )


@pytest.mark.usefixtures("own")
def test_a_change_in_imported_code_is_noticed_and_then_really_runs(lab):
    assert (lab.run(OWN)["estimate_deg"] == 1).all()
    lab.write("helpers/constants.py", "ANGLE = 2\n")
    with pytest.raises(ValueError, match=r"the code of estimator\.own"):
        lab.run(OWN)
    assert (lab.run(OWN, "replace=[own]")["estimate_deg"] == 2).all()


@pytest.mark.usefixtures("own")
def test_comments_and_unrelated_functions_are_no_change(lab):
    first = lab.run(OWN)
    text = (lab.configs / "own.py").read_text()
    lab.write(
        "own.py", f'"""Mine."""\nimport math\n{text}\n# new\ndef other(x):\n    return math.pi\n'
    )
    assert_same_numbers(lab.run(OWN), first)


@pytest.mark.parametrize(
    "template",
    [
        "K = {}\ndef f(x): return K",
        "def g(): return {}\ndef f(x): return g()",
        "T = dict()\nT['k'] = {}\ndef f(x): return T['k']",
        "def g(): return {}\ndef f(x): return globals()['g']()",
        "@register\ndef g(): return {}\ndef f(x): return 0",
        "class C:\n    k = {}\ndef f(x, c=C): return c.k",
        "def g(x): return {}\nf = g",
    ],
)
def test_whatever_a_function_can_reach_is_digested(template):
    def digest(value):
        code = reachable_code(ast.parse(template.format(value)), "f")
        return code_digest({"m": ModuleCode(ast.unparse(code), "m.py", is_package=False)})

    assert digest(1) != digest(2)


def test_a_plugins_digest_is_that_of_the_first_release(lab):
    lab.write("estimator/own.yaml", "_target_: own.f\n")
    lab.write("own.py", "import evalframe.doa\ndef f(x): return evalframe.doa.esprit(x)\n")
    assert lab.request(OWN).experiments[0].estimators[0].target.code == "241465b317689fce"


def test_batched_functions_classes_and_second_names(lab):
    lab.write(
        "own.py",
        "def many(x):\n    return x[:, 0, 0].real\n"
        "class Constant:\n"
        "    def __init__(self, angle):\n        self.angle = angle\n"
        "    def __call__(self, x, sector):\n        return self.angle + sector[1]\n",
    )
    lab.write("estimator/many.yaml", "_target_: own.many\nbatched: true\n")
    lab.write("estimator/constant.yaml", "_target_: own.Constant\nangle: -80\n")
    lab.write("estimator/shifted.yaml", "defaults: [slope, _self_]\noffset: 2\n")
    found = lab.run("estimators=[many,corner,constant,slope,shifted]")["estimate_deg"]
    assert (found.sel(estimator="many") == found.sel(estimator="corner")).all()
    assert (found.sel(estimator="constant") == 10).all()
    np.testing.assert_allclose(found.sel(estimator="shifted") - found.sel(estimator="slope"), 2)


@pytest.mark.slow
def test_a_users_noise_model_runs_on_workers_and_is_part_of_the_identity(lab):
    lab.write("noise/offset.yaml", "_target_: own.offset\nlevel: 1000\n")
    text = "def offset(rng, shape, level):\n    return 0 * rng.random(shape) + level + 0j\n"
    lab.write("own.py", text)
    results = lab.run("noise=offset", "estimators=[corner]", "cluster=local", "cluster.workers=1")
    np.testing.assert_allclose(results["estimate_deg"], 1000, atol=1)
    assert results["crb_broadside_deg"].isnull().all()
    assert results.attrs["title"].startswith("synthetic data, offset noise")
    lab.write("own.py", text.replace("0j", "1j"))
    with pytest.raises(ValueError, match="the code of noise"):
        lab.run("noise=offset", "estimators=[corner]")


@pytest.mark.parametrize(
    ("config", "code", "message"),
    [
        ("target: own.f", "", "needs a line `_target_"),
        ("_target_: nowhere.f", "", "no nowhere.py"),
        ("_target_: own.g", "def f(x): ...", "no attribute 'g'"),
        ("_target_: own.f", "def f(x:", "SyntaxError"),
        ("_target_: own.f", "import no_such_library\ndef f(x): ...", "no_such_library"),
        ("_target_: own.f", "def f(x, order): ...", "order"),
        ("_target_: own.f\nordr: 1", "def f(x, order=2): ...", "did you mean 'order'"),
        ("_target_: own.f", "f = 3", "not a function"),
        ("_target_: __main__.f", "", "a file of its own"),
    ],
)
def test_a_broken_plugin_is_refused_before_anything_is_written(lab, config, code, message):
    lab.write("estimator/own.yaml", config)
    lab.write("own.py", code)
    with pytest.raises(ValueError, match=message):
        lab.run(OWN)
    assert not (lab.folder / "out").exists()


def test_each_command_imports_a_users_module_afresh(lab):
    lab.write("estimator/own.yaml", "_target_: own.estimate\n")
    lab.write(
        "own.py",
        "from pathlib import Path\n"
        "WEIGHT = float(Path(__file__).with_name('weight').read_text())\n"
        "def estimate(x):\n    return WEIGHT\n",
    )
    for weight in (1, 2):
        lab.write("weight", str(weight))
        assert (lab.run("estimators=[own]", output=str(weight))["estimate_deg"] == weight).all()
