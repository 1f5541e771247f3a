"""Small calls of kernels that were never compiled run as plain Python."""

import subprocess
import sys

import numpy as np
import pytest

import evalframe as ef
import evalframe.doa
from evalframe._jit import _interpreter, _kernel, compiled_only, kernel
from evalframe._jit._kernel import Kernel

FIRST_CALL = """
import sys
import numpy as np
import evalframe as ef

signals = np.random.default_rng(0).standard_normal((2, 200)).view(complex)
x = ef.Array.line(8).steering([-20, 35]).T @ signals
found = ef.estimate_directions(x, sources=2, schedule="snapshots")
assert np.allclose(found.angle_deg, [-20, 35]) and "numba" not in sys.modules
"""


@pytest.fixture
def nothing_compiled(monkeypatch):
    monkeypatch.setattr(Kernel, "_was_never_compiled", property(lambda _: True))
    monkeypatch.setattr(_interpreter, "_forbidden", 0)
    monkeypatch.setattr(_interpreter, "_spent", 0.0)


@pytest.fixture
def add_inverse(nothing_compiled):
    @kernel(allocates=False)
    def inverse(x):
        return 1 / x

    @kernel(allocates=False)
    def add_inverse(totals, x):
        totals[0] += 1
        totals[1] += inverse(x)

    return add_inverse


def is_compiled(function):
    return "entry" in vars(function)


def test_a_small_call_is_not_compiled(add_inverse):
    add_inverse(totals := np.zeros(2), 4.0)
    assert totals.tolist() == [1, 0.25]
    assert not is_compiled(add_inverse)


@pytest.mark.parametrize("reason", ["python raises", "time runs out", "large", "forbidden"])
def test_any_other_call_is_compiled_and_takes_effect_once(add_inverse, reason, monkeypatch):
    totals = np.zeros(_interpreter.MOST_NUMBERS + 1 if reason == "large" else 2)
    if reason == "time runs out":
        monkeypatch.setattr(_interpreter, "ALLOWANCE_SECONDS", 1e-9)
    if reason == "forbidden":
        with compiled_only():
            add_inverse(totals, 4.0)
    else:
        add_inverse(totals, 0.0 if reason == "python raises" else 4.0)
    assert totals[:2].tolist() == [1, np.inf if reason == "python raises" else 0.25]
    assert is_compiled(add_inverse)


@pytest.mark.slow
def test_the_first_small_fit_needs_no_compiler(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    subprocess.run([sys.executable, "-c", FIRST_CALL], check=True)


def small_calls(method):
    rng = np.random.default_rng(1)
    noise = 0.2 * rng.standard_normal((6, 16)).view(complex)
    snapshots = ef.Array.line(6).steering([-20, 35]).T @ rng.standard_normal((2, 8)) + noise
    windows = ef.Array.line(8).steering(20)[ef.Schedule.sliding(4, 5).element] + noise[:4, :5]
    for x, scene in ((snapshots, {"sources": 2, "schedule": "snapshots"}), (windows, {})):
        yield lambda x=x, scene=scene: ef.estimate_directions(x, method=method, **scene).angle_deg


@pytest.mark.slow
def test_every_estimator_gives_the_same_angles_when_interpreted(monkeypatch):
    monkeypatch.setattr(_interpreter, "ALLOWANCE_SECONDS", np.inf)
    compared = 0
    for method in dir(evalframe.doa):
        for call in small_calls(method):
            try:
                compiled = call()
            except ValueError:  # the method does not take this scene
                continue
            with monkeypatch.context() as patch:
                patch.setattr(_kernel, "is_interpreting", lambda: True)
                with np.errstate(all="ignore"):
                    assert call() == pytest.approx(compiled, abs=1e-4), method
            compared += 1
    assert compared > 30
