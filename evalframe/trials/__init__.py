"""Where measurement matrices come from. The names here are the noise models and impairments."""

from pathlib import Path as _Path
from pkgutil import iter_modules as _iter_modules

from evalframe._base._lazy import lazy_attributes as _lazy_attributes

# The module student_t defines the class StudentT.
_MODULES = {
    found.name.title().replace("_", ""): f".{folder}.{found.name}"
    for folder in ("_noise", "_impairments")
    for found in _iter_modules([str(_Path(__file__).parent / folder)])
    if not found.name.startswith("_")
}

__all__ = sorted(_MODULES)
__getattr__ = _lazy_attributes(__name__, _MODULES)


def __dir__() -> list[str]:
    return __all__
