import os
import pickle
import subprocess
import sys
import threading

import pytest

import evalframe as ef
from evalframe import doa, trials
from evalframe.engine._execute import execute
from evalframe.engine.config._request import read_request
from evalframe.engine.plugins import _modules
from evalframe.engine.plugins._functions import pack

# Each is a notebook's cell, in which f(0) depends on what stands for {}.
CELLS = [
    "f = lambda x: {}",
    "K = {}\ndef f(x): return K",
    "f = (lambda k: lambda x: k)({})",
    "def f(x, k={}): return k",
    "def g(): return {}\ndef f(x): return [g() for _ in 'a'][0]",
    "def f(x): return g(2)\ndef g(n): return g(n - 1) if n else {}",
    "import numpy as np\nW = np.zeros(5000)\nW[2500] = {}\ndef f(x): return np.sum(W)",
    "T = dict(k=[{}], names=set('abcdef'))\ndef f(x): return T['k'][0]",
    "import functools\nf = functools.partial(lambda x, k: k, k={})",
    "import functools\n@functools.cache\ndef g(): return {}\ndef f(x): return g()",
    "class C:\n @property\n def k(self): return {}\n def __call__(s, x): return s.k\nf = C()",
    "import dataclasses as d\n@d.dataclass\nclass C:\n k: int\n def m(s, x): return s.k\nf=C({}).m",
    "import types\nm = types.ModuleType('m')\nm.k = {}\ndef f(x): return m.k",
    "from scipy.interpolate import CubicSpline\nf = CubicSpline([0, 1], [{}, 5])",
]


def defined(cell, value, file="<cell 1>"):
    names = {"__name__": "__main__"}
    exec(compile(cell.format(value), file, "exec"), names)
    return names["f"]


def digest(cell, value, file="<cell 1>"):
    return pack(defined(cell, value, file), "f").digest


@pytest.mark.parametrize("cell", CELLS)
def test_the_identity_follows_all_that_a_function_reaches_and_not_where_it_stands(cell):
    moved = f"# a comment\nunrelated = object()\n\n{cell}"
    assert digest(cell, 1) == digest(moved, 1, "<cell 9>") != digest(cell, 2)
    assert pickle.loads(pack(defined(cell, 3), "f").pickled)(0) == 3


def test_a_docstring_is_no_change():
    assert digest("def f(x): return {}", 1) == digest("def f(x):\n 'One.'\n return {}", 1)


@pytest.mark.slow
def test_the_identity_is_the_same_in_another_session():
    cells = [*CELLS, "import numba\ng = numba.njit(lambda: {})\ndef f(x): return g()"]
    script = f"from {__name__} import digest\nprint(*(digest(c, 1) for c in {cells!r}))"
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.split() == [digest(cell, 1) for cell in cells]


@pytest.mark.parametrize(
    "cell",
    ["import helper\ndef f(x): return helper.g()", "def f(x):\n import helper\n return helper.g()"],
)
def test_a_users_module_is_digested_and_sent_along(cell, tmp_path, monkeypatch):
    targets = []
    for value in (1, 22):
        (tmp_path / "helper.py").write_text(f"def g(): return {value}")
        with monkeypatch.context() as patch:
            patch.syspath_prepend(tmp_path)
            targets.append(
                read_request({"estimators": [defined(cell, 0)]}).experiments[0].estimators[0].target
            )
        sys.modules.pop("helper", None)
    assert targets[0].code != targets[1].code
    with targets[0].loaded() as (function, _):
        assert function(0) == 1
    sys.modules.pop("helper", None)


def test_what_cannot_be_pickled_is_refused():
    lock = threading.Lock()
    with pytest.raises(ValueError, match=r"cannot be sent to workers: .*lock"):
        read_request({"estimators": [lambda x: lock]})


@pytest.mark.slow
def test_a_changed_function_is_computed_again_but_a_named_folder_is_guarded(tmp_path, monkeypatch):
    def estimates(value, **more):
        small = {"elements": 4, "snr_db": 0, "trials": 2, "cluster": "serial"}
        execute(asked := read_request({**small, "estimators": [lambda x: value], **more}))
        return ef.load(asked.folder)["estimate_deg"].values.ravel().tolist()

    monkeypatch.chdir(tmp_path)
    assert (estimates(1), estimates(2), estimates(1, output="kept")) == ([1, 1], [2, 2], [1, 1])
    with pytest.raises(ValueError, match=r"replace=\[lambda\]"):
        estimates(2, output="kept")


RELEASED_NAMES = """
AliasingWarning Array Directions ExponentialFit LowRankFit Rank1Fit Schedule Spectrum add_estimates
compare count_sources cramer_rao_bound direction_bound estimate_directions estimate_doa
fit_exponentials hankel_lowrank hankel_rank1 load read_array run simulate spectrum summarize
toeplitz_lowrank toeplitz_rank1
"""


def test_evalframes_own_objects_keep_the_digests_that_stores_hold(monkeypatch):
    """A notebook's function that uses them must stay the same estimator, however our code moves."""
    monkeypatch.setattr(_modules, "_own_version", lambda: "0.1.0")  # as no revision had risen
    released = {
        "57927fec741c2e6d": [getattr(ef, name) for name in RELEASED_NAMES.split()],
        "0c2623bb50546d70": doa.music,
        "1400916d15771f95": ef.Array.line(4),
        "f27c9b874f121ea7": ef.Array.line(4).steering,
        "ba63bf8167a66fda": ef.Schedule.sliding(2, 3),
        "6544d5a9c3ddeebf": ef.Schedule([0, 1], [0, 1]),
        "bb6b8286198c2b8e": trials.Impulsive(0.1, 10.0),
        "9bcbbff3639e2245": trials.PhaseDrift(3.0),
    }
    assert [pack(value, "it").digest for value in released.values()] == list(released)
