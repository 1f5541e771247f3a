"""The built-in noise models and impairments, which are found by looking through their folders."""

from functools import cache
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules


@cache
def built_in_models() -> dict[str, type]:
    """Every public class that a module of ``_noise`` or ``_impairments`` defines, by its name."""
    modules = [
        import_module(f"{__package__}.{folder}.{found.name}")
        for folder in ("_noise", "_impairments")
        for found in iter_modules([str(Path(__file__).parent / folder)])
        if not found.name.startswith("_")
    ]
    return {
        name: value
        for module in modules
        for name, value in vars(module).items()
        if isinstance(value, type) and value.__module__ == module.__name__ and name[0] != "_"
    }
