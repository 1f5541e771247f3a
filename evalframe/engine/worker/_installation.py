"""Which evalframe and which libraries this process runs."""

import hashlib
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from platform import python_version

import evalframe

# All other code counts, so that a new module cannot be forgotten.
_DECIDE_NO_NUMBERS = ("analysis", "cli", "examples")
_LIBRARIES = ("numpy", "scipy", "numba", "dask", "xarray", "zarr")


def installation() -> str:
    """The version and a digest of the code: checkouts share a version number."""
    return f"evalframe {evalframe.__version__} (code {_digest()})"


@cache
def library_versions() -> Mapping[str, str]:
    versions = {name: metadata.version(name) for name in _LIBRARIES}
    return {"evalframe": evalframe.__version__, "python": python_version(), **versions}


@cache
def _digest() -> str:
    package = Path(evalframe.__file__).parent
    code = "".join(
        file.read_text(encoding="utf-8")
        for file in sorted(package.rglob("*.py"), key=Path.as_posix)
        if file.relative_to(package).parts[0] not in _DECIDE_NO_NUMBERS
    )
    return hashlib.sha256(code.encode()).hexdigest()[:8]
