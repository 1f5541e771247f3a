"""The versions of the libraries that a plug-in uses, as far as they are part of its identity."""

import sys
from contextlib import suppress
from functools import cache
from importlib import metadata

from evalframe.doa import built_in, estimator_names

# Their versions are recorded, but an upgrade of one does not make an estimator another.
NUMERICAL_LIBRARIES = ("numpy", "scipy", "numba")
_FIRST_RELEASE = "0.1.0"


def library_versions(packages: set[str]) -> list[str]:
    versions = []
    for package in sorted(packages - {*NUMERICAL_LIBRARIES, *sys.stdlib_module_names}):
        with suppress(metadata.PackageNotFoundError):
            found = _own_version() if package == "evalframe" else _distribution_version(package)
            versions.append(f"{package} {found}")
    return versions


@cache
def _own_version() -> str:
    """Changes with the numbers of an estimator that a plug-in may call, not with each release."""
    revisions = {name: built_in(name).revision for name in estimator_names()}
    return " ".join([_FIRST_RELEASE, *(f"{name}-{n}" for name, n in revisions.items() if n > 1)])


def _distribution_version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:  # named unlike its distribution, as sklearn is
        return metadata.version(metadata.packages_distributions().get(package, [package])[0])
