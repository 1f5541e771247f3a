"""One module for each estimator, named like the function that it defines."""

from pkgutil import iter_modules


def estimator_names() -> list[str]:
    return sorted(found.name for found in iter_modules(__path__) if not found.name.startswith("_"))
