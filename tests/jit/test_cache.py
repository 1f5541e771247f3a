"""Kernels and their cache, tried on a small package in fresh processes."""

import json
import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

INNER = """
from evalframe._jit import kernel

@kernel(allocates=False)
def factor():
    return {factor}
"""
OUTER = """
from evalframe._jit import kernel
from toy.inner import factor

@kernel
def scaled(x):
    y = x.copy()
    y[0] *= factor()
    return y
"""
SCRIPT = """
import json, sys
sys.dont_write_bytecode = True  # an edit within the second would go unnoticed
import numpy as np
from numba.core import event
from evalframe._jit import compiled_only, on_compile
from toy.outer import scaled

print(flush=True)
sys.stdin.readline()
heard = []
with event.install_recorder("numba:compile") as recorder, on_compile(heard.append), compiled_only():
    value = scaled(np.ones(1))[0]
names = {e.data["dispatcher"].__name__ for _, e in recorder.buffer}
assert heard == [True, False] * (len(heard) // 2) and (heard or not names)
print(json.dumps([value, sorted(names & {"factor", "scaled"})]))
"""
# Permissions would not stop root, as whom tests often run.
READ_ONLY = """
import sys

def refuse(event, arguments):
    if event == "open" and "toy/__pycache__" in str(arguments[0]) and arguments[2] & 3:
        raise PermissionError

sys.addaudithook(refuse)
"""
# Stands for a release of numba whose internals have changed: numba itself sees the real ones.
OTHER_NUMBA = """
import builtins, types
real_import = builtins.__import__

def other_import(name, scope=None, *arguments, **keywords):
    module = real_import(name, scope, *arguments, **keywords)
    if name == "numba.core.compiler" and scope["__name__"].startswith("evalframe"):
        return types.SimpleNamespace({names})
    return module

builtins.__import__ = other_import
"""
INTERNALS = {"absent": "", "changed": "Compiler=module.Compiler, CompileResult=object"}
BOTH = ["factor", "scaled"]


class Toy:
    """A package whose one kernel calls another in a second file."""

    def __init__(self, folder):
        self.folder, self.package, self.user_cache = folder, folder / "toy", folder / "user"
        self.package.mkdir()
        (self.package / "__init__.py").touch()
        (self.package / "outer.py").write_text(OUTER)
        self.set_factor(2)

    def set_factor(self, factor):
        (self.package / "inner.py").write_text(INNER.format(factor=factor))

    def start(self, **environment):
        """A process that has imported the package, and waits to call it."""
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
        process = subprocess.Popen(
            [sys.executable, "-W", "error", "-c", SCRIPT],
            cwd=self.folder,
            env=inherited | {"XDG_CACHE_HOME": str(self.user_cache)} | environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        process.stdout.readline()
        return process

    def run(self, **environment):
        return finish(self.start(**environment))

    def entries(self):
        return sorted(self.folder.rglob("*.kernel"))


def finish(process):
    """The kernel's result, and the names of the kernels that had to be compiled."""
    output, _ = process.communicate(timeout=300)
    assert process.returncode == 0
    return tuple(json.loads(output))


@pytest.fixture
def toy(tmp_path):
    return Toy(tmp_path)


def test_a_callee_edited_in_another_file_is_never_served_stale(toy):
    started_before_the_edit = toy.start()
    toy.set_factor(3)
    assert finish(started_before_the_edit) == (2, BOTH)
    assert toy.run() == (3, BOTH)
    assert len(toy.entries()) == 2  # the old ones are gone
    toy.set_factor("3  # a comment changes nothing")
    assert toy.run() == (3, [])


@pytest.mark.skipif(sys.platform == "win32", reason="the lock is flock")
def test_processes_that_start_together_compile_once(toy):
    processes = [toy.start() for _ in range(2)]
    for process in processes:
        process.stdin.write("\n")
        process.stdin.flush()
    assert sorted(map(finish, processes)) == [(2, []), (2, BOTH)]
    assert sorted((toy.package / "__pycache__").iterdir()) == toy.entries()


def test_a_damaged_entry_in_a_chosen_folder_is_compiled_again(toy):
    chosen = toy.folder / "chosen"
    toy.run(NUMBA_CACHE_DIR=str(chosen))
    (entry,) = chosen.rglob("*scaled*")
    entry.write_bytes(entry.read_bytes()[:-100])
    assert toy.run(NUMBA_CACHE_DIR=str(chosen)) == (2, ["scaled"])


def test_a_read_only_install_serves_what_it_has_and_the_users_cache_the_rest(toy):
    toy.run()
    (toy.folder / "sitecustomize.py").write_text(READ_ONLY)
    assert toy.run(PYTHONPATH=str(toy.folder)) == (2, [])
    toy.set_factor(3)
    assert toy.run(PYTHONPATH=str(toy.folder)) == (3, BOTH)
    assert len(list(toy.user_cache.rglob("*.kernel"))) == 2
    assert toy.run(PYTHONPATH=str(toy.folder)) == (3, [])


def test_no_writable_folder_only_costs_a_compilation(toy):
    (toy.package / "__pycache__").touch()
    toy.user_cache.touch()
    assert toy.run() == (2, BOTH)
    assert toy.entries() == []


@pytest.mark.parametrize("change", INTERNALS)
def test_a_numba_whose_internals_differ_is_used_through_its_public_interface(toy, change, capfd):
    (toy.folder / "sitecustomize.py").write_text(OTHER_NUMBA.format(names=INTERNALS[change]))
    environment = {"PYTHONPATH": str(toy.folder), "NUMBA_CACHE_DIR": str(toy.folder / "chosen")}
    assert toy.run(**environment)[0] == 2
    assert "differs from the versions that evalframe knows" in capfd.readouterr().err
    assert toy.run(**environment) == (2, [])
    toy.set_factor(3)
    assert toy.run(**environment) == (3, BOTH)


def test_importing_kernels_imports_no_numba():
    script = "import sys, evalframe.lowrank._rank1; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
