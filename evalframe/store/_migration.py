"""What format 1 stored, in today's terms. Its files are left as they are until a run adds to them.

Format 2 added checksums and backups, dropped the folders of chunk names, and identifies built-in
estimators by a revision and plug-ins by their data files too.
"""

import shlex
from collections.abc import Mapping
from typing import Any

from evalframe.store._commands import typed_settings
from evalframe.store._identity import FILES_UNKNOWN, Identity, revision_label


def upgraded_identity(identity: Identity, version: int) -> Identity:
    if version > 1:
        return identity
    estimators = {name: _upgraded(each) for name, each in identity.estimators.items()}
    return Identity({**identity.data, FILES_UNKNOWN: True}, estimators)


def upgraded_manifest(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """Format 1 held each job's identity under dotted keys, and did not say what was typed."""
    if manifest["format_version"] > 1:
        return dict(manifest)
    words = [word for command in manifest["commands"] for word in shlex.split(command)]
    typed = typed_settings(words)
    jobs = [
        job | {"identity": _nested(job["identity"]), "typed": typed} for job in manifest["jobs"]
    ]
    return {**manifest, "in_step": [], "jobs": jobs}


def labels_in_config(config: Mapping[str, Any], dimension: str) -> Any:
    """Format 1 has no backup of its coordinates, but its config repeats all save ``recording``."""
    return config["estimators" if dimension == "estimator" else dimension]


def _upgraded(estimator: Mapping[str, Any]) -> dict[str, Any]:
    if not estimator["_target_"].startswith("evalframe."):
        return {**estimator, FILES_UNKNOWN: True}
    # A digest of the code stood here, which varied with Python. All that code is revision 1.
    return {**estimator, "(code)": revision_label(1)}


def _nested(flat: Mapping[str, Any]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    estimators: dict[str, dict[str, Any]] = {}
    for key, value in flat.items():
        group, _, rest = key.partition(".")
        if group == "estimator":
            name, _, parameter = rest.partition(".")
            estimators.setdefault(name, {})[parameter] = value
        else:
            data[key] = value
    return vars(upgraded_identity(Identity(data, estimators), 1))
