"""What decides a store's numbers, and how two such records differ."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from evalframe._base import flatten

Changes = dict[str, tuple[Any, Any]]

# Marks a record from before the data files of plug-ins were digested.
FILES_UNKNOWN = "(files unknown)"
# What a record means by lacking a key; for any other key, null. A key is added here with the
# value that gives the earlier behaviour, and stays so whatever becomes of its default.
OLD_DEFAULTS = {
    "array": "line",
    "elevations": 0,
    "sources.count": 1,
    "sources.power_db": 0,
    "sources.correlation": 0,
    "sources.known": True,
    "sources.waveform": "gaussian",
}
_RECORDING = "recording "
_MOST_LISTED = 6


@dataclass(frozen=True)
class Identity:
    data: Mapping[str, Any]
    estimators: Mapping[str, Mapping[str, Any]]

    @classmethod
    def of(cls, data: Mapping[str, Any], estimators: Mapping[str, Any]) -> Self:
        """The values pass through JSON, so that they compare equal to their stored form."""
        return cls(*json.loads(json.dumps([dict(data), dict(estimators)])))

    def to_json(self) -> str:
        return json.dumps({"data": self.data, "estimators": self.estimators}, sort_keys=True)

    def merged(self, newer: "Identity") -> "Identity":
        """The newer one, with the recordings and estimators that only this one has."""
        recordings = {key: value for key, value in self.data.items() if key.startswith(_RECORDING)}
        return Identity({**recordings, **newer.data}, {**self.estimators, **newer.estimators})

    def changed_data(self, newer: "Identity") -> Changes:
        """How the data differ. A recording that only one of the two has is no difference."""
        return {
            key: pair
            for key, pair in differences(self.data, newer.data).items()
            if not (key.startswith(_RECORDING) and None in pair)
        }

    def changed_estimators(self, newer: "Identity") -> dict[str, Changes]:
        changes = {
            name: _changed_estimator(f"estimator.{name}", old, newer.estimators[name])
            for name, old in self.estimators.items()
            if name in newer.estimators
        }
        return {name: changed for name, changed in changes.items() if changed}

    def changes(self, newer: "Identity") -> Changes:
        """How the data differ, and the estimators that both hold."""
        estimators = self.changed_estimators(newer).values()
        return self.changed_data(newer) | {k: v for each in estimators for k, v in each.items()}


def revision_label(revision: int) -> str:
    """What stands for a built-in estimator's code, where a plug-in has a digest."""
    return f"revision {revision}"


def as_meant(value: Any) -> Any:
    """0.3 for the 0.30000000000000004 that adding steps gives; a long number stays as it is."""
    if isinstance(value, list):
        return [as_meant(item) for item in value]
    if isinstance(value, float) and math.isclose(
        short := float(f"{value:.9g}"), value, rel_tol=1e-13
    ):
        return short
    return value


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> Changes:
    old, new = flatten(old), flatten(new)
    keys = list({**old, **new})
    if any(key.endswith(FILES_UNKNOWN) for key in keys):
        keys = [key for key in keys if not key.endswith((".(file)", FILES_UNKNOWN))]
    pairs = {
        key: (old.get(key, OLD_DEFAULTS.get(key)), new.get(key, OLD_DEFAULTS.get(key)))
        for key in keys
    }
    return {key: (a, b) for key, (a, b) in pairs.items() if a != b and not _same(a, b)}


def describe_changes(changes: Changes) -> str:
    """An indented line for each change."""
    # A digest changes with any setting, and says nothing new where a setting is named.
    named = {key: pair for key, pair in changes.items() if not is_digest(key)}
    lines = [
        f"{key}: stored {json.dumps(old)}, now {json.dumps(new)}"
        for key, (old, new) in named.items()
    ] or [f"{_digest_name(key)} changed" for key in changes]
    return "\n".join(f"  {line}" for line in abridged(lines, _MOST_LISTED))


def abridged(lines: Sequence[str], most: int) -> list[str]:
    """The first lines, and then how many were left out."""
    if len(lines) <= most:
        return list(lines)
    return [*lines[:most], f"and {len(lines) - most:,} more"]


def is_digest(key: str) -> bool:
    return key.endswith((".(code)", ".(file)")) or key.startswith(("simulated data", _RECORDING))


def _same(old: Any, new: Any) -> bool:
    """Compares them as text, in which NaN equals itself."""
    return json.dumps(as_meant(old), sort_keys=True) == json.dumps(as_meant(new), sort_keys=True)


def _changed_estimator(owner: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Changes:
    old, new = flatten(old, f"{owner}."), flatten(new, f"{owner}.")
    # A parameter that is null is not one that is left to the function's own default.
    lone = {key: (old.get(key, "unset"), new.get(key, "unset")) for key in old.keys() ^ new.keys()}
    return differences(old, new) | {key: pair for key, pair in lone.items() if None in pair}


def _digest_name(key: str) -> str:
    if key.endswith(".(code)"):
        return f"the code of {key.removesuffix('.(code)')}, or a library that it uses,"
    if key.endswith(".(file)"):
        return f"the content of the file that {key.removesuffix('.(file)')} names"
    if key.startswith(_RECORDING):
        return f"{key} (its samples, or its entry in the descriptor)"
    return "the random data that these settings give (another version of evalframe or NumPy)"


def upgraded_identity(identity: Identity, version: int) -> Identity:
    """The identity of a stored format in today's terms.

    Format 1 digested no data files, and identified built-in estimators by a digest of their code,
    which varied with Python. All of that code is revision 1.
    """
    if version > 1:
        return identity
    estimators = {
        name: {**each, "(code)": revision_label(1)}
        if each["_target_"].startswith("evalframe.")
        else {**each, FILES_UNKNOWN: True}
        for name, each in identity.estimators.items()
    }
    return Identity({**identity.data, FILES_UNKNOWN: True}, estimators)
