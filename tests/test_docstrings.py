"""Every public function has an example in its docstring, and the example is right."""

import doctest
import inspect

import numpy as np
import pytest

import evalframe as ef
from evalframe import analysis, doa, testing

PUBLIC = {
    f"{module.__name__}.{name}": (module, name)
    for module in (ef, analysis, doa, testing)
    for name in module.__all__
    if not name.startswith("_")
}


@pytest.mark.slow
@pytest.mark.parametrize("path", PUBLIC)
def test_the_example_runs(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    found = getattr(*PUBLIC[path])
    names = {"np": np, "ef": ef} | vars(inspect.getmodule(found))
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for test in doctest.DocTestFinder().find(found, path, globs=names):
        runner.run(test)
    assert runner.tries or inspect.isclass(found), "it has no example"
    assert not runner.failures
