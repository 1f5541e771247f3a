"""Each package lists its interface in ``__init__.py``, and the other packages use only that."""

import ast
from importlib import import_module
from pathlib import Path

import pytest

SOURCE = Path(__file__).parent.parent / "evalframe"
PACKAGES = sorted(file.parent.name for file in SOURCE.glob("*/__init__.py"))


def imported_names(text):
    """Every dotted name that the text imports, also in functions and for type checkers."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ((node.module, alias.name) for alias in node.names)


def trespasses(text, home):
    """The imports that reach into a package other than ``home``."""
    found = []
    for module, name in imported_names(text):
        top, package, *inner = [*module.split("."), None]
        if top == "evalframe" and package in PACKAGES and package != home:
            inside = SOURCE / package / str(name)
            if inner != [None] or inside.is_dir() or inside.with_suffix(".py").exists():
                found.append(module)
    return found


@pytest.mark.parametrize(
    "line",
    [
        "from evalframe.model._array import Array",
        "from evalframe.model import _array",
        "import evalframe.model._array",
    ],
)
def test_an_import_past_an_interface_is_seen(line):
    assert trespasses(line, home="doa")
    assert not trespasses(line, home="model")


def test_no_package_reaches_past_an_interface():
    found = {
        str(file.relative_to(SOURCE)): trespasses(
            file.read_text(encoding="utf-8"), file.relative_to(SOURCE).parts[0]
        )
        for file in SOURCE.rglob("*.py")
    }
    assert not {file: modules for file, modules in found.items() if modules}


@pytest.mark.parametrize("package", PACKAGES)
def test_every_name_of_an_interface_exists(package):
    module = import_module(f"evalframe.{package}")
    for node in ast.walk(ast.parse(Path(module.__file__).read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith(f"evalframe.{package}."):
            for alias in node.names:
                original = getattr(import_module(node.module), alias.name)
                assert getattr(module, alias.asname or alias.name) is original
